"""CPU time of max-stable fits and simulation on the Swiss rainfall, once compiled. Run it on an idle machine.

Fits are set against SpatialExtremes' recorded times and, with --peer, the package spatial-extremes.
"""

import argparse
import json
import time
from pathlib import Path

import numpy as np
import pandas as pd
from likelihood import cpu_seconds

import jaxtail as jt
from jaxtail.api.shared.preparation import prepare
from jaxtail.estimation.fitting import run_search
from jaxtail.estimation.problem import free_mask
from jaxtail.margins.ranks import ranks_of
from jaxtail.runtime.settings import numerical_settings

CASES = json.loads((Path(__file__).parents[2] / "tests/reference/maxstable_swiss51.json").read_text())


def timed(data, **options):
    """The estimator with its standard errors, and the whole call, which also checks the data and fits GEVs."""
    analysis = prepare(data, **options)
    sample, free = analysis.transformed().sample, free_mask(analysis.model, analysis.fixed)
    alone, _ = cpu_seconds(lambda _: run_search(sample, analysis.model, free, analysis.settings, False, print), 9)
    whole, fits = cpu_seconds(lambda _: jt.fit(data, **options), 9)
    return alone, whole, fits[0]


def against_recorded(data):
    for case in CASES:
        options = {"correlation": case["correlation"] or "powexp", "anisotropic": case["model"] == "smith"}
        alone, whole, _ = timed(data, model=case["model"], fix=case["fixed"], **options)
        peer = case["peer_cpu_seconds"]
        yield case["model"], len(case["params"]), peer, 1e3 * alone, peer / alone, 1e3 * whole, peer / whole


def against_python(data):
    import spatial_extremes as peer

    frechet = -1 / np.log(ranks_of(data.values))
    families = {"smith": peer.SmithModel, "schlather": peer.SchlatherModel, "brown-resnick": peer.BrownResnickModel}
    for name, family in families.items():
        start = time.process_time()
        theirs = peer.fit_pairwise_likelihood(family, frechet, data.sites.coords)
        seconds = time.process_time() - start
        alone, whole, fit = timed(data, model=name, fix={}, anisotropic=name == "smith")
        print(theirs.model, "against", fit.params)
        yield name, len(fit.params), seconds, 1e3 * alone, seconds / alone, 1e3 * whole, seconds / whole


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help="the folder with the Swiss rainfall files")
    parser.add_argument("--peer", action="store_true", help="also run spatial-extremes, which takes minutes")
    arguments = parser.parse_args()
    folder = arguments.data
    data = jt.read_data(folder / "swiss_rain51.csv", folder / "swiss_rain51_sites.csv")
    columns = ["model", "free", "peer s", "estimator ms", "ratio", "whole call ms", "ratio"]
    for rows in [against_recorded, *[against_python] * arguments.peer]:
        print(rows.__name__, pd.DataFrame(rows(data), columns=columns).round(2).to_string(index=False), sep="\n")
    sites, truth = folder / "swiss_rain_sites.csv", {"range": 40.6, "smooth": 0.73}
    seconds, _ = cpu_seconds(lambda seed: jt.simulate("brown-resnick", sites, rows=2500, fix=truth, seed=seed), 5)
    print(f"2,500 exact Brown–Resnick fields at 79 sites: {seconds:.2f} CPU s")


if __name__ == "__main__":
    with numerical_settings():
        main()
