"""A pair's η and χ(x), by the estimators of Kereszturi, Tawn and Jonathan (2016)."""

from dataclasses import field, replace
from typing import Annotated, Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.scipy.special import ndtri
from pydantic import Field

from jaxtail.diagnostics.eta import FEWEST_EXCEEDANCES, EtaEstimates, eta_from_minima
from jaxtail.diagnostics.exceedances import spearman
from jaxtail.diagnostics.heffernan_tawn import conditional_chi, fit_heffernan_tawn, laplace_of
from jaxtail.errors import InputError
from jaxtail.estimation.solution import Status
from jaxtail.margins.base import Margin
from jaxtail.margins.transform import through_margin
from jaxtail.models.base import Model
from jaxtail.models.copula import pair_correlation
from jaxtail.models.pair_law import bivariate_normal_cdf
from jaxtail.models.parts import supplies
from jaxtail.numerics.trees import STATIC
from jaxtail.sweep.design import World
from jaxtail.sweep.estimators.base import EstimatorSection, margin_in
from jaxtail.sweep.section import LISTED, Probabilities
from jaxtail.sweep.stage import Recipe, Stage, State

# With `tail_only`: the whole rows behind Spearman's ρ, and where a pair's joint survival is tabulated.
_BULK_ROWS = 1000
_SHARES = np.linspace(0.01, 1, 400) ** 2


