"""The files that users store: how a release makes them, and what it reads from them."""

import dataclasses
import gzip
import importlib.util
import math
import os
import re
import sys
from collections.abc import Mapping
from pathlib import Path
from unittest import mock

import numpy as np
import pandas as pd

import jaxtail
from tests.released.commands import ALL_YEAR, CASES, FIT, SEASONAL, run

MAXIMA = "maxima.csv --sites rain_sites.csv"
FITS = {
    "censored": FIT,
    "failed": f"{FIT} --fix smooth=2,range=1e8",
    "fixed": f"{FIT} --fix delta=0.6",
    "gpd-margins": f"{FIT} --margins gpd --threshold 0.95,0.95,0.94,0.96 --ties random --years 1982-2020",
    "pairwise": f"{FIT} --model gaussian --method pairwise --cutoff 70",
    "matern-anisotropic": f"{FIT} --model gaussian --correlation matern --anisotropic --fix smooth=1.5",
    "two-variables": "rain.csv --columns s1,s2 --censoring joint",
    "maxima": f"{MAXIMA} --model brown-resnick",
    "gev-margins": f"{MAXIMA} --model brown-resnick --margins gev",
    "block-maxima": f"{FIT} --model smith --block 6-6",
    "m-estimator": f"{FIT} --model inverted-brown-resnick --method m-estimator",
    "m-estimator-pair": "rain.csv --columns s1,s2 --model inverted-husler-reiss --method m-estimator --k 100",
    "auto": f"{FIT} --model auto",
    "formulas": ALL_YEAR,
    "seasonal": SEASONAL,
    "per-pair": f"{FIT} --model hw-local --per-pair",
    "conditional-empirical": f"{FIT} --model conditional-empirical",
    "r-pareto": f"{FIT} --model r-pareto",
    "vecchia": f"{FIT} --method vecchia --neighbours 4 --model gaussian",
}
MARGINS = {"gpd": ALL_YEAR, "gev": f"{MAXIMA} --formula 'location ~ lon + year'"}
STUDIES = ("tail", "likelihood")
# These describe a class, and are not read from a file.
_OF_THE_CODE = ("abilities", "domains", "transition")
_LONGEST_LIST = 8


def own_code(folder):
    """The module `own.py` of a release's folder."""
    spec = importlib.util.spec_from_file_location("own", Path(folder) / "own.py")
    sys.modules["own"] = module = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module


def open_stored(path):
    """A fit, margins, a posterior or a sweep, where `path` is in the current folder."""
    path = Path(path)
    if path.parent.name == "margins":
        return jaxtail.load_margins(path)
    if path.suffix == ".json":
        return jaxtail.load_fit(path, own_code(".").Product if path.stem == "own-model" else None)
    return jaxtail.load_posterior(path) if path.suffix == ".nc" else jaxtail.load_sweep(path)


def write_data():
    """At four sites: forty Junes of days, the same values spread over twenty whole years, and sixty annual maxima."""
    sites = {"site": ["s1", "s2", "s3", "s4"], "lon": [5.0, 5.3, 5.8, 5.1], "lat": [52.0, 52.1, 52.3, 52.6]}
    pd.DataFrame(sites).to_csv("rain_sites.csv", index=False)
    days = pd.date_range("1981-01-01", "2020-12-31", name="date")
    rain = jaxtail.simulate("hw", "rain_sites.csv", rows=1200, fix={"delta": 0.6, "range": 50}, seed=1)
    table = pd.DataFrame(50 * ((1 - rain.values) ** -0.1 - 1), days[days.month == 6], rain.names)
    table.to_csv("rain.csv", float_format="%.3f")
    days = pd.date_range("2001-01-01", "2020-12-31", name="date")
    days = days[days.day.isin([1, 7, 13, 19, 25])]
    season = 1 + 0.3 * np.cos(2 * np.pi * days.day_of_year.to_numpy() / 365)
    table.set_axis(days).mul(season, axis=0).to_csv("all_year.csv", float_format="%.3f")
    maxima = jaxtail.simulate("brown-resnick", "rain_sites.csv", rows=60, fix={"range": 50}, seed=1)
    years = pd.RangeIndex(1961, 2021, name="year")
    table = pd.DataFrame(30 + 80 * ((-np.log(maxima.values)) ** -0.1 - 1), years, maxima.names)
    table.to_csv("maxima.csv", float_format="%.3f")


def _must_run(line, status=0):
    print(f"jaxtail {line}", flush=True)
    assert run(line)[0] == status, line


def _interrupt_second_batch():
    """Ctrl-C, just as a sweep would save its second batch."""
    replace, saved = os.replace, []

    def replace_or_stop(source, target):
        if "parts" in Path(target).parts:
            if saved:
                raise KeyboardInterrupt
            saved.append(target)
        replace(source, target)

    return mock.patch("os.replace", replace_or_stop)


