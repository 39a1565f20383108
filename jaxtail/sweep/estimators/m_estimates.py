"""The M-estimators of Lalancette, Engelke and Volgushev (2021), at several numbers of exceedances."""

from dataclasses import field
from typing import Annotated, Any, cast

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from pydantic import Field

from jaxtail.errors import InputError
from jaxtail.estimation.m_estimator import RECTANGLES, Counts, solve_m
from jaxtail.estimation.problem import free_mask
from jaxtail.estimation.solution import Status
from jaxtail.estimation.survival_counts import FEWEST_JOINT, covered
from jaxtail.estimators.m_estimator import MEstimator
from jaxtail.estimators.registry import ESTIMATORS
from jaxtail.margins.ranks import rank_transform
from jaxtail.models.base import PairModel
from jaxtail.models.max_stable.base import MaxStable
from jaxtail.models.parts import supplies
from jaxtail.models.registry import TAILS
from jaxtail.models.survival_tail import variogram_powers
from jaxtail.numerics.trees import STATIC
from jaxtail.space.distance import all_pairs, pair_at
from jaxtail.sweep.design import World
from jaxtail.sweep.estimators.base import Fitter
from jaxtail.sweep.section import LISTED, Positive
from jaxtail.sweep.stage import Recipe, Stage, State

Sizes = Annotated[list[Annotated[int, Field(ge=FEWEST_JOINT)]], Field(min_length=1), LISTED]


def _theta(model: MaxStable, distances: Array) -> Array:
    return model.pair_coefficients(model.correlation.at_offsets(distances[:, None] * np.array([1.0, 0.0]))) / 2


def _limits(model: PairModel, distances: Array, suffix: str = "") -> State:
    chi, eta = jax.vmap(lambda distance: model.limits(pair_at(distance)))(distances)
    return {f"chi{suffix}": chi, f"eta{suffix}": eta}


class EstimateByM(Stage):
    """Items run over the sizes and, within each, over the distances."""

    model: Any
    truth: Any  # None unless the fit can be compared with it
    free: Any
    sizes: Any
    distances: Any
    of_joint: bool = field(metadata=STATIC)
    jointly: bool = field(metadata=STATIC)

    def _count(self, u: Array, pairs: Array, rectangles: Array) -> tuple[Array, ...]:
        descending = jnp.round((1 - u.T) * (len(u) + 1), 6)

        def k_for_joint(pair: Array) -> Array:
            larger = descending[pair].max(axis=0)
            return lax.sort((2 * larger).astype(jnp.int32), is_stable=False)[self.sizes - 1] / 2

        ks = lax.map(k_for_joint, pairs) if self.of_joint else jnp.tile(self.sizes * 1.0, (len(pairs), 1))
        if supplies(self.model).tail_at_level:  # As in a fit, all its pairs share one k.
            ks = jnp.broadcast_to(jnp.median(ks, axis=0).round(), ks.shape)

        def of_pair(given: tuple[Array, Array]) -> tuple[Array, ...]:
            pair, own = given
            first, second = descending[pair]
            larger = jnp.maximum(first, second)
            ones = jnp.ones(len(u))
            found = lax.map(lambda k: (covered(first / k, second / k, rectangles) @ ones, (larger <= k) @ ones), own)
            return *found, own

        return jax.tree.map(lambda by_pair: jnp.swapaxes(by_pair, 0, 1), lax.map(of_pair, (pairs, ks)))

    def _in_space(self, fitted: MaxStable, thetas: Array, lengths: Array) -> State:
        if supplies(fitted).tail_at_level:
            found = {} if self.distances is None else _limits(fitted, self.distances)
            return found | (_limits(self.truth, self.distances, "_true") if found and self.truth is not None else {})
        found = variogram_powers(fitted)
        if self.truth is not None:
            lags = lengths.max() * jnp.linspace(0.005, 1, 200)
            found["theta_error"] = jnp.abs(_theta(fitted, lags) - _theta(self.truth, lags)).max()
        if self.distances is not None:
            nearest = jnp.abs(lengths - self.distances[:, None]).argmin(axis=1)
            found |= {"theta": _theta(fitted, self.distances), "theta_pair": thetas[nearest]}
            found |= {} if self.truth is None else {"theta_true": _theta(self.truth, self.distances)}
        return found

    def _true_tail(self, coords: Array | None) -> State:
        rho = self.truth.correlation.matrix(coords)[0, 1]
        first, second, _ = self.truth.pair_tail().slopes(jnp.ones(()), jnp.ones(()), rho)
        values = (first, second) if len(self.model.entries) == 2 else ((first + second) / 2,)
        return {f"{name}_true": value for name, value in zip(self.model.entries, values, strict=True)}

    def __call__(self, key: Array, state: State) -> State:
        u, coords, rectangles = rank_transform(state["u"]), state["coords"], jnp.array(RECTANGLES, float)
        pairs, width = jnp.asarray(all_pairs(u.shape[1])), 1 if self.distances is None else len(self.distances)

        def estimate(counted: tuple[Array, ...]) -> State:
            # A study is of the estimator's error, so even pairs with very few joint exceedances count.
            integrals, joint = counted[0], jnp.where(counted[0].any(axis=1), jnp.maximum(counted[1], 1), 0)
            rows = jnp.array(float(len(u)))
            counts = Counts(integrals, joint, counted[2], jnp.full(len(pairs), rows), rows, pairs, rectangles, coords)
            solved = solve_m(self.model, self.free, counts, self.jointly)
            status = jnp.select([~joint.any(), ~solved.converged], [Status.INVALID, Status.NOT_CONVERGED], 0)
            found = {"status": status, **solved.model.entries}
            if len(pairs) > 1:
                lengths = jnp.linalg.norm(coords[pairs[:, 0]] - coords[pairs[:, 1]], axis=1)
                found |= self._in_space(solved.model, solved.thetas, lengths)  # type: ignore[arg-type]
            elif self.truth is not None:
                found |= self._true_tail(coords)
            return {name: jnp.broadcast_to(value, width) for name, value in found.items()}

        return jax.tree.map(jnp.ravel, lax.map(estimate, self._count(u, pairs, rectangles)))


