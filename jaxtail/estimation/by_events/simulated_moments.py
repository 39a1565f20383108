"""Matching for any model that can simulate: the method of simulated moments (McFadden 1989).

The moments are each pair's χ, and the counts of joint events for each exceedance. The estimate minimises

    Σ n (μ(θ) − s log μ(θ))

over them, where s is a moment in the record, n is the number of exceedances behind it, and μ(θ) is its mean in
simulated records. Each of those has the record's length and gaps, and is ranked by itself, so that μ shares the bias
that ranks give s at the highest levels. Every θ meets the same random numbers, so μ changes almost smoothly. The search
is Fisher scoring, with slopes from differences over a few standard errors, so `sample` needs no derivatives.
"""

from collections.abc import Collection
from typing import NamedTuple

import jax
import numpy as np
from scipy.optimize import minimize
from scipy.special import xlogy

from jaxtail.errors import InputError
from jaxtail.estimation.bootstrap import simulated_rows
from jaxtail.estimation.by_events.counts import JointEvents
from jaxtail.estimation.by_events.record import Exceedances, Record, RefittableModel
from jaxtail.estimation.by_events.summaries import EventSummaries, resampled_summaries, summarise_events
from jaxtail.estimation.working_scale import WorkingScale, starting_point
from jaxtail.models.base import Model
from jaxtail.runtime.cache import run_compiled
from jaxtail.space.distance import typical_distance

_BATCH_VALUES = 100_000
# A simulation this many times as long as the record adds 5% to the standard errors.
_SIMULATED_RECORDS = 10
_FEWEST_SIMULATED_ROWS = 50_000
# Starting values are sought with this share of the simulation, at this many values of each parameter.
_ROUGH_SHARE = 0.2
_SCANNED = 7
_MOST_STEPS = 15
# As shares of a parameter's range on the working scale: the differences behind the slopes, and the longest step.
_DIFFERENCES = (0.004, 0.12)
_LONGEST_STEP = 0.25
# Shorter differences give noisy slopes, which overstate the information.
_DIFFERENCE_IN_ERRORS = 3.0
# In standard errors: a step that ends the search, and one that the simulation's own noise could explain.
_SMALL_STEP = 0.3
_NOISY_STEP = 1.5
# The distances from the estimate at which the refits may be held, and the number of them that are tried by simulation.
_REACHES = (1.0, 0.25, 0.12, 0.06, 0.03, 0.015)
_TRIED_REFITS = 10
# As a share of the deviance that chance explains: a rise that the simulation's own noise could give.
_NOISY_DEVIANCE = 0.1


class MatchedMoments(NamedTuple):
    found: RefittableModel
    unused: tuple[str, ...] = ()  # the free parameters that the simulations do not depend on
    on_boundary: tuple[str, ...] = ()
    undetermined: tuple[str, ...] = ()
    misfit: float = 0.0  # the deviance left, over that which 95% of the resamples have from the record


