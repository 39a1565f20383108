"""A model that only simulates, and an estimator, as a user might write them."""

import jax
import jax.numpy as jnp
import numpy as np
from scipy import stats

import jaxtail as jt


class CommonShock(jt.Model):
    """Each site takes the larger of its own shock and one that all share (Marshall and Olkin 1967).

    Any k sites are all under u with the chance u^(shared + k (1 - shared)). It makes no use of its correlation.
    """

    name = "common-shock"

    shared: float = jt.parameter(0.5, jt.bounded(0.01, 0.99))

    def sample(self, key, rows, coords):
        u = jax.random.uniform(key, (rows, 1 + self.correlation.size(coords)))
        return jnp.maximum(u[:, :1] ** (1 / self.shared), u[:, 1:] ** (1 / (1 - self.shared)))


def all_exceed(shared, sites, u):
    """By inclusion and exclusion."""
    counts = np.arange(1, sites + 1)
    ways = stats.binom.pmf(counts, sites, 0.5) * 2**sites
    return 1 + np.sum((-1.0) ** counts * ways * u ** (shared + counts * (1 - shared)))


class KendallsTau(jt.Estimator):
    name = "tau"

    def check(self, model, dataset):
        if list(model.params) != ["rho"]:
            raise jt.InputError("Kendall's tau gives only the rho of two variables.")

    def estimate(self, key, model, data, free):
        tau = stats.kendalltau(*data.u.T, nan_policy="omit").statistic
        return model.replace(rho=np.sin(np.pi * tau / 2))
