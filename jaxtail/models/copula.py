"""Margins, simulation and the copula's distribution functions, for any model on the kernel."""

from functools import partial

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.typing import ArrayLike

from jaxtail.errors import InputError
from jaxtail.integration.evaluate import log_integrals, make_schedule
from jaxtail.integration.integrand import Events
from jaxtail.integration.plan import blank_plan, make_plan
from jaxtail.models.base import FieldModel, Model
from jaxtail.numerics.precision import as_float64
from jaxtail.numerics.sobol import BLOCK, salt_of

_ANCHOR_GRID = 2.0**-8
_PAIR_NODES = 256


def checked_inputs(model: Model, u: ArrayLike, coords: ArrayLike | None) -> tuple[Model, Array, Array | None]:
    """The arguments as float64 arrays, once their shapes are known to agree."""
    model, values, places = as_float64((model, u, coords))
    sites = model.correlation.size(places)
    if jnp.shape(values)[-1:] != (sites,):
        raise InputError(
            f"The last axis must have one value for each of the {sites} sites, not shape {jnp.shape(values)}."
        )
    return model, values, places


def _nearby_anchor(model: Model) -> Model:
    """The model rounded to a fine grid. Points tuned to it stay put under a finite difference."""
    rounded = {}
    for name, value in lax.stop_gradient(model).params.items():
        domain = model.domains[name]
        near = domain.scale.inverse(jnp.round(domain.scale.forward(value) / _ANCHOR_GRID) * _ANCHOR_GRID)
        rounded[name] = jnp.where(domain.contains(near), near, value)
    return model.replace(**rounded)


def log_events(
    key: Array, model: Model, coords: Array | None, events: Events, blocks: Array, anchor: Model | None = None
) -> Array:
    """The log probability, or density, of each event: −inf at an invalid model, 0 where `blocks` is.

    Rows are padded to a power of two, and callers are not jitted, so that they share one compilation.
    """
    spare = max(64, 1 << (len(blocks) - 1).bit_length()) - len(blocks)
    return _log_padded_events(key, model, coords, *_pad_rows((events, blocks), spare), anchor)[: len(blocks)]


@partial(jax.jit, static_argnums=1)
def _pad_rows(tree: tuple[Events, Array], spare: int) -> tuple[Events, Array]:
    events, blocks = tree
    padded = jax.tree.map(lambda leaf: jnp.pad(leaf, ((0, spare), (0, 0)), "edge").astype(leaf.dtype), events)
    return padded, jnp.pad(blocks, (0, spare)).astype(float)


def pair_correlation(model: Model, coords: Array | None) -> Array:
    if model.correlation.size(coords) != 2:
        raise InputError(f"The {model.name} model has distribution functions for two sites at a time only.")
    return model.correlation.matrix(coords)[0, 1]


def _log_pair_events(model: Model, coords: Array | None, events: Events) -> Array:
    """By quadrature. The sites of an event are all `above`, or none is."""
    law, rho = model.pair_law(), pair_correlation(model, coords)

    def log_event(event: Events) -> Array:
        u = event.levels
        partial = law.log_copula_partial(u, event.exact | ~event.exact.any(), rho, _PAIR_NODES)
        survival = law.log_survival(law.margin.quantile(u), rho, _PAIR_NODES)
        orthant = jnp.where(event.above.any(), survival, law.log_copula_cdf(u, rho, _PAIR_NODES))
        alone = jnp.sum(jnp.where(event.seen & ~event.exact, jnp.log(jnp.where(event.above, 1 - u, u)), 0))
        return jnp.where(event.seen.all(), jnp.where(event.exact.any(), partial, orthant), alone)

    return lax.map(log_event, events, batch_size=64)


@jax.jit
def _log_padded_events(
    key: Array, model: Model, coords: Array | None, events: Events, blocks: Array, anchor: Model | None
) -> Array:
    if not isinstance(model, FieldModel):
        return jnp.where(model.is_valid(), _log_pair_events(model, coords, events), -jnp.inf)
    anchor = _nearby_anchor(model) if anchor is None else anchor
    plan = make_plan(anchor, coords, events, blocks > 0, blank_plan(events))
    values = log_integrals(model, coords, events, plan, make_schedule(blocks), salt_of(key))
    return jnp.where(model.is_valid() & ~jnp.isnan(values), values, -jnp.inf)


@jax.jit
def _rectangles(u: Array, exact: Array, above: Array, points: ArrayLike) -> tuple[Events, Array, Array]:
    rows, exact, above = (jnp.broadcast_to(part, u.shape).reshape(-1, u.shape[-1]) for part in (u, exact != 0, above))
    certain, impossible = jnp.where(above, rows <= 0, rows >= 1), jnp.where(above, rows >= 1, rows <= 0)
    seen = (rows > 0) & (rows < 1)
    events = Events(jnp.where(seen, rows, 0.5), exact & seen, above & seen, seen)
    return events, jnp.where(seen.any(axis=1), points / BLOCK, 0), (impossible | (certain & exact)).any(axis=1)


