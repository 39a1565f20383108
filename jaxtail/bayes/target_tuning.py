"""From a fit to the density that the chains sample: its points, its adjustment and its coordinates."""

from dataclasses import replace
from typing import Any

import jax
import numpy as np
from jax import Array

from jaxtail.bayes import laplace
from jaxtail.bayes.adjustment import Adjustment, curvature_matrix
from jaxtail.bayes.bounds import Bounds
from jaxtail.bayes.chains import Chains, kernel_of, posterior_at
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
_REPLICATES = 8
_CHECKED_DRAWS = 64
_FEWEST_BLOCKS = 2.0
# In log-likelihood: a point this near the maximum may hold some of the posterior.
_COMPETITIVE = 15.0
_STEP = 2e-3


def _prepared(sample: Sample, seed: Array, kind: Any, **censoring: Any) -> tuple[Likelihood, FixedPoints]:
    likelihood = kind.prepare(sample, **censoring)
    return likelihood, FixedPoints(
        salt_of(jax.random.key(seed)), likelihood._plan(None), starting_blocks(likelihood.rows.counts)
    )


def _points_tuned_to(target: Target, anchor: np.ndarray) -> FixedPoints:
    return target.points._replace(plan=kernel_of(target).planning(anchor)(anchor))


def _outside(bounds: Bounds, values: Array) -> tuple[Array, Array]:
    """Points on the real line, and the slope of the map back."""
    z = bounds.outside(values)
    return z, jax.jvp(bounds.inside, (z,), (jax.numpy.ones_like(z),))[1]


def _point(bounds: Bounds, names: tuple[str, ...], params: dict[str, float]) -> tuple[np.ndarray, np.ndarray]:
    return jax.tree.map(
        np.asarray, run_compiled(_outside, bounds, np.array([params[name] for name in names]), tuning=Tuning.NONE)
    )


def _tuned(target: Target, anchor: np.ndarray, test_points: list[np.ndarray], precision: float) -> Target:
    """Tune the integration's points to `anchor`, and add more until they hardly tilt the density at `test_points`."""
    if target.likelihood.is_exact:
        return target
    tuned = _points_tuned_to(target, anchor)
    blocks = np.where(np.asarray(tuned.blocks) > 0, np.maximum(tuned.blocks, _FEWEST_BLOCKS), 0)
    for _ in range(4):
        blocks = 2 ** np.ceil(np.log2(np.maximum(blocks, 1))) * (blocks > 0)
        target = target._replace(points=tuned._replace(blocks=blocks))
        shares = np.zeros(len(blocks))
        for w in test_points:
            point, terms = posterior_at(target, w, _REPLICATES)
            if np.isfinite(point.log_density):
                weight = target.adjustment.weight
                covariance = weight**2 * np.linalg.inv(weight * terms.information + np.eye(len(w)))
                shifts = _REPLICATES * np.einsum("ij,nij->n", covariance, terms.noise) / len(w)
                shares = np.fmax(shares, shifts * (precision / _SHIFT) ** 2)
        if shares.sum() <= 1:
            break
        # A little short, as they are then rounded up to powers of two.
        blocks = np.maximum(blocks, reallocate(blocks, shares) * 0.7)
    return target


def is_regular(fit: Fit) -> bool:
    """Whether the likelihood is near enough to one quadratic for its curvature to describe it."""
    transition = fit.model.transition
    near = [rival for rival in fit.rivals if ((fit.loglik or 0) - rival.loglik) / inflation(fit) < _COMPETITIVE]
    is_skewed = (
        transition and transition.name not in fit.fixed and fit.params[transition.name] <= transition.regular_above
    )
    return fit.status == "converged" and not (near or is_skewed or fit.settings.joint)


def _curved(target: Target, fit: Fit) -> Adjustment:
    """The adjustment that gives the likelihood the curvature of the fit's sandwich covariance."""
    names = target.priors.names
    plain = target.adjustment
    centre, slopes = _point(plain.domains, names, fit.params)
    on_domains = target._replace(priors=replace(target.priors, bounds=plain.domains))

    def score_at(z: np.ndarray) -> np.ndarray:
        _, terms = posterior_at(on_domains, z)
        return terms.score

    steps = _STEP * np.eye(len(names))
    bends = np.array([score_at(centre - step) - score_at(centre + step) for step in steps]) / (2 * _STEP)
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


