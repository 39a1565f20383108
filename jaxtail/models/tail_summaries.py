"""Summaries of tail dependence among all the sites in `coords`. Use `pair_at` for a pair at a distance."""

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.typing import ArrayLike

from jaxtail.integration import genz
from jaxtail.models.base import FieldModel, Model, PairModel
from jaxtail.models.copula import checked_inputs, log_rectangle, pair_correlation
from jaxtail.models.max_stable.base import MaximaModel
from jaxtail.numerics import normal, sobol
from jaxtail.numerics.precision import as_float64
from jaxtail.numerics.quadratic import nearest_corner

_LIMIT_BLOCKS = 256


def _at_every_site(model: Model, level: ArrayLike, coords: ArrayLike | None) -> Array:
    level, places = as_float64((level, coords))
    return jnp.asarray(level)[..., None] * jnp.ones(model.correlation.size(places))


def _if_valid(model: Model, value: Array) -> Array:
    return jnp.where(model.is_valid(), value, jnp.nan)


def chi_u(model: Model, u: ArrayLike, coords: ArrayLike | None = None, *, points: ArrayLike = 8192) -> Array:
    """Find a model's χ_u: the chance that every site exceeds the level u, given that one does.

    This is equation (2) of Huser and Wadsworth (2019).

    Args:
        model: A model object, with the values of its parameters. One with no Gaussian field takes two sites only.
        u: The levels on the uniform scale, of any shape.
        coords: (sites, 2), or None for two variables with no sites.
        points: The number of quasi-random points for each value. More are slower and more precise.

    Returns:
        χ_u, with the shape of `u`. An invalid model gives NaN.
    """
    log_joint = log_rectangle(model, _at_every_site(model, u, coords), False, coords, points, above=True)
    return _if_valid(model, jnp.exp(log_joint - jnp.log1p(-jnp.asarray(u))))


def pair_summaries(conditional: Array, level: Array) -> dict[str, Array]:
    """A pair's three measures at a level, from its χ_u."""
    log_tail = jnp.log1p(-level)
    return {
        "chi_u": conditional,
        "chi_coles": 2 - jnp.log1p((1 - level) * (conditional - 2)) / jnp.log(level),
        "chi_bar_u": 2 * log_tail / (log_tail + jnp.log(conditional)) - 1,
    }


def chi_coles(model: Model, u: ArrayLike, coords: ArrayLike | None = None, *, points: ArrayLike = 8192) -> Array:
    """Find a pair's χ(u) = 2 − log C(u, u) / log u, which tends to `chi` as the level rises.

    This is equation (10) of Huser, Opitz and Thibaud (2017).

    Args:
        model: A model object, with the values of its parameters.
        u: The levels on the uniform scale, of any shape.
        coords: (2, 2), as from `pair_at`, or None for two variables with no sites.
        points: The number of quasi-random points for each value. More are slower and more precise.

    Returns:
        χ(u), with the shape of `u`. It is 0 for independent sites. An invalid model gives NaN.
    """
    pair_correlation(*as_float64((model, coords)))
    return pair_summaries(chi_u(model, u, coords, points=points), as_float64(u))["chi_coles"]


def chi_bar_u(model: Model, u: ArrayLike, coords: ArrayLike | None = None, *, points: ArrayLike = 8192) -> Array:
    """Find a pair's χ̄(u) = 2 log(1 − u) / log P(both exceed u) − 1, which tends to `chi_bar` as the level rises.

    Args:
        model: A model object, with the values of its parameters.
        u: The levels on the uniform scale, of any shape.
        coords: (2, 2), as from `pair_at`, or None for two variables with no sites.
        points: The number of quasi-random points for each value. More are slower and more precise.

    Returns:
        χ̄(u), with the shape of `u`. It is 0 for independent sites. An invalid model gives NaN.
    """
    pair_correlation(*as_float64((model, coords)))
    return pair_summaries(chi_u(model, u, coords, points=points), as_float64(u))["chi_bar_u"]


def chi_bar(model: Model, coords: ArrayLike | None = None) -> Array:
    """Find a pair's χ̄ = 2η − 1, which measures dependence that fades at high levels.

    Args:
        model: A model object, with the values of its parameters.
        coords: (2, 2), as from `pair_at`, or None for two variables with no sites.

    Returns:
        One number: 1 under asymptotic dependence, and the correlation for a Gaussian pair. An invalid model gives NaN.
    """
    pair_correlation(*as_float64((model, coords)))
    return 2 * eta(model, coords) - 1


