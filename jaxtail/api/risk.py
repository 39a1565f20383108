"""`risk`: how often several sites are extreme together."""

import math
from collections.abc import Callable, Sequence
from functools import partial

import jax
import numpy as np
from jax import Array

from jaxtail.api.shared.saved_fits import fit_and_posterior
from jaxtail.bayes.posterior import Posterior
from jaxtail.errors import InputError, checked_seed, option, time_scale
from jaxtail.estimation.fit import Fit
from jaxtail.estimation.intervals import Interval, Target, interval_of, percentiles
from jaxtail.models.base import Model
from jaxtail.numerics.precision import finite
from jaxtail.options import PerSite
from jaxtail.prediction.exceedance import FULL_EFFORT, Exceedance, check_supported, exceedance_probability
from jaxtail.prediction.importance import Effort
from jaxtail.prediction.risk import (
    TARGET_ERROR,
    Estimate,
    Risk,
    SiteLevel,
    chosen_sites,
    needed_count,
    site_chances,
)
from jaxtail.presentation.prediction import interval_method, risk_notes
from jaxtail.presentation.text import describe_model, name_values
from jaxtail.runtime.cache import run_compiled
from jaxtail.runtime.files import PathLike
from jaxtail.runtime.progress import progress_bar
from jaxtail.runtime.settings import numerical_settings
from jaxtail.runtime.threads import map_on_cores

_MOST_SITES = 200
_LOG_ZERO = -680.0  # the sampler underflows here
_FOR_INTERVAL, _ROUGH = Effort(0.012, 10, 8, 150), Effort(1.0, 3, 2, 2)


_POSTERIOR_DRAWS, _FOR_MEAN = 400, Effort(0.05, 5, 2, 40)


def _probability(seed: Array, model: Model, u: Array, k: Array, coords: Array | None, effort: Effort) -> Exceedance:
    return exceedance_probability(jax.random.key(seed), model, u, k, coords, effort)


def _evaluate(
    fit: Fit, places: np.ndarray, chances: np.ndarray, k: int, seed: int, values: np.ndarray, effort: Effort
) -> tuple[float, float]:
    """The log probability at the parameters `values`, and its relative error."""
    order = np.argsort(places)  # An asymmetric model needs its sites in the order of the fit.
    coords = None if fit.sites is None else fit.sites.coords[places[order]]
    params = dict(zip(fit.params, values, strict=True))
    model, u = jax.tree.map(np.float64, fit.model.replace(**params)), 1 - chances[order]
    log_p, se = map(float, run_compiled(_probability, np.int64(seed), model, u, np.int64(k), coords, effort))
    if math.isnan(log_p):
        raise InputError(f"The probability cannot be computed at {name_values(params)}.")
    return (log_p, 3 * se) if log_p > _LOG_ZERO else (_LOG_ZERO, 1.0)


def _over_posterior(
    posterior: Posterior, evaluate: Callable[..., tuple[float, float]], target: Target, seed: int
) -> tuple[float, float, Interval, str]:
    """Each draw has its own seed, so that the numerical errors average out."""
    draws = np.array([list(model.entries.values()) for model in posterior.models(_POSTERIOR_DRAWS)], float)
    logs, errors = np.array(list(map_on_cores(lambda i: evaluate(seed ^ i, draws[i], _FOR_MEAN), range(len(draws))))).T
    shares = np.exp(logs - logs.max()) / np.exp(logs - logs.max()).sum()
    low, high = percentiles(target, draws, logs)
    scatter = shares.std(ddof=1) * len(draws) ** 0.5
    method = f"credible, from {len(draws)} posterior draws. The estimate is their mean, good to {scatter:.0%}"
    log_mean = float(logs.max() - np.log(shares.max() * len(draws)))
    return log_mean, float(np.linalg.norm(shares * errors)), Interval((low, high)), method


