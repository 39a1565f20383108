"""Fitted margins that do not change with time: each site has one distribution, and a year has one entry."""

from collections.abc import Mapping
from dataclasses import field, replace
from typing import Any, NamedTuple, Self

import numpy as np

from jaxtail.data.dataset import Dataset
from jaxtail.data.frame import Frame
from jaxtail.data.time_blocks import TimeBlocks
from jaxtail.errors import InputError, option
from jaxtail.margins.base import Margin
from jaxtail.margins.extreme_values import LEAST_REGULAR_SHAPE
from jaxtail.margins.fitted import FittedMargin, Period, checked_year
from jaxtail.margins.marginals import TABLED_LOG_ODDS, GevMarginals, Marginals, TabledMarginals
from jaxtail.margins.own_tail_errors import errors_of_gevs, errors_of_gpds
from jaxtail.margins.places import Places, Times, Year
from jaxtail.margins.site_errors import SiteErrors
from jaxtail.margins.site_scales import tails_over_bodies
from jaxtail.numerics.arrays import namespace
from jaxtail.numerics.trees import STATIC
from jaxtail.parameters import REAL, Domain, constant, parameter, positive
from jaxtail.runtime.cache import run_compiled
from jaxtail.space.sites import Sites

_SCALES = positive(1e-300, 1e300)
_RATES = Domain(0, 1, (0, 1), REAL.scale, closed=(True, False))
_MIDDLE_DAY = 183.0
# They are computed together, and so cost little.
_DRAWS = 1000
_LIKELIEST = 0.99
# At a shape of 0 the profile likelihood gives 8/3 for a GPD, and less for a bent one or a GEV.
_SKEW = 2.0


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

    def errors_in(self, dataset: Dataset, blocks: TimeBlocks) -> SiteErrors | None:
        """The errors of its estimates, given the data that it was fitted to. None if they cannot be told."""
        return None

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
        weights = self._shares_of_gauges(places.positions, has_tail)
        return Frame(coords=places.positions, month=times.months, weights=weights)

    def _shares_of_gauges(self, positions: np.ndarray, has_tail: np.ndarray) -> np.ndarray:
        weights = has_tail * np.maximum(self.gauges.distances(positions), 1e-100) ** -2.0
        return weights / weights.sum(axis=1, keepdims=True)

    def times_of(self, data: Dataset) -> Times:
        return Times({}, np.zeros(len(data.values), int))

    def _notes_on_climate(self, year: int | None, climate: Mapping[str, float] | None) -> list[str]:
        if year is not None or climate:
            name = "climate" if year is None else "year"
            raise InputError(
                f"This fit's margins never change, so it takes no {option(name)}. Fit with {option('formulas')}."
            )
        return []

    def year(self, year: int | None, climate: Mapping[str, float] | None, by_day: bool = False) -> Year:
        notes = self._notes_on_climate(checked_year(year), climate)
        days, counts = self.gauges.days if by_day else np.array([[_MIDDLE_DAY], [1.0]])
        months = np.zeros(len(days), int)
        return Year(Times({}, months), days, counts / counts.sum(), months, None, {}, notes)

    def new_places(self, sites: Sites, may_interpolate: bool) -> tuple[Places, list[str]]:
        if self.gauges.sites is None:
            raise InputError("The margins were fitted with no coordinates, so they cannot reach other places.")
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
            "The interval leaves out the uncertainty of each site's own tail, which can be the larger part. This fit "
            f"does not hold it. Fit again, with {option('margins', 'pooled')}."
        ]


