"""The `Likelihood` seam: what searches, standard errors, bootstraps and samplers work from."""

from typing import Any, ClassVar, NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxtail.errors import InputError, option
from jaxtail.integration.evaluate import Schedule
from jaxtail.likelihoods.censoring import CensoredRows, censor
from jaxtail.likelihoods.starting_values import starting_model
from jaxtail.models.base import Model
from jaxtail.models.parts import supplies
from jaxtail.numerics.arrays import namespace
from jaxtail.numerics.optimise import Evaluation
from jaxtail.numerics.trees import Pytree

# Of rows with an exceedance: fewer cannot carry a fit of even one parameter.
_FEWEST_EXTREME_ROWS = 5


class Sample(NamedTuple):
    """Data on the uniform scale. Maxima have thresholds of 0."""

    u: Any
    coords: Any
    thresholds: Any
    cutoff: Any = np.inf
    pairs: Any = None  # those within the cut-off, where they were listed beforehand
    slots: Any = None  # one for each of a block's neighbours, so that their number is known when compiling
    columns: Any = None  # (rows, slopes), of the formulas for the dependence
    kinds: Any = None  # (rows,): a whole number that rows with the same columns share
    tails: Any = None  # the `OwnTails` from which a joint fit starts


class Rule(NamedTuple):
    """The random points of a likelihood that is not exact."""

    salt: Array  # chooses them
    plan: Any
    schedule: Schedule
    replicates: Array


class RowDetail(NamedTuple):
    values: Array
    scores: Array  # (rows, parameters), on the working scale
    by_levels: Any = None  # (rows, sites)
    noise: Any = None  # (rows, 1 + parameters, 1 + parameters): Monte Carlo covariance of the value and scores


def _are_all_tied(u: Array, thresholds: Any) -> Array:
    """Whether three or more sites have the same value in every extreme row. A likelihood then has no maximum."""
    xp = namespace(u)
    seen = ~xp.isnan(u)
    spread = xp.where(seen, u, 0).max(axis=1) - xp.where(seen, u, 1).min(axis=1)
    is_extreme = (u > thresholds).any(axis=1)
    return (is_extreme & (seen.sum(axis=1) > 2)).any() & ~(is_extreme & (spread > 1e-12)).any()