def risk(
    fit: Fit | Posterior | PathLike,
    event: str | int = "all",
    *,
    columns: Sequence[str] | str | None = None,
    return_period: PerSite | None = None,
    level: PerSite | None = None,
    quantile: PerSite | None = None,
    rows_per_year: float | None = None,
    seed: int = 0,
    progress: bool = False,
) -> Risk:
    """Find how often several sites exceed their levels in the same row.

    Set the levels by exactly one of `return_period`, `level` and `quantile`. Each takes one number for all the sites,
    one for each site in order, or a mapping by name.

    Args:
        fit: A `Fit` or `Posterior` that worked, or the path of a saved one.
        event: How many of the sites must exceed: "all", "any", or a number k for at least k.
        columns: The sites to ask about. By default they are those that a mapping of levels names, or else all.
        return_period: The levels, as each site's own return period in years.
        level: The levels, in the data's units.
        quantile: The levels, on the uniform scale.
        rows_per_year: The number of rows in a year, in place of what the dates give.
        seed: The same seed gives the same answer.
        progress: Show a progress bar on a terminal.

    Returns:
        The event's probability and return period, with 95% intervals. From a posterior, the probability is the
        posterior mean, with a credible interval. `ok` is false if the numerical error missed its target of 5%.

    Examples:
        >>> import jaxtail
        >>> data = jaxtail.simulate("hw", 6, fix={"delta": 0.6, "range": 0.5})
        >>> fit = jaxtail.fit(data)
        >>> result = jaxtail.risk(fit, 4, return_period=100, rows_per_year=90)
        >>> result.at_least, len(result.sites)
        (4, 6)
        >>> result.return_period_years.value > 100  # rarer than one site's own level
        True
    """
    (fit, posterior), seed = fit_and_posterior(fit), checked_seed(seed)
    ways = {"return period": return_period, "level": level, "quantile": quantile}
    given = {kind: values for kind, values in ways.items() if values is not None}
    if len(given) != 1:
        surplus = f", not {' and '.join(f'a {kind}' for kind in given)}" if given else ""
        raise InputError(f"Give one of {option('return_period')}, {option('level')} and {option('quantile')}{surplus}.")
    ((kind, values),) = given.items()
    names, per_year = chosen_sites(fit, columns, values), time_scale(fit.data.rows_per_year, rows_per_year)
    k = needed_count(event, len(names))
    check_supported(fit.model, len(names))
    if len(names) > _MOST_SITES:
        raise InputError(f"{len(names)} sites are too many. Pick at most {_MOST_SITES} ({option('columns')}).")
    chances, levels = site_chances(fit, names, kind, values, per_year)

    log_p, error, interval = math.log(chances[0]), 0.0, Interval(None)
    method = "none, as one site needs no dependence model"
    if len(names) > 1:
        evaluate = partial(_evaluate, fit, np.array([fit.data.names.index(name) for name in names]), chances, k)
        errors: dict[float, float] = {}
        with numerical_settings(), progress_bar(progress) as report:

            def target(values: np.ndarray, rough: bool) -> float:
                report("Finding the interval", 1 - 0.8 / (1 + len(errors) / 30))
                found, errors[found] = evaluate(seed, values, _ROUGH if rough else _FOR_INTERVAL)
                return found

            report("Finding the probability", 0)
            if posterior is None:
                log_p, error = evaluate(seed, np.array(list(fit.params.values()), float), FULL_EFFORT)
                method = interval_method(fit, interval := interval_of(fit, target, log_p))
            else:
                log_p, error, interval, method = _over_posterior(posterior, evaluate, target, seed)
        worst = max((errors.get(end, 0) for end in interval.ends or ()), default=0)
        method += f"; the numerical error of an end is {worst:.0%}" * (worst > TARGET_ERROR)

    def figure(of: Callable[[float], float]) -> Estimate:
        value, *ends = (of(math.exp(x) if x > _LOG_ZERO else 0.0) for x in (log_p, *(interval.ends or ())))
        return Estimate(value, min(ends, default=None), max(ends, default=None))

    def annual(p: float) -> float:
        return -math.expm1((per_year or 1) * math.log1p(-p)) if p < 1 else 1.0

    sites = tuple(map(SiteLevel, names, map(finite, levels), chances.tolist()))
    return Risk(
        model=describe_model(fit.model),
        at_least=k,
        sites=sites,
        probability=figure(float),
        annual_probability=figure(annual) if per_year else None,
        return_period_rows=figure(lambda p: 1 / p if p else math.inf),
        return_period_years=figure(lambda p: 1 / (p * per_year) if p else math.inf) if per_year else None,
        rows_per_year=per_year,
        interval_method=method,
        relative_error=error,
        ok=error < TARGET_ERROR,
        notes=tuple(risk_notes(fit, sites, kind == "level", posterior is not None)),
    )
