"""A level has its own chance in each month of a year. Margins with no seasons have a calendar of one entry."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from jaxtail.errors import InputError, abridged
from jaxtail.estimation.fit import Fit
from jaxtail.margins.marginals import Marginals
from jaxtail.margins.places import Year
from jaxtail.prediction.risk import RAREST, not_too_rare

# No month's chance is taken to be over this, unless the whole year's is.
_LIKELIEST = 0.999
# A fitted tail that ends, or thins out fast, may be wrong about that. So beyond once in this many lengths of the record
# it falls no faster than an exponential one, and in a tenth of the draws it is ten times as high and falls slowly.
_RAREST_IN_RECORDS = 1000
_DOUBT = 10


class Calendar(NamedTuple):
    """The sites' chances of passing their levels, by month."""

    months: np.ndarray  # from 0
    shares: np.ndarray  # of the year's rows
    chances: np.ndarray  # (months, sites)
    drawn: np.ndarray  # (draws, months, sites): what they could be, in the order of `FittedMargin.sampled`
    later: np.ndarray  # (years, months, sites): at even steps through a design life, after its first year
    notes: tuple[str, ...] = ()

    def of_sites(self, sites: Sequence[int] | np.ndarray) -> "Calendar":
        kept = np.asarray(sites)
        return self._replace(chances=self.chances[:, kept], drawn=self.drawn[..., kept], later=self.later[..., kept])

    def of_months(self, months: Sequence[int]) -> "Calendar":
        kept = np.isin(self.months, months)
        return Calendar(
            self.months[kept], self.shares[kept], self.chances[kept], self.drawn[:, kept], self.later[:, kept]
        )

    @property
    def mean_chances(self) -> np.ndarray:
        """(sites,), in a row of the year."""
        return self.shares @ self.chances

    @property
    def every_month(self) -> np.ndarray:
        """(12, sites). A month that the year lacks takes the nearest."""
        return self.chances[np.abs(np.arange(12)[:, None] - self.months).argmin(axis=1)]


def _calendar(year: Year, chances: np.ndarray, drawn: np.ndarray, later: Sequence[np.ndarray]) -> Calendar:
    """Average over each month some chances that are given at the year's times, each (times or 1, sites)."""
    months, which = np.unique(year.periods, return_inverse=True)
    in_month = (which == np.arange(len(months))[:, None]) * year.shares
    shares = in_month.sum(axis=1)
    shape = len(year.shares), chances.shape[-1]
    likeliest = np.maximum(_LIKELIEST, year.shares @ np.broadcast_to(chances, shape))

    def monthly(by_time: np.ndarray) -> np.ndarray:
        by_time = np.broadcast_to(by_time, by_time.shape[:-2] + shape)
        return np.clip(in_month / shares[:, None] @ by_time, RAREST, likeliest)

    of_later = np.reshape([monthly(each) for each in later], (-1, len(months), shape[1]))
    return Calendar(months, shares, monthly(chances), monthly(drawn), of_later)


def calendar_for_chances(
    fit: Fit, years: Sequence[Year], names: Sequence[str], mean_chances: np.ndarray
) -> tuple[np.ndarray, Calendar]:
    """The levels that have these chances on average over the first of the years, and their calendar.

    A level is NaN at a site with no fitted tail. The chances define the levels, so they are not in doubt.
    """
    margin = fit.margin
    places = margin.gauges.named(names)
    levels, chances = margin.at(years[0].times, places).yearly_level(years[0].shares, mean_chances)
    later = [margin.at(year.times, places).survival(levels) for year in years[1:]]
    return levels, _calendar(years[0], chances, np.zeros((0, 1, len(names))), later)


def _checked_chances(marginals: Marginals, year: Year, names: Sequence[str], levels: np.ndarray) -> np.ndarray:
    """(times, sites): the chances of passing the levels, once any that cannot be asked about is refused."""
    chances = np.broadcast_to(marginals.survival(levels[None]), (len(year.shares), len(names)))
    for name, level, own in zip(names, levels, chances.T, strict=True):
        if np.isnan(own).any():
            raise InputError(f"{name} has no fitted tail. Give a quantile or a return period.")
        if own.min() >= 1:
            raise InputError(f"The level {level:g} is not above the lowest value at {name}, so it is always exceeded.")
    return chances


def _least_chances(marginals: Marginals, year: Year, levels: np.ndarray, rows: int) -> tuple[np.ndarray, np.ndarray]:
    """(sites,), for the estimate and for the draws that doubt it.

    The first goes on exponentially, at the mean pace that the fitted tail has beyond the record. The second falls
    only as a power.
    """
    rarest = 1 / (_RAREST_IN_RECORDS * rows)
    seen, far = (marginals.yearly_level(year.shares, np.full(len(levels), p))[0] for p in (1 / rows, rarest))
    steps = np.nan_to_num(np.maximum(levels - far, 0) / np.maximum(far - seen, 1e-100)).clip(max=1e6)
    least = np.maximum(rarest * float(_RAREST_IN_RECORDS) ** -steps, _DOUBT * RAREST)
    return least, _DOUBT * np.maximum(rarest / (1 + steps), least)


def calendar_for_levels(fit: Fit, years: Sequence[Year], names: Sequence[str], levels: np.ndarray) -> Calendar:
    """The calendar of levels in the data's units, whose chances are as uncertain as the margin is."""
    margin = fit.margin
    year = years[0]
    places = margin.gauges.named(names)
    frame = margin.frame_at(year.times, places)
    marginals = margin.marginals(frame)
    chances = _checked_chances(marginals, year, names, levels)
    drawn = margin.survival_draws(frame, levels, fit.settings.seed)
    later = [margin.at(each.times, places).survival(levels) for each in years[1:]]
    if not margin.is_estimated:
        not_too_rare(year.shares @ chances, names, "level")
        return _calendar(year, chances, drawn, later)
    least, doubted = _least_chances(marginals, year, levels, fit.data.rows)
    is_beyond = year.shares @ chances < least
    notes = []
    if is_beyond.any():
        drawn = drawn if len(drawn) else np.tile(chances, (4 * _DOUBT, 1, 1))
        chances, *later = (np.where(is_beyond, least, each) for each in (chances, *later))
        notes.append(
            f"At {abridged(np.array(names)[is_beyond].tolist())} the level is past the end of the fitted tail, or so "
            "far out that the tail cannot be trusted. An end is never certain, so the tail is taken to go on "
            "exponentially. The estimate is then a convention, which says only that the chance is small."
        )
    drawn[::_DOUBT] = np.maximum(drawn[::_DOUBT], doubted)
    return _calendar(year, chances, drawn, later)._replace(notes=tuple(notes))