class Likelihood(Pytree):
    """The base of every likelihood. Subclass it, with `contributions`, for your own.

    Once it is registered, its name is a `method`. Fits, standard errors, bootstraps, posteriors and sweeps follow.

    Attributes:
        name: What options and saved fits call it.
        is_composite: Whether it uses a value more than once. If so it has no AIC, and its posterior is widened.
        is_exact: Whether it has no Monte Carlo error.
        is_for_maxima: Whether rows are independent block maxima, of which nothing is censored.
        sample: The data on the uniform scale, with their thresholds.
        rows: The same data after censoring, with repeated rows counted once.
        coords: The sites' coordinates, or None for two variables with no sites.
    """

    name: ClassVar[str]
    is_composite: ClassVar[bool] = True
    is_exact: ClassVar[bool] = True
    is_for_maxima: ClassVar[bool] = False
    _takes_cutoff: ClassVar[bool] = False
    _takes_formulas: ClassVar[bool] = False  # for the dependence
    _gains_by_pilot: ClassVar[bool] = False  # Whether sites with no values cost it nothing, and leave it valid.
    # Whether it computes only the rows in its schedule's share, and leaves zeros in the others.
    _shares_rows: ClassVar[bool] = False

    sample: Sample
    rows: CensoredRows

    @property
    def coords(self) -> Array | None:
        return self.sample.coords

    @property
    def _is_single(self) -> bool:
        """Whether it is computed in float32, so that finite differences need long steps."""
        return False

    @property
    def _loglik_slack(self) -> float:
        """How many times the usual Monte Carlo error its value may have. Its search is coarser to match."""
        return 1

    @classmethod
    def check(cls, model: Model, sites: int, censoring: str, cutoff: float | None) -> None:
        """Raise `InputError` for a request that this likelihood cannot serve."""
        if cutoff is not None and not cls._takes_cutoff:
            raise InputError(f"A cut-off needs {option('method', 'pairwise')}.")
        parts = supplies(model)
        if parts.intensity:
            raise InputError(f"The {model.name} model's {option('method')} is censored, spectral or score.")
        if not parts.simulation:
            raise InputError(
                f"The {model.name} model describes only a tail. It needs {option('method', 'm-estimator')}."
            )
        if not parts.pair_law:
            raise InputError(f"The {model.name} model has no likelihood. It is fitted to the record's events.")

    @classmethod
    def _notes_on(cls, values: np.ndarray) -> list[str]:
        """What it does to these data. It may refuse them."""
        return []

    @classmethod
    def _describe(cls, settings: Any, reach: str, extreme_rows: int) -> str:
        """Return the method in words. `reach` says which pairs or neighbours it uses."""
        threshold = settings.threshold if isinstance(settings.threshold, float) else "a threshold for each site"
        return (
            f"{cls.name} likelihood{reach}, {settings.censoring} censoring at {threshold}, "
            f"{settings.margins} margins; {extreme_rows:,} rows exceed"
        )

    def contributions(self, model: Model, levels: Array, exact: Array) -> Array:
        """Each row's log contribution, on the copula scale. It must work under jit and be differentiable.

        `levels` is (rows, sites): the uniform value where `exact`, the threshold where censored, and NaN if missing.
        Whole rows and columns of NaN may have been added.
        """
        raise NotImplementedError(f"{type(self).__name__} must define contributions(model, levels, exact).")

    @classmethod
    def prepare(cls, sample: Sample, censoring: str, bound_ties: bool) -> Self:
        """The likelihood of these data. Runs under jit."""
        return cls(sample, censor(sample.u, sample.thresholds, censoring, False))

    @classmethod
    def _prepared_in_numpy(cls, sample: Sample, censoring: str, bound_ties: bool) -> Self | None:
        """`prepare` with nothing to compile, if it and `_start` can run in NumPy."""
        return None

    def evaluate(self, model: Model, slopes: Array, rule: Rule | None) -> Evaluation:
        """The total and each row's detail, with derivatives on the scale whose own derivatives are `slopes`."""
        events, counts = self.rows.events, self.rows.counts

        def by_row(vector: Array, levels: Array) -> Array:
            found = self.contributions(model.from_vector(vector), jnp.where(events.seen, levels, jnp.nan), events.exact)
            return jnp.where(counts > 0, found, 0)

        at = model.to_vector(), events.levels
        values, pull_back = jax.vjp(by_row, *at)
        scores = jnp.where(counts[:, None] > 0, jax.jacfwd(by_row)(*at) * slopes, 0)
        by_levels = jnp.nan_to_num(pull_back(jnp.ones_like(values))[1])
        return self._total(self._blank(len(slopes)).extra._replace(values=values, scores=scores, by_levels=by_levels))

    def _total(self, detail: RowDetail) -> Evaluation:
        counts = self.rows.counts
        gradient = counts @ detail.scores
        centred = detail.scores - gradient / counts.sum()
        return Evaluation(counts @ detail.values, gradient, (centred.T * counts) @ centred, detail)

    def _blank(self, size: int) -> Evaluation:
        """Zeros in the shapes of an evaluation with so many parameters."""
        xp = namespace(self.rows.counts)
        rows, sites = self.rows.events.levels.shape
        shapes = rows, (rows, size), (rows, sites), (rows, size + 1, size + 1)
        return Evaluation(xp.zeros(()), xp.zeros(size), xp.zeros((size, size)), RowDetail(*map(xp.zeros, shapes)))

    def _by_levels(self, model: Model, found: Evaluation) -> Array:
        return self.rows.counts[:, None] * found.extra.by_levels

    def _start(self, model: Model, free: Array) -> Model:
        u = self.sample.u
        return starting_model(model, free, u > self.sample.thresholds, ~namespace(u).isnan(u), self.coords)

    def _is_usable(self, free: Array) -> Array:
        u, thresholds = self.sample.u, self.sample.thresholds
        is_informative = ((u > thresholds).any(axis=1).sum() >= _FEWEST_EXTREME_ROWS) & ~_are_all_tied(u, thresholds)
        is_uniform = ~((u < 0) | (u >= 1)).any() & ((thresholds > 0) & (thresholds < 1)).all()
        return (is_informative | ~free.any()) & is_uniform

    def _uses(self) -> Array | int:
        """How often each value is used."""
        return 1

    def _block_costs(self) -> Array | float:
        """The relative work of one block of points in each row."""
        return 1.0

    def _plan(self, anchor: Model | None, active: Array | None = None, old: Any = None) -> Any:
        """Where the random points go, if there are any: `old` with the `active` rows tuned to `anchor`."""
        return None
