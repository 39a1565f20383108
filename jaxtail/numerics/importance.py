"""Adaptive importance sampling of E f(Z), for a standard normal vector Z. In NumPy or JAX.

Points are drawn from a mixture q of normal laws with shifted means, and each counts f(z) φ(z) / q(z). A rare event can
happen in several ways, so the mixture starts with a component on each, and weighted EM then moves them. Each batch is
unbiased given the earlier ones, so the adaptation never has to stop.
"""

from collections.abc import Callable
from typing import Any, NamedTuple, Self

import numpy as np

from jaxtail.numerics.arrays import is_known, namespace, while_loop
from jaxtail.numerics.draws import Draws, Key, fold_in, stratified_draws
from jaxtail.numerics.trees import select

BATCH = 2048
_EVEN_SHARE = 0.1  # of the points, spread evenly over the components so that none is forgotten
_LOG_NEGLIGIBLE = -100.0


class Effort(NamedTuple):
    """In batches: those that only adapt, then the fewest and the most spent on reaching `relative_se`."""

    relative_se: float = 0.005
    warm_up: int = 24
    fewest: int = 32
    most: int = 1500


class Proposal(NamedTuple):
    """The density q(z) = unmoved φ(z) + (1 − unmoved) Σⱼ sharesⱼ φ(z − centresⱼ)."""

    centres: Any  # (components, dimensions)
    shares: Any
    unmoved: Any = 0.0  # It keeps every ratio φ / q under 1 / unmoved.

    @classmethod
    def around(cls, centre: Any, unmoved: float) -> Self:
        return cls(centre[None], namespace(centre).ones(1), unmoved)

    def resized(self, dimensions: int) -> Self:
        """For a function of more or fewer normals. Any new ones are not shifted."""
        spare = namespace(self.centres).pad(self.centres, ((0, 0), (0, dimensions)))
        return self._replace(centres=spare[:, :dimensions])


class Proposed(NamedTuple):
    """Points from a `Proposal`."""

    draws: Draws
    log_ratios: Any  # log φ / q at each point
    parts: Any  # (components, points): in proportion to each shifted component's density there
    total: Any  # of the parts


def propose(proposal: Proposal, draws: Draws) -> Proposed:
    """Turn standard normal draws into draws from the proposal. Each component takes a run of the points."""
    centres, shares, unmoved = proposal
    xp = namespace(draws.normals)
    points = len(draws.uniforms)
    if is_known(~centres.any()):
        return Proposed(draws, xp.zeros(points), shares[:, None], 1.0)
    shares = (1 - _EVEN_SHARE) * shares + _EVEN_SHARE / len(shares)
    starts = unmoved + (1 - unmoved) * (xp.cumsum(shares) - shares)
    component = xp.searchsorted(starts, (xp.arange(points) + draws.uniforms) / points, side="right")
    shifts = xp.concatenate([xp.zeros_like(centres[:1]), centres]).astype(draws.normals.dtype)
    # Each library gathers quickest along its own choice of axis.
    normals = draws.normals + (shifts.T.take(component, axis=1) if xp is np else shifts[component].T)

    log_parts = shifts[1:] @ normals + (xp.log(shares) - xp.sum(centres**2, axis=1) / 2)[:, None]
    largest = log_parts.max(axis=0)
    parts = xp.exp(log_parts - largest)
    total = parts.sum(axis=0)
    log_ratios = -largest - xp.log(unmoved * xp.exp(xp.minimum(-largest, 600)) + (1 - unmoved) * total)
    return Proposed(draws._replace(normals=normals), log_ratios, parts, total)


def moved_towards(proposal: Proposal, proposed: Proposed, weights: Any, patience: Any = 0.0) -> Proposal:
    """One step of EM, which takes each centre to the weighted mean of its points and each share to their weight.

    With `patience` the step is partial: a centre goes n / (n + patience · dimensions / 2) of the way, where n is the
    effective number of its points.
    """
    xp = namespace(weights)
    centres, shares, _ = proposal
    claims = proposed.parts * (weights / proposed.total)
    mass = claims.sum(axis=1) + 1e-100
    effective = mass**2 / (xp.sum(claims**2, axis=1) + 1e-100)
    means = claims @ proposed.draws.normals.T / mass[:, None]
    step = effective / (effective + patience * centres.shape[1] / 2)
    return proposal._replace(
        centres=centres + step[:, None] * (means - centres),
        shares=shares + (mass / mass.sum() - shares) / xp.maximum(2 * patience, 1),
    )


