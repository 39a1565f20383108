"""What a release computed from the files that it stored, with the Monte Carlo error of each number.

Another sampler cannot repeat a release's random numbers. So the release answers each question under many seeds, and
the spread of those answers sets the tolerance. Every number is positive, and is compared on the log scale.
"""

import math
from functools import partial
from typing import NamedTuple

import numpy as np
import xarray

import jaxtail

SEEDS = 16
# Student's t on 15 degrees of freedom is this far out once in 6,000 times, and about 100 numbers are compared.
STANDARD_ERRORS = 5
# What finite differences and a solver's tolerance may leave in an answer that needs no random numbers.
ROUNDING = 1e-3


class Answer(NamedTuple):
    numbers: dict[str, float]
    relative_se: float = 0.0  # the Monte Carlo error that the result itself reports, if it does


def risk(path, seed, event=2, **question):
    found = jaxtail.risk(path, event, seed=seed, **question)
    numbers = {
        "probability": found.probability.value,
        "lower": found.probability.lower,
        "upper": found.probability.upper,
    }
    if found.episodes is not None:
        numbers["episodes a year"] = found.episodes.rate.value
    return Answer(numbers, found.relative_error / 3)


def events(path, seed, **options):
    found = jaxtail.simulate_events(path, 2000, seed=seed, **options)
    totals = found.totals.set_index("years").level
    numbers = {
        "events": found.n_events,
        "events from May to October": found.events.month.between(5, 10).sum(),
        "median of the highest site": np.median(found.intensity.max(axis=1)),
        "median of the lowest site": np.median(found.intensity.min(axis=1)),
        "5-year total": totals[5],
        "50-year total": totals[50],
    }
    return Answer(numbers)


def levels(path, seed, **options):
    table = jaxtail.margin_levels(path, 50, **options).table
    return Answer(
        {f"{row.site} {x}": getattr(row, x) for row in table.itertuples() for x in ("level", "lower", "upper")}
    )


_AT_A_QUANTILE = "censored bootstrapped maxima auto seasonal per-pair conditional-empirical r-pareto vecchia"
QUESTIONS = {
    **{f"risk-{name}": partial(risk, f"fits/{name}.json", quantile=0.99) for name in _AT_A_QUANTILE.split()},
    "risk-posterior": partial(risk, "posterior.nc", quantile=0.99),
    "risk-auto-rare": partial(risk, "fits/auto.json", event="all", return_period=100),
    "risk-gpd-margins-level": partial(risk, "fits/gpd-margins.json", level=30),
    "risk-formulas-level": partial(risk, "fits/formulas.json", level=30, year=2015),
    "risk-seasonal-level": partial(risk, "fits/seasonal.json", level=30, year=2015),
    "events-auto": partial(events, "fits/auto.json"),
    "events-seasonal": partial(events, "fits/seasonal.json", year=2015),
    "levels-gpd": partial(levels, "margins/gpd.json", year=2015),
    "levels-gev": partial(levels, "margins/gev.json", year=2015),
}


def record_answers():
    """Each number's geometric mean over the seeds, and the standard deviation of its logarithm."""
    record = {}
    for name, question in QUESTIONS.items():
        print(name, flush=True)
        answers = [question(seed).numbers for seed in range(SEEDS)]
        record[name] = {}
        for quantity in answers[0]:
            logs = [math.log(answer[quantity]) for answer in answers]
            record[name][quantity] = {"value": math.exp(np.mean(logs)), "log_sd": round(np.std(logs, ddof=1), 6)}
    return record


def disagreements(recorded, answer):
    """The numbers that are further from the release's than the Monte Carlo errors of the two allow."""
    for quantity, released in recorded.items():
        released_se = released["log_sd"] / math.sqrt(SEEDS)
        present_se = max(released["log_sd"], answer.relative_se)
        allowed = STANDARD_ERRORS * math.hypot(released_se, present_se) + ROUNDING
        value = answer.numbers.get(quantity)
        if not (value and value > 0 and abs(math.log(value / released["value"])) <= allowed):
            yield f"{quantity} was {released['value']:.5g} to within {allowed:.1%}, and is {value}"


def layout_of(path):
    """What a program that reads an event set relies on."""
    with xarray.open_dataset(path) as file:
        variables = {
            name: {"dimensions": list(item.dims), "type": item.dtype.kind, "attributes": item.attrs}
            for name, item in file.variables.items()
        }
        return {"attributes": file.attrs, "variables": variables, "sites": file.site.values.tolist()}
