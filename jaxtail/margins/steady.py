"""Fitted margins that do not change with time: each site has one distribution, and a year has one entry."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from jaxtail.data.dataset import Dataset
from jaxtail.data.frame import Frame
from jaxtail.errors import InputError, option
from jaxtail.margins.base import Margin
from jaxtail.margins.fitted import FittedMargin, checked_year
from jaxtail.margins.marginals import TABLED_LOG_ODDS, GevMarginals, Marginals, TabledMarginals
from jaxtail.margins.places import Places, Times, Year
from jaxtail.margins.site_scales import tails_over_bodies
from jaxtail.numerics.arrays import namespace
from jaxtail.parameters import REAL, Domain, constant, parameter, positive
from jaxtail.runtime.cache import run_compiled
from jaxtail.space.sites import Sites

_SCALES = positive(1e-300, 1e300)
_RATES = Domain(0, 1, (0, 1), REAL.scale, closed=(True, False))
_MIDDLE_DAY = 183.0


class Censoring(NamedTuple):
    """How a fit reads data on the uniform scale."""

    thresholds: np.ndarray  # at each site, the value at or under which an observation is censored
    resolution: float  # how near to 0 or 1 an observation can be told to lie


def _stand_in(kind: Margin, u: Any, shapes: Any, of_maxima: bool) -> Any:
    return kind._stand_in(u, shapes, of_maxima)


class SteadyMargin(FittedMargin):
    """A subclass gives `at_gauges`. A new place's quantile function is a weighted mean of the gauges'.

    Attributes:
        kind: The registered margin that made this one.
    """

    kind: Margin

    def at_gauges(self, sites: Any) -> Marginals:
        """The distributions of the gauges with these indices."""
        raise NotImplementedError

    def simulated(self, u: np.ndarray, of_maxima: bool) -> np.ndarray:
        """Simulated uniform values, (times, gauges), as data to which the same kind of margin can be fitted again."""
        levels = self.at_gauges(np.arange(len(self.gauges.names))).level(1 - u)
        return np.where(np.isnan(u), np.nan, levels)

    def censoring(self, threshold: Any, rows: int) -> Censoring:
        """For a fit to so many rows, above this quantile."""
        return Censoring(np.broadcast_to(threshold, len(self.gauges.names)), 0.5 / rows)

    def check(self, dataset: Dataset | None = None) -> None:
        if dataset is not None:
            self.kind.check(dataset)

    def marginals(self, frame: Frame) -> Marginals:
        if frame.weights is None:
            return self.at_gauges(np.arange(len(self.gauges.names)) if frame.sites is None else frame.sites)
        log_survival = -np.logaddexp(0, TABLED_LOG_ODDS)[:, None] * np.ones(len(self.gauges.names))
        levels = self.at_gauges(np.arange(len(self.gauges.names))).inverse_log_survival(log_survival)
        xp = namespace(levels)
        # A gauge with no tail has no weight.
        return TabledMarginals(frame.weights @ xp.where(xp.isnan(levels), 0.0, levels).T)

    def frame_at(self, times: Times, places: Places) -> Frame:
        if places.sites is not None:
            return Frame(coords=places.positions, month=times.months, sites=places.sites)
        assert places.positions is not None
        has_tail = ~np.isin(self.gauges.names, self.lacking_tails())
        weights = has_tail * np.maximum(self.gauges.distances(places.positions), 1e-100) ** -2.0
        return Frame(coords=places.positions, month=times.months, weights=weights / weights.sum(axis=1, keepdims=True))

    def times_of(self, data: Dataset) -> Times:
        return Times({}, np.zeros(len(data.values), int))

    def year(self, year: int | None, climate: Mapping[str, float] | None, by_day: bool = False) -> Year:
        if checked_year(year) is not None or climate:
            name = "climate" if year is None else "year"
            raise InputError(
                f"This fit's margins never change, so it takes no {option(name)}. Fit with {option('formulas')}."
            )
        days, counts = self.gauges.days if by_day else np.array([[_MIDDLE_DAY], [1.0]])
        months = np.zeros(len(days), int)
        return Year(Times({}, months), days, counts / counts.sum(), months, None, {}, [])

    def new_places(self, sites: Sites, may_interpolate: bool) -> tuple[Places, list[str]]:
        if len(self.lacking_tails()) == len(self.gauges.names):
            raise InputError(
                f"No site had enough exceedances to fit a tail in the data's units. Use {option('scale', 'uniform')}."
            )
        note = "A new place's margin is interpolated from the gauges' by distance alone."
        return Places(None, sites.positions, {}), [note]

    def lacking_tails(self) -> list[str]:
        count = len(self.gauges.names)
        rare_levels = self.at_gauges(np.arange(count)).level(np.full(count, 1e-12))
        return np.array(self.gauges.names)[np.isnan(rare_levels)].tolist()

    def cautions(self) -> list[str]:
        return [
            "The interval leaves out the uncertainty of each site's own tail, which can be the larger part. A fit with "
            f"{option('formulas')} includes it."
        ]


class SiteExtremes(SteadyMargin):
    """The base of each site's own GPD and GEV. Their parameters have an entry for each site, NaN if it has no fit."""

    scale: Any = parameter([], _SCALES)
    shape: Any = parameter([], REAL)

    def _of_sites(self, sites: Any, *names: str) -> list[Any]:
        xp = namespace(self, sites)
        return [xp.asarray(getattr(self, name))[sites] for name in names]

    def simulated(self, u: np.ndarray, of_maxima: bool) -> np.ndarray:
        return np.asarray(run_compiled(_stand_in, self.kind, u, np.nan_to_num(self.shape), of_maxima=of_maxima))


class SiteGpds(SiteExtremes):
    """At each site, a GPD above a `threshold` that is passed at a `rate`, and the empirical `body` under it."""

    rate: Any = parameter([], _RATES)
    threshold: Any = constant()
    body: Any = constant()

    def at_gauges(self, sites: Any) -> Marginals:
        threshold, scale, shape, rate, body = self._of_sites(sites, "threshold", "scale", "shape", "rate", "body")
        return tails_over_bodies(threshold, scale, shape, rate, body)

    def censoring(self, threshold: Any, rows: int) -> Censoring:
        # Ties can leave fewer values over a quantile than it says.
        return Censoring(1 - self.rate, 0.5 / rows)


class SiteGevs(SiteExtremes):
    """At each site, a GEV."""

    location: Any = parameter([], REAL)

    def at_gauges(self, sites: Any) -> Marginals:
        location, scale, shape = self._of_sites(sites, "location", "scale", "shape")
        return GevMarginals(location, scale, shape)
