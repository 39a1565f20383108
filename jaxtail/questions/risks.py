"""From the arguments of `risk` to its answers. Questions that differ only in their number of sites share the work."""

import math
import numbers
from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from jaxtail.bayes.posterior import Posterior
from jaxtail.data.names import per_site, picked_sites
from jaxtail.errors import InputError, checked_seed, option, time_scale, whole_number
from jaxtail.estimation.fit import Fit
from jaxtail.estimation.intervals import Interval
from jaxtail.margins.regression.climate import Year, checked_year, year_of
from jaxtail.numerics.precision import finite
from jaxtail.options import TimeOptions
from jaxtail.prediction.calendar import Calendar, calendar_of, levels_for, logs_of, widened, yearly_answers
from jaxtail.prediction.chances import JointExceedance
from jaxtail.prediction.episodes import Clustering, Timing, clustering
from jaxtail.prediction.event_sampler import Question
from jaxtail.prediction.exceedance import check_supported
from jaxtail.prediction.risk import (
    Episodes,
    Estimate,
    MemberRisk,
    Risk,
    SiteLevel,
    chosen_sites,
    needed_count,
    site_chances,
    stated_chances,
)
from jaxtail.prediction.risk_intervals import LOG_ZERO, Answer, answers
from jaxtail.presentation.prediction import interval_method, risk_notes
from jaxtail.presentation.text import describe_model
from jaxtail.runtime.progress import Report
from jaxtail.runtime.settings import numerical_settings
from jaxtail.space.sites import coords_of

# A design life is followed through this many years after its first.
_LATER_YEARS = 3


class Setting(NamedTuple):
    """What all the questions of one call share."""

    fit: Fit
    posterior: Posterior | None
    per_year: float | None
    seed: int
    years: Sequence[Year]  # the one asked about, and any later ones of a design life. Empty for steady margins
    timing: Timing
    design_life: float | None


class Posed(NamedTuple):
    above: tuple[SiteLevel, ...]
    below: tuple[SiteLevel, ...]
    in_data_units: bool
    at_least: int
    calendar: Calendar | None  # of the sites above, then those below


def year_asked(fit: Fit, year: int | None, climate: Mapping[str, float] | None, step: int) -> Year | None:
    if fit.margin_fit is not None:
        return year_of(fit.margin_fit, year, climate, step)
    for name in ["year"] * (checked_year(year) is not None) + ["climate"] * bool(climate):
        raise InputError(
            f"This fit's margins never change, so it takes no {option(name)}. Fit with {option('formulas')}."
        )
    return None


def setting_of(
    fit: Fit, posterior: Posterior | None, rows_per_year: float | None, seed: int, **options: Any
) -> Setting:
    asked, per_year = TimeOptions.of(options), time_scale(fit.data.rows_per_year, rows_per_year)
    for name in "window", "design_life":
        if (value := getattr(asked, name)) is not None and not (
            isinstance(value, numbers.Real) and 0 <= float(value) < 1e5
        ):
            raise InputError(f"{option(name)} must be a number from 0 to 100,000, not {value!r}.")
    if asked.window and fit._history is None:
        raise InputError(
            f"{option('window')} needs a fit to dated rows that are not maxima. Fit such data, or fit again."
        )
    if asked.design_life is not None and per_year is None:
        raise InputError(f"A design life needs a time scale, and the data had none. Give {option('rows_per_year')}.")
    years = [when] if (when := year_asked(fit, asked.year, asked.climate, 7)) else []
    if when and when.year is not None and (life := asked.design_life or 0) > 1:
        later = when.year + np.round(np.linspace(0, life - 1, _LATER_YEARS + 1)[1:])
        years += [year_of(fit.margin_fit, int(year), asked.climate, 7) for year in later]  # type: ignore[arg-type]
    timing = Timing(float(asked.window or 0), whole_number("The gap", asked.gap, 1, 10_000))
    return Setting(fit, posterior, per_year, checked_seed(seed), years, timing, asked.design_life)


def _levels(setting: Setting, names: list[str], kind: str, values: Any) -> tuple[np.ndarray, np.ndarray, Any]:
    """Each site's mean chance in a row, its level, and the calendar if the margins have one."""
    fit, years = setting.fit, setting.years
    if (margins := fit.margin_fit) is None:
        return *site_chances(fit, names, kind, values, setting.per_year), None
    if kind == "level":
        levels = per_site(kind, values, names)
    else:
        levels = levels_for(margins, years[0], names, stated_chances(names, kind, values, setting.per_year))
    calendar = calendar_of(margins, years, names, levels, setting.seed if kind == "level" else None)
    return calendar.shares @ calendar.chances, levels, calendar


def pose(
    setting: Setting,
    event: str | int = "all",
    columns: Any = None,
    below: Any = None,
    return_period: Any = None,
    level: Any = None,
    quantile: Any = None,
) -> Posed:
    fit, ways = setting.fit, {"return period": return_period, "level": level, "quantile": quantile}
    given = {kind: values for kind, values in ways.items() if values is not None}
    if len(given) != 1:
        surplus = f", not {' and '.join(f'a {kind}' for kind in given)}" if given else ""
        raise InputError(f"Give one of {option('return_period')}, {option('level')} and {option('quantile')}{surplus}.")
    ((kind, values),) = given.items()
    names, lower = chosen_sites(fit, columns, values), [] if below is None else picked_sites(below, fit.data.names)
    if not (upper := [name for name in names if name not in lower]):
        raise InputError(f"At least one site must exceed its level, but {option('below')} names them all.")
    if isinstance(below, Mapping):
        names, values = upper + lower, [*per_site(kind, values, upper), *per_site(kind, below, lower)]
    names = picked_sites(dict.fromkeys(names + lower), fit.data.names)
    k = needed_count(event, len(upper))
    check_supported(fit.model, len(names))
    chances, levels, calendar = _levels(setting, names, kind, values)
    sites = dict(zip(names, map(SiteLevel, names, map(finite, levels), chances.tolist()), strict=True))
    calendar = calendar and calendar.of_sites([*map(names.index, upper + lower)])
    return Posed(
        tuple(map(sites.__getitem__, upper)), tuple(map(sites.__getitem__, lower)), kind == "level", k, calendar
    )