class SiteExtremes(SteadyMargin):
    """The base of each site's own GPD and GEV. Their parameters have an entry for each site, NaN if it has no fit.

    Attributes:
        errors: Those of three numbers at each site, as `moved` takes them. The last two are the log scale and shape.
    """

    scale: Any = parameter([], _SCALES)
    shape: Any = parameter([], REAL)
    errors: SiteErrors | None = field(default=None, metadata=STATIC, repr=False)

    def _of_sites(self, sites: Any, *names: str) -> list[Any]:
        xp = namespace(self, sites)
        return [xp.asarray(getattr(self, name))[..., sites] for name in names]

    def moved(self, steps: np.ndarray) -> Self:
        """With (..., sites, 3) errors added. The parameters gain any leading axes.

        The largest values rule out a shorter tail more firmly than a longer one. So a step in the shape is skewed as
        its profile likelihood is, with the scale making up for that.
        """
        in_shape = np.expm1(_SKEW * steps[..., 2].clip(max=1)) / _SKEW
        in_scale = steps[..., 1] + steps[..., 2] - in_shape
        return replace(self, scale=self.scale * np.exp(in_scale), shape=self.shape + in_shape)

    def sampled(self, seed: int, count: int) -> list[FittedMargin]:
        if self.errors is None:
            return super().sampled(seed, count)
        return [self.moved(steps) for steps in self.errors.drawn(seed, count)]

    def _drawn_at(self, sites: np.ndarray, seed: int) -> Marginals:
        """(draws, sites) distributions."""
        assert self.errors is not None
        steps = np.zeros((_DRAWS, len(self.gauges.names), 3))
        steps[:, sites] = self.errors.drawn(seed, _DRAWS, sites)
        return self.moved(steps).at_gauges(sites)

    def survival_draws(self, frame: Frame, x: np.ndarray, seed: int) -> np.ndarray:
        if self.errors is None:
            return np.zeros((0, 1, len(x)))
        return self._drawn_at(frame.sites, seed).survival(x)[:, None]

    def _level_bounds(self, frame: Frame, rows: np.ndarray, level: np.ndarray, period: Period) -> np.ndarray:
        """Percentiles of the draws. A new place's interval reaches as far as its gauges' do on average."""
        if self.errors is None:
            return super()._level_bounds(frame, rows, level, period)
        if frame.weights is None:
            drawn = self._drawn_at(frame.sites, 0).level(self.row_chances(frame, rows.sum(), period))
            return np.quantile(drawn, [0.025, 0.975], axis=0)
        used = np.flatnonzero(frame.weights.any(axis=0))
        at_gauges = self.levels(Frame(sites=used), rows, period)
        return level + (np.array([at_gauges.lower, at_gauges.upper]) - at_gauges.level) @ frame.weights[:, used].T

    def _is_irregular(self, frame: Frame) -> Any:
        return frame.weights is None and self.shape[frame.sites] < LEAST_REGULAR_SHAPE

    def cautions(self) -> list[str]:
        if self.errors is None:
            return super().cautions()
        return [
            "Each site's tail is fitted alone. The default of auto and of the levels command, "
            f"{option('margins', 'pooled')}, predicts better."
        ]

    def simulated(self, u: np.ndarray, of_maxima: bool) -> np.ndarray:
        return np.asarray(run_compiled(_stand_in, self.kind, u, np.nan_to_num(self.shape), of_maxima=of_maxima))


class SiteGpds(SiteExtremes):
    """At each site, a GPD above a `threshold` that is passed at a `rate`, and the empirical `body` under it."""

    rate: Any = parameter([], _RATES)
    threshold: Any = constant()
    body: Any = constant()

    def at_gauges(self, sites: Any) -> Marginals:
        threshold, scale, shape, rate = self._of_sites(sites, "threshold", "scale", "shape", "rate")
        return tails_over_bodies(threshold, scale, shape, rate, namespace(self, sites).asarray(self.body)[sites])

    def moved(self, steps: np.ndarray) -> Self:
        """The first number is the log of the rate."""
        return replace(super().moved(steps), rate=np.minimum(self.rate * np.exp(steps[..., 0]), _LIKELIEST))

    def errors_in(self, dataset: Dataset, blocks: TimeBlocks) -> SiteErrors | None:
        return errors_of_gpds((dataset.values - self.threshold) / self.scale, self.shape, blocks)

    def censoring(self, threshold: Any, rows: int) -> Censoring:
        # Ties can leave fewer values over a quantile than it says.
        return Censoring(1 - self.rate, 0.5 / rows)


class SiteGevs(SiteExtremes):
    """At each site, a GEV."""

    location: Any = parameter([], REAL)

    def at_gauges(self, sites: Any) -> Marginals:
        location, scale, shape = self._of_sites(sites, "location", "scale", "shape")
        return GevMarginals(location, scale, shape)

    def moved(self, steps: np.ndarray) -> Self:
        """The first number is the location, in units of the scale."""
        return replace(super().moved(steps), location=self.location + self.scale * steps[..., 0])

    def errors_in(self, dataset: Dataset, blocks: TimeBlocks) -> SiteErrors | None:
        return errors_of_gevs((dataset.values - self.location) / self.scale, self.shape, blocks)
