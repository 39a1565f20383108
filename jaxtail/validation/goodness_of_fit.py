"""The statistics (22) of Kojadinovic, Shang and Yan (2015), and the record of their tests."""

from dataclasses import dataclass
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxtail.estimation.fit import Fit
from jaxtail.models.max_stable.base import MaxStable
from jaxtail.presentation.text import describe_model, name_values, number, paragraph, text_table
from jaxtail.runtime.display import Displayed

STATISTICS = {
    "S_D": "all the sites together",
    "E_3": "triples",
    "E_2": "pairs",
    "E_23d": "all three, by extremal coefficient",
    "P_23d": "all three, by Pickands function",
}
EXPONENTS = (1, 2)
# With more failures than this the replicates that remain may not be typical.
MOST_FAILED = 0.2

Sets = dict[int, Any]  # by the number of sites in a set
ByStatistic = dict[str, float | None]


def model_coefficients(model: MaxStable, coords: Array | None, sets: Sets, draws: int) -> Sets:
    """The extremal coefficients of each size of set. One of over three sites takes `draws` spectral functions."""

    def coefficients(size: int, members: Array) -> Array:
        if size == 2:
            return model.pair_coefficients(model.correlation.of_pairs(coords, members))
        if size == 3:
            return model.triple_coefficients(coords, members)
        return model.stable_tail(jnp.ones(size), coords, draws)

    return {size: coefficients(size, members) for size, members in sets.items()}


def statistics(gaps: Sets, sites: int) -> Any:
    """(estimators, exponents, statistics), from each size of set's (estimators, sets) values of S_B, in NumPy or JAX.

    One that has no sets is NaN.
    """
    xp = gaps[2].__array_namespace__()
    sums = {size: xp.stack([xp.sum(gap**power, axis=1) for power in EXPONENTS], 1) for size, gap in gaps.items()}
    absent = xp.full_like(sums[2], np.nan)
    by_pickands = sum(total / float(size) ** np.array(EXPONENTS) for size, total in sums.items())
    return xp.stack([sums.get(sites, absent), sums.get(3, absent), sums[2], sum(sums.values()), by_pickands], -1)


@dataclass(frozen=True, repr=False, kw_only=True)
class GoodnessOfFit(Displayed):
    """The result of `goodness_of_fit`. `all_p_values` is by estimator, then by exponent ("1" or "2")."""

    fit: Fit
    estimator: str
    exponent: int
    statistics: ByStatistic
    p_values: ByStatistic
    p_values_mc_se: ByStatistic
    all_p_values: dict[str, dict[str, ByStatistic]]
    replicates: int
    failed: int
    second_level: int | None
    ok: bool
    conclusion: str
    notes: tuple[str, ...]

    def shown_p(self, statistic: str) -> str:
        p = self.p_values[statistic]
        return f"<{1 / (self.replicates - self.failed):.2g}" if p == 0 else number(p, 3)

    def __repr__(self) -> str:
        levels = f"two-level (m = {self.second_level:,})" if self.second_level else "one-level"
        heading = [
            f"Model: {describe_model(self.fit.model)}: {name_values(self.fit.params)}",
            f"Data:  {self.fit.data.source}: {self.fit.data.description}",
            f"Tests: {self.estimator} estimator, exponent {self.exponent}; {levels} parametric bootstrap, "
            f"{self.failed} of {self.replicates:,} refits failed",
        ]
        rows = [["statistic", "value", "p-value", "MC error"]]
        for name, meaning in STATISTICS.items():
            error = number(self.p_values_mc_se[name] or None, 1)
            rows.append([f"{name}: {meaning}", number(self.statistics[name]), self.shown_p(name), error])
        remarks = [self.conclusion, *(f"Note: {note}" for note in self.notes)]
        return "\n\n".join(["\n".join(heading), text_table(rows), *map(paragraph, remarks)])


def conclude_tests(p_values: ByStatistic, replicates: int) -> str:
    """At 1% each, as in the paper, since there are five."""
    if replicates < 100:
        return "There are too few replicates to test at the 1% level. Use 1,000."
    if rejecting := [f"{name} ({STATISTICS[name]})" for name, p in p_values.items() if p is not None and p < 0.01]:
        return f"At the 1% level the model is rejected by {', '.join(rejecting)}."
    return "No test rejects the model at the 1% level. The tests see only extremal coefficients, so that is no proof."
