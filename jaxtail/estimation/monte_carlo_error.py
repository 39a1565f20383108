"""How large the Monte Carlo error is, and where more points would cut it most."""

from typing import Any, NamedTuple

from jax import Array

from jaxtail.estimation.problem import Problem
from jaxtail.likelihoods.censoring import FEW_SITES
from jaxtail.numerics.arrays import namespace

# The Monte Carlo deviation of an estimate, in standard errors: twice this is the promised fifth.
ESTIMATE_TARGET = 0.1
# That of the log-likelihood, over the square root of the number of values in its distinct terms.
_LOGLIK_TARGET = 0.002
_FEW_SITES_TARGET = 0.005


class MonteCarloErrors(NamedTuple):
    loglik: Array
    estimates: Array  # in standard errors
    excess: Array  # the worst error over its target
    by_row: Array  # shares of the squared errors over their targets


def loglik_target(problem: Problem) -> Array:
    xp = problem.xp
    likelihood = problem.likelihood
    target = _LOGLIK_TARGET * likelihood._loglik_slack * xp.sqrt(problem.cells)
    # Points are cheap at few sites, unless formulas make every quiet row a term of its own.
    is_cheap = likelihood.rows.events.seen.shape[1] <= FEW_SITES and likelihood.sample.columns is None
    return xp.minimum(target, _FEW_SITES_TARGET) if is_cheap else target


def measure_errors(
    problem: Problem, noise: Array, covariance: Array, interior: Array, precision: Array
) -> MonteCarloErrors:
    """Carry each row's noise to the log-likelihood and, through `covariance`, to the estimates."""
    xp = problem.xp
    response = covariance * interior * interior[:, None] / xp.sqrt(xp.diag(covariance))
    on_estimates = (noise[:, 1:, 1:] @ response * response).sum(axis=1)
    variances = on_estimates.sum(axis=0)
    shares = xp.stack(
        [noise[:, 0, 0] / loglik_target(problem) ** 2, on_estimates[:, variances.argmax()] / ESTIMATE_TARGET**2]
    )
    shares = shares * precision**2
    excess = xp.sqrt(shares.sum(axis=1).max())
    return MonteCarloErrors(xp.sqrt(noise[:, 0, 0].sum()), xp.sqrt(variances), excess, shares.sum(axis=0))


def reallocate(blocks: Any, shares: Any, costs: Any = 1.0) -> Any:
    """Neyman's allocation, for these `costs` of a block in each row.

    It assumes plain Monte Carlo's rate, so quasi-random points beat the target.
    """
    xp = namespace(shares)
    deviations = xp.sqrt(shares * blocks * costs)
    return xp.clip(deviations * deviations.sum() / costs, blocks, 16 * blocks)
