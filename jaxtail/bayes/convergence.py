"""Whether chains mixed, by the rank-normalised measures of Vehtari et al. (2021)."""

import numpy as np
from numpyro.diagnostics import effective_sample_size, split_gelman_rubin
from scipy.special import ndtri
from scipy.stats import rankdata


def _rank_normalised(draws: np.ndarray) -> np.ndarray:
    return ndtri((rankdata(draws).reshape(draws.shape) - 0.375) / (draws.size + 0.25))


def r_hat(draws: np.ndarray) -> float:
    """For (chains, draws): the worse of the split values for location and for spread. Stuck chains give inf."""
    with np.errstate(all="ignore"):
        values = [split_gelman_rubin(_rank_normalised(x)) for x in (draws, np.abs(draws - np.median(draws)))]
    return float(np.nan_to_num(np.max(values), nan=np.inf, posinf=np.inf))


def effective_draws(draws: np.ndarray) -> float:
    half = draws.shape[1] // 2
    with np.errstate(all="ignore"):
        size = effective_sample_size(_rank_normalised(np.vstack([draws[:, :half], draws[:, -half:]])))
    most = draws.size * np.log10(draws.size)
    return float(np.nan_to_num(most if size < 0 else min(size, most), nan=1.0))
