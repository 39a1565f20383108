"""The bands of three reference models, by simulation."""

from itertools import product

import jax
import numpy as np
import pandas as pd

from jaxtail.diagnostics.exceedances import with_interval
from jaxtail.diagnostics.pair_table import CHUNK, etas_of, tail_size
from jaxtail.diagnostics.references import MEASURES
from jaxtail.estimation.bootstrap import simulated_rows
from jaxtail.models.base import Model
from jaxtail.models.max_stable.bivariate import HuslerReiss, Logistic
from jaxtail.models.mixtures.gaussian import Gaussian
from jaxtail.runtime.cache import run_compiled
from jaxtail.runtime.progress import progress_bar
from jaxtail.runtime.threads import map_on_cores
from jaxtail.space.correlation import Bivariate

# From independence to a Spearman's ρ of 0.999. A pair of sites of Smith's process is Hüsler–Reiss.
_REFERENCES: dict[str, list[Model]] = {
    "Smith": [HuslerReiss(lam) for lam in (3.0, 1.8, 1.4, 1.05, 0.8, 0.58, 0.38, 0.2, 0.03)],
    "Gaussian": [Gaussian(correlation=Bivariate(r)) for r in (0, 0.15, 0.3, 0.45, 0.6, 0.75, 0.87, 0.96, 0.999)],
    "inverted logistic": [Logistic(a, inverted=True) for a in (1.0, 0.9, 0.8, 0.68, 0.57, 0.45, 0.32, 0.17, 0.03)],
}


def reference_bands(pattern: np.ndarray, threshold: float, replicates: int, seed: int, progress: bool) -> pd.DataFrame:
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
