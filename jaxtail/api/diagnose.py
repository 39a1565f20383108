"""`diagnose` and `tail_dependence`: what the data say with no spatial model."""

import numbers
from collections.abc import Sequence
from itertools import product
from typing import Any

import jax
import numpy as np
import pandas as pd

from jaxtail.arguments import checked_seed, upper_quantile, whole_number
from jaxtail.diagnostics.eta import FEWEST_EXCEEDANCES
from jaxtail.diagnostics.pair_counts import with_interval
from jaxtail.diagnostics.pair_table import CHUNK, etas_of, pair_table, tail_size
from jaxtail.diagnostics.references import MEASURES, Diagnosis, judge_references, resemblance
from jaxtail.errors import InputError
from jaxtail.estimation.bootstrap import simulated_rows
from jaxtail.io.readers.read import read_data
from jaxtail.margins.ranks import ranks_of
from jaxtail.models.base import Model
from jaxtail.models.max_stable.bivariate import HuslerReiss, Logistic
from jaxtail.models.mixtures.gaussian import Gaussian
from jaxtail.runtime.cache import run_compiled
from jaxtail.runtime.progress import progress_bar
from jaxtail.runtime.settings import numerical_settings
from jaxtail.runtime.threads import map_on_cores
from jaxtail.space.correlation import Bivariate

_MOST_SITES = 1000
# From independence to a Spearman's ρ of 0.999. A pair of sites of Smith's process is Hüsler–Reiss.
_REFERENCES: dict[str, list[Model]] = {
    "Smith": [HuslerReiss(lam) for lam in (3.0, 1.8, 1.4, 1.05, 0.8, 0.58, 0.38, 0.2, 0.03)],
    "Gaussian": [Gaussian(correlation=Bivariate(r)) for r in (0, 0.15, 0.3, 0.45, 0.6, 0.75, 0.87, 0.96, 0.999)],
    "inverted logistic": [Logistic(a, inverted=True) for a in (1.0, 0.9, 0.8, 0.68, 0.57, 0.45, 0.32, 0.17, 0.03)],
}


def _bands(pattern: np.ndarray, threshold: float, replicates: int, seed: int, progress: bool) -> pd.DataFrame:
    """Simulated ranks take the sorted values `pattern`, and so have the data's ties, which change ρ."""
    rows = len(pattern)
    cells = [(name, jax.tree.map(np.float64, model)) for name, models in _REFERENCES.items() for model in models]

    def simulate(task: tuple[int, int]) -> pd.DataFrame:
        cell, first = task
        minima, measures = [], []
        for number in range(first, min(first + CHUNK, replicates)):
            drawn = np.asarray(
                run_compiled(simulated_rows, np.int64(seed), np.int64(number), cells[cell][1], None, rows=rows)
            )
            u = np.empty((2, rows))
            np.put_along_axis(u, np.argsort(drawn.T), pattern, axis=1)
            minima.append(np.minimum(*u))
            measures.append(
                (np.asarray(np.corrcoef(u))[0, 1], np.sum(minima[-1] > threshold) / max(np.sum(pattern > threshold), 1))
            )
        etas = etas_of(minima, threshold, 1.0, tail_size(rows, threshold))
        return pd.DataFrame(measures, columns=["spearman", "chi_u"]).assign(eta3=etas.eta3, cell=cell)

    tasks, parts = list(product(range(len(cells)), range(0, replicates, CHUNK))), []
    with progress_bar(progress) as report:
        for part in map_on_cores(simulate, tasks):
            parts.append(part)
            report("Simulating the references", len(parts) / len(tasks))
    groups = pd.concat(parts).groupby("cell")
    medians, deviations = groups.median(), groups.std()
    bands = pd.DataFrame({"reference": [name for name, _ in cells], "spearman": medians.spearman})
    for measure in MEASURES:
        # A few dozen replicates give a steadier deviation than they do a 2.5% quantile.
        reach = 1.96 * deviations[measure]
        ends = medians[measure], (medians[measure] - reach).clip(lower=0), (medians[measure] + reach).clip(upper=1)
        bands = bands.assign(**with_interval(measure, ends))
    return bands


def diagnose(
    data: Any,
    sites: Any = None,
    *,
    threshold: float = 0.95,
    extrapolate_to: float = 10_000,
    replicates: int = 40,
    columns: Sequence[str] | str | None = None,
    distance: Any = None,
    seed: int = 0,
    progress: bool = False,
) -> Diagnosis:
    """Estimate every pair's tail dependence with no spatial model, and set it against three reference models.

        result = jaxtail.diagnose("rain.csv", "rain_sites.csv")
        result.pairs  # a DataFrame

    `threshold` is the level of χ_u and the quantile above which tail models are fitted. They give χ(x) at
    a return period of `extrapolate_to` rows. `replicates` data sets make each point of a reference's band.
    """
    dataset, seed = read_data(data, sites, columns=columns, distance=distance), checked_seed(seed)
    replicates = whole_number("The number of replicates", replicates, 10, 10_000)
    threshold, (rows, count) = upper_quantile(threshold), dataset.values.shape
    if not isinstance(extrapolate_to, numbers.Real) or not 1 / (1 - threshold) < extrapolate_to < 1e15:
        raise InputError(
            f"--extrapolate-to must be a number of rows above {1 / (1 - threshold):g}, not {extrapolate_to}."
        )
    if rows * (1 - threshold) < FEWEST_EXCEEDANCES - 1e-9:
        raise InputError(f"{dataset.source}: too few exceedances of the threshold {threshold:g}. Lower it.")
    if count > _MOST_SITES:
        raise InputError(f"{count:,} sites have too many pairs. Pick at most {_MOST_SITES:,} (--columns).")
    with numerical_settings():
        with progress_bar(progress) as report:
            report("Estimating every pair", 0)
            pairs = pair_table(dataset, threshold, extrapolate_to)
        u = pd.DataFrame(ranks_of(dataset.values))
        typical = u[u.std().sort_values(kind="stable").index[count // 2]].dropna()
        usual = max(int(pairs.rows.median()), int(FEWEST_EXCEEDANCES / (1 - threshold)) + 1)
        pattern = np.quantile(typical, (np.arange(usual) + 0.5) / usual, method="inverted_cdf")
        bands = _bands(pattern, threshold, replicates, seed, progress)
    scores = resemblance(pairs, bands)
    resembles, dependence, conclusion = judge_references(scores)
    gaps = pairs.status[pairs.status != "ok"].value_counts()
    notes = [f"{number:,} pairs have no estimate of eta: {status}." for status, number in gaps.items()]
    return Diagnosis(
        description=f"{dataset.source}: {dataset.describe()}",
        threshold=threshold,
        extrapolate_to=float(extrapolate_to),
        unit=None if dataset.sites is None else dataset.sites.unit,
        resembles=resembles,
        dependence=dependence,
        resemblance=scores,
        conclusion=conclusion,
        notes=(*dataset.notes, *notes, "Intervals and bands take the rows as independent."),
        pairs=pairs,
        bands=bands,
    )
