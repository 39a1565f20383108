"""From the arguments of `risk` to its answers. Questions that differ only in their number of sites share the work."""

import math
import numbers
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from jaxtail.analysis.saved_fits import fit_and_posterior
from jaxtail.data.frame import Frame
from jaxtail.data.names import per_site, picked_sites
from jaxtail.errors import InputError, checked_seed, option, time_scale, whole_number
from jaxtail.estimation.fit import Fit
from jaxtail.estimation.uncertainty.base import LOG_ZERO, Uncertainty
from jaxtail.estimation.uncertainty.choice import uncertainty_of
from jaxtail.margins.fitted import Period
from jaxtail.margins.places import Year
from jaxtail.margins.storm_lengths import StormLengths
from jaxtail.numerics.precision import finite
from jaxtail.options import TimeOptions
from jaxtail.prediction.calendar import Calendar, calendar_for_chances, calendar_for_levels
from jaxtail.prediction.episodes import Clustering, Timing, clustering
from jaxtail.prediction.event_sampler import Question
from jaxtail.prediction.exceedance import check_supported
from jaxtail.prediction.risk import (
    Episodes,
    Estimate,
    MemberRisk,
    Risk,
    SiteLevel,
    chances_at_quantiles,
    checked_periods,
    chosen_sites,
    needed_count,
)
from jaxtail.prediction.risk_intervals import Answer
from jaxtail.prediction.yearly import coherent, log_width, sites_alone, widened, yearly_answers
from jaxtail.presentation.prediction import interval_method, risk_notes
from jaxtail.presentation.text import describe_model
from jaxtail.runtime.progress import Report
from jaxtail.runtime.settings import numerical_settings
from jaxtail.space.sites import coords_of

# A design life is followed through this many years after its first.
_LATER_YEARS = 3


class RiskStudy(NamedTuple):
    """What all the questions of one call share."""

    uncertainty: Uncertainty
    rows_per_year: float | None
    seed: int
    years: Sequence[Year]  # the one asked about, and any later ones of a design life
    timing: Timing
    design_life: float | None
    per_row: bool

    @property
    def fit(self) -> Fit:
        return self.uncertainty.fit


class JointEvent(NamedTuple):
    """That `at_least` so many sites are `above` their levels, while all those `below` stay under theirs."""

    above: tuple[SiteLevel, ...]
    below: tuple[SiteLevel, ...]
    kind: str  # of the levels: "level", "return period" or "quantile"
    at_least: int
    calendar: Calendar  # of the sites above, then those below

    @property
    def sites(self) -> tuple[SiteLevel, ...]:
        return self.above + self.below

    @property
    def levels(self) -> tuple[Any, ...]:
        """All that defines it but its number of sites."""
        return self.above, self.below, self.kind


def _usual_gap(fit: Fit) -> int:
    storms = fit.margin.gauges.storms
    return 1 if storms is None else max(storms.gap, 1)


def study_of(saved: Any, rows_per_year: float | None, seed: int, **options: Any) -> RiskStudy:
    """`saved` is a fit, a posterior or the file of either, and `options` are those of `TimeOptions`."""
    fit, posterior = fit_and_posterior(saved)
    time = TimeOptions.of(options)
    per_year = time_scale(fit.data.rows_per_year, rows_per_year)
    for name in "window", "design_life":
        value = getattr(time, name)
        if value is not None and not (isinstance(value, numbers.Real) and 0 <= float(value) < 1e5):
            raise InputError(f"{option(name)} must be a number from 0 to 100,000, not {value!r}.")
    if time.window and fit._history is None:
        raise InputError(
            f"{option('window')} needs a fit to dated rows that are not maxima. Fit such data, or fit again."
        )
    if time.design_life is not None and per_year is None:
        raise InputError(f"A design life needs a time scale, and the data had none. Give {option('rows_per_year')}.")
    margin = fit.margin
    first = margin.year(time.year, time.climate)
    years = [first]
    life = time.design_life or 0
    if first.year is not None and life > 1:
        later = first.year + np.round(np.linspace(0, life - 1, _LATER_YEARS + 1)[1:])
        years += [margin.year(int(year), time.climate) for year in later]
    gap = _usual_gap(fit) if time.gap is None else whole_number("The gap", time.gap, 1, 10_000)
    timing = Timing(float(time.window or 0), gap)
    uncertainty = uncertainty_of(fit, posterior)
    return RiskStudy(uncertainty, per_year, checked_seed(seed), years, timing, time.design_life, bool(time.per_row))


def _storms_at(fit: Fit, names: Sequence[str]) -> StormLengths:
    return fit.margin.storms_at(Frame(sites=fit.margin.gauges.named(names).sites))