def _limit_probabilities(model: Model, weights: Array, coords: Array | None, largest: bool) -> Array:
    """For each site, the limiting probability, given an extreme there, that it is the largest (or smallest)."""
    assert isinstance(model, FieldModel)
    correlation, size = model.correlation.matrix(coords), len(weights)
    uniforms = sobol.centred_points(size, _LIMIT_BLOCKS)
    first = jnp.arange(size) == 0

    def given(site: Array) -> Array:
        order = jnp.argsort(-correlation[site].at[site].set(2.0))
        scale, factor = genz.standardise(jnp.linalg.cholesky(correlation[order][:, order]))
        own, ties, log_importance = model.limit_bounds(weights, site, uniforms[0])
        bounds = jnp.where(first[:, None], own, ties[order]) / scale[:, None] * (1 if largest else -1)
        log_mass = genz.log_weights(factor, bounds, first, jnp.zeros(size), uniforms) - normal.log_pdf(own)
        # Each form has an integrand that vanishes where the site is far out in the tail.
        if largest:
            return 1 + jnp.mean(jnp.exp(log_importance) * jnp.expm1(log_mass))
        return jnp.mean(jnp.exp(log_importance + log_mass))

    return lax.map(jax.checkpoint(given), jnp.arange(size))


@jax.jit
def chi(model: Model, coords: ArrayLike | None = None) -> Array:
    """Find a model's χ: the limit of `chi_u` as the level rises to 1.

    Args:
        model: A model object, with the values of its parameters.
        coords: (sites, 2), or None for two variables with no sites.

    Returns:
        One number from 0 to 1, for all the sites together. It is 0 under asymptotic independence. An invalid model
        gives NaN.
    """
    model, ones, coords = checked_inputs(model, _at_every_site(model, 1.0, coords), coords)
    if isinstance(model, PairModel):
        return _if_valid(model, model.limits(coords)[0])
    value = _limit_probabilities(model, ones, coords, largest=False).sum()
    return _if_valid(model, jnp.where(model.is_asymptotically_dependent(), value, 0.0))


@jax.jit
def eta(model: Model, coords: ArrayLike | None = None) -> Array:
    """Find a model's coefficient of tail dependence η, which says how fast joint extremes become rare.

    All the sites exceed u with a probability of order (1 − u)^(1/η).

    Args:
        model: A model object, with the values of its parameters.
        coords: (sites, 2), or None for two variables with no sites.

    Returns:
        One number: 1 under asymptotic dependence, and 1 / sites for independent sites. An invalid model gives NaN,
        as does a random-set model at three or more sites that no one disc covers.
    """
    model, places = as_float64((model, coords))
    if isinstance(model, PairModel):
        return _if_valid(model, model.limits(places)[1])
    assert isinstance(model, FieldModel)
    gaussian = 1 / nearest_corner(model.correlation.matrix(places))
    return _if_valid(model, model.eta_from_gaussian(gaussian))


@jax.jit
def exponent_function(model: Model, x: ArrayLike, coords: ArrayLike | None = None) -> Array:
    """Find the exponent function V(x) of the model's maxima over long blocks, its limiting max-stable process.

    No site's maximum exceeds its x with probability exp(−V(x)).

    Args:
        model: A model object, with the values of its parameters.
        x: Positive levels on the unit Fréchet scale, (..., sites).
        coords: (sites, 2), or None for two variables with no sites.

    Returns:
        V(x), with the shape of `x` less its last axis. An invalid model gives NaN.
    """
    model, x, places = checked_inputs(model, x, coords)

    def at(point: Array) -> Array:
        weights = 1 / jnp.minimum(point, 1e100)
        if isinstance(model, PairModel):
            return model.limit_tail(weights, places)
        shares = _limit_probabilities(model, weights, places, largest=True)
        return weights @ jnp.where(model.is_asymptotically_dependent(), shares, 1.0)

    return _if_valid(model, lax.map(at, x.reshape(-1, x.shape[-1])).reshape(x.shape[:-1]))


def extremal_coefficient(model: Model, coords: ArrayLike | None = None) -> Array:
    """Find the number of independent sites that the model's maxima behave like, which is V(1, …, 1).

    Args:
        model: A model object, with the values of its parameters.
        coords: (sites, 2), or None for two variables with no sites.

    Returns:
        One number, from 1 under complete dependence to the number of sites under asymptotic independence. An invalid
        model gives NaN.
    """
    if isinstance(model, PairModel) and not isinstance(model, MaximaModel):
        return 2 - chi(model, coords)
    return exponent_function(model, _at_every_site(model, 1.0, coords), coords)


def pickands_function(model: Model, w: ArrayLike, coords: ArrayLike | None = None) -> Array:
    """Find a model's Pickands function A(w) = V(1 / w), where V is `exponent_function`.

    Args:
        model: A model object, with the values of its parameters.
        w: Weights of shape (..., sites), which are not negative and sum to 1 over the sites.
        coords: (sites, 2), or None for two variables with no sites.

    Returns:
        A(w), with the shape of `w` less its last axis. It runs from the largest weight under complete dependence to 1
        under asymptotic independence. An invalid model gives NaN.
    """
    return exponent_function(model, 1 / as_float64(w), coords)
