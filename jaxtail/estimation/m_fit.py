"""The steps of a fit that are particular to the rank-based M-estimators."""

from collections.abc import Sequence

import jax
import numpy as np
from jax import Array

from jaxtail.data.dataset import Dataset
from jaxtail.errors import InputError
from jaxtail.estimation.fit import MEstimate, PairEstimate, Settings
from jaxtail.estimation.m_estimator import RANK_GRID, Counts, MSolution, solve_m
from jaxtail.estimation.sandwich import long_run_variance
from jaxtail.estimation.solution import LocalMaximum, Solution, Status, solution_at
from jaxtail.estimation.survival_counts import PairCount, Ranks, areas, choose_k
from jaxtail.estimation.working_scale import WorkingScale
from jaxtail.margins.ranks import ranks_of
from jaxtail.margins.site_fits import fit_site_tails, site_scale
from jaxtail.margins.site_scales import AnyScale
from jaxtail.models.base import Model
from jaxtail.models.parts import supplies
from jaxtail.numerics.precision import finite
from jaxtail.runtime.cache import run_compiled
from jaxtail.space.distance import pairs_within, typical_distance
from jaxtail.space.sites import coords_of


def to_ranks(values: np.ndarray, threshold: float) -> tuple[np.ndarray, tuple[AnyScale, ...]]:
    """The sites' tails play no part in the fit, and are kept for levels in the data's units."""
    levels, excesses, tails = fit_site_tails(values, threshold)
    rates = np.sum(excesses > 0, axis=0) / np.sum(~np.isnan(values), axis=0)
    scales = map(site_scale, values.T, levels.tolist(), rates.tolist(), *np.transpose(tails.params).tolist())
    return ranks_of(values), tuple(scales)


def _conclude(found: MSolution, free: Array, coords: Array | None, influence: Array, extreme: Array) -> Solution:
    scale = WorkingScale.of(found.model, typical_distance(coords))
    interior = free & ~scale.at_limit(found.model.to_vector())
    meat, window = long_run_variance(influence * interior, ~jax.numpy.isnan(extreme), extreme > 0)
    is_valid = found.model.is_valid()
    maximum = LocalMaximum(
        found.model, free, scale, -found.objective, found.information, meat, is_valid, found.converged
    )
    solution = solution_at(maximum)
    pinned = found.is_constrained & solution.ok
    return solution._replace(
        window=window,
        status=jax.numpy.where(pinned, Status.BOUNDARY, solution.status),
        on_boundary=solution.on_boundary | (pinned & free),
    )


