"""What every model must do. Each check yields the faults that it finds, in words for the model's author."""

from collections.abc import Iterator
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxtail.models.base import Model
from jaxtail.models.events import SamplerRequest
from jaxtail.models.mixtures.scale_mixture import RESOLVED, ScaleMixture
from jaxtail.models.parts import supplies
from jaxtail.models.survival_tail import order, surface_of
from jaxtail.numerics.draws import independent_draws

ROWS = 100_000
THRESHOLD = 0.95
_LEVELS = np.array([0.1, 0.5, 0.9, THRESHOLD])
_CORNER = np.array([0.8, 0.7])
# A share may miss its chance by four standard errors.
_REACH = 4 * 0.5 / ROWS**0.5
_FAR_OUT = np.array([15.0, 30.0])
_SLOWEST_TO_LIMIT = 1.5


def parameter_faults(model: Model) -> Iterator[str]:
    if len(jax.tree.leaves(model)) != len(model.params) + len(model._constants()) and len(model._components()) == 1:
        yield "Every field must be declared with jaxtail.parameter. Keep a fixed number in the class, with no type."
    for name, value in model.entries.items():
        lowest, highest = model.domains[name].search
        if not model.domains[name].length_power and not lowest <= value <= highest:
            yield f"{name} = {value:g} is outside the range that a fit searches, {lowest:g} to {highest:g}."
    if model.transition is not None and model.transition.name not in model.entries:
        yield f"Its transition names {model.transition.name}, which is not one of its parameters."


def scale_faults(model: Model) -> Iterator[str]:
    """For a scale mixture that is defined by its `scale`."""
    if not isinstance(model, ScaleMixture) or type(model).scale is ScaleMixture.scale:
        return
    model = jax.tree.map(np.float64, model)
    e = np.geomspace(*RESOLVED, 60)
    try:
        r = np.asarray(jax.jit(type(model).scale)(model, e))
        slopes = jax.tree.leaves(jax.jacfwd(lambda moved: moved.log_scale_of_exponential(jnp.asarray(e)))(model))
    except (jax.errors.JAXTypeError, jax.errors.JAXIndexError) as error:
        yield f"scale(e) does not run under jit ({type(error).__name__}). Use jax.numpy, and jnp.where in place of if."
        return
    is_smooth = np.all([np.isfinite(slope).reshape(len(e), -1).all(axis=1) for slope in slopes], axis=0)
    for place in np.flatnonzero(~(r >= 0))[-1:]:
        yield f"scale(e) must be positive, but it is {r[place]:g} at e = {e[place]:.3g}."
    for place in np.flatnonzero(r[1:] < r[:-1])[-1:]:
        yield f"scale(e) must increase, but it falls at e = {e[place]:.3g}."
    for place in np.flatnonzero(~is_smooth & (r >= 0))[-1:]:
        yield f"scale(e) has no finite derivative in the parameters at e = {e[place]:.3g}."


def tail_faults(model: Model) -> Iterator[str]:
    """A claim of asymptotic dependence must agree with how `scale` grows."""
    if not isinstance(model, ScaleMixture) or type(model).scale is ScaleMixture.scale:
        return
    if type(model).tail is ScaleMixture.tail or not model.is_asymptotically_dependent():
        return
    index = np.diff(_FAR_OUT).item() / np.diff(model.log_scale_of_exponential(jnp.asarray(_FAR_OUT))).item()
    if not abs(np.log(index / model.tail().pareto)) < np.log(_SLOWEST_TO_LIMIT):
        yield (
            f"tail() says that R decays like r^-{model.tail().pareto:g}, but scale(e) gives the index {index:.3g}. "
            "A tail that is lighter than every power, as a lognormal one is, is Tail(pareto=math.inf)."
        )


