"""Pooled tails as fitted margins. They describe a whole year, since that is what the dependence is fitted to."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, Self

import numpy as np
import scipy

from jaxtail.data.frame import Frame
from jaxtail.errors import option
from jaxtail.margins.extreme_values import bent_excess, bent_log_survival
from jaxtail.margins.fitted import FittedMargin, needless_year_note
from jaxtail.margins.inversion import log_density_from
from jaxtail.margins.marginals import Body, GevMarginals, Marginals
from jaxtail.margins.places import Gauges, Places, nearness
from jaxtail.margins.registry import Ranked
from jaxtail.margins.site_errors import SiteErrors
from jaxtail.margins.site_scales import tails_over_bodies
from jaxtail.margins.steady import SiteExtremes, SiteGevs, SiteGpds
from jaxtail.margins.storm_lengths import StormLengths
from jaxtail.numerics.arrays import namespace
from jaxtail.parameters import constant
from jaxtail.space.sites import Sites

# The shares of the values under a threshold at which their quantiles are kept. Hourly rows need many near the top.
BODY_SHARES = np.r_[np.linspace(0, 0.88, 45), 1 - np.geomspace(0.1, 1e-5, 37), 1]
_LIKELIEST = 0.99


class StormMarginals(Marginals):
    """A row holds a storm's peak over `location` with the chance `rate`, and such peaks follow a bent GPD.

    The storms' `lengths` turn that into the distribution of any row. Under the threshold it is the `body`'s, whose
    distribution function is raised to `power`, so that a draw of the rate moves it too.
    """

    location: Any
    scale: Any
    shape: Any
    rate: Any
    body: Body
    bend: Any
    lengths: StormLengths
    power: Any

    @property
    def threshold(self) -> Any:
        return self.location

    def _under(self) -> Any:
        """The chance that a row is in the body."""
        xp = namespace(self)
        return 1 - xp.minimum(xp.exp(self.lengths.log_rows(xp.log(self.rate))), _LIKELIEST)

    def log_survival(self, x: Any) -> Any:
        xp = namespace(self, x)
        excess = x - self.location
        is_body = excess <= 0
        of_peaks = bent_log_survival(xp.where(is_body, 0.0, excess), self.scale, self.shape, self.bend)
        tail = self.lengths.log_rows(xp.log(self.rate) + of_peaks)
        share, _ = self.body.share_and_density(xp.where(is_body, excess, 0.0))
        return xp.where(is_body, xp.log1p(-self._under() * share**self.power), tail)

    def log_pdf(self, x: Any) -> Any:
        return log_density_from(self.log_survival, x)

    def inverse_log_survival(self, log_survival: Any) -> Any:
        xp = namespace(self, log_survival)
        hazard = xp.log(self.rate) - self.lengths.log_peaks(log_survival)
        tail = bent_excess(xp.maximum(hazard, 0), self.scale, self.shape, self.bend)
        body = self.body.excess((-xp.expm1(log_survival) / self._under()) ** (1 / self.power))
        return self.location + xp.where(hazard <= 0, body, tail)

    def given_extreme(self, x: np.ndarray) -> np.ndarray:
        """The chance of passing each value over the threshold, given that the threshold is passed. NaN under it."""
        return np.where(x > self.location, self.survival(x) / (1 - self._under()), np.nan)


class FlooredGevs(GevMarginals):
    """A GEV is not fitted to the values of dry years, so all that it puts under their `floor` lies on it."""

    floor: Any

    def log_survival(self, x: Any) -> Any:
        return namespace(self, x).where(x < self.floor, 0.0, super().log_survival(x))

    def inverse_log_survival(self, log_survival: Any) -> Any:
        return namespace(self, log_survival).maximum(super().inverse_log_survival(log_survival), self.floor)

    def level(self, survival: Any) -> Any:
        return namespace(self, survival).maximum(super().level(survival), self.floor)

    def at_times(self, index: np.ndarray) -> Self:
        return self


class PooledMargin(SiteExtremes):
    """What the two kinds share. A new place takes its distribution from the nearest few gauges."""

    name = "pooled"

    def _shares_of_gauges(self, positions: np.ndarray, has_tail: np.ndarray) -> np.ndarray:
        return nearness(self.gauges, positions, has_tail)

    def _notes_on_climate(self, year: int | None, climate: Mapping[str, float] | None) -> list[str]:
        if year is None or climate:
            return super()._notes_on_climate(year, climate)
        return [needless_year_note()]

    def new_places(self, sites: Sites, may_interpolate: bool) -> tuple[Places, list[str]]:
        places, notes = super().new_places(sites, may_interpolate)
        advice = f"Its interval leaves out how the place differs from them. For a map, fit {option('formulas')}."
        return places, [f"{note} {advice}" for note in notes]

    def checked_frame(self, coefficients: list[str]) -> Frame:
        is_known = ~np.isnan(list(self.params.values()))
        if self.errors is None or (is_known != is_known[0]).any() or (self.scale <= 0).any():
            raise ValueError("coef must give a whole tail, with a positive scale, at each site that has one.")
        return Frame()

    def of_standardised(self, own_tails: FittedMargin) -> FittedMargin:
        return self

    def cautions(self) -> list[str]:
        return []

    def summary(self) -> str:
        return "pooled tails" if len(self.gauges.names) > 1 else "the default tail"


class PooledGevs(PooledMargin, SiteGevs):
    """At each site, the fields of `FlooredGevs`."""

    floor: Any = constant()

    def at_gauges(self, sites: Any) -> FlooredGevs:
        return FlooredGevs(*self._of_sites(sites, "location", "scale", "shape", "floor"))


class PooledStorms(PooledMargin, SiteGpds):
    """At each site, the fields of `StormMarginals`."""

    bend: Any = constant()
    power: Any = constant()

    def at_gauges(self, sites: Any) -> StormMarginals:
        xp = namespace(self, sites)
        threshold, scale, shape, rate, power = self._of_sites(sites, "threshold", "scale", "shape", "rate", "power")
        body = tails_over_bodies(threshold, scale, shape, rate, xp.asarray(self.body)[sites], BODY_SHARES).body
        lengths = self.storms_at(Frame(sites=sites))
        return StormMarginals(threshold, scale, shape, rate, body, self.bend, lengths, power)

    def moved(self, steps: np.ndarray) -> Self:
        return replace(super().moved(steps), power=self.power * np.exp(steps[..., 0]))


def coefficient_name(parameter: str, site: str, sites: int) -> str:
    return f"{parameter}.site[{site}]" if sites > 1 else f"{parameter}.Intercept"


def pooled_margin(gauges: Gauges, coef: Mapping[str, float], arrays: Mapping[str, np.ndarray]) -> PooledMargin:
    """From what a margins file holds. A site with no coefficients has no tail."""
    names = gauges.names

    def by_site(parameter: str) -> np.ndarray:
        return np.array([coef.get(coefficient_name(parameter, name, len(names)), np.nan) for name in names])

    shape = by_site("shape") + coef.get("shape.Intercept", 0) * (len(names) > 1)
    shared: dict[str, Any] = {"scale": by_site("scale"), "shape": shape, "errors": SiteErrors.stored_in(arrays)}
    if "body" not in arrays:
        return PooledGevs(gauges, Ranked(), location=by_site("location"), floor=arrays["floor"], **shared)
    return PooledStorms(
        gauges,
        Ranked(),
        rate=scipy.special.expit(by_site("rate")),
        threshold=by_site("threshold"),
        body=arrays["body"],
        bend=float(arrays["bend"]),
        power=np.ones(len(names)),
        **shared,
    )