def _influence(
    found: MSolution, ranks: Ranks, pairs: np.ndarray, counts: Sequence[PairCount], boxes: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Each row's effect on the gradient; and the gradient's variance if pairs were independent and margins known."""
    size, rows = found.information.shape[0], ranks.descending.shape[1]
    influence, limit = np.zeros((size, rows)), np.zeros((size, size))
    grid = np.linspace(0, (rows + 1) ** 0.5, 400) ** 2
    at_level = supplies(found.model).tail_at_level
    by_rank = np.zeros((len(ranks.descending), size, len(grid)))
    for pair, (k, _, status), slopes, tables in zip(pairs, counts, found.by_integrals, found.by_ranks, strict=True):
        if status == "ok":
            members, parts = areas(ranks, pair, k, boxes)
            own = (np.asarray(slopes, np.float32).T @ parts).astype(float)
            limit += own @ own.T
            if at_level:
                # The counts' mean has no part in the variance. With ζ free it has no effect on the gradient either.
                shared = np.isfinite(ranks.descending[pair]).all(axis=0)
                influence -= own.sum(axis=1, keepdims=True) / shared.sum() * shared
            for i in range(size):
                np.add.at(influence[i], members, own[i])
                for site, table in zip(pair, tables, strict=True):
                    by_rank[site, i] += np.interp(grid, RANK_GRID * k * boxes.max(), table[:, i]) / k
    for series, tables in zip(ranks.descending, by_rank, strict=True):
        seen = np.isfinite(series)
        effects = tables.take(np.rint(np.sqrt(np.where(seen, series, 0) / grid[1])).astype(int), axis=1) * seen
        influence += effects - effects.sum(axis=1, keepdims=True) / seen.sum() * seen
    return influence.T, limit


def solve_by_m(
    dataset: Dataset, u: np.ndarray, model: Model, free: np.ndarray, settings: Settings, is_joint: bool
) -> tuple[Solution, MEstimate, int]:
    """The last result counts the pairs whose widest rectangles reach tied values."""
    own_settings, coords = settings.m_estimator, coords_of(dataset)
    assert own_settings is not None
    ranks, pairs, boxes = Ranks.of(u), pairs_within(coords, settings.cutoff), np.array(own_settings.rectangles)
    counts = [choose_k(ranks, pair, own_settings.joint_exceedances, own_settings.k) for pair in pairs]
    usable = [count.k for count in counts if count.status == "ok"]
    if supplies(model).tail_at_level and usable:
        # Such a model is fitted to the counts' sizes, so a k that each pair chose by its own count would bias it.
        counts = [choose_k(ranks, pair, None, round(np.median(usable))) for pair in pairs]
    if "ok" not in (causes := dict.fromkeys(count.status for count in counts)):
        advice = "Ask for fewer" if "reaches tied values" in causes else "Change the number of"
        raise InputError(f"No pair can be estimated: {' and '.join(causes)}. {advice} exceedances.")
    reaches = (
        c.status == "ok" and c.k * boxes.max() > ranks.usable[p].min() for p, c in zip(pairs, counts, strict=True)
    )
    integrals, joint = np.zeros((len(pairs), len(boxes))), np.zeros(len(pairs))
    for i in (i for i, count in enumerate(counts) if count.status == "ok"):
        integrals[i], joint[i] = areas(ranks, pairs[i], counts[i].k, boxes)[1].sum(axis=1, dtype=float), counts[i].joint

    seen, ks = np.isfinite(ranks.descending).astype(np.float32), np.array([count.k for count in counts])
    shared = (seen @ seen.T)[*pairs.T].astype(float)
    data = Counts(integrals, joint, ks, shared, np.float64(len(u)), pairs, boxes, coords)  # type: ignore[arg-type]
    jointly = is_joint or u.shape[1] == 2
    found = jax.device_get(run_compiled(solve_m, jax.tree.map(np.float64, model), free, data, jointly=jointly))
    influence, limit = _influence(found, ranks, pairs, counts, boxes)
    extreme = np.fmax.reduce(u, axis=1) - (
        1 - np.median([count.k for count in counts if count.status == "ok"]) / len(u)
    )
    solution = jax.device_get(run_compiled(_conclude, found, free, coords, influence, extreme))

    # The same sandwich, around the limit's meat.
    deviations = np.array([solution.hessian_se[name] for name in model.entries])
    inside = np.ix_(*[np.isfinite(deviations)] * 2)
    bread, ratios = np.linalg.pinv(found.information[inside]), np.full(len(free), np.nan)
    ratios[inside[0].ravel()] = np.sqrt(np.diag(bread @ limit[inside] @ bread) / np.maximum(np.diag(bread), 1e-300))
    distances = [None] if coords is None else np.linalg.norm(coords[pairs[:, 0]] - coords[pairs[:, 1]], axis=1).tolist()
    thetas = found.thetas if u.shape[1] > 2 else [np.nan]
    estimates = tuple(
        PairEstimate(
            dataset.names[i], dataset.names[j], distance, finite(count.k), count.joint, finite(theta), count.status
        )
        for (i, j), distance, count, theta in zip(pairs, distances, counts, thetas, strict=True)
    )
    limit_se = dict(zip(model.entries, map(finite, ratios * deviations), strict=True))
    return solution, MEstimate(finite(found.objective), limit_se, {}, {}, estimates), int(sum(reaches))