def write_files():
    Path("fits").mkdir()
    for name, arguments in FITS.items():
        _must_run(f"fit {arguments} --out fits/{name}.json", status=int(name == "failed"))
    Path("margins").mkdir()
    for name, arguments in MARGINS.items():
        _must_run(f"margins {arguments} --out margins/{name}.json")
    _must_run(CASES["events"])
    # The file is mostly one chunk's empty room.
    Path("events.nc.gz").write_bytes(gzip.compress(Path("new.nc").read_bytes()))
    Path("new.nc").unlink()
    _must_run(CASES["bootstrap"].replace("new.json", "fits/bootstrapped.json"))
    _must_run(CASES["sample"].replace("new.nc", "posterior.nc"))
    own = own_code(".")
    fit = jaxtail.fit("rain.csv", columns="s1,s2", model=own.Product(), method="m-estimator")
    jaxtail.save_fit("fits/own-model.json", fit)
    jaxtail.run_sweep(own.STUDY, "sweeps/own-function", function=own.largest)
    for name in STUDIES:
        _must_run(f"sweep {name}.toml --out sweeps/{name} --batch-size 2")
        with _interrupt_second_batch():
            _must_run(f"sweep {name}.toml --out unfinished/{name} --batch-size 2 --workers 1", status=130)
    for lock in list(Path().rglob(".lock")):
        lock.unlink()


def read_files():
    """What this release reads from each stored file, by its path."""
    paths = [
        path for pattern in ("fits/*", "margins/*", "posterior.nc", "sweeps/*") for path in sorted(Path().glob(pattern))
    ]
    found = {}
    for path in paths:
        opened = open_stored(path)
        found[path.as_posix()] = entry = {"attributes": abridged(snapshot(opened))}
        if path.parent.name == "sweeps":
            entry |= {"results": snapshot(opened.results()), "summary": snapshot(opened.summary())}
        else:
            entry["printed"] = printed_numbers(opened)
    return found


def read_configs():
    plans = {path.as_posix(): jaxtail.plan_sweep(path) for path in sorted(Path().rglob("*.toml"))}
    return {name: {"cells": x.cells, "replicates": x.replicates, "fits": x.fits} for name, x in plans.items()}


def printed_numbers(result):
    return sorted(set(re.findall(r"-?\d+\.\d+", str(result))))


def snapshot(value):
    """A result as JSON. An attribute's key starts with a dot, and a mapping's key does not."""
    if isinstance(value, pd.DataFrame):
        value = value.to_dict("list")
    if isinstance(value, Mapping):
        return {str(key): snapshot(item) for key, item in value.items()}
    if dataclasses.is_dataclass(value):
        names = [name for name in dir(value) if not name.startswith("_") and name not in _OF_THE_CODE]
        names = [name for name in names if not callable(getattr(value, name))]
        return {f".{name}": snapshot(getattr(value, name)) for name in names}
    if hasattr(value, "tolist"):
        return snapshot(value.tolist())
    if isinstance(value, list | tuple):
        return [snapshot(item) for item in value]
    if isinstance(value, Path):
        return value.as_posix()
    return repr(value) if isinstance(value, float) and not math.isfinite(value) else value


def abridged(value):
    """A snapshot in which each long list is its length and its two ends. Saving a file again checks the rest."""
    if isinstance(value, dict):
        return {key: item if key == ".manifest" else abridged(item) for key, item in value.items()}
    if not isinstance(value, list):
        return value
    if len(value) > _LONGEST_LIST:
        return {"...": {"length": len(value), "ends": abridged([value[0], value[-1]])}}
    return [abridged(item) for item in value]


def differences(recorded, value, path="", tolerance=1e-12):
    """Where `value` lacks or contradicts a snapshot. It may hold more attributes, keys and columns."""
    if isinstance(value, pd.DataFrame):
        value = value.to_dict("list")
    value = value.tolist() if hasattr(value, "tolist") else value
    if isinstance(recorded, dict) and "..." in recorded and isinstance(value, list | tuple):
        outline = {"length": len(value), "ends": [*value[:1], *value[-1:]]}
        yield from differences(recorded["..."], outline, path, tolerance)
    elif isinstance(recorded, dict):
        for key, item in recorded.items():
            try:
                part = getattr(value, key[1:]) if key.startswith(".") else value[key]
            except (AttributeError, LookupError, TypeError):
                yield f"{path} lacks {key}"
            else:
                yield from differences(item, part, path + (key if key.startswith(".") else f"[{key}]"), tolerance)
    elif isinstance(recorded, list) and isinstance(value, list | tuple) and len(value) == len(recorded):
        for place, pair in enumerate(zip(recorded, value, strict=True)):
            yield from differences(*pair, f"{path}[{place}]", tolerance)
    elif isinstance(recorded, float) and isinstance(value, int | float):
        if not math.isclose(recorded, value, rel_tol=tolerance, abs_tol=tolerance):
            yield f"{path} was {recorded}, and is {value}"
    elif recorded != snapshot(value):
        yield f"{path} was {recorded!r}, and is {value!r}"
