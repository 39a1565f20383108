"""A level has its own chance in each month of a year, and the months' joint risks add up.

Margins with no seasons have a calendar of one entry.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from jaxtail.errors import InputError
from jaxtail.estimation.uncertainty.base import LOG_ZERO, Interval, Uncertainty
from jaxtail.estimation.uncertainty.choice import uncertainty_of
from jaxtail.margins.marginals import Marginals
from jaxtail.margins.places import Year
from jaxtail.prediction.chances import JointExceedance
from jaxtail.prediction.event_sampler import Question
from jaxtail.prediction.risk import RAREST, not_too_rare
from jaxtail.prediction.risk_intervals import Answer, answers

_MARGIN_DRAWS = 200
# No month's chance is taken to be over this, unless the whole year's is.
_LIKELIEST = 0.999
# A joint chance goes about as this power of the sites' own. It only chooses where the precise work is done.
_POWER = 1.3


class Calendar(NamedTuple):
    """The sites' chances of passing their levels, by month."""

    months: np.ndarray  # from 0
    shares: np.ndarray  # of the year's rows
    chances: np.ndarray  # (months, sites)
    drawn: np.ndarray  # (draws, months, sites): what they could be, given the margins' uncertainty
    later: np.ndarray  # (years, months, sites): at even steps through a design life, after its first year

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


def _calendar(year: Year, chances: np.ndarray, drawn: Sequence[np.ndarray], later: Sequence[np.ndarray]) -> Calendar:
    """Average over each month some chances that are given at the year's times, each (times or 1, sites)."""
    months, which = np.unique(year.periods, return_inverse=True)
    in_month = (which == np.arange(len(months))[:, None]) * year.shares
    shares = in_month.sum(axis=1)
    shape = len(year.shares), chances.shape[-1]
    likeliest = np.maximum(_LIKELIEST, year.shares @ np.broadcast_to(chances, shape))

    def monthly(by_time: np.ndarray) -> np.ndarray:
        return np.clip(in_month / shares[:, None] @ np.broadcast_to(by_time, shape), RAREST, likeliest)

    def stacked(several: Sequence[np.ndarray]) -> np.ndarray:
        return np.reshape([monthly(each) for each in several], (-1, len(months), shape[1]))

    return Calendar(months, shares, monthly(chances), stacked(drawn), stacked(later))


def calendar_for_chances(
    uncertainty: Uncertainty, years: Sequence[Year], names: Sequence[str], mean_chances: np.ndarray
) -> tuple[np.ndarray, Calendar]:
    """The levels that have these chances on average over the first of the years, and their calendar.

    A level is NaN at a site with no fitted tail. The chances define the levels, so they are not in doubt.
    """
    margin = uncertainty.fit.margin
    places = margin.gauges.named(names)
    levels, chances = margin.at(years[0].times, places).yearly_level(years[0].shares, mean_chances)
    later = [margin.at(year.times, places).survival(levels) for year in years[1:]]
    return levels, _calendar(years[0], chances, [], later)


def _checked_chances(marginals: Marginals, year: Year, names: Sequence[str], levels: np.ndarray) -> np.ndarray:
    """(times, sites): the chances of passing the levels, once any that cannot be asked about is refused."""
    chances = np.broadcast_to(marginals.survival(levels[None]), (len(year.shares), len(names)))
    ends = np.asarray(marginals.inverse_log_survival(np.full((1, len(names)), -np.inf))).max(axis=0)
    for name, level, end, own in zip(names, levels, ends, chances.T, strict=True):
        if np.isnan(own).any() and not level >= end:
            raise InputError(f"{name} has no fitted tail. Give a quantile or a return period.")
        if level >= end:
            when = f" in {year.year}" if year.year else ""
            raise InputError(
                f"The level {level:g} is beyond the fitted tail at {name}, which is bounded and ends at "
                f"{end:.5g}{when}. Choose a lower level, or a return period."
            )
        if own.min() >= 1:
            raise InputError(f"The level {level:g} is not above the lowest value at {name}, so it is always exceeded.")
    not_too_rare(year.shares @ chances, names, "level")
    return chances


def calendar_for_levels(
    uncertainty: Uncertainty, years: Sequence[Year], names: Sequence[str], levels: np.ndarray, seed: int
) -> Calendar:
    """The calendar of levels in the data's units, whose chances are as uncertain as the margin is."""
    margin = uncertainty.fit.margin
    places = margin.gauges.named(names)
    frame = margin.frame_at(years[0].times, places)
    chances = _checked_chances(margin.marginals(frame), years[0], names, levels)
    # A draw that only repeats the estimate adds nothing to an interval.
    others = [draw for draw in uncertainty.margins(seed, _MARGIN_DRAWS) if draw is not margin]
    drawn = [draw.marginals(frame).survival(levels) for draw in others]
    later = [margin.at(year.times, places).survival(levels) for year in years[1:]]
    return _calendar(years[0], chances, drawn, later)