@numerical_settings()
def _levels(study: RiskStudy, names: list[str], kind: str, values: Any) -> tuple[list[SiteLevel], Calendar]:
    """Each site's level in the data's units, and its chances through the year."""
    fit = study.fit
    margin = fit.margin
    year = study.years[0]
    per_year = study.rows_per_year or np.nan
    lower = upper = np.full(len(names), np.nan)
    if kind == "level":
        levels = per_site(kind, values, names)
        calendar = calendar_for_levels(fit, study.years, names, levels)
    elif kind == "quantile":
        levels, calendar = calendar_for_chances(fit, study.years, names, chances_at_quantiles(names, values))
    else:
        period = Period(checked_periods(names, values, study.rows_per_year), study.per_row)
        frame = margin.frame_at(year.times, margin.gauges.named(names))
        _, calendar = calendar_for_chances(fit, study.years, names, margin.row_chances(frame, per_year, period))
        levels, lower, upper, *_ = margin.levels(frame, year.shares * per_year, period)
    storms = _storms_at(fit, names)
    log_peaks = storms.log_peaks(np.log(calendar.mean_chances))
    indices = storms.extremal_index(log_peaks) * (np.nan if margin.gauges.storms is None else 1)
    columns = levels, calendar.mean_chances, lower, upper, np.exp(-log_peaks) / per_year, indices
    return list(map(SiteLevel, names, *(map(finite, column) for column in columns))), calendar


def joint_event(
    study: RiskStudy,
    event: str | int = "all",
    columns: Any = None,
    below: Any = None,
    return_period: Any = None,
    level: Any = None,
    quantile: Any = None,
) -> JointEvent:
    """Check one question. It takes the arguments of `risk`."""
    fit = study.fit
    ways = {"return period": return_period, "level": level, "quantile": quantile}
    given = {kind: values for kind, values in ways.items() if values is not None}
    if len(given) != 1:
        surplus = f", not {' and '.join(f'a {kind}' for kind in given)}" if given else ""
        raise InputError(f"Give one of {option('return_period')}, {option('level')} and {option('quantile')}{surplus}.")
    ((kind, values),) = given.items()
    names = chosen_sites(fit, columns, values)
    lower = [] if below is None else picked_sites(below, fit.data.names)
    upper = [name for name in names if name not in lower]
    if not upper:
        raise InputError(f"At least one site must exceed its level, but {option('below')} names them all.")
    if isinstance(below, Mapping):
        names = upper + lower
        values = [*per_site(kind, values, upper), *per_site(kind, below, lower)]
    names = picked_sites(dict.fromkeys(names + lower), fit.data.names)
    at_least = needed_count(event, len(upper))
    check_supported(fit.model, len(names))
    sites, calendar = _levels(study, names, kind, values)
    index = {name: number for number, name in enumerate(names)}
    return JointEvent(
        above=tuple(sites[index[name]] for name in upper),
        below=tuple(sites[index[name]] for name in lower),
        kind=kind,
        at_least=at_least,
        calendar=calendar.of_sites([index[name] for name in upper + lower]),
    )


def _columns_of(fit: Fit, event: JointEvent) -> np.ndarray:
    index = {name: number for number, name in enumerate(fit.data.names)}
    return np.array([index[site.name] for site in event.sites])


def _clustering(study: RiskStudy, event: JointEvent) -> Clustering | None:
    history = study.fit._history
    if history is None or study.rows_per_year is None:
        return None
    if len(event.sites) == 1 and study.timing.gap == _usual_gap(study.fit) and event.sites[0].extremal_index:
        return Clustering(np.zeros(3), 1 / event.sites[0].extremal_index, is_of_margin=True)
    own = history._replace(heights=history.heights[:, _columns_of(study.fit, event)])
    is_below = np.arange(len(event.sites)) >= len(event.above)
    found = clustering(own, event.calendar.every_month, is_below, event.at_least, study.timing)
    if found is None and study.timing.window:
        raise InputError(f"The record has too few episodes like this to tell what {option('window')} adds.")
    return found


def _logs(study: RiskStudy, event: JointEvent, answer: Answer, clusters: Clustering | None) -> np.ndarray:
    """(2, 3): the logs of the chances that a row has the event and that an episode starts in it, with intervals."""
    alone = sites_alone(event.calendar.of_sites(range(len(event.above))))
    by_rows = coherent(answer.logs, alone, event.at_least, bool(event.below))
    if clusters is None:
        return np.array([by_rows, by_rows])
    of_storms = _storms_at(study.fit, [site.name for site in event.above]).log_peaks(alone)
    by_episodes = of_storms[:, 0] if clusters.is_of_margin else widened(by_rows, clusters.logs)
    if study.timing.gap == _usual_gap(study.fit):  # Only then are a site's episodes its storms.
        by_episodes = coherent(by_episodes, of_storms, event.at_least, bool(event.below))
    return np.array([np.minimum(by_episodes, 0) if study.timing.window else by_rows, by_episodes])