class _Simulations:
    """A model's moments as a function of its free parameters, each of which runs from 0 to 1 over its range."""

    def __init__(self, record: Record, events: JointEvents, model: Model, fixed: Collection[str]) -> None:
        self.record = record
        self.events = events
        self.model = jax.tree.map(np.float64, model)
        self.is_free = np.array([name not in fixed for name in model.entries])
        self._start, self._lower, upper = starting_point(self.model, record.coords, self.is_free)
        self._width = upper - self._lower
        rows = len(record.u)
        self._batch_rows = rows * max(_BATCH_VALUES // record.u.size, 1)
        self.batches = -(-max(_SIMULATED_RECORDS * rows, _FEWEST_SIMULATED_ROWS) // self._batch_rows)
        self.total_rows = self.batches * self._batch_rows
        # (sites, levels): where the highest value that does not pass each level stands, among a site's sorted values.
        exceedances = np.ceil(record.seen.sum(axis=0)[:, None] * record.rates - 0.5).astype(int)
        self._level_places = rows - 1 - exceedances

    @property
    def names(self) -> np.ndarray:
        return np.array(list(self.model.entries))[self.is_free]

    @property
    def start(self) -> np.ndarray:
        return ((self._start - self._lower) / self._width)[self.is_free]

    def model_at(self, point: np.ndarray) -> Model:
        x = self._start.copy()
        x[self.is_free] = self._lower[self.is_free] + self._width[self.is_free] * point
        values = WorkingScale.of(self.model, typical_distance(self.record.coords)).inverse(x)[0]
        return self.model.replace(**dict(zip(self.names.tolist(), values[self.is_free], strict=True)))

    def rows(self, model: Model, batch: int) -> np.ndarray:
        seed = np.int64(self.record.seed)
        return np.asarray(
            run_compiled(simulated_rows, seed, np.int64(batch), model, self.record.coords, rows=self._batch_rows)
        )

    def hold_unused(self) -> tuple[str, ...]:
        """Hold each parameter that changes no simulated value, such as the range of a model that has no field."""
        # Away from the start, at which one parameter's value may switch another off.
        inside = 0.9 * self.start + 0.047
        base = self.rows(self.model_at(inside), 0)
        self._check_uniform(base)
        moves = np.where(inside < 0.5, 0.2, -0.2) * np.eye(len(inside))
        is_unused = [np.array_equal(self.rows(self.model_at(inside + move), 0), base) for move in moves]
        unused = tuple(self.names[np.array(is_unused, bool)].tolist())
        self.is_free &= ~np.isin(list(self.model.entries), unused)
        return unused

    def _check_uniform(self, rows: np.ndarray) -> None:
        wanted = (self._batch_rows, self.record.u.shape[1])
        if rows.shape != wanted:
            raise InputError(f"The {self.model.name} model's sample must have the shape {wanted}, not {rows.shape}.")
        rate = self.record.rates[0]
        share = np.mean(rows > 1 - rate)
        # The bound on the noise holds however dependent the sites are.
        is_off = abs(share - rate) > 0.1 * rate + 5 * np.sqrt(rate / len(rows))
        if not np.isnan(rows).any() and (is_off or rows.min() < 0 or rows.max() > 1):
            raise InputError(
                f"The {self.model.name} model's sample must be uniform on (0, 1) at each site. Its values run from "
                f"{rows.min():.3g} to {rows.max():.3g}, and {share:.1%} of them are over {1 - rate:g}."
            )

    def _heights(self, u: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the number of levels that each value passes, and whether it is seen, in the rows that have any."""
        rows, sites = self.record.u.shape
        seen = np.broadcast_to(self.record.seen.T[:, None], (sites, len(u) // rows, rows))
        u = u.T.reshape(seen.shape) * seen
        levels = np.take_along_axis(np.sort(u, axis=-1), self._level_places[:, None], axis=-1)
        is_extreme = (u > levels[..., :1]).any(axis=0)
        heights = sum((u > level[..., None]).astype(np.int8) for level in np.moveaxis(levels, -1, 0))
        return np.asarray(heights)[:, is_extreme], seen[:, is_extreme]

    def moments(self, point: np.ndarray, batches: int) -> np.ndarray:
        """NaN where the model cannot be simulated."""
        model = self.model_at(point)
        parts = []
        for batch in range(batches):
            u = self.rows(model, batch)
            if np.isnan(u).any():
                return np.array(np.nan)
            parts.append(self._heights(u))
        heights, seen = map(np.hstack, zip(*parts, strict=True))
        ones = np.ones(heights.shape[1], np.float32)
        rates = self.record.rates
        summaries = summarise_events(Exceedances(heights, seen, weights=ones, blocks=ones), self.events, rates)
        # A fraction of one hit, so that an event that was never drawn is not taken as impossible.
        return _moments(summaries) + 0.2 / (batches * self._batch_rows * rates[0])


def _moments(summaries: EventSummaries) -> np.ndarray:
    ratios = summaries.hits / np.maximum(summaries.exceedances, 1e-9)
    return np.concatenate([np.nan_to_num(summaries.chi), ratios.reshape(*ratios.shape[:-2], -1)], axis=-1)


def _weights(record: Record, summaries: EventSummaries) -> np.ndarray:
    """Return the number of exceedances behind each moment. The pairs together count as the kinds of event do."""
    seen = record.seen.astype(np.float32)
    shared_rows = (seen.T @ seen)[np.triu_indices(seen.shape[1], 1)] * np.isfinite(summaries.chi)
    if not shared_rows.any():
        raise InputError("No two sites have a value in the same extreme row.")
    kinds = summaries.hits.shape[1]
    by_pair = shared_rows * record.rates[0] * kinds / np.count_nonzero(shared_rows)
    return np.concatenate([by_pair, summaries.exceedances.ravel()])


class _LinearModel(NamedTuple):
    """Near a point, the logs of the moments as linear in the parameters."""

    point: np.ndarray
    log_moments: np.ndarray
    slopes: np.ndarray  # (moments, parameters)


class _MomentSearch:
    def __init__(self, simulations: _Simulations, record: Record) -> None:
        self.simulations = simulations
        summaries = summarise_events(record.exceedances(), simulations.events, record.rates)
        self.observed = _moments(summaries)
        self.weights = _weights(record, summaries)
        self.resampled = _moments(resampled_summaries(record, simulations.events))

    def deviance(self, moments: np.ndarray, observed: np.ndarray) -> float:
        total = 2 * self.weights @ (xlogy(observed, observed) - xlogy(observed, moments) - observed + moments)
        return float(np.nan_to_num(total, nan=np.inf, posinf=np.inf))

    def deviance_at(self, point: np.ndarray, batches: int) -> float:
        return self.deviance(self.simulations.moments(point, batches), self.observed)

    def scanned_start(self, batches: int) -> np.ndarray:
        """Move each parameter in turn to its best value on a coarse grid, the correlation's first."""
        point = self.simulations.start.copy()
        for parameter in reversed(range(len(point))):
            candidates = np.tile(point, (_SCANNED + 1, 1))
            candidates[1:, parameter] = np.linspace(0.15, 0.85, _SCANNED)
            point = min(candidates, key=lambda candidate: self.deviance_at(candidate, batches))
        return point

    def linearised(self, point: np.ndarray, differences: np.ndarray, batches: int) -> _LinearModel:
        def log_moments(at: np.ndarray) -> np.ndarray:
            return np.broadcast_to(np.log(self.simulations.moments(at, batches)), self.observed.shape)

        centre = log_moments(point)
        slopes = []
        for parameter, move in enumerate(np.diag(differences)):
            low = np.clip(point - move, 0, 1)
            high = np.clip(point + move, 0, 1)
            change = log_moments(high) - log_moments(low)
            slopes.append(np.nan_to_num(change) / (high - low)[parameter])
        return _LinearModel(point, centre, np.reshape(slopes, (len(point), len(centre))).T)

    def information(self, linear: _LinearModel) -> np.ndarray:
        """The identity matrix only settles what the moments say nothing of."""
        weighted = linear.slopes.T * self.weights * np.exp(linear.log_moments)
        return weighted @ linear.slopes + 1e-3 * np.eye(len(linear.point))

    def solve(self, linear: _LinearModel, observed: np.ndarray, reach: float = 1.0) -> np.ndarray:
        """Return the best point by the linear model, within the parameters' ranges and within `reach` of its centre."""
        units = np.diag(self.information(linear)) ** -0.5

        def loss(scaled: np.ndarray) -> tuple[float, np.ndarray]:
            change = np.clip(linear.slopes @ (units * scaled), -30, 30)
            moments = np.exp(linear.log_moments + change)
            value = self.weights @ (moments - np.exp(linear.log_moments) - observed * change)
            return value, units * (self.weights * (moments - observed) @ linear.slopes)

        lower = np.maximum(-linear.point, -reach)
        upper = np.minimum(1 - linear.point, reach)
        bounds = np.column_stack([lower, upper]) / units[:, None]
        best = minimize(loss, np.zeros(len(units)), jac=True, method="L-BFGS-B", bounds=bounds).x
        return np.clip(linear.point + units * best, 0, 1).round(12)

    def standard_errors(self, linear: _LinearModel) -> np.ndarray:
        scores = (self.resampled - self.observed) * self.weights @ linear.slopes
        return np.linalg.solve(self.information(linear), scores.T).std(axis=1) + 1e-9

    def trusted_reach(self, linear: _LinearModel, batches: int, tolerance: float) -> float:
        """Return how far from its centre the linear model predicts simulations to within this deviance.

        That is the whole range, unless the moments leave a curved ridge along which the refits could run off.
        """
        centre = self.simulations.moments(linear.point, batches)

        def error_at(point: np.ndarray) -> float:
            simulated = self.simulations.moments(point, batches) / centre
            predicted = np.exp(np.clip(linear.slopes @ (point - linear.point), -30, 30))
            return self.deviance(np.exp(linear.log_moments) * simulated, np.exp(linear.log_moments) * predicted)

        for reach in _REACHES:
            trials = [self.solve(linear, observed, reach) for observed in self.resampled[:_TRIED_REFITS]]
            if np.quantile([error_at(point) for point in trials], 0.8, method="higher") < tolerance:
                break
        return reach

    def fisher_scoring(self, point: np.ndarray, batches: int) -> tuple[_LinearModel, bool]:
        """Return the linear model at the last iterate, and whether the search converged."""
        differences = np.full(len(point), _DIFFERENCES[1] / 3)
        for _ in range(_MOST_STEPS):
            linear = self.linearised(point, differences, batches)
            deviance = self.deviance(np.exp(linear.log_moments), self.observed)
            if not np.isfinite(deviance):
                break
            errors = self.standard_errors(linear)
            differences = (_DIFFERENCE_IN_ERRORS * errors).clip(*_DIFFERENCES)
            step = self.solve(linear, self.observed, _LONGEST_STEP) - point
            size = np.abs(step / errors).max()
            if size < _SMALL_STEP:
                return linear, True
            trials = (point + share * step for share in (1, 0.5, 0.25, 0.1))
            better = next((trial for trial in trials if self.deviance_at(trial, batches) < deviance), None)
            if better is None:
                return linear, bool(size < _NOISY_STEP)
            point = better
        return linear, False


def match_moments(record: Record, model: Model, fixed: Collection[str]) -> MatchedMoments:
    """Fit the free parameters. The refits solve the linear model at the estimate, as far as that can be trusted."""
    if not model.entries:
        return MatchedMoments(RefittableModel(model, lambda number: model))
    simulations = _Simulations(record, JointEvents(record), model, fixed)
    unused = simulations.hold_unused()
    search = _MomentSearch(simulations, record)
    batches = simulations.batches
    usual_deviance = np.quantile([search.deviance(search.observed + 1e-4, each) for each in search.resampled], 0.95)
    if not simulations.is_free.any():
        misfit = search.deviance_at(simulations.start, batches) / usual_deviance
        return MatchedMoments(RefittableModel(model, lambda number: model, np.isfinite(misfit)), unused, misfit=misfit)

    rough = max(round(_ROUGH_SHARE * batches), 1)
    starts = np.unique([simulations.start, search.scanned_start(rough)], axis=0)
    ends = [search.fisher_scoring(start, rough)[0].point for start in starts]
    linear, converged = search.fisher_scoring(min(ends, key=lambda end: search.deviance_at(end, batches)), batches)

    estimate = linear.point
    deviance = search.deviance(np.exp(linear.log_moments), search.observed)
    if not converged:
        return MatchedMoments(RefittableModel(simulations.model_at(estimate), lambda number: model, False), unused)

    reach = search.trusted_reach(linear, rough, usual_deviance)
    solved = search.solve(linear, search.observed, reach)
    solved_deviance = search.deviance_at(solved, batches)
    if solved_deviance < deviance + _NOISY_DEVIANCE * usual_deviance:
        estimate = solved
        deviance = solved_deviance
    # The simulation's own noise adds to the record's, in the ratio of their lengths.
    inflation = np.sqrt(1 + len(record.u) / simulations.total_rows)
    resolved = np.array([search.solve(linear, observed, reach) for observed in search.resampled])
    refits = np.clip(linear.point + inflation * (resolved - linear.point), 0, 1)
    is_held_back = np.mean(np.abs(resolved - linear.point) >= reach - 1e-9, axis=0) > 0.1
    # A value that is uniform over the range has a standard deviation of 0.29.
    is_flat = is_held_back | (search.standard_errors(linear) > 0.29)
    return MatchedMoments(
        found=RefittableModel(simulations.model_at(estimate), lambda number: simulations.model_at(refits[number])),
        unused=unused,
        on_boundary=tuple(simulations.names[(estimate <= 0) | (estimate >= 1)].tolist()),
        undetermined=tuple(simulations.names[is_flat].tolist()),
        misfit=deviance / usual_deviance,
    )