def widened(logs: np.ndarray, other: np.ndarray) -> np.ndarray:
    """The logs of a product and of its interval's ends, from those of two factors with independent errors."""
    reaches = np.hypot(logs[1:] - logs[0], other[1:] - other[0])
    return np.maximum(logs[0] + other[0] + np.r_[0, reaches * [-1, 1]], LOG_ZERO)


def _growth(now: np.ndarray, later: np.ndarray) -> np.ndarray:
    """The mean over a design life, as a multiple of the first year's, from the logs at even steps."""
    logs = np.log(np.vstack([now, *later]) / now)
    years = np.linspace(0, len(logs) - 1, 50)
    return np.array([np.exp(np.interp(years, np.arange(len(logs)), each)).mean() for each in logs.T])


def _reach_of_margins(log_ratios: np.ndarray) -> np.ndarray:
    """(3, events): 0, and how far an interval reaches down and up, from (draws, events) logs over the estimate.

    A log chance is concave in the shape, so the draws fall below the estimate as the estimate does below the truth.
    Percentiles alone would count that bias twice, so the interval takes in the bias-corrected one.
    """
    lower, middle, upper = np.quantile(log_ratios, [0.025, 0.5, 0.975], axis=0, method="weibull")
    down = (lower - 2 * middle.clip(min=0)).clip(max=0)
    up = (upper - 2 * middle.clip(max=0)).clip(min=0)
    return np.array([np.zeros_like(down), down, up])


def _in_season(
    uncertainty: Uncertainty, question: Question, calendar: Calendar, counts: np.ndarray, seed: int
) -> list[Answer]:
    """One set of chances is answered precisely. The others meet the same random numbers, and so give ratios to it."""
    weights = calendar.shares * calendar.chances[:, ~question.is_below].mean(axis=1) ** _POWER
    weights /= weights.sum()
    typical = weights @ calendar.chances
    if len(question.sites) == 1:
        events = None
        found = [Answer(np.log(typical).item(), 0.0, Interval(None))]
    else:
        events = JointExceedance(uncertainty.fit.model, question._replace(chances=typical), counts, seed)
        found = answers(uncertainty, events)

    def ratios(chances: np.ndarray, is_rough: bool) -> np.ndarray:
        """(sets, events): the joint chances at (sets, sites) chances, over those at the typical ones."""
        if events is None:
            return chances / typical
        if np.all(chances == typical):
            return np.ones((len(chances), len(counts)))
        return events.ratios(chances, is_rough)

    now = calendar.shares @ ratios(calendar.chances, False)
    growth = _growth(now, np.array([calendar.shares @ ratios(chances, False) for chances in calendar.later]))
    has_draws = len(calendar.drawn) > 0
    if has_draws:
        reaches = _reach_of_margins(np.log(ratios(weights @ calendar.drawn, True)))
    else:
        reaches = np.zeros((3, len(counts)))

    def answer(old: Answer, factor: float, reach: np.ndarray, grown: float) -> Answer:
        value, lower, upper = np.minimum(widened(old.logs, np.log(factor) + reach), 0).tolist()
        interval = old.interval
        if has_draws:
            interval = interval._replace(sources=[*interval.sources, "the uncertainty of the sites' own tails"])
        if has_draws or interval.ends:
            interval = interval._replace(ends=(lower, upper))
        components = [float(factor * part) for part in old.components]
        return old._replace(log_probability=value, interval=interval, components=components, growth=grown)

    return list(map(answer, found, now, reaches.T, growth))


def _summed(parts: Sequence[Answer]) -> Answer:
    """The seasons share their margins and much else, so their intervals add in full."""
    values = np.exp([part.logs for part in parts])
    value, lower, upper = np.log(values.sum(axis=0)).tolist()
    shares = values[:, 0] / values[:, 0].sum()
    # The seasons are fitted alike, so the fullest account of one serves for all.
    sources = max((part.interval.sources for part in parts), key=len)
    return Answer(
        log_probability=value,
        error=float(np.linalg.norm(shares * [part.error for part in parts])),
        interval=Interval((lower, upper) if sources else None, sources),
        allowed_error=shares @ [part.allowed_error for part in parts],
        growth=shares @ [part.growth for part in parts],
    )


def yearly_answers(
    uncertainty: Uncertainty, question: Question, calendar: Calendar, counts: np.ndarray, seed: int
) -> list[Answer]:
    """The mean chance in a row of the year, that at least each of `counts` of the sites exceed."""
    if not uncertainty.fit.seasons:
        return _in_season(uncertainty, question, calendar, counts, seed)
    by_season = []
    for season in uncertainty.fit.seasons:
        part = calendar.of_months([month - 1 for month in season.months])
        if len(part.months):
            by_season.append(_in_season(uncertainty_of(season.fit), question, part, counts, seed))
    return [_summed(parts) for parts in zip(*by_season, strict=True)]
