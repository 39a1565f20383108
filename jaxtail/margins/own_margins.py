"""Fitted margins whose mathematics is in a registered margin's own methods."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxtail.data.frame import Frame
from jaxtail.margins.base import Margin
from jaxtail.margins.inversion import inverted, log_density_from
from jaxtail.margins.marginals import Marginals
from jaxtail.margins.own_estimates import SiteAxes
from jaxtail.margins.places import Places
from jaxtail.margins.steady import Censoring, SteadyMargin
from jaxtail.numerics.arrays import namespace
from jaxtail.numerics.trees import STATIC
from jaxtail.space.sites import Sites

# A known distribution tells apart any chances that leave some digits in 1 − u.
_KNOWN_RESOLUTION = 1e-13


def _for_each(x: Any, sites: int) -> Any:
    """The same values, with a last axis that has an entry for each site."""
    xp = namespace(x)
    return xp.broadcast_to(xp.asarray(x, float), np.broadcast_shapes(np.shape(x), (sites,)))


class DistributionMarginals(Marginals):
    """Those of a margin that defines `log_survival`, whose parameters have a leading axis of `count` sites."""

    distribution: Margin
    count: int = field(metadata=STATIC)

    def _apply(self, method: Any, x: Any) -> Any:
        x = _for_each(x, self.count)
        is_missing = jnp.isnan(x)
        # A masked NaN would still poison the gradient, so one of the site's own values stands in for it.
        stand_ins = jnp.nanmax(x.reshape(-1, self.count), axis=0, initial=-jnp.inf)
        found = self.distribution._at_each_site(method, jnp.where(is_missing, jax.lax.stop_gradient(stand_ins), x))
        return jnp.where(self.distribution._is_fitted() & ~is_missing, found, jnp.nan)

    def log_survival(self, x: Any) -> Any:
        return self._apply(type(self.distribution).log_survival, x)

    def log_pdf(self, x: Any) -> Any:
        return self._apply(type(self.distribution).log_pdf, x)

    def inverse_log_survival(self, log_survival: Any) -> Any:
        return self._apply(type(self.distribution).inverse_log_survival, log_survival)


class SiteDistributions(SteadyMargin):
    """Each site's own parameters of one distribution. They are those of `kind`, with a leading axis of sites."""

    def at_gauges(self, sites: Any) -> Marginals:
        xp = namespace(self.kind, sites)
        values = {name: xp.asarray(slot.value)[sites] for name, slot in self.kind._slots().items()}
        return DistributionMarginals(self.kind._with_values(values), len(sites))

    def summary(self) -> str:
        ranges = []
        for name, slot in self.kind._slots().items():
            found = np.asarray(slot.value)[np.isfinite(slot.value)]
            if found.size:
                ranges.append(f"{name} from {found.min():.4g} to {found.max():.4g}")
        return ", ".join([f"{self.kind.name} at each site", *ranges])

    def simulated(self, u: np.ndarray, of_maxima: bool) -> np.ndarray:
        levels = super().simulated(u, of_maxima)
        # Ranks stand in at a site with no fit, so its units do not matter.
        return np.where(np.isnan(levels), u, levels)


class RecordMarginals(Marginals):
    """Those of a margin that defines `survival` and `level`, given each site's record. One record serves every site."""

    kind: Margin
    records: Sequence[Any] = field(metadata=STATIC)

    def _apply(self, method: Any, x: Any) -> Any:
        x = _for_each(x, len(self.records))
        if len(self.records) == 1:
            found = [method(self.records[0], x)]
        else:
            found = [method(record, x[..., site])[..., None] for site, record in enumerate(self.records)]
        return namespace(found).concatenate(found, axis=-1)

    def survival(self, x: Any) -> Any:
        return self._apply(self.kind.survival, x)

    @np.errstate(divide="ignore", invalid="ignore")
    def log_survival(self, x: Any) -> Any:
        survival = self.survival(x)
        xp = namespace(survival)
        return xp.log(xp.minimum(survival, 1))

    def log_pdf(self, x: Any) -> Any:
        return log_density_from(self.log_survival, _for_each(x, len(self.records)))

    @np.errstate(divide="ignore")
    def inverse_log_survival(self, log_survival: Any) -> Any:
        return self._apply(self.kind.level, namespace(log_survival).exp(log_survival))


@dataclass(frozen=True, eq=False)
class Records:
    """A record of any type for each site. Under jit they are constants, told apart by their identity."""

    of_sites: Sequence[Any]


