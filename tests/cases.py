"""The reference cases of the censored likelihood, computed by experiments/benchmarks/oracle.R."""

import json
from pathlib import Path

import numpy as np
import pandas as pd

from jaxtail.models.registry import MODELS, build_model
from jaxtail.options import SpaceOptions

FOLDER = Path(__file__).parent / "reference" / "censored"
CASES = [case for case in json.loads((FOLDER / "cases.json").read_text()) if case["model"] in MODELS]


def label(case):
    return "-".join([case["model"], case["data"], case["censoring"], *map(str, case["params"].values())])


def files(name):
    return FOLDER / f"{name}.csv", None if name == "two" else FOLDER / f"{name}_sites.csv"


def arrays(name):
    data, sites = files(name)
    return pd.read_csv(data).to_numpy(), sites and pd.read_csv(sites)[["x", "y"]].to_numpy()


def model_of(case):
    values = dict(case["params"])
    if case["data"] == "three":
        values = {"ratio": 1.0, "angle": 0.0} | values  # One structure, so one compilation a family.
    return build_model(
        case["model"], SpaceOptions(correlation="bivariate" if case["data"] == "two" else "powexp"), values
    )


def scattered(count, seed=0):
    return np.random.default_rng(seed).random((count, 2))


def finite_difference(function, model, name, step=1e-6):
    value = model.entries[name]
    return float(function(model.replace(**{name: value + step})) - function(model.replace(**{name: value - step}))) / (
        2 * step
    )
