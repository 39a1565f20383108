"""The columns that a factor stands for. Each basis keeps a few arrays, so that new points get the same columns."""

from typing import NamedTuple

import numpy as np
import scipy

from jaxtail.errors import InputError
from jaxtail.margins.regression.formula import Factor

_MOST_KNOTS, _SMOOTH_SIZE = 400, 100
State = dict[str, np.ndarray]


class Columns(NamedTuple):
    values: np.ndarray  # (points, columns)
    names: list[str]
    penalised: np.ndarray


def _radial(points: np.ndarray, knots: np.ndarray) -> np.ndarray:
    """The thin-plate spline's function, in one, two or three dimensions."""
    r = scipy.spatial.distance.cdist(points, knots)
    return (r**3, r**2 * np.log(r + (r == 0)), -r)[points.shape[1] - 1]


def _thin_plate(factor: Factor, points: np.ndarray, aspect: float | None) -> State:
    """The smoothest directions of the full spline, scaled so that its bending energy is a sum of squares."""
    unit = points.std(axis=0)
    if aspect is not None:  # Two coordinates share one scale.
        unit = np.array([aspect, 1]) * np.linalg.norm(unit / [aspect, 1])
    knots = np.unique((points - points.mean(axis=0)) / unit, axis=0)
    knots = knots[np.random.default_rng(0).permutation(len(knots))[:_MOST_KNOTS]]
    if len(knots) < (linear := 1 + points.shape[1]) + 2:
        raise InputError(f"'{factor.text}' needs at least {linear + 2} different sites. Use straight terms.")
    free = np.linalg.qr(np.column_stack([np.ones(len(knots)), knots]), "complete")[0][:, linear:]
    energies, directions = np.linalg.eigh(free.T @ _radial(knots, knots) @ free)
    size = min(factor.size or _SMOOTH_SIZE, np.sum(energies > 1e-10 * energies[-1]))
    weights = free @ directions[:, -size:] / np.sqrt(energies[-size:])
    return {"centre": points.mean(axis=0), "unit": unit, "knots": knots, "weights": weights}


def state_for(factor: Factor, points: np.ndarray, aspect: float | None) -> State:
    """`points` has a column for each argument. `aspect` is given if they are the two coordinates, x first."""
    if factor.basis in ("", "harmonics", "cc"):
        return {}
    if not np.ptp(points, axis=0).all():
        raise InputError(f"'{factor.text}' cannot be fitted, as its variable is constant.")
    if factor.basis == "s":
        return _thin_plate(factor, points, aspect)
    if factor.basis == "cr":
        return {"knots": np.quantile(np.unique(points), np.linspace(0, 1, max(factor.size or 3, 2) + 1))}
    return {"centre": points.mean(axis=0), "unit": np.ones(1) if factor.basis == "center" else points.std(axis=0)}


def _spline(x: np.ndarray, knots: np.ndarray, is_cyclic: bool) -> np.ndarray:
    """The columns add up to 1, so the first is left to the intercept."""
    from formulaic.transforms.cubic_spline import cubic_spline

    ends = {"lower_bound": knots[0], "upper_bound": knots[-1]}
    return np.column_stack([*cubic_spline(x, knots=knots[1:-1], cyclic=is_cyclic, _state={}, **ends).values()])[:, 1:]


def columns_of(factor: Factor, points: np.ndarray, state: State) -> Columns:
    x, names, size = points[:, 0], list[str](), factor.size
    standard = (points - state["centre"]) / state["unit"] if "centre" in state else points
    match factor.basis:
        case "harmonics":
            waves = [(wave, k) for k in range(1, (size or 1) + 1) for wave in (np.cos, np.sin)]
            values = np.column_stack([wave(2 * np.pi * k * x / factor.period) for wave, k in waves])
            names = [f"{wave.__name__}{k}" for wave, k in waves]
        case "cc":
            values = _spline(x % factor.period, np.linspace(0, factor.period, max(size or 5, 2) + 2), True)
        case "cr":
            values = _spline(x, state["knots"], False)
        case "poly":
            values = standard ** np.arange(1, (size or 2) + 1)
        case "s":
            values = np.column_stack([standard, _radial(standard, state["knots"]) @ state["weights"]])
        case _:
            return Columns(standard, [factor.text], np.zeros(1, bool))
    count = values.shape[1]
    names = [f"{factor.text}[{name}]" for name in names or range(1, count + 1)]
    return Columns(values, names, (np.arange(count) >= points.shape[1]) & (factor.basis == "s"))