def log_rectangle(
    model: Model, u: ArrayLike, exact: ArrayLike, coords: ArrayLike | None, points: ArrayLike, above: ArrayLike = False
) -> Array:
    """`log_events` for points u of any batch shape, by a fixed rule. Missing sites are marginalised out."""
    model, u, coords = checked_inputs(model, u, coords)
    events, blocks, impossible = _rectangles(u, jnp.asarray(exact), jnp.asarray(above), points)
    values = log_events(jax.random.key(0), model, coords, events, blocks)
    return jnp.where(impossible, -jnp.inf, values).reshape(u.shape[:-1])


def copula_cdf(model: Model, u: ArrayLike, coords: ArrayLike | None = None, *, points: ArrayLike = 8192) -> Array:
    """Find C(u), the probability that no site exceeds its level: equation (15) of Huser and Wadsworth (2019).

    Args:
        model: A model object, with the values of its parameters. One with no Gaussian field takes two sites only.
        u: (..., sites) on the uniform scale. A site that is NaN is left out.
        coords: (sites, 2), or None for two variables with no sites.
        points: The number of quasi-random points for each value. More are slower and more precise.

    Returns:
        The probabilities, with the shape of `u` less its last axis. An invalid model gives 0.
    """
    return jnp.exp(log_rectangle(model, u, False, coords, points))


def copula_log_pdf(model: Model, u: ArrayLike, coords: ArrayLike | None = None, *, points: ArrayLike = 512) -> Array:
    """Find log c(u), the copula's log density: equation (16) of Huser and Wadsworth (2019).

    Args:
        model: A model object, with the values of its parameters. One with no Gaussian field takes two sites only.
        u: (..., sites) on the uniform scale. A site that is NaN is left out.
        coords: (sites, 2), or None for two variables with no sites.
        points: The number of quasi-random points for each value. More are slower and more precise.

    Returns:
        The log densities, with the shape of `u` less its last axis. An invalid model, or a value outside (0, 1), gives
        −inf.
    """
    return log_rectangle(model, u, True, coords, points)


def copula_log_partial(
    model: Model, u: ArrayLike, wrt: ArrayLike, coords: ArrayLike | None = None, *, points: ArrayLike = 8192
) -> Array:
    """Find the log of a mixed partial derivative of the copula: equation (17) of Huser and Wadsworth (2019).

    This is the likelihood of a row in which some sites are known exactly, and the rest only to be under their levels.

    Args:
        model: A model object, with the values of its parameters. One with no Gaussian field takes two sites only.
        u: (..., sites) on the uniform scale. A site that is NaN is left out.
        wrt: A boolean mask of the sites in which to differentiate. It broadcasts to the shape of `u`.
        coords: (sites, 2), or None for two variables with no sites.
        points: The number of quasi-random points for each value. More are slower and more precise.

    Returns:
        The log derivatives, with the shape of `u` less its last axis. An invalid model gives −inf.
    """
    return log_rectangle(model, u, jnp.asarray(wrt), coords, points)


@jax.jit
def marginal_cdf(model: Model, x: ArrayLike) -> Array:
    """Find the distribution function of one site, on the model's own scale.

    Args:
        model: A model object, with the values of its parameters.
        x: Values on the model's own scale, not in the data's units, of any shape.

    Returns:
        The probability of not exceeding each value, with the shape of `x`.
    """
    return as_float64(model).mixing().cdf(as_float64(x))


@jax.jit
def marginal_log_pdf(model: Model, x: ArrayLike) -> Array:
    """Find the log density of one site, on the model's own scale.

    Args:
        model: A model object, with the values of its parameters.
        x: Values on the model's own scale, not in the data's units, of any shape.

    Returns:
        The log densities, with the shape of `x`.
    """
    return as_float64(model).mixing().log_pdf(as_float64(x))


@jax.jit
def marginal_quantile(model: Model, u: ArrayLike) -> Array:
    """Find the quantiles of one site, on the model's own scale. This is the inverse of `marginal_cdf`.

    Args:
        model: A model object, with the values of its parameters.
        u: Probabilities, of any shape.

    Returns:
        The quantiles, with the shape of `u`. A probability under 0 or over 1 gives NaN.
    """
    mixing, u = as_float64(model).mixing(), as_float64(u)
    inside = (u > 0) & (u < 1)
    ends = jnp.select([u == 0, u == 1], [mixing.lower_end, jnp.inf], jnp.nan)
    return jnp.where(inside, mixing.quantile(jnp.where(inside, u, 0.5)), ends)


@partial(jax.jit, static_argnames="rows")
def sample(key: Array, model: Model, rows: int, coords: ArrayLike | None = None) -> Array:
    """Draw independent rows from a model's copula. This is the pure function behind `simulate`.

    Args:
        key: A JAX random key.
        model: A model object, with the values of its parameters.
        rows: The number of rows. Under jit it must be static.
        coords: (sites, 2), or None for two variables with no sites.

    Returns:
        (rows, sites) on the uniform scale. An invalid model gives NaN.
    """
    model, places = as_float64((model, coords))
    return jnp.where(model.is_valid(), model.sample(key, rows, places), jnp.nan)
