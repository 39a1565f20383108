"""Weights for a mixture of models, from how well they predict held-out events."""

from collections.abc import Sequence

import numpy as np

from jaxtail.estimation.by_events.record import TAIL_POWER
from jaxtail.validation.backtest import LEAST_EXPECTED, Backtest

# The prior counts for this many events.
_PRIOR_STRENGTH = 5.0
_RESAMPLES, _STEPS = 60, 60


def stacking_weights(
    backtest: Backtest, predictions: Sequence[Sequence[np.ndarray]], prior: Sequence[float]
) -> np.ndarray:
    """`predictions` is by member and fold. The mixture with the least deviance is found in each resample of the years.

    The best mixture for one record is mostly noise. The mean over the resamples keeps only what they agree on, and
    where held-out years cannot tell the members apart, a Dirichlet prior decides.
    """
    block_weights, parts = backtest.record.blocks.resampled(_RESAMPLES, backtest.record.seed), []
    for fold in backtest.folds:
        emphasis = ((fold.rates[:, None] / fold.rates[0]) ** TAIL_POWER * backtest.event_weights).ravel()
        seen, exceedances = (part.reshape(len(emphasis), -1) @ block_weights[:, fold.blocks].T for part in fold.seen)
        parts.append(np.array([seen, exceedances, np.broadcast_to(emphasis[:, None], seen.shape)]))
    seen, exceedances, emphasis = np.concatenate(parts, axis=1)
    ratios = np.array([np.concatenate([ratio.ravel() for ratio in member]) for member in predictions])
    shares = np.divide(prior, sum(prior))[:, None]
    weights = np.tile(shares, _RESAMPLES)
    differences = ratios - ratios.mean(axis=0)
    for _ in range(_STEPS):
        expected = ratios.T @ weights * exceedances + LEAST_EXPECTED
        slopes = differences @ (emphasis * exceedances * (seen / expected - 1)) + _PRIOR_STRENGTH * shares / weights
        curvature = np.max(differences**2 @ (emphasis * exceedances**2 / expected), axis=0) + _PRIOR_STRENGTH
        # Multiplying keeps the weights on the simplex.
        weights *= np.exp(np.clip((slopes - np.sum(weights * slopes, axis=0)) / curvature, -1, 1))
        weights /= weights.sum(axis=0)
    return weights.mean(axis=1)
