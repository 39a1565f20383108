"""From the arguments of `risk` to its answers. Questions that differ only in their number of sites share the work."""

import math
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from jaxtail.bayes.posterior import Posterior
from jaxtail.data.names import per_site, picked_sites
from jaxtail.errors import InputError, option
from jaxtail.estimation.fit import Fit
from jaxtail.estimation.intervals import Interval
from jaxtail.numerics.precision import finite
from jaxtail.prediction.chances import Asked
from jaxtail.prediction.event_sampler import Question
from jaxtail.prediction.exceedance import check_supported
from jaxtail.prediction.risk import (
    Estimate,
    MemberRisk,
    Risk,
    SiteLevel,
    chosen_sites,
    needed_count,
    site_chances,
)
from jaxtail.prediction.risk_intervals import LOG_ZERO, Answer, answers
from jaxtail.presentation.prediction import interval_method, risk_notes
from jaxtail.presentation.text import describe_model
from jaxtail.runtime.progress import Report
from jaxtail.runtime.settings import numerical_settings
from jaxtail.space.sites import coords_of

_MOST_SITES = 200


class Posed(NamedTuple):
    above: tuple[SiteLevel, ...]
    below: tuple[SiteLevel, ...]
    in_data_units: bool
    at_least: int


def pose(
    fit: Fit,
    per_year: float | None,
    event: str | int = "all",
    columns: Any = None,
    below: Any = None,
    return_period: Any = None,
    level: Any = None,
    quantile: Any = None,
) -> Posed:
    ways = {"return period": return_period, "level": level, "quantile": quantile}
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
    if len(names) > _MOST_SITES:
        raise InputError(f"{len(names)} sites are too many. Pick at most {_MOST_SITES} ({option('columns')}).")
    chances, levels = site_chances(fit, names, kind, values, per_year)
    sites = dict(zip(names, map(SiteLevel, names, map(finite, levels), chances.tolist()), strict=True))
    return Posed(tuple(map(sites.__getitem__, upper)), tuple(map(sites.__getitem__, lower)), kind == "level", k)


def _record(fit: Fit, posed: Posed, answer: Answer, per_year: float | None, is_posterior: bool) -> Risk:
    def figure(of: Callable[[float], float]) -> Estimate:
        logs = answer.log_probability, *(answer.interval.ends or ())
        value, *ends = (of(math.exp(x) if x > LOG_ZERO + 1 else 0.0) for x in logs)
        return Estimate(value, min(ends, default=None), max(ends, default=None))

    def annual(p: float) -> float:
        return -math.expm1((per_year or 1) * math.log1p(-p)) if p < 1 else 1.0

    in_rows, components = figure(lambda p: 1 / p if p else math.inf), fit.model._components()
    members = [
        MemberRisk(part.name, weight, p) for (weight, part), p in zip(components, answer.components, strict=False)
    ]
    is_alone = len(posed.above) + len(posed.below) == 1
    return Risk(
        model=describe_model(fit.model),
        at_least=posed.at_least,
        sites=posed.above,
        probability=figure(float),
        annual_probability=figure(annual) if per_year else None,
        return_period_rows=in_rows,
        return_period_years=figure(lambda p: 1 / (p * per_year) if p else math.inf) if per_year else None,
        rows_per_year=per_year,
        interval_method="none, as one site needs no dependence model" if is_alone else interval_method(fit, answer),
        relative_error=float(answer.error),
        ok=bool(answer.error < answer.allowed_error),
        notes=tuple(risk_notes(fit, posed.above + posed.below, posed.in_data_units, is_posterior)),
        below=posed.below,
        members=tuple(members) if len(components) > 1 else (),
        record_lengths=in_rows.value / fit.data.rows,
    )


def answer_all(
    fit: Fit, posterior: Posterior | None, questions: Sequence[Posed], per_year: float | None, seed: int, report: Report
) -> list[Risk]:
    counts, found = defaultdict[tuple, set[int]](set), dict[tuple, Answer]()
    for posed in questions:
        counts[posed[:2]].add(posed.at_least)
    for done, ((above, below), wanted) in enumerate(counts.items()):
        report("Finding the probability and its interval", done / len(counts))
        # An asymmetric model needs its sites in the order of the fit.
        sites = sorted((fit.data.names.index(site.name), site.probability, site in below) for site in above + below)
        own = [Answer(math.log(above[0].probability), 0.0, Interval(None))]
        if len(sites) > 1:
            question = Question(coords_of(fit), *map(np.array, zip(*sites, strict=True)))
            with numerical_settings():
                own = answers(fit, posterior, Asked(fit.model, question, np.array(sorted(wanted)), seed))
        found |= {(above, below, k): answer for k, answer in zip(sorted(wanted), own, strict=True)}
    return [
        _record(fit, posed, found[*posed[:2], posed.at_least], per_year, posterior is not None) for posed in questions
    ]
