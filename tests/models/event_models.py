"""Small models that give events but have no distribution functions, at three sites."""

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.special import ndtr
from scipy import stats

import jaxtail as jt
from jaxtail.space.per_pair import OwnSites

COORDS = np.array([[0.0, 0.0], [0.3, 0.0], [0.1, 0.5]])
THRESHOLD = 0.95


class OneFactor(jt.Model):
    """A user's model with only a parameter and `sample`: the Gaussian copula with one correlation for every pair."""

    share: float = jt.parameter(0.6, jt.bounded(0, 1))

    def sample(self, key, rows, coords):
        normals = jax.random.normal(key, (rows, 1 + self.correlation.size(coords)))
        return ndtr(jnp.sqrt(self.share) * normals[:, :1] + jnp.sqrt(1 - self.share) * normals[:, 1:])


def one_factor_counts(share, chance, sites):
    """P(exactly 0, 1, ... sites exceed), by quadrature over the factor, given which the count is binomial."""
    factor, weights = np.polynomial.hermite_e.hermegauss(120)
    each = stats.norm.sf((stats.norm.isf(chance) - share**0.5 * factor) / (1 - share) ** 0.5)
    return stats.binom.pmf(np.arange(sites + 1)[:, None], sites, each) @ weights / weights.sum()


def per_pair():
    return jt.PerPair(COORDS, jt.PoweredExponential(0.6), np.array([0.8, 0.3, 0.5]))


def empirical():
    """From the extreme rows of a Gaussian record, as a fit makes it."""
    z = np.random.default_rng(0).multivariate_normal(np.zeros(3), 0.6 + 0.4 * np.eye(3), 4000)
    u = stats.rankdata(z, axis=0) / (len(z) + 1)
    u = u[(u > THRESHOLD).any(axis=1)]
    return jt.EmpiricalConditional(
        threshold=THRESHOLD,
        alpha=np.array([0.35]),
        beta=np.array([0.5]),
        classes=np.zeros((3, 3), np.float32),
        rows=stats.laplace.ppf(u).astype(np.float32),
        is_extreme=u > THRESHOLD,
        blocks=np.arange(len(u)) % 4,
        block_weights=np.ones(4),
        correlation=OwnSites(COORDS),
    )


def with_its_data(model):
    """A model that only a fit can build is given what the fit would give it."""
    if model.name == "conditional-empirical":
        return empirical()
    if model.name == "auto":
        return jt.Ensemble((jt.Gaussian(correlation=per_pair()), empirical()), [0.7, 0.3], correlation=OwnSites(COORDS))
    return model
