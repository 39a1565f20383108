"""Leave-one-site-out prediction, and its continuous ranked probability score."""

from dataclasses import dataclass, field

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxtail.models.base import Model
from jaxtail.models.copula import pair_correlation
from jaxtail.models.parts import supplies
from jaxtail.prediction.conditional import ConditionalDraws, conditional_sample
from jaxtail.runtime.display import Displayed

_PAIR_GRID = 1 / (1 + np.exp(-np.linspace(-9, 19, 561)))
_PAIR_NODES = 64


@dataclass(frozen=True, repr=False)
class CrossValidation(Displayed):
    """The result of `cross_validate`. Scores are in the data's units, and lower is better.

    Attributes:
        model: The model, in words.
        crps: Each site's mean CRPS, or None where a site has no score.
        mean: The mean over the sites that have one.
        rows: The number of rows that were scored at each site.
        notes: What was assumed, and any cautions.
        refits: With `refit`, the parameters that were estimated without each site, or None where that fit failed.
    """

    model: str
    crps: dict[str, float | None]
    mean: float
    rows: dict[str, int]
    notes: tuple[str, ...]
    refits: dict[str, dict[str, float] | None] = field(default_factory=dict)


def crps(draws: np.ndarray, observed: np.ndarray) -> np.ndarray:
    """E|X − y| − E|X − X′| / 2 from draws along the last axis, without bias for any number of them."""
    count = draws.shape[-1]
    spread = np.sort(draws, axis=-1) @ (2 * np.arange(count) - count + 1) / (count * (count - 1))
    return np.abs(draws - observed[..., None]).mean(axis=-1) - spread


def _other_of_pair(
    model: Model, coords: Array | None, u: Array, exact: Array, site: Array, draws: int
) -> ConditionalDraws:
    """Evenly spaced quantiles of one site given the other, from the copula or its derivative on a grid."""
    law, rho, given = model.pair_law(), pair_correlation(model, coords), jnp.arange(2) != site

    def log_cdf(level: Array) -> Array:
        pair = jnp.where(given, u, level)
        below = law.log_copula_cdf(pair, rho, _PAIR_NODES) - jnp.log(u[1 - site])
        return jnp.where(exact[1 - site], law.log_copula_partial(pair, given, rho, _PAIR_NODES), below)

    cdf = lax.cummax(jnp.nan_to_num(jnp.exp(jax.vmap(log_cdf)(_PAIR_GRID))))
    return ConditionalDraws(jnp.interp((jnp.arange(draws) + 0.5) / draws, cdf, _PAIR_GRID), jnp.array(float(draws)))


def held_out_sample(
    key: Array, model: Model, coords: Array | None, u: Array, exact: Array, site: Array, draws: int
) -> ConditionalDraws:
    """Draws (rows, draws) at `site` given the other sites, for each row of `u` and `exact`."""
    if not supplies(model).gaussian_field:
        return lax.map(lambda row: _other_of_pair(model, coords, row[0], row[1], site, draws), (u, exact))
    index = jnp.append(jnp.arange(u.shape[1]), site)
    mixing, correlation = model.mixing(), model.correlation.matrix(coords)[index][:, index]

    def predict(row: tuple[Array, Array, Array]) -> ConditionalDraws:
        found = conditional_sample(row[0], mixing, correlation, row[1], row[2], draws, joint=False)
        return found._replace(u=found.u[:, 0])

    return lax.map(predict, (jax.random.split(key, len(u)), u.at[:, site].set(jnp.nan), exact))
