"""What a posterior's draws say of χ_u and of the dependence class."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxtail.bayes.posterior import ChiCurve, spread_models
from jaxtail.bayes.priors import Priors, is_atom
from jaxtail.diagnostics.exceedances import chi_u_of_pairs
from jaxtail.estimation.fit import Fit
from jaxtail.likelihoods.base import Sample
from jaxtail.models.base import Model
from jaxtail.numerics.precision import finite
from jaxtail.runtime.cache import run_compiled
from jaxtail.space.distance import all_pairs

_PAIRS, _LEVELS, _CURVES, _NODES = 12, 12, 120, 96


def _chi_u(models: Model, u: Array, coords: Array | None, pairs: Array, levels: Array) -> tuple[Array, Array]:
    def curve(model: Model) -> Array:
        law, rho = model.pair_law(), model.correlation.of_pairs(coords, pairs)

        def at(level: Array) -> Array:
            log_cdf = jax.vmap(lambda rho: law.log_copula_cdf(jnp.full(2, level), rho, _NODES))(rho)
            return 2 + jnp.expm1(log_cdf).mean() / (1 - level)

        return lax.map(at, levels)

    def empirical(level: Array) -> Array:
        return jnp.nanmean(jax.vmap(lambda pair: chi_u_of_pairs(u[:, pair], level)[0, 1])(pairs))

    return lax.map(empirical, levels), lax.map(curve, models)


def chi_curve(fit: Fit, sample: Sample, draws: dict[str, np.ndarray]) -> ChiCurve:
    """Over pairs spread from the closest to the furthest."""
    pairs = all_pairs(len(fit.data.names))
    if sample.coords is not None:
        order = np.argsort(np.linalg.norm(sample.coords[pairs[:, 0]] - sample.coords[pairs[:, 1]], axis=1))
        count = min(_PAIRS, len(pairs))
        pairs = pairs[order[((np.arange(count) + 0.5) * len(pairs) / count).astype(int)]]
    rate = 1 - (float(np.mean(fit.settings.threshold)) or 0.5)
    levels = 1 - np.geomspace(rate, rate / 100, _LEVELS)
    models = jax.tree.map(
        lambda *each: np.resize(each, (_CURVES, *np.shape(each[0]))), *spread_models(fit.model, draws, _CURVES)
    )
    counted, curves = run_compiled(_chi_u, models, sample.u, sample.coords, pairs, levels)
    empirical = np.where((1 - levels) * fit.data.rows < 5, np.nan, counted)
    quantiles = tuple(tuple(map(finite, row)) for row in np.quantile(curves, [0.025, 0.5, 0.975], axis=0))
    return ChiCurve(tuple(levels.tolist()), tuple(map(finite, empirical)), quantiles)


def chance_of_dependence(model: Model, priors: Priors, draws: dict[str, np.ndarray]) -> float | None:
    transition = model.transition
    if transition is None or transition.name not in draws:
        return None
    index = priors.names.index(transition.name)
    values = draws[transition.name]
    if not priors.bounds.lower[index] < transition.divide < priors.bounds.upper[index]:
        return None
    below = values <= transition.divide
    return float(np.mean(below if is_atom(model, transition.name) else below != transition.dependent_above))
