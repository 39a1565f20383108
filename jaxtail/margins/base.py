"""The `Margin` seam: how each site's values reach the uniform scale, and come back."""

from typing import Any, ClassVar

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxtail.data.dataset import Dataset
from jaxtail.margins.gev import fit_gev
from jaxtail.margins.gpd_tails import GpdTails, fit_tails
from jaxtail.margins.site_fits import gev_scales, site_scale
from jaxtail.margins.site_scales import AnyScale, GevScale, level_of, survival_of
from jaxtail.numerics.elementary import exprel
from jaxtail.numerics.trees import Pytree


class Margin(Pytree):
    """The base of every kind of margin. Subclass it, with `to_uniform`, for your own.

    By default each site also gets a GPD tail, or a GEV for maxima. A fit stores those as its `scales`, and uses them
    for levels in the data's units.

    Attributes:
        name: What options and saved fits call it.
        suits: The kinds of data that it is for: "exceedances", "maxima" or both.
        is_estimated: False for one known distribution that every site has, which must then define `survival` and
            `level` too. Standard errors allow for estimated margins as they do for ranks.

    Examples:
        >>> import jax.numpy as jnp, jaxtail
        >>> @jaxtail.register
        ... class Gumbel(jaxtail.Margin):
        ...     name, is_estimated = "gumbel", False
        ...
        ...     def to_uniform(self, values, fitted):
        ...         return jnp.exp(-jnp.exp(-values))
        ...
        ...     def survival(self, scale, values):
        ...         return -jnp.expm1(-jnp.exp(-values))
        ...
        ...     def level(self, scale, survival):
        ...         return -jnp.log(-jnp.log1p(-survival))
    """

    name: ClassVar[str]
    suits: ClassVar[tuple[str, ...]] = ("exceedances", "maxima")
    is_estimated: ClassVar[bool] = True

    def check(self, dataset: Dataset) -> None:
        """Raise `InputError` for values that this margin cannot take."""

    def check_counts(self, dataset: Dataset, counts: np.ndarray) -> None:
        """Raise `InputError` if `counts`, each site's number of exceedances or of maxima, are too few for `fit`."""

    def fit(self, values: Array, thresholds: Array | None) -> Any:
        """What is estimated from (times, sites) values, as arrays. Maxima have no thresholds. Runs under jit."""
        if thresholds is not None:
            return fit_tails(values, thresholds)
        return fit_gev(values) if self.is_estimated else None

    def to_uniform(self, values: Array, fitted: Any) -> Array:
        """The values strictly between 0 and 1, and NaN where they are missing. Runs under jit."""
        raise NotImplementedError(f"{type(self).__name__} must define to_uniform(values, fitted).")

    def influence(self, by_ranks: Array) -> Array:
        """What estimating the margins adds to each row's score, given what ranking would add."""
        return by_ranks * self.is_estimated

    def store(self, dataset: Dataset, fitted: Any) -> tuple[tuple[AnyScale, ...], list[str]]:
        """Each site's distribution as a fit keeps it, and notes for the user."""
        if isinstance(fitted, GpdTails):
            by_site = zip(dataset.values.T, *(np.asarray(part).tolist() for part in fitted[:4]), strict=False)
            return tuple(site_scale(*site) for site in by_site if not np.isnan(site[0]).all()), []
        return (GevScale(),) * len(dataset.names) if fitted is None else gev_scales(dataset.values, (), fitted), []

    def survival(self, scale: AnyScale, values: np.ndarray) -> np.ndarray:
        """The chance that the site with this stored `scale` exceeds each value. NaN where it has no fitted tail."""
        return survival_of(scale, values)

    def level(self, scale: AnyScale, survival: np.ndarray) -> np.ndarray:
        """The inverse of `survival`."""
        return level_of(scale, survival)

    def _influence_above(self, by_ranks: Array, by_scores: Array, u: Array) -> Array:
        """`influence` in a threshold fit, which also gives the scores' slopes along each site's `SCORE_GRID`."""
        return self.influence(by_ranks)

    def _stand_in(self, u: Array, shapes: Any, of_maxima: bool) -> Array:
        """Simulated data in units that suit. Only the order of the body matters, so the tail's law serves for all."""
        if not self.is_estimated:
            return self.level(None, 1 - u)  # type: ignore[arg-type, return-value]
        exponential = -jnp.log(-jnp.log(u)) if of_maxima else -jnp.log1p(-u)
        return exponential * exprel(shapes * exponential)