class MEstimates(Fitter):
    k: Sizes | None = None
    joint_exceedances: Sizes | None = None
    distances: Annotated[list[Positive], Field(min_length=1), LISTED] | None = None

    def recipe(self, world: World) -> Recipe:
        name, sizes = self.model or world.truth.name, self.k or self.joint_exceedances
        model, rows, sites = self.template(world, TAILS.get(name, name)), world.design.rows, world.design.count
        estimator = cast(MEstimator, ESTIMATORS[self.name]())
        estimator.check_model(model, sites)
        if sizes is None or (self.k and self.joint_exceedances) or max(sizes) > rows:
            raise InputError(f"Give one of k and joint_exceedances, with no value over the {rows:,} rows.")
        if self.distances and sites == 2:
            raise InputError("distances needs three or more sites.")
        truth = world.truth if supplies(world.truth).extremal_coefficients else None
        outputs, known = list(model.entries), dict[str, Any](world.with_truth(model))
        if sites > 2 and supplies(model).tail_at_level:
            truth = world.truth if supplies(world.truth).maxima_density else None
            outputs += ["chi", "eta", *["chi_true", "eta_true"] * bool(truth)] * bool(self.distances)
        elif sites > 2:
            outputs += [*variogram_powers(model), *["theta_error"] * bool(truth)]
            outputs += ["theta", "theta_pair", *["theta_true"] * bool(truth)] * bool(self.distances)
            known |= {f"{name}_true": value for name, value in variogram_powers(world.truth).items() if known}
        elif truth and not supplies(truth).max_stable_law and model.name in TAILS.values():
            outputs += [f"{name}_true" for name in model.entries]
        else:
            truth = None
        distances = None if self.distances is None else np.array(self.distances)
        known["k" if self.k else "joint_exceedances"] = np.repeat(sizes, len(self.distances or [0]))
        known |= {} if distances is None else {"distance": np.tile(distances, len(sizes))}
        free, jointly = free_mask(model, self.fix), estimator.is_joint or sites == 2
        stage = EstimateByM(model, truth, free, np.array(sizes), distances, self.k is None, jointly)
        seconds = 2e-3 * len(sizes) + rows * sites**2 * (1e-7 + 1e-8 * len(sizes))
        return Recipe((world.simulation, stage), outputs, seconds, len(sizes), known=known)
