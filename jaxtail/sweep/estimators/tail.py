"""A pair's η and χ(x), by the estimators of Kereszturi, Tawn and Jonathan (2016)."""

from dataclasses import field
from typing import Annotated, Any

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from pydantic import Field

from jaxtail.diagnostics.eta import FEWEST_EXCEEDANCES, EtaEstimates, eta_from_minima
from jaxtail.diagnostics.exceedances import spearman
from jaxtail.diagnostics.heffernan_tawn import conditional_chi, fit_heffernan_tawn, laplace_of
from jaxtail.errors import InputError
from jaxtail.estimation.solution import Status
from jaxtail.margins.base import Margin
from jaxtail.numerics.trees import STATIC
from jaxtail.sweep.design import World
from jaxtail.sweep.estimators.base import Estimator, margin_in, through_margin
from jaxtail.sweep.section import LISTED, Probabilities
from jaxtail.sweep.stage import Recipe, Stage, State


def _largest(values: Array, count: int) -> Array:
    """The places of the largest values in (0, 1). Bisection finds their floor far sooner than a sort would."""

    def halve(state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        floor, step, kept = state
        above = jnp.sum(values >= floor + step)
        return jnp.where(above >= count, floor + step, floor), step / 2, jnp.where(above >= count, above, kept)

    start = jnp.zeros(()), jnp.full((), 0.5), jnp.array(len(values))
    floor = lax.while_loop(lambda state: (state[2] > count) & (state[1] > 2.0**-46), halve, start)[0]
    return jnp.nonzero(values >= floor, size=count)[0]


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
            found = eta_from_minima(top, top[-1 - count], jnp.array(len(u)), period)._asdict()
            found["chi_empirical"] = jnp.sum(minima > 1 - 1 / period) / jnp.sum(u[:, 1] > 1 - 1 / period)
            if self.conditional:
                x = jnp.where(leading[:, 0] > 1 - count / len(u), leading[:, 0], jnp.nan)
                found["chi_ht"] = conditional_chi(
                    fit_heffernan_tawn(laplace_of(x), laplace_of(leading[:, 1:])), period
                )[0]
            return found | {"status": jnp.where(jnp.isnan(found["eta1"]), Status.INVALID, Status.CONVERGED)}

        return lax.map(at, (self.exceedances, self.periods)) | {"spearman": spearman(u)[0, 1]}


class Tail(Estimator):
    """χ(x) is at the return period `x`: by default that of each threshold."""

    thresholds: Probabilities
    x: Annotated[list[Annotated[float, Field(gt=1)]], LISTED] | None = None
    margins: str = "rank"
    conditional: bool = False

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
        return Recipe((world.simulation, stage), outputs, seconds, len(periods), 8 if rows < 5000 else 1, known)