def _shares_of_width(answer: Answer, clusters: Clustering | None) -> dict[str, float]:
    squares = np.square([*answer.widths, 0 if clusters is None else log_width(clusters.logs)])
    shares = (squares / squares.sum()).tolist() if squares.any() else []
    return dict(zip(("margins", "dependence", "episodes"), shares, strict=False))


def _record(study: RiskStudy, event: JointEvent, answer: Answer) -> Risk:
    fit = study.fit
    per_year = study.rows_per_year
    clusters = _clustering(study, event)
    by_rows, by_episodes = _logs(study, event, answer, clusters)

    def figure(of_chance: Callable[[float], float], logs: np.ndarray = by_rows) -> Estimate:
        """A function of the chance in one row, with its interval."""
        value, *ends = (of_chance(math.exp(log) if log > LOG_ZERO + 1 else 0.0) for log in logs)
        if answer.interval.ends is None and np.ptp(logs) == 0:
            return Estimate(value, None, None)
        return Estimate(value, min(ends), max(ends))

    def within(years: float, is_rate: bool) -> Callable[[float], float]:
        """The chance of at least one event in so many years: of Poisson episodes, or else of independent rows."""
        rows = years * (per_year or 1)
        return lambda p: -math.expm1(-rows * p if is_rate else rows * math.log1p(-p) if p < 1 else -math.inf)

    def period(p: float) -> float:
        return 1 / (p * (per_year or 1)) if p else math.inf

    episodes = None
    if clusters is not None:
        episodes = Episodes(
            rate=figure(lambda p: p * (per_year or 1), by_episodes),
            return_period_years=figure(period, by_episodes),
            annual_probability=figure(within(1, True), by_episodes),
            mean_rows=clusters.length,
            window=study.timing.window,
            gap=study.timing.gap,
        )
    members: list[MemberRisk] = []
    components = fit.model._components()
    if len(components) > 1 and not study.timing.window:
        pairs = zip(components, answer.components, strict=False)
        members = [MemberRisk(member.name, weight, chance) for (weight, member), chance in pairs]
    in_rows = figure(lambda p: 1 / p if p else math.inf)
    interval = answer.interval
    if not interval.sources and np.ptp(by_episodes):
        interval = interval._replace(sources=["the lengths of the record's episodes"])
    life = study.design_life
    first = study.years[0]
    notes = list(first.notes)
    if len(study.years) > 1:
        notes += study.years[-1].notes
    notes += event.calendar.notes
    if study.timing.window and len(event.sites) > 1:
        notes.append("On river floods, rates within a window came out too low, by a fifth to a half.")
    notes += risk_notes(study.uncertainty, event.sites, event.kind, clusters is not None, study.per_row)
    return Risk(
        model=describe_model(fit.model),
        at_least=event.at_least,
        sites=event.above,
        probability=figure(float),
        annual_probability=figure(within(1, False)) if per_year else None,
        return_period_rows=in_rows,
        return_period_years=figure(period) if per_year else None,
        rows_per_year=per_year,
        interval_method=interval_method(interval, len(event.sites)),
        relative_error=float(answer.error),
        ok=bool(answer.error < answer.allowed_error),
        notes=tuple(notes),
        below=event.below,
        members=tuple(members),
        record_lengths=in_rows.value / fit.data.rows,
        episodes=episodes,
        design_life=life,
        life_probability=None if life is None else figure(within(life * answer.growth, bool(clusters)), by_episodes),
        year=first.year,
        climate=first.climate,
        interval_shares=_shares_of_width(answer, clusters),
    )


@numerical_settings()
def _answers(study: RiskStudy, event: JointEvent, counts: np.ndarray) -> list[Answer]:
    columns = _columns_of(study.fit, event)
    order = np.argsort(columns)  # An asymmetric model needs its sites in the order of the fit.
    calendar = event.calendar.of_sites(order)
    question = Question(coords_of(study.fit), columns[order], calendar.mean_chances, order >= len(event.above))
    return yearly_answers(study.uncertainty, question, calendar, counts, study.seed)


def answer_all(study: RiskStudy, events: Sequence[JointEvent], report: Report) -> list[Risk]:
    alike: dict[tuple, list[JointEvent]] = defaultdict(list)
    for event in events:
        alike[event.levels].append(event)
    found: dict[tuple, dict[int, Answer]] = {}
    for levels, group in alike.items():
        report("Finding the probability and its interval", len(found) / len(alike))
        counts = np.unique([event.at_least for event in group])
        found[levels] = dict(zip(counts.tolist(), _answers(study, group[0], counts), strict=True))
    return [_record(study, event, found[event.levels][event.at_least]) for event in events]
