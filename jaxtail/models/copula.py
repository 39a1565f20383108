"""Margins, simulation and the copula's distribution functions, for any model on the kernel."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.typing import ArrayLike

from jaxtail.errors import InputError
from jaxtail.integration.by_row import ByRow
from jaxtail.integration.evaluate import log_integrals, make_schedule
from jaxtail.integration.integrand import Events
from jaxtail.integration.plan import Plan, blank_plan, make_plan
from jaxtail.models.base import FieldModel, Model
from jaxtail.models.pair_law import PairLaw
from jaxtail.numerics.precision import as_float64
from jaxtail.numerics.sobol import BLOCK, salt_of
from jaxtail.numerics.trees import take
from jaxtail.parameters import batched_parameters, with_parameters

_ANCHOR_GRID = 2.0**-8
_PAIR_NODES = 256
_SAMPLED_TOGETHER = 64


def checked_inputs(model: Model, u: ArrayLike, coords: ArrayLike | None) -> tuple[Model, Array, Array | None]:
    """The arguments as float64 arrays, once their shapes are known to agree."""
    model, values, places = as_float64((model, u, coords))
    sites = model.correlation.size(places)
    if jnp.shape(values)[-1:] != (sites,):
        raise InputError(
            f"The last axis must have one value for each of the {sites} sites, not shape {jnp.shape(values)}."
        )
    return model, values, places


def row_by_row(model: Model, rows: int) -> Model | ByRow:
    """The model as the kernel takes it, if any of its parameters has a value for each of so many rows."""
    varying = {name: value for name, value in batched_parameters(model).items() if len(value) == rows}
    return ByRow(with_parameters(model, take(varying, 0)), varying, with_parameters) if varying else model


@contextmanager
def naming_wrong_lengths(model: Model, rows: int) -> Iterator[None]:
    """Explain a clash of shapes. An array of another length is not refused sooner, as a user's model may want one."""
    try:
        yield
    except (TypeError, ValueError) as error:
        for name, value in batched_parameters(model).items():
            if len(value) != rows:
                raise InputError(f"{name} has {len(value)} values, but there are {rows} rows.") from error
        raise


def _is_valid(model: Model | ByRow, rows: int) -> Array:
    if isinstance(model, ByRow):
        return jax.vmap(lambda row: model.of_row(row).applied().is_valid())(jnp.arange(rows))
    return model.is_valid()


def _rounded(model: Model) -> Model:
    rounded = {}
    for name, value in model.params.items():
        domain = model.domains[name]
        near = domain.scale.inverse(jnp.round(domain.scale.forward(value) / _ANCHOR_GRID) * _ANCHOR_GRID)
        rounded[name] = jnp.where(domain.contains(near), near, value)
    return model.replace(**rounded)


def _nearby_anchor(model: Model | ByRow) -> Model | ByRow:
    """The model rounded to a fine grid. Points tuned to it stay put under a finite difference."""
    model = lax.stop_gradient(model)
    if isinstance(model, ByRow):
        return ByRow(model.model, model.inputs, lambda shared, inputs: _rounded(model.apply(shared, inputs)))
    return _rounded(model)


class FixedPlan(NamedTuple):
    """Where the points go for some padded events. It serves other levels too, if the same sites are exact and seen."""

    plan: Plan
    events: Events
    is_tamed: Any  # whether derivatives in the levels are held back at the density's spikes


def _padded(model: Model | ByRow, events: Events, blocks: Array) -> tuple[Model | ByRow, Events, Array]:
    """To a power of two of rows. Callers are not jitted, so that they share one compilation."""
    spare = max(64, 1 << (len(blocks) - 1).bit_length()) - len(blocks)
    if isinstance(model, ByRow):
        model = replace(model, inputs=_pad_rows(model.inputs, spare))
    return model, _pad_rows(events, spare), jnp.pad(jnp.asarray(blocks, float), (0, spare))


def fixed_plan(model: Model | ByRow, coords: Array | None, events: Events, dtype: Any, is_tamed: bool) -> FixedPlan:
    model, events, is_real = _padded(model, events, jnp.ones(len(events.levels)))
    plan = jax.jit(make_plan)(model, coords, events, is_real > 0, blank_plan(events, dtype))
    return FixedPlan(plan, events, is_tamed)