def _largest(values: Array, count: int) -> Array:
    """The places of the largest values in (0, 1). Bisection finds their floor far sooner than a sort would."""

    def halve(state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        floor, step, kept = state
        above = jnp.sum(values >= floor + step)
        return jnp.where(above >= count, floor + step, floor), step / 2, jnp.where(above >= count, above, kept)

    start = jnp.zeros(()), jnp.full((), 0.5), jnp.array(len(values))
    floor = lax.while_loop(lambda state: (state[2] > count) & (state[1] > 2.0**-46), halve, start)[0]
    return jnp.nonzero(values >= floor, size=count)[0]


def _estimates(top: Array, count: Array, rows: int, period: Array) -> State:
    """`top` holds the pair's largest minima, in rising order."""
    found = eta_from_minima(top, top[-1 - count], jnp.array(rows), period)._asdict()
    return found | {"status": jnp.where(jnp.isnan(found["eta1"]), Status.INVALID, Status.CONVERGED)}


class EstimateTail(Stage):
    exceedances: Any
    periods: Any
    most: int = field(metadata=STATIC)
    margin: Margin
    has_units: bool = field(metadata=STATIC)
    conditional: bool = field(metadata=STATIC)

    def __call__(self, key: Array, state: State) -> State:
        u = through_margin(self.margin, state["u"], 1 - self.exceedances.max() / len(state["u"]), self.has_units)
        minima = jnp.minimum(u[:, 0], u[:, 1])
        top = jnp.sort(minima[_largest(minima, self.most)])
        leading = u[_largest(u[:, 0], self.most)]

        def at(item: tuple[Array, Array]) -> State:
            count, period = item
            found = _estimates(top, count, len(u), period)
            found["chi_empirical"] = jnp.sum(minima > 1 - 1 / period) / jnp.sum(u[:, 1] > 1 - 1 / period)
            if self.conditional:
                x = jnp.where(leading[:, 0] > 1 - count / len(u), leading[:, 0], jnp.nan)
                found["chi_ht"] = conditional_chi(
                    fit_heffernan_tawn(laplace_of(x), laplace_of(leading[:, 1:])), period
                )[0]
            return found

        return lax.map(at, (self.exceedances, self.periods)) | {"spearman": spearman(u)[0, 1]}


def _log_joint_survival(model: Model, coords: Array | None, share: Array) -> Array:
    """Of both sites being in their top `share`, for the Gaussian copula or a pair with a closed form."""
    rho = pair_correlation(model, coords)
    if supplies(model).gaussian_field:
        return jnp.log(jnp.maximum(bivariate_normal_cdf(ndtri(share), ndtri(share), rho), 1e-300))
    return jax.vmap(lambda p: model.pair_law().log_survival(jnp.full(2, 1 - p), rho, 0))(share)


class DrawTail(Stage):
    """`EstimateTail` for known margins, from the largest minima alone, which are drawn from their exact law."""

    exceedances: Any
    periods: Any
    most: int = field(metadata=STATIC)
    model: Model
    rows: int = field(metadata=STATIC)

    def __call__(self, key: Array, state: State) -> State:
        order_key, count_key = jax.random.split(key)
        # Rényi's representation gives the smallest of so many uniform chances, in order.
        spacings = jax.random.exponential(order_key, (self.most,)) / (self.rows - jnp.arange(self.most))
        chances = -jnp.expm1(-jnp.cumsum(spacings))
        hazards = (np.log(self.rows) + 10) * _SHARES
        logs = _log_joint_survival(self.model, state["coords"], jnp.append(jnp.exp(-hazards), 1 / self.periods))
        table, joints = lax.cummax(-logs[: len(hazards)]), jnp.exp(logs[len(hazards) :])
        top = -jnp.expm1(-jnp.interp(-jnp.log(chances[::-1]), table, hazards))

        def at(item: tuple[Array, ...]) -> State:
            count, period, joint, key = item
            both_key, one_key = jax.random.split(key)
            undrawn = jnp.maximum(joint - chances[-1], 0) / (1 - chances[-1])
            both = jnp.sum(chances < joint) + jax.random.binomial(both_key, self.rows - self.most, undrawn)
            one = jax.random.binomial(one_key, self.rows - both, jnp.maximum(1 / period - joint, 0) / (1 - joint))
            return _estimates(top, count, self.rows, period) | {"chi_empirical": both / (both + one)}

        items = self.exceedances, self.periods, joints, jax.random.split(count_key, len(joints))
        return lax.map(at, items) | {"spearman": spearman(state["u"])[0, 1]}


class TailEstimates(EstimatorSection):
    """χ(x) is at the return period `x`: by default that of each threshold."""

    thresholds: Probabilities
    x: Annotated[list[Annotated[float, Field(gt=1)]], LISTED] | None = None
    margins: str = "rank"
    conditional: bool = False
    tail_only: bool = False

    def _check_tail_only(self, world: World, margin: Margin) -> None:
        truth = world.truth
        is_closed = not truth.mixing().is_random if supplies(truth).gaussian_field else supplies(truth).maxima_density
        is_plain = not (world.design.persistence or world.design.autoregression or world.design.missing)
        if margin.is_estimated or self.conditional or not (is_plain and is_closed):
            raise InputError(
                "tail_only needs uniform margins, independent rows, no conditional, and a Gaussian, max-stable or "
                "inverted max-stable model."
            )

    def recipe(self, world: World) -> Recipe:
        rows, thresholds = world.design.rows, np.array(self.thresholds)
        exceedances = (rows * (1 - thresholds) + 1e-6).astype(int)
        if world.design.count != 2 or thresholds.min() < 0.5 or exceedances.min() < FEWEST_EXCEEDANCES:
            raise InputError(f"This needs two sites, and thresholds from 0.5 that leave {FEWEST_EXCEEDANCES} rows.")
        if self.x is not None and len(self.x) not in (1, len(thresholds)):
            raise InputError("Give one extrapolate_to, or one for each threshold.")
        periods = np.round(1 / (1 - thresholds), 6) if self.x is None else self.x * np.ones(len(thresholds))
        margin, has_units = margin_in(world, self.margins), world.design.has_units
        stage = EstimateTail(exceedances, periods, int(exceedances.max()) + 1, margin, has_units, self.conditional)
        outputs = ["spearman", *EtaEstimates._fields, "chi_empirical", *["chi_ht"] * self.conditional]
        seconds, known = 2e-3 + rows * (6e-7 + 1e-6 * margin.is_estimated), {"threshold": thresholds, "x": periods}
        if self.tail_only:
            self._check_tail_only(world, margin)
            bulk = replace(world.simulation, rows=min(rows, _BULK_ROWS))
            drawn = DrawTail(exceedances, periods, stage.most, world.truth, rows)
            return Recipe((bulk, drawn), outputs, 4e-3 * len(periods) + 1e-7 * stage.most, len(periods), 1, known)
        return Recipe((world.simulation, stage), outputs, seconds, len(periods), 8 if rows < 5000 else 1, known)
