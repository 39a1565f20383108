"""CPU time of max-stable fits and simulation on the Swiss rainfall, once compiled. Run it on an idle machine.

Fits are set against SpatialExtremes (conda-forge: r-spatialextremes) and, with --peer, the package spatial-extremes.
"""

import argparse
import json
import subprocess
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd
from likelihood import cpu_seconds

import jaxtail as jt
from jaxtail.margins.ranks import ranks_of
from jaxtail.runtime.settings import numerical_settings

CASES = json.loads((Path(__file__).parents[2] / "tests/reference/maxstable_swiss51.json").read_text())


# What SpatialExtremes calls each model.
IN_R = {
    "smith": "gauss",
    "schlather": "powexp",
    "brown-resnick": "brown",
    "extremal-t": "tpowexp",
    "geometric-gaussian": "gwhitmat",
}


def timed(data, **options):
    """The whole call, which also checks the data, fits each site's GEV and gives both kinds of standard error."""
    seconds, fits = cpu_seconds(lambda _: jt.fit(data, **options), 25)
    return seconds, fits[0]


def in_r(data, case):
    held = case["fixed"] | ({"nugget": 0} if case["correlation"] else {})
    with tempfile.TemporaryDirectory() as folder:
        files = Path(folder, "maxima.csv"), Path(folder, "coords.csv")
        for path, table in zip(files, (-1 / np.log(ranks_of(data.values)), data.sites.coords), strict=True):
            np.savetxt(path, table, delimiter=",")
        repeats = 1 if case["peer_cpu_seconds"] > 5 else 5
        words = [*files, repeats, IN_R[case["model"]], *(f"{name}={value}" for name, value in held.items())]
        script = Path(__file__).with_name("spatial_extremes.R")
        seconds, loglik = map(float, subprocess.check_output(["Rscript", script, *map(str, words)]).split())
    if (short := case["loglik_frechet"] - loglik) > 0.5:
        print(f"For {case['model']}, SpatialExtremes stopped {short:.1f} short of the maximum.")
    return seconds


def against_r(data):
    for case in CASES:
        options = {"correlation": case["correlation"] or "powexp", "anisotropic": case["model"] == "smith"}
        whole, peer = timed(data, model=case["model"], fix=case["fixed"], **options)[0], in_r(data, case)
        yield case["model"], len(case["params"]), peer, 1e3 * whole, peer / whole


def against_python(data):
    import spatial_extremes as peer

    frechet = -1 / np.log(ranks_of(data.values))
    families = {"smith": peer.SmithModel, "schlather": peer.SchlatherModel, "brown-resnick": peer.BrownResnickModel}
    for name, family in families.items():
        start = time.process_time()
        theirs = peer.fit_pairwise_likelihood(family, frechet, data.sites.coords)
        seconds = time.process_time() - start
        whole, fit = timed(data, model=name, fix={}, anisotropic=name == "smith")
        print(theirs.model, "against", fit.params)
        yield name, len(fit.params), seconds, 1e3 * whole, seconds / whole


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help="the folder with the Swiss rainfall files")
    parser.add_argument("--peer", action="store_true", help="also run spatial-extremes, which takes minutes")
    arguments = parser.parse_args()
    folder = arguments.data
    data = jt.read_data(folder / "swiss_rain51.csv", folder / "swiss_rain51_sites.csv")
    columns = ["model", "free", "peer s", "whole call ms", "ratio"]
    for rows in [against_r, *[against_python] * arguments.peer]:
        print(rows.__name__, pd.DataFrame(rows(data), columns=columns).round(2).to_string(index=False), sep="\n")
    sites, truth = folder / "swiss_rain_sites.csv", {"range": 40.6, "smooth": 0.73}
    seconds, _ = cpu_seconds(lambda seed: jt.simulate("brown-resnick", sites, rows=2500, fix=truth, seed=seed), 5)
    print(f"2,500 exact Brown–Resnick fields at 79 sites: {seconds:.2f} CPU s")


if __name__ == "__main__":
    with numerical_settings():
        main()
