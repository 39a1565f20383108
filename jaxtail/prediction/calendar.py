"""Risks under margins that change with time: a level has its own chance in each month, and the months add up."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from jaxtail.bayes.posterior import Posterior
from jaxtail.errors import InputError
from jaxtail.estimation.fit import Fit
from jaxtail.estimation.intervals import Interval
from jaxtail.margins.regression.climate import Year
from jaxtail.margins.regression.record import MarginFit
from jaxtail.prediction.chances import JointExceedance
from jaxtail.prediction.event_sampler import Question
from jaxtail.prediction.risk import RAREST
from jaxtail.prediction.risk_intervals import LOG_ZERO, Answer, answers

_DRAWS, _LIKELIEST = 200, 0.999
# A joint chance goes about as this power of the sites' own. It only chooses where the precise work is done.
_POWER = 1.3


class Calendar(NamedTuple):
    """The sites' chances of passing their levels, by month."""

    months: np.ndarray  # from 0
    shares: np.ndarray  # of the year's rows
    chances: np.ndarray  # (months, sites)
    drawn: np.ndarray  # (draws, months, sites): what they could be, given the margins' uncertainty
    later: np.ndarray  # (years, months, sites): at even steps through a design life, after its first year

    def of_sites(self, sites: Sequence[int]) -> "Calendar":
        return Calendar(self.months, self.shares, *(part[..., list(sites)] for part in self[2:]))

    def of_months(self, months: Sequence[int]) -> "Calendar":
        kept = np.isin(self.months, months)
        return Calendar(self.months[kept], self.shares[kept], *(part[..., kept, :] for part in self[2:]))

    @property
    def every_month(self) -> np.ndarray:
        """(12, sites). A month that the year lacks takes the nearest."""
        return self.chances[np.abs(np.arange(12)[:, None] - self.months).argmin(axis=1)]


def levels_for(margins: MarginFit, when: Year, names: Sequence[str], chances: np.ndarray) -> np.ndarray:
    """In the data's units, the levels that have these chances on average over the year."""
    return margins._laws(when.moments, margins._gauges(names)).yearly_level(when.shares, chances)


def calendar_of(
    margins: MarginFit, years: Sequence[Year], names: Sequence[str], levels: np.ndarray, seed: int | None
) -> Calendar:
    """With no `seed`, the levels were defined by their chances, so those are not in doubt."""
    when, places = years[0], margins._gauges(names)
    months, which = np.unique(when.moments.months * ("doy" in margins._variables), return_inverse=True)
    averaging = (which == np.arange(len(months))[:, None]) * when.shares
    shares, ends = averaging.sum(axis=1), margins._laws(when.moments, places).upper_end.max(axis=0)
    for site in np.flatnonzero(levels >= ends)[:1]:
        raise InputError(
            f"The level {levels[site]:g} is beyond the fitted tail at {names[site]}, which is bounded and ends at "
            f"{ends[site]:.5g}{f' in {when.year}' * bool(when.year)}. Choose a lower level, or a return period."
        )

    def monthly(year: Year, maps: np.ndarray | None = None) -> np.ndarray:
        found = averaging @ margins._laws(year.moments, places, maps).survival(levels) / shares[:, None]
        return found.clip(RAREST, _LIKELIEST)

    chances = monthly(when)
    drawn = () if seed is None else margins._drawn_maps(when.moments, places, _DRAWS, seed)
    parts = ([monthly(when, maps) for maps in drawn], [monthly(year) for year in years[1:]])
    return Calendar(months, shares, chances, *(np.reshape(part, (-1, *chances.shape)) for part in parts))


def widened(logs: np.ndarray, other: np.ndarray) -> np.ndarray:
    """The logs of a product and of its interval's ends, from those of two factors with independent errors."""
    reaches = np.hypot(logs[1:] - logs[0], other[1:] - other[0])
    return np.maximum(logs[0] + other[0] + np.r_[0, reaches * [-1, 1]], LOG_ZERO)


def logs_of(answer: Answer) -> np.ndarray:
    return np.array([answer.log_probability, *(answer.interval.ends or [answer.log_probability] * 2)])


