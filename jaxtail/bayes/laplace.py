"""The tables of a transport, from Laplace approximations at values of the first coordinate."""

from collections.abc import Callable, Iterable
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy.integrate import cumulative_trapezoid
from scipy.interpolate import PchipInterpolator
from scipy.special import ndtr

from jaxtail.bayes.transport import KNOTS, Transport

# The log density and its gradient.
Density = Callable[[np.ndarray], tuple[float, np.ndarray]]
_MOST_SLICES, _STEP, _LEAST_CURVATURE = 80, 2e-3, 0.1
# Below the highest slice: how far the tables reach, and how far they are refined.
_DEPTH, _DETAIL = 12.0, 8.0


class Slice(NamedTuple):
    lead: float
    height: float  # the log marginal density; −inf where the density is not finite
    centre: np.ndarray
    root: np.ndarray


def _slice(density: Density, lead: float, centre: np.ndarray) -> Slice:
    def at(rest: np.ndarray) -> tuple[float, np.ndarray]:
        value, gradient = density(np.r_[lead, rest])
        return value, gradient[1:]

    (value, gradient), covariance = at(centre), np.eye(len(centre))
    for _ in range(15 * bool(len(centre) and np.isfinite(value))):
        bends = np.array([gradient - at(centre + _STEP * axis)[1] for axis in np.eye(len(centre))]) / _STEP
        curvatures, directions = np.linalg.eigh((bends + bends.T) / 2)
        covariance = directions / np.maximum(np.abs(curvatures), _LEAST_CURVATURE) @ directions.T
        step = covariance @ gradient
        if (gain := gradient @ step / 2) < 0.15:
            centre, value = centre + step, value + gain
            break
        for shrunk in np.outer(0.4 ** np.arange(5), step / max(np.abs(step).max() / 1.5, 1)):
            if (there := at(centre + shrunk))[0] > value:
                centre, (value, gradient) = centre + shrunk, there
                break
        else:
            break
    root = np.linalg.cholesky(covariance)
    if len(centre) and np.isfinite(value):
        # Each axis is given the mean and spread of a split normal that falls as far by two deviations out.
        drops = np.array([[value - at(centre + side * axis)[0] for axis in root.T] for side in (2, -2)])
        up, down = np.sqrt(2 / drops.clip(0.2, 12))
        centre, root = centre + root @ (up - down) * np.sqrt(2 / np.pi), root * (up + down) / 2
    return Slice(lead, value + np.log(np.diag(root)).sum(), centre, root)


def _wanted(slices: list[Slice]) -> Iterable[tuple[float, np.ndarray]]:
    """Where the tables are too short or too coarse, each with a start."""
    top = max(piece.height for piece in slices)
    for end, inner, way in (slices[0], slices[1:2], -1), (slices[-1], slices[-2:-1], 1):
        if end.height > top - _DEPTH:
            gap = abs(end.lead - inner[0].lead) if inner else 0.15
            yield end.lead + way * np.clip(2 * gap, 0.05, 3), end.centre
    for left, right in pairwise(slices):
        higher = max(left, right, key=lambda piece: piece.height)
        shift = np.linalg.norm(np.linalg.solve(higher.root, right.centre - left.centre))
        gap = right.lead - left.lead
        is_coarse = abs(left.height - right.height) > 2 + (top - higher.height) / 2 or shift > 2.5 or gap > 3.1
        if higher.height > top - _DETAIL and is_coarse and gap > 1e-3:
            yield (left.lead + right.lead) / 2, (left.centre + right.centre) / 2


def survey(density: Density, seeds: Iterable[np.ndarray]) -> list[Slice]:
    """Slices through every seed, so that no known mode is missed, and as many more as the shape needs."""
    found: dict[float, Slice] = {}
    wanted = [(z[0], z[1:]) for z in seeds]
    while wanted and len(found) < _MOST_SLICES:
        for lead, start in wanted:
            if all(abs(lead - other) > 4e-4 for other in found):
                found[lead] = _slice(density, lead, start)
        slices = [found[lead] for lead in sorted(found)]
        with np.errstate(invalid="ignore"):
            wanted = list(_wanted(slices))
    return [piece for piece in slices if np.isfinite(piece.height)]


def normal_slices(centre: np.ndarray, covariance: np.ndarray) -> list[Slice]:
    """Those of a normal law, for a density that is too rough to be surveyed."""
    root = np.linalg.cholesky(covariance)
    points = ((step, centre + step * root[:, 0]) for step in np.linspace(-5, 5, 21))
    return [Slice(point[0], -(step**2) / 2, point[1:], root[1:, 1:]) for step, point in points]


def tabulate(slices: list[Slice]) -> Transport:
    leads, heights, centres, roots = map(np.array, zip(*slices, strict=True))
    fine = np.interp(np.linspace(0, len(leads) - 1, 60 * len(leads)), np.arange(len(leads)), leads)
    mass = cumulative_trapezoid(np.exp(PchipInterpolator(leads, heights - heights.max())(fine)), fine, initial=0)
    lead = np.interp(ndtr(KNOTS), mass / mass[-1], fine)
    others = (
        PchipInterpolator(leads, table)(lead) if table.size else table[[0] * len(lead)] for table in (centres, roots)
    )
    return Transport(lead, *others)
