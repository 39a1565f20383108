"""The censored likelihood of an r-Pareto process, for the rows in which some site passes its threshold.

On the log scale, one site's value x has the intensity exp(−x), and the others differ from it by Gaussian increments. So
the censored kernel serves. The measure of all the events is a sum over the sites of that site's alone touching its
threshold.
"""

from typing import Any, NamedTuple, Self

import jax
import jax.numpy as jnp
from jax import Array

from jaxtail.integration.evaluate import make_schedule
from jaxtail.integration.integrand import Events
from jaxtail.integration.mixing import Mixing
from jaxtail.likelihoods.base import RowDetail, Rule, Sample
from jaxtail.likelihoods.censored import MOST_SITES, Censored
from jaxtail.likelihoods.censoring import CensoredRows, censor, starting_blocks
from jaxtail.likelihoods.pareto import OfPareto, whole_rows
from jaxtail.models.base import Model
from jaxtail.models.mixtures.gaussian import NoMixing
from jaxtail.numerics.normal import LOG_SQRT_2PI
from jaxtail.numerics.optimise import Evaluation
from jaxtail.numerics.trees import Pytree, take


class _Increments(NoMixing):
    """Its `correlation` is the semivariogram."""

    def quantile(self, u: Array) -> Array:
        return -jnp.log1p(-u)

    def log_pdf(self, x: Array) -> Array:
        return -x

    def of_row(self, correlation: Array, x: Array, exact: Array) -> tuple[Array, Array, Array]:
        """The first exact site keeps its place, as an independent normal at 0."""
        first = (jnp.arange(len(x)) == exact.argmax()) * 1.0
        apart, level = correlation @ first, x @ first
        covariance = apart[:, None] + apart - correlation + jnp.diag(first)
        return covariance, x - level + apart, LOG_SQRT_2PI - level


class _AsField(Pytree):
    """What the kernel asks of a model and of its correlation."""

    model: Model

    @property
    def correlation(self) -> Self:
        return self

    def matrix(self, coords: Array | None) -> Array:
        return self.model.correlation.semivariogram(coords)

    def mixing(self) -> Mixing:
        return _Increments()

    def to_vector(self) -> Array:
        return self.model.to_vector()


class _Measure(NamedTuple):
    """The log of the measure of all the events."""

    value: Array
    scores: Array
    by_levels: Array
    noise: Array


def _measure(terms: RowDetail, thresholds: Array, is_present: Array) -> _Measure:
    logs = jnp.where(is_present, terms.values + jnp.log1p(-thresholds), -jnp.inf)
    shares = jax.nn.softmax(logs)
    by_levels = shares @ terms.by_levels - shares / (1 - thresholds)
    return _Measure(jax.nn.logsumexp(logs), shares @ terms.scores, by_levels, jnp.tensordot(shares**2, terms.noise, 1))


class CensoredPareto(OfPareto):
    name, is_composite, is_exact = Censored.name, False, False
    _most_sites, _instead = MOST_SITES, "score"

    # The events, and then a row for each site's term of the measure.
    integrals: Censored

    @classmethod
    def prepare(cls, sample: Sample, censoring: str, bound_ties: bool) -> Self:
        rows = censor(whole_rows(sample.u), sample.thresholds, censoring, False)
        is_present = rows.events.seen.any(axis=0)
        alone = jnp.eye(len(is_present), dtype=bool)
        thresholds, seen = (jnp.broadcast_to(x, alone.shape) for x in (sample.thresholds, is_present))
        events = Events(*map(jnp.vstack, zip(rows.events, (thresholds, alone, alone & False, seen), strict=True)))
        counts = jnp.append(rows.events.exact.any(axis=1), is_present) * 1.0
        return cls(sample, rows, Censored(sample, CensoredRows(events, counts, jnp.arange(len(counts)))))

    @property
    def _is_single(self) -> bool:
        return self.integrals._is_single

    def _as_field(self, model: Model) -> Any:
        return _AsField(model)

    def _plan(self, anchor: Model | None, active: Array | None = None, old: Any = None) -> Any:
        if anchor is None or active is None:
            return self.integrals._plan(None)
        return self.integrals._plan(self._as_field(anchor), (self.integrals.rows.counts > 0) & active.any(), old)

    def evaluate(self, model: Model, slopes: Array, rule: Any) -> Evaluation:
        """The row that stands for those with no exceedance carries the measure's points, noise and thresholds."""
        counts, is_present, size = self.rows.counts, self.rows.events.seen.any(axis=0), len(self.rows.counts)
        is_event = self.integrals.rows.counts[:size]
        carrier = (counts * (2 - is_event)).argmax()
        effort = rule.schedule.blocks[carrier] / starting_blocks(counts)[carrier]
        for_terms = is_present * effort * jnp.maximum(is_event.sum() / is_present.sum(), 1)
        schedule = make_schedule(jnp.append(is_event * rule.schedule.blocks, for_terms))
        own = Rule(rule.salt, rule.plan, schedule, rule.replicates)
        found = self.integrals.evaluate(self._as_field(model), slopes, own).extra
        events, thresholds = take(found, slice(size)), jnp.broadcast_to(self.sample.thresholds, is_present.shape)
        measure = _measure(take(found, slice(size, None)), thresholds, is_present)
        detail = RowDetail(
            events.values - is_event * measure.value,
            events.scores - is_event[:, None] * measure.scores,
            events.by_levels.at[carrier].add(-is_event.sum() / counts[carrier] * measure.by_levels),
            events.noise.at[carrier].add(is_event.sum() ** 2 * measure.noise),
        )
        return self._total(detail)
