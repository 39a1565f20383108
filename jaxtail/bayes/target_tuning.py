"""From a fit to the density that the chains sample: its points, its adjustment and its coordinates."""

from dataclasses import replace
from typing import Any

import jax
import numpy as np
from jax import Array

from jaxtail.bayes import laplace
from jaxtail.bayes.adjustment import Adjustment, curvature_matrix
from jaxtail.bayes.bounds import Bounds
from jaxtail.bayes.chains import Chains, kernel_of, visit
from jaxtail.bayes.posterior import QmcCheck
from jaxtail.bayes.priors import Priors
from jaxtail.bayes.target import FixedPoints, Target
from jaxtail.bayes.transport import Transport
from jaxtail.errors import InputError
from jaxtail.estimation.dependence_class import inflation
from jaxtail.estimation.fit import Fit, likelihood_name
from jaxtail.estimation.monte_carlo_error import reallocate
from jaxtail.likelihoods.base import Likelihood, Sample
from jaxtail.likelihoods.censoring import starting_blocks
from jaxtail.likelihoods.registry import likelihood_for
from jaxtail.numerics.sobol import salt_of
from jaxtail.runtime.cache import run_compiled
from jaxtail.runtime.settings import Tuning
from jaxtail.runtime.threads import map_on_cores

# The shift of a posterior mean that the fixed points may cause, in standard deviations.
_SHIFT = 0.07
_REPLICATES, _CHECKED_DRAWS, _FEWEST_BLOCKS = 8, 64, 2.0
_COMPETITIVE, _STEP = 15.0, 2e-3


def _prepared(sample: Sample, seed: Array, kind: Any, **censoring: Any) -> tuple[Likelihood, FixedPoints]:
    likelihood = kind.prepare(sample, **censoring)
    return likelihood, FixedPoints(
        salt_of(jax.random.key(seed)), likelihood._plan(None), starting_blocks(likelihood.rows.counts)
    )


def _placed(target: Target, anchor: np.ndarray) -> FixedPoints:
    return target.points._replace(plan=kernel_of(target).placing(anchor)(anchor))


def _outside(bounds: Bounds, values: Array) -> tuple[Array, Array]:
    """Points on the real line, and the slope of the map back."""
    z = bounds.outside(values)
    return z, jax.jvp(bounds.inside, (z,), (jax.numpy.ones_like(z),))[1]


def _point(bounds: Bounds, names: tuple[str, ...], params: dict[str, float]) -> tuple[np.ndarray, np.ndarray]:
    return jax.tree.map(
        np.asarray, run_compiled(_outside, bounds, np.array([params[name] for name in names]), tuning=Tuning.NONE)
    )


def _tuned(target: Target, anchor: np.ndarray, places: list[np.ndarray], precision: float) -> Target:
    """Points placed for `anchor`, and added until they hardly tilt the density at any of `places`."""
    if target.likelihood.is_exact:
        return target
    tuned = _placed(target, anchor)
    blocks = np.where(np.asarray(tuned.blocks) > 0, np.maximum(tuned.blocks, _FEWEST_BLOCKS), 0)
    for _ in range(4):
        blocks = 2 ** np.ceil(np.log2(np.maximum(blocks, 1))) * (blocks > 0)
        target, shares = target._replace(points=tuned._replace(blocks=blocks)), np.zeros(len(blocks))
        for w in places:
            place, detail = visit(target, w, _REPLICATES)
            if np.isfinite(place.log_density):
                weight = target.adjustment.weight
                covariance = weight**2 * np.linalg.inv(weight * detail.information + np.eye(len(w)))
                shifts = _REPLICATES * np.einsum("ij,nij->n", covariance, detail.noise) / len(w)
                shares = np.fmax(shares, shifts * (precision / _SHIFT) ** 2)
        if shares.sum() <= 1:
            break
        # A little short, as they are then rounded up to powers of two.
        blocks = np.maximum(blocks, np.asarray(run_compiled(reallocate, blocks, shares, tuning=Tuning.NONE)) * 0.7)
    return target


def is_regular(fit: Fit) -> bool:
    """Whether the likelihood is near enough to one quadratic for its curvature to describe it."""
    transition = fit.model.transition
    near = [rival for rival in fit.rivals if ((fit.loglik or 0) - rival.loglik) / inflation(fit) < _COMPETITIVE]
    is_skewed = (
        transition and transition.name not in fit.fixed and fit.params[transition.name] <= transition.regular_above
    )
    return fit.status == "converged" and not near and not is_skewed


