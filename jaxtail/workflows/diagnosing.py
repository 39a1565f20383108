"""`diagnose` and `tail_dependence`: what the data say with no spatial model."""

import numbers
from collections.abc import Sequence
from itertools import product
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import Array

from jaxtail.diagnostics.eta import FEWEST_EXCEEDANCES
from jaxtail.diagnostics.pair_counts import pair_measures, wilson, with_interval
from jaxtail.diagnostics.references import MEASURES, Diagnosis, judge_references, resemblance
from jaxtail.errors import InputError
from jaxtail.io.read import read_data
from jaxtail.models.base import Model
from jaxtail.models.gaussian import Gaussian
from jaxtail.models.max_stable_pairs import HuslerReiss, Logistic
from jaxtail.space.correlation import Bivariate
from jaxtail.workflows import options
from jaxtail.workflows.compiled import numerical_settings, run_compiled
from jaxtail.workflows.maxima import ranks_of
from jaxtail.workflows.pair_table import CHUNK, etas_of, pair_table, tail_size
from jaxtail.workflows.parallel import map_on_cores
from jaxtail.workflows.progress import progress_bar
from jaxtail.workflows.resampling import simulated_rows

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
    dataset, seed = read_data(data, sites, columns=columns, distance=distance), options.checked_seed(seed)
    replicates = options.whole_number("The number of replicates", replicates, 10, 10_000)
    threshold, (rows, count) = options.upper_quantile(threshold), dataset.values.shape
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


def _at_levels(u: Array, levels: Array) -> dict[str, Array]:
    def measures(level: Array) -> dict[str, Array]:
        if u.shape[1] == 2:
            return {name: values[0, 1] for name, values in pair_measures(u, level).items()}
        complete = ~jnp.isnan(u).any(axis=1, keepdims=True)
        high = (u > level) & complete
        joint = high.all(axis=1).sum()
        return {
            "rows": complete.sum(),
            "joint": joint,
            **with_interval("chi_u", wilson(joint, high.sum() / u.shape[1])),
        }

    return jax.lax.map(measures, levels)


def tail_dependence(
    data: Any, levels: Sequence[float] | None = None, *, columns: Sequence[str] | str | None = None
) -> pd.DataFrame:
    """Empirical χ_u of all the columns together at each level and, for two columns, χ(u) and χ̄(u).

    Each has a 95% interval for independent rows. By default the levels run from 0.5 until 10 rows are left.
    """
    u = ranks_of(read_data(data, columns=columns).values)
    at = 1 - np.geomspace(0.5, min(10 / len(u), 0.4), 30) if levels is None else np.atleast_1d(levels).astype(float)
    for level in at[~((at > 0) & (at < 1))]:
        raise InputError(f"A level must be a probability in (0, 1), not {level:g}.")
    with numerical_settings():
        return pd.DataFrame({"u": at} | jax.device_get(run_compiled(_at_levels, u, at)))