def _clustering(setting: Setting, posed: Posed) -> Clustering | None:
    if (history := setting.fit._history) is None or setting.per_year is None:
        return None
    sites = posed.above + posed.below
    own = history._replace(heights=history.heights[:, [setting.fit.data.names.index(site.name) for site in sites]])
    chances = posed.calendar.every_month if posed.calendar else np.tile([site.probability for site in sites], (12, 1))
    found = clustering(own, chances, np.arange(len(sites)) >= len(posed.above), posed.at_least, setting.timing)
    if found is None and setting.timing.window:
        raise InputError(f"The record has too few episodes like this to tell what {option('window')} adds.")
    return found


def _record(setting: Setting, posed: Posed, answer: Answer) -> Risk:
    fit, per_year, clusters = setting.fit, setting.per_year, _clustering(setting, posed)
    by_episodes = logs_of(answer) if clusters is None else widened(logs_of(answer), clusters.logs)
    by_rows = np.minimum(by_episodes, 0) if setting.timing.window else logs_of(answer)

    def figure(of: Any, logs: np.ndarray = by_rows) -> Estimate:
        has_ends = answer.interval.ends is not None or np.ptp(logs) > 0
        value, *ends = (of(math.exp(x) if x > LOG_ZERO + 1 else 0.0) for x in logs[: 1 + 2 * has_ends])
        return Estimate(value, min(ends, default=None), max(ends, default=None))

    def within(years: float, is_rate: bool) -> Any:
        rows = years * (per_year or 1)
        return lambda p: -math.expm1(-rows * p if is_rate else rows * math.log1p(-p) if p < 1 else -math.inf)

    def period(p: float) -> float:
        return 1 / (p * (per_year or 1)) if p else math.inf

    in_rows, components = figure(lambda p: 1 / p if p else math.inf), fit.model._components()
    shown = () if setting.timing.window else answer.components
    members = [MemberRisk(part.name, weight, p) for (weight, part), p in zip(components, shown, strict=False)]
    sites, when, life = posed.above + posed.below, setting.years[0] if setting.years else None, setting.design_life
    is_alone = len(sites) == 1 and not answer.interval.sources
    figures = (figure(of, by_episodes) for of in (lambda p: p * (per_year or 1), period, within(1, True)))
    notes = [note for year in setting.years[:1] + setting.years[1:][-1:] for note in year.notes]  # type: ignore[operator]
    return Risk(
        model=describe_model(fit.model),
        at_least=posed.at_least,
        sites=posed.above,
        probability=figure(float),
        annual_probability=figure(within(1, False)) if per_year else None,
        return_period_rows=in_rows,
        return_period_years=figure(period) if per_year else None,
        rows_per_year=per_year,
        interval_method="none, as one site needs no dependence model" if is_alone else interval_method(fit, answer),
        relative_error=float(answer.error),
        ok=bool(answer.error < answer.allowed_error),
        notes=(*notes, *risk_notes(fit, sites, posed.in_data_units, setting.posterior is not None, bool(clusters))),
        below=posed.below,
        members=tuple(members) if len(components) > 1 else (),
        record_lengths=in_rows.value / fit.data.rows,
        episodes=clusters and Episodes(*figures, clusters.length, *setting.timing),  # type: ignore[arg-type, call-arg]
        design_life=life,
        life_probability=None if life is None else figure(within(life * answer.growth, bool(clusters)), by_episodes),
        year=when and when.year,  # type: ignore[arg-type]
        climate=when.climate if when else {},
    )


def _answers(setting: Setting, posed: Posed, counts: np.ndarray) -> list[Answer]:
    fit, posterior, sites = setting.fit, setting.posterior, posed.above + posed.below
    numbers = np.array([fit.data.names.index(site.name) for site in sites])
    order = np.argsort(numbers)  # An asymmetric model needs its sites in the order of the fit.
    question = Question(
        coords_of(fit), numbers[order], np.array([x.probability for x in sites])[order], order >= len(posed.above)
    )
    with numerical_settings():
        if posed.calendar is not None:
            return yearly_answers(fit, posterior, question, posed.calendar.of_sites(order), counts, setting.seed)  # type: ignore[arg-type]
        if len(sites) == 1:
            return [Answer(math.log(sites[0].probability), 0.0, Interval(None))]
        return answers(fit, posterior, JointExceedance(fit.model, question, counts, setting.seed))


def answer_all(setting: Setting, questions: Sequence[Posed], report: Report) -> list[Risk]:
    alike, found = defaultdict[tuple, list[Posed]](list), dict[tuple, Answer]()
    for posed in questions:
        alike[posed[:3]].append(posed)
    for done, group in enumerate(alike.values()):
        report("Finding the probability and its interval", done / len(alike))
        counts = np.unique([posed.at_least for posed in group])
        found |= {(*group[0][:3], k): x for k, x in zip(counts, _answers(setting, group[0], counts), strict=True)}
    return [_record(setting, posed, found[posed[:4]]) for posed in questions]