def _curved(target: Target, fit: Fit) -> Adjustment:
    names, plain = target.priors.names, target.adjustment
    centre, slopes = _point(plain.domains, names, fit.params)
    probe = target._replace(priors=replace(target.priors, bounds=plain.domains))
    below, above = (
        [visit(probe, centre + step * axis)[1].score for axis in np.eye(len(names))] for step in (-_STEP, _STEP)
    )
    bends = np.subtract(below, above) / (2 * _STEP)
    curvatures, directions = np.linalg.eigh((bends + bends.T) / 2)
    information = directions * np.maximum(np.abs(curvatures), 0.01) @ directions.T
    free = [list(fit.params).index(name) for name in names]
    covariance = np.array(fit.rank_covariance or fit.covariance, float)[np.ix_(free, free)] / np.outer(slopes, slopes)
    return plain._replace(centre=centre, matrix=curvature_matrix(information, covariance))


def overstatement(fit: Fit) -> float:
    """The largest ratio of a parameter's true variance to the likelihood's own."""
    errors = fit.rank_se or fit.se
    ratios = [(se / naive) ** 2 for name, se in errors.items() if se and (naive := fit.hessian_se[name])]
    return max(inflation(fit), *ratios, 1.0)


def build_target(fit: Fit, sample: Sample, priors: Priors, adjustment: str) -> Target:
    names, size, precision = priors.names, len(priors.names), fit.settings.precision
    model = jax.tree.map(np.float64, fit.model)
    ends = (np.array([getattr(model.domains[name], end) for name in names], float) for end in ("lower", "upper"))
    weight = np.float64(1 / overstatement(fit) if adjustment == "magnitude" else 1)
    plain = Adjustment(Bounds(*ends, priors.bounds.unit), np.zeros(size), np.eye(size), weight)  # type: ignore[call-arg]
    settings, is_pair = fit.settings, len(fit.data.names) == 2
    static = {"censoring": settings.censoring, "bound_ties": settings.bound_ties}
    kind = likelihood_for(likelihood_name(settings), model, by_quadrature=is_pair)
    likelihood, points = run_compiled(
        _prepared, sample, np.int64(settings.seed), tuning=Tuning.NONE, kind=kind, **static
    )
    target = Target(model, likelihood, points, priors, plain, Transport.identity(size))

    near = [p.params for p in (*fit.rivals, *fit.profile) if weight * ((fit.loglik or 0) - p.loglik) < _COMPETITIVE]
    # An estimate on a boundary is infinitely far out, so the search starts short of it.
    seeds = [_point(priors.bounds, names, params)[0].clip(-5, 5) for params in (fit.params, *near)]
    target = _tuned(target, np.array(list(fit.params.values()), float), seeds[:1], precision)
    if adjustment == "curvature":
        target = target._replace(adjustment=_curved(target, fit))

    def density(z: np.ndarray) -> tuple[float, np.ndarray]:
        place = visit(target, z)[0]
        return float(place.log_density), place.gradient

    slices = laplace.survey(density, seeds)
    slices = slices if len(slices) > 1 else laplace.survey(density, [np.zeros(size)])
    if len(slices) < 2:
        raise InputError("The posterior is not finite near the estimates or the priors' centres. Widen the priors.")
    target = target._replace(transport=laplace.tabulate(slices))
    places = [np.r_[lead, np.zeros(size - 1)] for lead in (0.0, -1.5, 1.5)]
    return _tuned(target, visit(target, places[0])[1].probed, places[1:], precision)


def check_points(target: Target, chains: Chains) -> QmcCheck | None:
    """Reweights some draws by eight times as many fresh points, each time placed for the draw itself."""
    if target.likelihood.is_exact:
        return None
    w, values = (x.reshape(-1, x.shape[-1]) for x in (chains.w, chains.values))
    picks = np.linspace(0, len(w) - 1, min(_CHECKED_DRAWS, len(w))).astype(int)
    fresh = target._replace(points=target.points._replace(salt=np.asarray(target.points.salt) ^ np.uint32(1)))

    def log_weight(pick: Any) -> float:
        place, detail = visit(target, w[pick])
        precise = target._replace(points=_placed(fresh, detail.probed))
        return visit(precise, w[pick], _REPLICATES)[0].log_density - place.log_density

    logs = np.array(list(map_on_cores(log_weight, picks.tolist())))
    weights = np.exp(logs - logs.max()) / np.exp(logs - logs.max()).sum()
    shifts = (weights @ values[picks] - values[picks].mean(axis=0)) / np.maximum(values.std(axis=0), 1e-300)
    named = dict(zip(target.priors.names, np.nan_to_num(shifts).tolist(), strict=True))
    return QmcCheck(len(picks), float(np.nan_to_num(1 / (len(picks) * weights @ weights))), named)
