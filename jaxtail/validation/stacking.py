"""Weights for a mixture of models, from how well they predict held-out events."""

from collections.abc import Sequence

import numpy as np

from jaxtail.estimation.by_events.matching import TAIL_POWER
from jaxtail.validation.backtest import LEAST_EXPECTED, Backtest

# The share of the weight that follows the prior, whatever the scores.
PRIOR_SHARE = 0.35
_RESAMPLES, _STEPS = 60, 60


def stacking_weights(
    backtest: Backtest, predictions: Sequence[Sequence[np.ndarray]], prior: Sequence[float]
) -> np.ndarray:
    """`predictions` is by member and fold. The mixture with the least deviance is found in each resample of the years.

    The best mixture for one record is mostly noise. The mean over the resamples keeps only what they agree on.
    """
    block_weights, parts = backtest.record.blocks.resampled(_RESAMPLES, backtest.record.seed), []
    for fold in backtest.folds:
        emphasis = (fold.rates[:, None] ** TAIL_POWER * backtest.event_weights).ravel()
        seen, exceedances = (part.reshape(len(emphasis), -1) @ block_weights[:, fold.blocks].T for part in fold.seen)
        parts.append(np.array([seen, exceedances, np.broadcast_to(emphasis[:, None], seen.shape)]))
    seen, exceedances, emphasis = np.concatenate(parts, axis=1)
    ratios = np.array([np.concatenate([ratio.ravel() for ratio in member]) for member in predictions])
    weights = np.full((len(ratios), _RESAMPLES), 1 / len(ratios))
    differences = ratios - ratios.mean(axis=0)
    for _ in range(_STEPS):
        expected = ratios.T @ weights * exceedances + LEAST_EXPECTED
        slopes = differences @ (emphasis * exceedances * (seen / expected - 1))
        curvature = np.max(differences**2 @ (emphasis * exceedances**2 / expected), axis=0) + 1e-12
        # Multiplying keeps the weights on the simplex.
        weights *= np.exp(np.clip((slopes - np.sum(weights * slopes, axis=0)) / curvature, -1, 1))
        weights /= weights.sum(axis=0)
    return (1 - PRIOR_SHARE) * weights.mean(axis=1) + PRIOR_SHARE * np.divide(prior, sum(prior))
