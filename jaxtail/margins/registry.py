"""The built-in margins, and margins by name."""

import dataclasses
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxtail.data.dataset import Dataset
from jaxtail.errors import InputError, abridged, require_known
from jaxtail.margins.base import Margin
from jaxtail.margins.extreme_values import gev_cdf
from jaxtail.margins.gev import GevFit
from jaxtail.margins.gpd_tails import GpdTails, semiparametric_transform
from jaxtail.margins.ranks import rank_transform, ranks_of
from jaxtail.margins.site_fits import FEWEST_FOR_GEV, MIN_GPD_EXCESSES, PERIODS, gev_scales
from jaxtail.margins.site_scales import AnyScale
from jaxtail.margins.smoothed import smoothed_influence, smoothed_ranks
from jaxtail.parameters import Parametric
from jaxtail.registry import Registry


def _require_enough(dataset: Dataset, counts: np.ndarray, fewest: int, what: str, remedy: str) -> None:
    if few := np.array(dataset.names)[counts < fewest].tolist():
        raise InputError(
            f"{dataset.source}: too few {what} (under {fewest}) at {abridged(few)}. {remedy}, or use rank margins."
        )


def _failures(law: str, dataset: Dataset, converged: Any) -> list[str]:
    failed = [name for name, ok in zip(dataset.names, converged, strict=False) if not ok]
    return [f"The {law} likelihood has no maximum at {abridged(failed)}, so ranks stand in there."] * bool(failed)


class Ranked(Margin):
    name = "rank"
    _runs_in_numpy = True

    def to_uniform(self, values: Array, fitted: Any) -> Array:
        return ranks_of(values)

    def _stand_in(self, u: Array, shapes: Any, of_maxima: bool) -> Array:
        return u


class Smoothed(Margin):
    name, suits = "smoothed", ("exceedances",)
    _runs_in_numpy = True

    def to_uniform(self, values: Array, fitted: Any) -> Array:
        return smoothed_ranks(values, ranks_of(values))

    def _influence_above(self, by_ranks: Array, by_hazards: Array, u: Array) -> Array:
        return smoothed_influence(by_hazards, u)


class GpdTail(Margin):
    name, suits = "gpd", ("exceedances",)

    def check_counts(self, dataset: Dataset, counts: np.ndarray) -> None:
        _require_enough(dataset, counts, MIN_GPD_EXCESSES, "exceedances for a GPD tail", "Lower the threshold")

    def to_uniform(self, values: Array, fitted: GpdTails) -> Array:
        return jnp.where(fitted.converged, semiparametric_transform(values, fitted), rank_transform(values))

    def store(self, dataset: Dataset, fitted: GpdTails) -> tuple[tuple[AnyScale, ...], list[str]]:
        return super().store(dataset, fitted)[0], _failures("GPD", dataset, fitted.converged)


class Gev(Margin):
    name, suits = "gev", ("maxima",)

    def check_counts(self, dataset: Dataset, counts: np.ndarray) -> None:
        _require_enough(dataset, counts, FEWEST_FOR_GEV, "maxima for a GEV fit", "Leave those sites out")

    def to_uniform(self, values: Array, fitted: GevFit) -> Array:
        u = jnp.clip(gev_cdf(values, *fitted.params.T), 1e-12, 1 - 1e-12)
        return jnp.where(fitted.converged, u, rank_transform(values))

    def store(self, dataset: Dataset, fitted: GevFit) -> tuple[tuple[AnyScale, ...], list[str]]:
        return gev_scales(dataset.values, PERIODS, fitted), _failures("GEV", dataset, fitted.converged)


class AlreadyUniform(Margin):
    name, is_estimated = "uniform", False
    _runs_in_numpy = True

    def check(self, dataset: Dataset | None = None) -> None:
        if dataset is None:
            return
        for row, site in np.argwhere((dataset.values <= 0) | (dataset.values >= 1))[:1]:
            raise InputError(
                f"{dataset.source}, row {row + 1}, column {dataset.names[site]}: {dataset.values[row, site]:g} "
                "is not strictly between 0 and 1, as uniform margins must be. Use rank margins for raw data."
            )

    def to_uniform(self, values: Array, fitted: Any) -> Array:
        return values

    def survival(self, scale: AnyScale, values: np.ndarray) -> np.ndarray:
        return 1 - values

    def level(self, scale: AnyScale, survival: np.ndarray) -> np.ndarray:
        return 1 - survival

    def _stand_in(self, u: Array, shapes: Any, of_maxima: bool) -> Array:
        return u


MARGINS = Registry[Margin]("margins", [Smoothed, Ranked, GpdTail, Gev, AlreadyUniform])


def margin_for(given: str | Margin | None, of_maxima: bool) -> Margin:
    """The margin that an option gives: by its name, as an object of a registered class, or by default."""
    kind = "maxima" if of_maxima else "exceedances"
    if isinstance(given, Margin):
        if MARGINS.get(getattr(given, "name", "")) is not type(given):
            raise InputError(
                f"{type(given).__name__} is not a registered margin. Register its class, or for margins that were "
                "fitted by formulas give the MarginFit itself."
            )
        Parametric.check(given)
        return margin_for(given.name, of_maxima).replace(**changed_parameters(given))
    name = (Ranked if of_maxima else Smoothed).name if given is None else given
    require_known(f"margins for {kind}", name, [other for other in MARGINS if kind in MARGINS[other].suits])
    return MARGINS[name]()


def changed_parameters(margin: Margin) -> dict[str, float]:
    """The parameters in which a margin differs from its class's defaults, which is all that a fit keeps of it."""
    if not dataclasses.fields(margin):  # type: ignore[arg-type]
        return {}
    default = type(margin)()
    usual = default.entries
    changed = {name: float(value) for name, value in margin.entries.items() if value != usual.get(name)}
    (leaves, structure), (given_leaves, given_structure) = map(jax.tree.flatten, (default.replace(**changed), margin))
    if structure != given_structure or not all(map(np.array_equal, leaves, given_leaves)):  # type: ignore[operator]
        raise InputError(f"A fit saves only a margin's parameters, so leave the other fields of {margin.name} alone.")
    return changed