class Sums(NamedTuple):
    """Of positive terms and of their squares, on the log scale: enough for their mean and its standard error."""

    count: Any = 0.0  # type: ignore[assignment]
    log_total: Any = -np.inf
    log_squares: Any = -np.inf

    def plus(self, other: "Sums") -> "Sums":
        xp = namespace(self, other)
        return Sums(
            self.count + other.count,
            xp.logaddexp(self.log_total, other.log_total),
            xp.logaddexp(self.log_squares, other.log_squares),
        )

    def as_one_term(self) -> "Sums":
        return Sums(1.0, self.log_total, 2 * self.log_total)

    @property
    def log_mean(self) -> Any:
        xp = namespace(self)
        return self.log_total - xp.log(xp.maximum(self.count, 1))

    @property
    def relative_se(self) -> Any:
        """√(Σw² / (Σw)² − 1 / n) for n independent terms w. It is infinite if they are all 0."""
        xp = namespace(self)
        is_empty = self.log_total == -np.inf
        concentration = xp.exp(self.log_squares - 2 * xp.where(is_empty, 0, self.log_total))
        return xp.where(is_empty, np.inf, xp.sqrt(xp.maximum(concentration - 1 / xp.maximum(self.count, 1), 0)))


class BatchedSums(NamedTuple):
    """For batches of equal size, whose points may share some random material."""

    of_points: Sums = Sums()
    of_batches: Sums = Sums()

    def plus(self, batch: Sums) -> "BatchedSums":
        return BatchedSums(self.of_points.plus(batch), self.of_batches.plus(batch.as_one_term()))

    @property
    def relative_se(self) -> Any:
        """The larger of the errors that the points and the batches show. Only the second includes what is shared."""
        xp = namespace(self)
        between = xp.where(self.of_batches.count > 3, self.of_batches.relative_se, 0)
        return xp.maximum(self.of_points.relative_se, between)


class Integral(NamedTuple):
    log_value: Any
    relative_se: Any
    points: Any


class _Progress(NamedTuple):
    batch: Any
    proposal: Proposal
    sums: BatchedSums


def integrate(
    key: Key, log_integrand: Callable[[Draws], Any], start: Proposal, effort: Effort, log_known: Any = -np.inf
) -> Integral:
    """Estimate exp(log_known) + E f(Z), where `log_integrand` gives log f at each of a batch of points."""
    xp = namespace(start.centres)
    dimensions = start.centres.shape[1]

    def advance(progress: _Progress) -> _Progress:
        draws = stratified_draws(fold_in(key, progress.batch), dimensions, BATCH)
        proposed = propose(progress.proposal, draws)
        log_weights = log_integrand(proposed.draws) + proposed.log_ratios
        largest = xp.maximum(log_weights.max(), -1e300)
        weights = xp.exp(log_weights - largest)
        batch = Sums(BATCH, xp.log(weights.sum()) + largest, xp.log(weights @ weights) + 2 * largest)
        # The largest weights are capped, as a few points would otherwise decide. Steps shorten as time goes on.
        capped = xp.minimum(weights, weights.mean() * BATCH**0.5)
        proposal = moved_towards(progress.proposal, proposed, capped, 1 + progress.batch / 16)
        sums = select(progress.batch < effort.warm_up, progress.sums, progress.sums.plus(batch))
        return _Progress(progress.batch + 1, proposal, sums)

    def estimate(sums: BatchedSums) -> Integral:
        log_mean = sums.of_points.log_mean
        log_value = xp.logaddexp(log_mean, log_known)
        sampled_share = xp.where(log_mean == -np.inf, 1, xp.exp(log_mean - log_value))
        return Integral(log_value, sums.relative_se * sampled_share, sums.of_points.count)

    def is_unfinished(progress: _Progress) -> Any:
        found = estimate(progress.sums)
        counted = progress.batch - effort.warm_up
        matters = (found.log_value > _LOG_NEGLIGIBLE) | (found.log_value == -np.inf)
        is_imprecise = matters & (found.relative_se > effort.relative_se)
        return (counted < effort.fewest) | (is_imprecise & (counted < effort.most))

    with np.errstate(divide="ignore", invalid="ignore"):
        return estimate(while_loop(xp, is_unfinished, advance, _Progress(xp.zeros((), int), start, BatchedSums())).sums)