def _what_it_gives(model: Model, coords: Any) -> dict[str, Any]:
    parts = supplies(model)
    found = {}
    if parts.simulation:
        found["u"] = model.sample(jax.random.key(0), ROWS, coords)
    rho = model.correlation.matrix(coords)[0, 1]
    if parts.pair_law:
        law = model.pair_law()
        found["cdf"] = jnp.exp(law.log_copula_cdf(jnp.array(_CORNER), rho, 128))
    if parts.maxima_density:
        first, second = _CORNER
        found["density"] = jnp.exp(law.log_density(*law.prepared(jnp.array(_CORNER)), rho))  # type: ignore[attr-defined]
        found["mixed_derivative"] = jax.jacfwd(lambda v: law.derivatives(jnp.array(first), v, rho)[1])(second)  # type: ignore[attr-defined]
    if parts.max_stable_law:
        found["coefficient_of_law"] = law.log_cdf(jnp.full(2, 0.6), rho, 0) / np.log(0.6)
        found["coefficient"] = model.pair_coefficients(rho)  # type: ignore[attr-defined]
    if parts.survival_tail:
        found["order"] = order(surface_of(model, rho))
    return found


def _sample_faults(u: np.ndarray, sites: int) -> Iterator[str]:
    if u.shape != (ROWS, sites):
        yield f"sample must give (rows, sites) values, here {(ROWS, sites)}, but it gave {u.shape}."
    elif not np.all((u >= 0) & (u <= 1)):
        yield f"sample must give values from 0 to 1, but it gave {u[~((u >= 0) & (u <= 1))][0]:g}."
    else:
        shares = (u[..., None] <= _LEVELS).mean(axis=0)
        for site, place in np.argwhere(np.abs(shares - _LEVELS) > _REACH)[:1]:
            yield f"sample must be uniform at each site, but {shares[site, place]:.1%} are under {_LEVELS[place]:g}."


def _extreme_row_faults(model: Model, coords: Any, u: np.ndarray) -> Iterator[str]:
    """Which sites exceed together, in its sampler of extreme rows and in its whole rows."""
    sites = u.shape[1]

    def patterns(exceeds: np.ndarray, weights: Any = None) -> np.ndarray:
        return np.bincount(2 ** np.arange(sites) @ exceeds, weights, minlength=2**sites)[1:] / exceeds.shape[1]

    in_whole_rows = patterns(u.T > THRESHOLD)
    in_extreme_rows = 0.0
    every_site = np.ones(sites, bool)
    for weight, member in model._components():
        sampler = member._extreme_sampler(SamplerRequest(coords, np.arange(sites), np.full(sites, 1 - THRESHOLD)))
        rows = sampler.rows(every_site, independent_draws(np.random.default_rng(0), sampler.size, ROWS))
        in_extreme_rows += weight * sampler.rate(every_site) * patterns(rows.exceeds, rows.weights)
    if not (np.abs(in_extreme_rows - in_whole_rows) < 4 * np.sqrt(2 * (in_whole_rows + 1 / ROWS) / ROWS)).all():
        yield "The extreme rows from which its risks come do not have the law of sample."


def law_faults(model: Model, coords: Any) -> Iterator[str]:
    """Whether its simulation, its distribution functions and its extreme rows describe one copula."""
    try:
        found = jax.tree.map(np.asarray, jax.jit(_what_it_gives)(model, coords))
    except (jax.errors.JAXTypeError, jax.errors.JAXIndexError) as error:
        yield f"It does not run under jit ({type(error).__name__}). Use jax.numpy, and jnp.where in place of if."
        return
    if "u" in found and (faults := list(_sample_faults(found["u"], model.correlation.size(coords)))):
        yield from faults
        return
    if "cdf" in found:
        share = (found["u"][:, :2] <= _CORNER).all(axis=1).mean()
        if not abs(share - found["cdf"]) < _REACH:
            yield f"Its likelihood gives a pair the chance {found['cdf']:.3f}, where sample gives {share:.3f}."
    elif "u" in found:
        yield from _extreme_row_faults(model, coords, found["u"])
    if "density" in found and not np.isclose(found["density"], found["mixed_derivative"], rtol=1e-6):
        yield "A pair's density is not the derivative of its distribution function."
    if "coefficient" in found and not np.isclose(found["coefficient"], found["coefficient_of_law"], rtol=1e-6):
        yield "A pair's extremal coefficient is not that of its distribution function."
    if "order" in found and not 1 - 1e-6 <= found["order"] <= 2 + 1e-6:
        yield f"Its joint tail must be homogeneous of an order from 1 to 2, not {found['order']:.3g}."