class SiteRecords(SteadyMargin):
    """Each site's record, read by the `survival` and `level` of the margin that stored it."""

    records: Records = field(metadata=STATIC, repr=False)

    def at_gauges(self, sites: Any) -> Marginals:
        everywhere = RecordMarginals(self.kind, tuple(self.records.of_sites))
        if isinstance(sites, jax.core.Tracer):
            return ChosenMarginals(everywhere, sites, len(self.gauges.names))
        return RecordMarginals(self.kind, tuple(self.records.of_sites[site] for site in np.asarray(sites)))

    def censoring(self, threshold: Any, rows: int) -> Censoring:
        usual = super().censoring(threshold, rows)
        pairs = zip(self.records.of_sites, usual.thresholds, strict=True)
        thresholds = [1 - record.rate if hasattr(record, "body") else quantile for record, quantile in pairs]
        return usual._replace(thresholds=np.array(thresholds))


class ChosenMarginals(Marginals):
    """Some of `count` sites whose indices are not known until the program runs, so that all must be evaluated."""

    everywhere: Marginals
    sites: Any
    count: int = field(metadata=STATIC)

    def _apply(self, method: Any, x: Any) -> Any:
        x = jnp.asarray(_for_each(x, len(self.sites)))
        # The other sites borrow the first one's values, which are then dropped.
        spread = jnp.broadcast_to(x[..., :1], (*x.shape[:-1], self.count)).at[..., self.sites].set(x)
        return method(spread)[..., self.sites]

    def log_survival(self, x: Any) -> Any:
        return self._apply(self.everywhere.log_survival, x)

    def log_pdf(self, x: Any) -> Any:
        return self._apply(self.everywhere.log_pdf, x)

    def inverse_log_survival(self, log_survival: Any) -> Any:
        return self._apply(self.everywhere.inverse_log_survival, log_survival)


class TransformMarginals(Marginals):
    """Those of a margin whose `to_uniform` is a distribution function, given its `estimates` for `count` sites."""

    kind: Margin
    estimates: Any
    count: int = field(metadata=STATIC)

    def log_survival(self, x: Any) -> Any:
        x = jnp.asarray(_for_each(x, self.count))
        return jnp.log1p(-self.kind.to_uniform(x.reshape(-1, self.count), self.estimates)).reshape(x.shape)

    def log_pdf(self, x: Any) -> Any:
        return log_density_from(self.log_survival, _for_each(x, self.count))

    def inverse_log_survival(self, log_survival: Any) -> Any:
        return inverted(self.log_survival, _for_each(log_survival, self.count))


class SiteTransforms(SteadyMargin):
    """A margin's own `estimates`, in the structure that its `fit` gave them, read by its `to_uniform`."""

    estimates: Any
    axes: SiteAxes = field(metadata=STATIC, repr=False)

    def at_gauges(self, sites: Any) -> Marginals:
        estimates = jax.tree.map(jnp.asarray, self.estimates)
        return TransformMarginals(self.kind, self.axes.at_sites(estimates, sites), len(sites))


class SharedMarginals(Marginals):
    """Those of a margin that defines `log_survival`, with the same parameters everywhere."""

    distribution: Margin

    def log_survival(self, x: Any) -> Any:
        return self.distribution.log_survival(x, Frame())

    def log_pdf(self, x: Any) -> Any:
        return self.distribution.log_pdf(x, Frame())

    def inverse_log_survival(self, log_survival: Any) -> Any:
        return self.distribution.inverse_log_survival(log_survival, Frame())


class KnownMargin(SteadyMargin):
    """One distribution that every place is known to have. `records` has what its `survival` and `level` are given."""

    is_estimated = False

    records: Records = field(metadata=STATIC, repr=False)

    def at_gauges(self, sites: Any) -> Marginals:
        if self.kind._defines("log_survival"):
            return SharedMarginals(self.kind)
        return RecordMarginals(self.kind, self.records.of_sites[:1])

    def marginals(self, frame: Frame) -> Marginals:
        return self.at_gauges(frame.sites)

    def new_places(self, sites: Sites, may_interpolate: bool) -> tuple[Places, list[str]]:
        return Places(np.zeros(len(sites.names), int), sites.positions, {}), []

    def censoring(self, threshold: Any, rows: int) -> Censoring:
        return super().censoring(threshold, rows)._replace(resolution=_KNOWN_RESOLUTION)

    def cautions(self) -> list[str]:
        return ["The interval is for the dependence alone, as the margins are known."]
