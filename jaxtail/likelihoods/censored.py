"""The full censored likelihood of Huser and Wadsworth (2019, section 3.1), by randomised quasi-Monte Carlo."""

from typing import Any, Self

import jax.numpy as jnp
from jax import Array, lax
from jax.typing import ArrayLike

from jaxtail.errors import InputError, option
from jaxtail.integration.by_row import ByRow
from jaxtail.integration.evaluate import integrate
from jaxtail.integration.plan import Plan, blank_plan, make_plan
from jaxtail.likelihoods.base import Likelihood, RowDetail, Sample
from jaxtail.likelihoods.censoring import FEW_SITES, QUIET_SHARE, censor, censored_rows, starting_blocks
from jaxtail.models.base import Model
from jaxtail.models.copula import checked_inputs, log_events, naming_wrong_lengths, row_by_row
from jaxtail.models.parts import supplies
from jaxtail.models.slopes import at_columns
from jaxtail.numerics.optimise import Evaluation
from jaxtail.numerics.precision import as_float64
from jaxtail.numerics.sobol import BLOCK, salted

MOST_SITES = 300


def _kinds(sample: Sample) -> Any:
    return 0 if sample.kinds is None else sample.kinds


class Censored(Likelihood):
    name, is_composite, is_exact = "censored", False, False
    _shares_rows = True
    _takes_formulas = True

    @classmethod
    def check(cls, model: Model, sites: int, censoring: str, cutoff: float | None) -> None:
        super().check(model, sites, censoring, cutoff)
        if sites > 2 and not supplies(model).gaussian_field:
            raise InputError(f"This model needs {option('method', 'pairwise')}.")
        if sites > MOST_SITES:
            raise InputError(f"{sites} sites are too many for the full likelihood. Use {option('method', 'vecchia')}.")

    @classmethod
    def prepare(cls, sample: Sample, censoring: str, bound_ties: bool) -> Self:
        return cls(sample, censor(sample.u, sample.thresholds, censoring, bound_ties, _kinds(sample)))

    @classmethod
    def _prepared_in_numpy(cls, sample: Sample, censoring: str, bound_ties: bool) -> Self | None:
        return cls(sample, censored_rows(sample.u, sample.thresholds, censoring, bound_ties, _kinds(sample)))

    def _in_rows(self, model: Model) -> Model | ByRow:
        columns = self.sample.columns
        return model if columns is None else ByRow(model, jnp.asarray(columns), at_columns)

    @property
    def _is_single(self) -> bool:
        return self.rows.events.levels.shape[1] > FEW_SITES

    def _plan(self, anchor: Model | None, active: Array | None = None, old: Any = None) -> Plan:
        if anchor is None:
            return blank_plan(self.rows.events, jnp.float32 if self._is_single else float)
        return make_plan(self._in_rows(anchor), self.coords, self.rows.events, active, old)  # type: ignore[arg-type]

    def evaluate(self, model: Model, slopes: Array, rule: Any) -> Evaluation:
        """Likelihoods are pooled before their logs are taken, so the bias falls with the number of replicates."""
        (salt, plan, schedule, replicates), rows, blank = rule, self.rows, self._blank(len(slopes)).extra
        models = self._in_rows(model)

        def add(done: Array, state: tuple[Array, RowDetail]) -> tuple[Array, RowDetail]:
            mean, pooled = state
            values, scores, by_levels = integrate(models, self.coords, rows.events, plan, schedule, salted(salt, done))
            scores = (scores.model if isinstance(scores, ByRow) else scores).to_vector() * slopes
            # A row that is not computed has 0 each time, and keeps exactly that.
            top = jnp.maximum(pooled.values, values)
            weight = jnp.exp(values - top)
            total = done * jnp.exp(pooled.values - top) + weight
            share = (weight / total)[:, None]
            gap = jnp.column_stack([values, scores]) - mean
            return mean + gap / (done + 1), RowDetail(
                top + jnp.log1p((total - done - 1) / (done + 1)),
                pooled.scores + share * (scores - pooled.scores),
                pooled.by_levels + share * (by_levels - pooled.by_levels),
                pooled.noise + gap[:, :, None] * gap[:, None] * done / (done + 1),
            )

        _, detail = lax.fori_loop(
            0, replicates, add, (blank.noise[:, 0], blank._replace(values=blank.values - jnp.inf))
        )
        noise = detail.noise * rows.counts[:, None, None] ** 2 / (replicates * jnp.maximum(replicates - 1, 1))
        return self._total(detail._replace(noise=noise))


def censored_contributions(
    key: Array,
    model: Model,
    u: ArrayLike,
    coords: ArrayLike | None = None,
    *,
    threshold: ArrayLike = 0.95,
    censoring: str = "partial",
    points: ArrayLike = 256,
    anchor: Model | None = None,
) -> Array:
    """Compute each row's term of the censored log-likelihood.

    Their sum is equation (18) of Huser and Wadsworth (2019).

    Args:
        key: A JAX random key, for the likelihood's quasi-random points.
        model: A model object, with the values of its parameters. Any of them may have a value for each row.
        u: (times, sites) on the uniform scale, with NaN where missing.
        coords: (sites, 2), or None for two variables with no sites.
        threshold: One probability, or one for each site.
        censoring: "partial" censors each value under its threshold; "joint" only rows with no exceedance.
        points: The number of quasi-random points for each row with an exceedance. Rows with none get an eighth as
            many, which they pool if they have the same parameters.
        anchor: The model to which the points are tuned. Give one to make the result exactly smooth in the parameters.

    Returns:
        The log contributions on the copula scale, (times,). A model outside its domain gives −inf.
    """
    model, u, coords = checked_inputs(model, u, coords)
    anchors = None if anchor is None else row_by_row(as_float64(anchor), len(u))
    with naming_wrong_lengths(model, len(u)):
        return contributions_by(key, model, u, coords, threshold, censoring, points, anchors)


def contributions_by(
    key: Array, model: Model, u: Array, coords: Array | None, threshold: Any, censoring: str, points: Any, anchor: Any
) -> Array:
    """`censored_contributions` for checked inputs, and any anchor that `log_events` takes."""
    models = row_by_row(model, len(u))
    is_shared = models is model
    rows = censor(u, as_float64(threshold), censoring, model.singular_at_ties, 0 if is_shared else jnp.arange(len(u)))
    blocks = starting_blocks(rows.counts) * points / BLOCK
    if not is_shared:
        blocks *= jnp.where(rows.events.exact.any(axis=1), 1, QUIET_SHARE)
    return log_events(key, models, coords, rows.events, blocks, anchor)[rows.source]