def _of_covariance(fit: Fit, priors: Priors) -> list[laplace.Slice]:
    """The fit's own normal approximation, in which no variance is much over 1, as a prior would see to."""
    centre, slopes = _point(priors.bounds, priors.names, fit.params)
    free = [list(fit.params).index(name) for name in priors.names]
    covariance = np.array(fit.covariance, float)[np.ix_(free, free)] / np.outer(slopes, slopes)
    identity = np.eye(len(free))
    covariance = np.where(np.isfinite(covariance), covariance, identity)
    return laplace.normal_slices(centre.clip(-3, 3), np.linalg.inv(np.linalg.inv(covariance) + identity))


def build_target(fit: Fit, sample: Sample, priors: Priors, adjustment: str) -> Target:
    """The posterior in coordinates in which it is nearly standard normal, with enough points for its integrals."""
    names = priors.names
    size = len(names)
    settings = fit.settings
    model = jax.tree.map(np.float64, fit.model)
    lower = np.array([model.domains[name].lower for name in names], float)
    upper = np.array([model.domains[name].upper for name in names], float)
    weight = np.float64(1 / overstatement(fit) if adjustment == "magnitude" else 1)
    plain = Adjustment(Bounds(lower, upper, priors.bounds.unit), np.zeros(size), np.eye(size), weight)
    static = {"censoring": settings.censoring, "bound_ties": settings.bound_ties}
    kind = likelihood_for(likelihood_name(settings), model, by_quadrature=len(fit.data.names) == 2)
    likelihood, points = run_compiled(
        _prepared, sample, np.int64(settings.seed), tuning=Tuning.NONE, kind=kind, **static
    )
    target = Target(model, likelihood, points, priors, plain, Transport.identity(size))

    near = [p.params for p in (*fit.rivals, *fit.profile) if weight * ((fit.loglik or 0) - p.loglik) < _COMPETITIVE]
    # An estimate on a boundary is infinitely far out, so the search starts short of it.
    seeds = [_point(priors.bounds, names, params)[0].clip(-5, 5) for params in (fit.params, *near)]
    target = _tuned(target, np.array(list(fit.params.values()), float), seeds[:1], settings.precision)
    if adjustment == "curvature":
        target = target._replace(adjustment=_curved(target, fit))

    def density(z: np.ndarray) -> tuple[float, np.ndarray]:
        point, _ = posterior_at(target, z)
        return float(point.log_density), point.gradient

    slices = _of_covariance(fit, priors) if settings.joint else laplace.survey(density, seeds)
    slices = slices if len(slices) > 1 else laplace.survey(density, [np.zeros(size)])
    if len(slices) < 2:
        raise InputError("The posterior is not finite near the estimates or the priors' centres. Widen the priors.")
    target = target._replace(transport=laplace.tabulate(slices))
    _, at_centre = posterior_at(target, np.zeros(size))
    flanks = [np.r_[lead, np.zeros(size - 1)] for lead in (-1.5, 1.5)]
    return _tuned(target, at_centre.values, flanks, settings.precision)


def check_points(target: Target, chains: Chains) -> QmcCheck | None:
    """Reweights some draws by eight times as many fresh points, each time tuned to the draw itself."""
    if target.likelihood.is_exact:
        return None
    w, values = (x.reshape(-1, x.shape[-1]) for x in (chains.w, chains.values))
    picks = np.linspace(0, len(w) - 1, min(_CHECKED_DRAWS, len(w))).astype(int)
    fresh = target._replace(points=target.points._replace(salt=np.asarray(target.points.salt) ^ np.uint32(1)))

    def log_weight(pick: Any) -> float:
        point, terms = posterior_at(target, w[pick])
        precise = target._replace(points=_points_tuned_to(fresh, terms.values))
        precise_point, _ = posterior_at(precise, w[pick], _REPLICATES)
        return precise_point.log_density - point.log_density

    logs = np.array(list(map_on_cores(log_weight, picks.tolist())))
    weights = np.exp(logs - logs.max()) / np.exp(logs - logs.max()).sum()
    shifts = (weights @ values[picks] - values[picks].mean(axis=0)) / np.maximum(values.std(axis=0), 1e-300)
    named = dict(zip(target.priors.names, np.nan_to_num(shifts).tolist(), strict=True))
    return QmcCheck(len(picks), float(np.nan_to_num(1 / (len(picks) * weights @ weights))), named)