def _growth(now: np.ndarray, later: np.ndarray) -> np.ndarray:
    """The mean over a design life, as a multiple of the first year's, from the logs at even steps."""
    logs = np.log(np.vstack([now, *later]) / now)
    years = np.linspace(0, len(logs) - 1, 50)
    return np.array([np.exp(np.interp(years, np.arange(len(logs)), each)).mean() for each in logs.T])


def _in_season(
    fit: Fit, posterior: Posterior | None, question: Question, calendar: Calendar, counts: np.ndarray, seed: int
) -> list[Answer]:
    """One set of chances is answered precisely. The others meet the same random numbers, and so give ratios to it."""
    weights = calendar.shares * calendar.chances[:, ~question.is_below].mean(axis=1) ** _POWER
    weights /= weights.sum()
    if len(question.sites) == 1:
        found, ratios = [Answer(np.log(weights @ calendar.chances).item(), 0.0, Interval(None))], None
    else:
        asked = JointExceedance(fit.model, question._replace(chances=weights @ calendar.chances), counts, seed)
        found, ratios = answers(fit, posterior, asked), asked.ratios

    def yearly(chances: np.ndarray) -> np.ndarray:
        if ratios is None or len(chances) == 1 == np.all(chances == calendar.chances):
            return np.full(len(counts), calendar.shares @ chances[:, 0] / (weights @ calendar.chances[:, 0]))
        return calendar.shares @ ratios(chances, False)

    now, spread = yearly(calendar.chances), np.zeros((3, len(counts)))
    growth = _growth(now, np.array([yearly(chances) for chances in calendar.later]))
    if len(calendar.drawn):
        typical = weights @ calendar.drawn
        logs = np.log(typical / (weights @ calendar.chances) if ratios is None else ratios(typical, True))
        # A log chance is concave in the shape, so the draws fall below the estimate as the estimate does below the
        # truth. Percentiles alone would count that bias twice, so the interval takes in the bias-corrected one.
        lower, middle, upper = np.quantile(logs, [0.025, 0.5, 0.975], axis=0, method="weibull")
        spread[1:] = (lower - 2 * middle.clip(min=0)).clip(max=0), (upper - 2 * middle.clip(max=0)).clip(min=0)

    def answer(old: Answer, factor: float, reach: np.ndarray, grown: float) -> Answer:
        value, *ends = np.minimum(widened(logs_of(old), np.log(factor) + reach), 0).tolist()
        sources = [*old.interval.sources, *["margins"] * bool(len(calendar.drawn))]
        interval = Interval((ends[0], ends[1]) if old.interval.ends or len(calendar.drawn) else None, sources)
        parts = [factor * part for part in old.components]
        return old._replace(log_probability=value, interval=interval, components=parts, growth=grown)

    return list(map(answer, found, now, spread.T, growth))


def _summed(parts: Sequence[Answer]) -> Answer:
    """The seasons share their margins and much else, so their intervals add in full."""
    values = np.exp([logs_of(part) for part in parts])
    (value, *ends), shares = np.log(values.sum(axis=0)).tolist(), values[:, 0] / values[:, 0].sum()
    sources = list(dict.fromkeys(source for part in parts for source in part.interval.sources))
    error, growth = np.linalg.norm(shares * [x.error for x in parts]), shares @ [x.growth for x in parts]
    interval = Interval((ends[0], ends[1]) if sources else None, sources)
    return Answer(value, float(error), interval, allowed_error=shares @ [x.allowed_error for x in parts], growth=growth)


def yearly_answers(
    fit: Fit, posterior: Posterior | None, question: Question, calendar: Calendar, counts: np.ndarray, seed: int
) -> list[Answer]:
    """As `answers`, for the mean chance in a row of the year."""
    if not fit.seasons:
        return _in_season(fit, posterior, question, calendar, counts, seed)
    seasons = [(season.fit, calendar.of_months([month - 1 for month in season.months])) for season in fit.seasons]
    found = [_in_season(own, None, question, part, counts, seed) for own, part in seasons if len(part.months)]
    return list(map(_summed, zip(*found, strict=True)))