def log_events(
    key: Array,
    model: Model | ByRow,
    coords: Array | None,
    events: Events,
    blocks: Array,
    anchor: Model | ByRow | FixedPlan | None = None,
) -> Array:
    """The log probability, or density, of each event: −inf at an invalid model, 0 where `blocks` is."""
    if isinstance(anchor, ByRow):
        anchor, _, _ = _padded(anchor, events, blocks)
    model, padded_events, padded_blocks = _padded(model, events, blocks)
    return _log_padded_events(key, model, coords, padded_events, padded_blocks, anchor)[: len(blocks)]


@partial(jax.jit, static_argnums=1)
def _pad_rows(tree: Any, spare: int) -> Any:
    """With copies of the last."""

    def padded(leaf: Array) -> Array:
        return jnp.concatenate([leaf, jnp.repeat(leaf[-1:], spare, axis=0)]).astype(leaf.dtype)

    return jax.tree.map(padded, tree)


def pair_correlation(model: Model, coords: Array | None) -> Array:
    if model.correlation.size(coords) != 2:
        raise InputError(f"The {model.name} model has distribution functions for two sites at a time only.")
    return model.correlation.matrix(coords)[0, 1]


def _log_pair_event(law: PairLaw, rho: Array, event: Events) -> Array:
    """By quadrature. The sites of an event are all `above`, or none is."""
    u = event.levels
    partial = law.log_copula_partial(u, event.exact | ~event.exact.any(), rho, _PAIR_NODES)
    survival = law.log_survival(law.margin.quantile(u), rho, _PAIR_NODES)
    orthant = jnp.where(event.above.any(), survival, law.log_copula_cdf(u, rho, _PAIR_NODES))
    alone = jnp.sum(jnp.where(event.seen & ~event.exact, jnp.log(jnp.where(event.above, 1 - u, u)), 0))
    return jnp.where(event.seen.all(), jnp.where(event.exact.any(), partial, orthant), alone)


def _log_pair_events(model: Model | ByRow, coords: Array | None, events: Events) -> Array:
    def for_model(own: Model) -> Callable[[Events], Array]:
        return partial(_log_pair_event, own.pair_law(), pair_correlation(own, coords))

    if not isinstance(model, ByRow):
        return lax.map(for_model(model), events, batch_size=64)
    rows = jnp.arange(len(events.levels))
    return lax.map(lambda row: for_model(model.of_row(row).applied())(take(events, row)), rows, batch_size=64)


@jax.jit
def _log_padded_events(
    key: Array, model: Model | ByRow, coords: Array | None, events: Events, blocks: Array, anchor: Any
) -> Array:
    is_valid = _is_valid(model, len(blocks))
    if not isinstance(model.model if isinstance(model, ByRow) else model, FieldModel):
        return jnp.where(is_valid, _log_pair_events(model, coords, events), -jnp.inf)
    if isinstance(anchor, FixedPlan):
        plan = anchor.plan
        is_valid &= ((anchor.events.exact == events.exact) & (anchor.events.seen == events.seen)).all(axis=1)
    else:
        anchor = _nearby_anchor(model) if anchor is None else anchor
        plan = make_plan(anchor, coords, events, blocks > 0, blank_plan(events))
    is_tamed = jnp.asarray(isinstance(anchor, FixedPlan) and anchor.is_tamed)
    values = log_integrals(model, coords, events, plan, make_schedule(blocks), salt_of(key), is_tamed)
    return jnp.where(is_valid & ~jnp.isnan(values), values, -jnp.inf)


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
    values = log_events(jax.random.key(0), row_by_row(model, len(blocks)), coords, events, blocks)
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
        model: A model object, with the values of its parameters. Any of them may have a value for each row.
        rows: The number of rows. Under jit it must be static.
        coords: (sites, 2), or None for two variables with no sites.

    Returns:
        (rows, sites) on the uniform scale. An invalid model gives NaN.
    """
    model, places = as_float64((model, coords))
    models = row_by_row(model, rows)
    if not isinstance(models, ByRow):
        with naming_wrong_lengths(model, rows):
            return jnp.where(model.is_valid(), model.sample(key, rows, places), jnp.nan)

    def one(row: Array) -> Array:
        own = models.of_row(row).applied()
        return jnp.where(own.is_valid(), own.sample(jax.random.fold_in(key, row), 1, places)[0], jnp.nan)

    return lax.map(one, jnp.arange(rows), batch_size=_SAMPLED_TOGETHER)
