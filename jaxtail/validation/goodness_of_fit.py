"""The statistics (22) of Kojadinovic, Shang and Yan (2015), and the record of their tests."""

from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxtail.data.resampling import replicate_key
from jaxtail.diagnostics.pickands import coefficients_of_sets
from jaxtail.estimation.direct_search import maximise_likelihood
from jaxtail.estimation.fit import Fit
from jaxtail.likelihoods.base import Sample
from jaxtail.likelihoods.maxima import OfMaxima
from jaxtail.margins.ranks import rank_transform
from jaxtail.models.base import Model
from jaxtail.models.max_stable.base import MaxStable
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
# Of the further replicates that give the gaps' means. Being apart from the test's own, they keep its level.
MOST_FOR_BIAS = 200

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


def statistics(gaps: Sets, bias: Sets, sites: int) -> Any:
    """(estimators, exponents, statistics), in NumPy or JAX. One that has no sets is NaN.

    `gaps` has each size of set's (estimators, sets) values of S_B with their signs, from which `bias` is first taken.
    """
    xp = gaps[2].__array_namespace__()
    gaps = {size: xp.abs(gap - bias[size]) for size, gap in gaps.items()}
    sums = {size: xp.stack([xp.sum(gap**power, axis=1) for power in EXPONENTS], 1) for size, gap in gaps.items()}
    absent = xp.full_like(sums[2], np.nan)
    by_pickands = sum(total / float(size) ** np.array(EXPONENTS) for size, total in sums.items())
    return xp.stack([sums.get(sites, absent), sums.get(3, absent), sums[2], sum(sums.values()), by_pickands], -1)


@dataclass(frozen=True, repr=False, kw_only=True)
class GoodnessOfFit(Displayed):
    """The result of `goodness_of_fit`. `print` shows the p-values and the conclusion.

    The statistics are "S_D" for all the sites together, "E_3" for triples and "E_2" for pairs. "E_23d" joins all three
    by extremal coefficient, and "P_23d" by Pickands function. One that cannot be computed is None.

    Attributes:
        fit: The fit that was tested.
        estimator: The estimator of the tests shown.
        exponent: Their exponent.
        statistics: Each statistic's value in the data.
        p_values: (k + 1) / (B + 1), where k of the B replicates that worked have a statistic at least as large.
        p_values_mc_se: The Monte Carlo standard errors of those p-values.
        all_p_values: The p-values by estimator, then by exponent ("1" or "2"), then by statistic.
        replicates: The number of replicates asked for.
        failed: The number whose refit failed.
        second_level: The size of the two-level bootstrap's second sample, if it was used.
        ok: Whether enough refits worked to give p-values. It does not say that the model fits.
        conclusion: The outcome, in words.
        notes: What was assumed, and any cautions.
        debias: Whether each gap's bootstrap mean was subtracted.
    """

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
    debias: bool = False

    def shown_p(self, statistic: str) -> str:
        """Write one p-value as the table shows it.

        Args:
            statistic: A key of `p_values`.

        Returns:
            The text, which is "-" for a statistic that could not be computed.
        """
        p = self.p_values[statistic]
        return "-" if p is None else f"{p:.3g}"


def refit_replicate(
    seed: Array, number: Array, model: MaxStable, free: Array, observed: Array, coords: Array | None, pairs: Array
) -> tuple[Array, Model, Array]:
    """Simulated ranks take the data's own sorted values, and so have the same ties and gaps."""
    missing = jnp.isnan(observed)
    field = jnp.where(missing, jnp.inf, model.log_frechet_sample(replicate_key(seed, number), len(observed), coords))
    u = jnp.take_along_axis(jnp.sort(observed, axis=0), field.argsort(axis=0).argsort(axis=0), axis=0)
    refitted, best, converged = maximise_likelihood(
        OfMaxima.prepare(Sample(u, coords, 0.0, pairs=pairs)), model, free, 2e-3
    )
    return u, refitted, converged & jnp.isfinite(best.value) & ~jnp.isnan(field).any()


def empirical_coefficients(u: Array, sets: Sets, is_complete: bool) -> Sets:
    return {size: coefficients_of_sets(u, members, is_complete) for size, members in sets.items()}


def simulated_coefficients(
    seed: Array, number: Array, model: MaxStable, coords: Array | None, sets: Sets, rows: int
) -> Sets:
    key = jax.random.fold_in(replicate_key(seed, number), 1)
    return empirical_coefficients(rank_transform(model.log_frechet_sample(key, rows, coords)), sets, True)
