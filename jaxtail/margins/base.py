"""The `Margin` seam: how each site's values reach the uniform scale, and come back."""

from collections.abc import Callable
from functools import partial
from typing import Any, ClassVar, Self

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import Array

from jaxtail.data.dataset import Dataset
from jaxtail.data.frame import Frame, as_dataset
from jaxtail.errors import InputError, abridged
from jaxtail.margins.extreme_values import excess_at
from jaxtail.margins.gev import GevFit, fit_gev
from jaxtail.margins.gpd_tails import GpdTails, tails_of
from jaxtail.margins.inversion import inverted, log_density_from
from jaxtail.margins.maximum_likelihood import fit_each_site
from jaxtail.margins.own_estimates import SiteAxes, plain_numbers
from jaxtail.margins.ranks import rank_transform, ranks_of
from jaxtail.margins.site_fits import gev_scales, site_scale
from jaxtail.margins.site_scales import AnyScale, GevScale, OwnScale, level_of, survival_of
from jaxtail.margins.ties import choose_tie_rule
from jaxtail.numerics.arrays import namespace
from jaxtail.parameters import Parametric

# A distribution's values on the uniform scale are kept this far from 0 and 1.
_EDGE = 1e-15


class Margin(Parametric):
    """The distribution of each site's values. Subclass it for your own, in one of two ways.

    A distribution declares its parameters with `parameter`, and defines `log_survival` for one site. jaxtail then fits
    the parameters to each site's values by maximum likelihood. The density and the levels follow, unless you define
    `log_pdf` and `inverse_log_survival` too.

    A transform defines only `to_uniform`. Each site then also gets a GPD tail, or a GEV for maxima, which a fit uses
    for levels in the data's units.

    `Fit.margin` and `MarginFit.margin` are margins whose parameters have been fitted. Their `log_survival`, `log_pdf`
    and `inverse_log_survival` take arrays of (..., times, sites), and work under `jit`, `grad` and `vmap`.

    Attributes:
        name: What options and saved fits call it.
        suits: The kinds of data that it is for: "exceedances", "maxima" or both.
        is_estimated: False for one known distribution that every site has. A transform must then define `survival`
            and `level` too. Standard errors allow for estimated margins as they do for ranks.

    Examples:
        >>> import jax.numpy as jnp, jaxtail
        >>> @jaxtail.register
        ... class Weibull(jaxtail.Margin):
        ...     name = "weibull"
        ...
        ...     scale: float = jaxtail.parameter(1.0, jaxtail.positive(1e-3, 1e4))
        ...     shape: float = jaxtail.parameter(1.0, jaxtail.positive(0.1, 20))
        ...
        ...     def log_survival(self, x, frame):
        ...         return -((x / self.scale) ** self.shape)
    """

    name: ClassVar[str]
    suits: ClassVar[tuple[str, ...]] = ("exceedances", "maxima")
    is_estimated: ClassVar[bool] = True
    # Whether `fit` and `to_uniform` take NumPy's arrays for exceedances, so that one fit need not compile them.
    _runs_in_numpy: ClassVar[bool] = False

    def log_survival(self, x: Any, frame: Frame) -> Any:
        """Return log P(X > x) at the frame's times and places, for each entry of x."""
        raise NotImplementedError(f"{type(self).__name__} has no distribution until it is fitted. Use Fit.margin.")

    def log_pdf(self, x: Any, frame: Frame) -> Any:
        """Return the log density. By default it comes from the derivative of `log_survival`."""
        return log_density_from(lambda at: self.log_survival(at, frame), x)

    def inverse_log_survival(self, log_survival: Any, frame: Frame) -> Any:
        """Return the level x at which `log_survival` has this value. By default it is found by bisection."""
        return inverted(lambda at: self.log_survival(at, frame), log_survival)

    def frame(self, data: Dataset | pd.DataFrame | pd.Series) -> Frame:
        """Return the `values`, times and places of some data, in the form that this margin's methods take.

        A DataFrame has the dates or years as its index, and a column for each site. Call this outside `jit`. The
        result is a pytree, so it can be passed into a compiled function.
        """
        return Frame(as_dataset(data).values)

    def check(self, dataset: Dataset | None = None) -> None:
        """Raise `InputError` for values that this margin cannot take."""

    def check_counts(self, dataset: Dataset, counts: np.ndarray) -> None:
        """Raise `InputError` if `counts`, each site's number of exceedances or of maxima, are too few for `fit`."""

    def fit(self, values: Array, thresholds: Array | None) -> Any:
        """What is estimated from (times, sites) values, as arrays. Maxima have no thresholds. Runs under jit.

        A distribution returns a copy of itself in which each parameter has a value for each site.
        """
        if self._defines("log_survival"):
            if self.is_estimated and self._slots():
                return fit_each_site(self, lambda trial, x: trial.log_pdf(x, Frame()), values)
            return self
        return self._usual_tails(values, thresholds)

    def to_uniform(self, values: Array, fitted: Any) -> Array:
        """The values strictly between 0 and 1, and NaN where they are missing. Runs under jit."""
        if not self._defines("log_survival"):
            raise NotImplementedError(f"{type(self).__name__} must define log_survival(x, frame) or to_uniform.")
        by_site = self._distribution_in(fitted)._for_sites(values.shape[-1])
        u = jnp.clip(-jnp.expm1(by_site._at_each_site(type(self).log_survival, values)), _EDGE, 1 - _EDGE)
        return jnp.where(by_site._is_fitted(), u, rank_transform(values))

    def influence(self, by_ranks: Array) -> Array:
        """What estimating the margins adds to each row's score, given what ranking would add."""
        return by_ranks * self.is_estimated

    def store(self, dataset: Dataset, fitted: Any) -> tuple[tuple[AnyScale, ...], list[str]]:
        """Each site's distribution as a fit keeps it, and notes for the user."""
        count = len(dataset.names)
        if self._defines("log_survival"):
            return self._distribution_in(fitted)._stored_parameters(dataset.names)
        if isinstance(fitted, GpdTails):
            parts = (np.asarray(part).tolist() for part in (fitted.level, fitted.rate, fitted.scale, fitted.shape))
            by_site = zip(dataset.values.T, *parts, strict=False)
            return tuple(site_scale(*site) for site in by_site if not np.isnan(site[0]).all()), []
        if isinstance(fitted, GevFit):
            return gev_scales(dataset.values, (), fitted), []
        if fitted is None:
            return (GevScale(),) * count, []
        return self._stored_estimates(fitted, count), []

    def survival(self, scale: AnyScale, values: np.ndarray) -> np.ndarray:
        """The chance that the site with this stored `scale` exceeds each value. NaN where it has no fitted tail."""
        if self._defines("log_survival"):
            return np.exp(self._with_stored(scale).log_survival(values, Frame()))
        return survival_of(scale, values)

    def level(self, scale: AnyScale, survival: np.ndarray) -> np.ndarray:
        """The inverse of `survival`."""
        if self._defines("log_survival"):
            return self._with_stored(scale).inverse_log_survival(jnp.log(survival), Frame())
        return level_of(scale, survival)

    def _influence_above(self, by_ranks: Array, by_hazards: Array, u: Array) -> Array:
        """`influence` in a threshold fit, which also gives the scores' slopes along each site's `HAZARD_GRID`."""
        # A user's method may expect JAX's arrays.
        return self.influence(jnp.asarray(by_ranks) if self._defines("influence") else by_ranks)

    def _stand_in(self, u: Array, shapes: Any, of_maxima: bool) -> Array:
        """Simulated data in units that suit. Only the order of the body matters, so the tail's law serves for all."""
        xp = namespace(u)
        if self._defines("log_survival"):
            return self.inverse_log_survival(xp.log1p(-u), Frame())
        if not self.is_estimated:
            return self.level(None, 1 - u)  # type: ignore[arg-type, return-value]
        reduced = -xp.log(-xp.log(u)) if of_maxima else -xp.log1p(-u)
        return excess_at(reduced, 1.0, shapes)

    def _tie_rule(self, values: np.ndarray, ties: str, thresholds: np.ndarray) -> tuple[str, list[str]]:
        """The rule for ties that a fit applies, and notes. Values with a known distribution are never moved."""
        return choose_tie_rule(values, ties, thresholds, self.is_estimated)

    def _refuse_if_known(self, message: str) -> None:
        """For a request that only an estimated margin can meet."""
        if not self.is_estimated:
            raise InputError(message)

    def _roughly_uniform(self, values: np.ndarray) -> np.ndarray:
        """Near enough to `to_uniform` for counting exceedances, with nothing to fit."""
        if self.is_estimated:
            return ranks_of(values)
        return 1 - np.asarray(self.survival(None, values))  # type: ignore[arg-type]

    def _defines(self, method: str) -> bool:
        return getattr(type(self), method) is not getattr(Margin, method)

    def _usual_tails(self, values: Array, thresholds: Array | None) -> GpdTails | GevFit | None:
        """Each site's GPD, or for maxima its GEV."""
        if thresholds is not None:
            return tails_of(values, thresholds)
        return fit_gev(values) if self.is_estimated else None

    def _site_axes(self, sites: int, of_maxima: bool) -> SiteAxes:
        """The layout of what `fit` returns."""
        return SiteAxes(lambda x: self.fit(x, None if of_maxima else jnp.full(x.shape[1], 0.95)), sites)

    def _stored_estimates(self, fitted: Any, sites: int) -> tuple[AnyScale, ...]:
        """Each site's part of a structure of the user's own."""
        # `store` is not told whether the data are maxima, and the structure may depend on that.
        for of_maxima in (kind == "maxima" for kind in self.suits):
            axes = self._site_axes(sites, of_maxima)
            if axes.structure == jax.tree.structure(fitted):
                return tuple(axes.stored(fitted, site) for site in range(sites))
        raise TypeError(f"{type(self).__name__}.store was not given what its fit returns.")

    # The rest is for distributions, whose parameters gain a leading axis of sites when they are fitted.

    def _distribution_in(self, fitted: Any) -> Self:
        if not isinstance(fitted, type(self)):
            raise TypeError(
                f"{type(self).__name__} defines log_survival, so its fit must return self.replace(...), with a value "
                f"of each parameter for each site, and not {type(fitted).__name__}."
            )
        return fitted

    def _with_values(self, values: dict[str, Any]) -> Self:
        """`replace` for whole parameters, whatever their shapes."""
        changed = self
        for name, slot in self._slots().items():
            changed = changed._with(slot.path, values[name])
        return changed

    def _with_stored(self, scale: AnyScale | None) -> Self:
        if not isinstance(scale, OwnScale):
            return self
        return self._with_values({name: np.array(value, float) for name, value in scale.params.items()})

    def _for_sites(self, count: int) -> Self:
        """Give a parameter that the sites share to each of them."""
        values = {}
        for name, slot in self._slots().items():
            own_shape = np.shape(slot.value)[np.ndim(slot.value) - slot.rank :]
            xp = namespace(slot.value)
            values[name] = xp.broadcast_to(xp.asarray(slot.value, float), (count, *own_shape))
        return self._with_values(values)

    def _is_fitted(self) -> Any:
        """Whether each site has all its parameters."""
        is_fitted: Any = np.True_
        for slot in self._slots().values():
            is_finite = namespace(slot.value).isfinite(slot.value)
            is_fitted = is_fitted & is_finite.reshape(len(is_finite), -1).all(axis=1)
        return is_fitted

    def _at_each_site(self, method: Callable[[Self, Any, Frame], Any], x: Any) -> Array:
        """Apply a method that was written for one site to each column of x, with that site's parameters."""

        def at_site(values: dict[str, Any], column: Array) -> Array:
            return method(self._with_values(values), column, Frame())

        by_name = {name: slot.value for name, slot in self._slots().items()}
        return jax.vmap(at_site, (0, -1), -1)(by_name, jnp.asarray(x, float))

    def _stored_parameters(self, names: tuple[str, ...]) -> tuple[tuple[AnyScale, ...], list[str]]:
        """Each site's parameters, with notes on those that failed. Any sites that were added as padding are dropped."""
        padded = max((len(x.value) for x in self._slots().values() if np.ndim(x.value) > x.rank), default=len(names))
        by_site = self._for_sites(padded)
        slots = by_site._slots()
        scales = tuple(
            OwnScale({name: plain_numbers(slot.value[site]) for name, slot in slots.items()})
            for site in range(len(names))
        )
        at = partial(_named_where, names)
        notes = []
        if failed := at(~np.broadcast_to(by_site._is_fitted(), padded)):
            notes.append(f"The {self.name} likelihood has no maximum at {failed}, so ranks stand in there.")
        for name, slot in slots.items():
            is_at_limit = np.isclose(np.asarray(slot.value)[..., None], slot.domain.search, atol=0)
            if self.is_estimated and (held := at(is_at_limit.reshape(padded, -1).any(axis=1))):
                notes.append(f"The {self.name} margin's {name} is at the limit of its search at {held}.")
        return scales, notes


def _named_where(names: tuple[str, ...], is_marked: Any) -> str:
    marked = [name for name, mark in zip(names, is_marked, strict=False) if mark]
    return abridged(marked) if marked else ""
