"""What the likelihoods of an r-Pareto process share, and the two that need no integrals."""

from typing import Any, ClassVar, Self

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.linalg import solve_triangular

from jaxtail.errors import InputError, option
from jaxtail.integration.integrand import Events
from jaxtail.likelihoods.base import Likelihood, Sample
from jaxtail.likelihoods.censoring import CensoredRows
from jaxtail.models.base import Model
from jaxtail.models.conditional.base import to_laplace
from jaxtail.models.parts import supplies
from jaxtail.numerics import normal

_FEWEST_EVENTS = 5


def whole_rows(u: Array) -> Array:
    """An event's chance depends on which sites were seen, so rows with a gap are left out."""
    seen = ~jnp.isnan(u)
    return jnp.where((seen == seen.any(axis=0)).all(axis=1, keepdims=True), u, jnp.nan)


class OfPareto(Likelihood):
    _most_sites: ClassVar[int]
    _instead: ClassVar[str]

    @classmethod
    def check(cls, model: Model, sites: int, censoring: str, cutoff: float | None) -> None:
        if not supplies(model).intensity:
            raise InputError(f"{option('method', cls.name)} is for {option('model', 'r-pareto')}.")
        if cutoff is not None or censoring == "joint":
            raise InputError(f"The {model.name} model takes no {option('cutoff')} or joint censoring.")
        if sites > cls._most_sites:
            other = f"Use {option('method', cls._instead)}" if cls._instead else f"Pick some ({option('columns')})"
            raise InputError(f"The {cls.name} method takes up to {cls._most_sites:,} sites, not {sites:,}. {other}.")

    @classmethod
    def _notes_on(cls, values: np.ndarray) -> list[str]:
        seen = ~np.isnan(values)
        gaps, rows = np.sum(seen.any(axis=1) & ~seen.all(axis=1)), seen.any(axis=1).sum()
        if 2 * gaps > rows:
            raise InputError(
                f"An r-Pareto fit needs rows with no gaps, and {gaps:,} of the {rows:,} have one. "
                f"Leave out the short records ({option('columns')}), or fit another model."
            )
        return [f"{gaps:,} rows have a missing value, and are left out."] * bool(gaps)

    def _is_usable(self, free: Array) -> Array:
        return super()._is_usable(free) & ((self.rows.events.exact.any(axis=1).sum() >= _FEWEST_EVENTS) | ~free.any())


# Any one threshold serves as a unit where only the differences between the sites' logs matter.
_COMMON_UNIT = 0.5


def _log_sizes(u: Array, thresholds: Any, is_present: Array) -> Array:
    """On the Pareto scale, in units of the thresholds. Absent sites get 0."""
    return jnp.where(
        is_present, to_laplace(1 - jnp.nan_to_num(u, nan=0.5)) - to_laplace(1 - jnp.asarray(thresholds)), 0
    )


class OfLargeMeans(OfPareto):
    """Events are the rows whose mean passes the threshold, since the measure of those is the same in every model."""

    _most_sites, _instead = 3000, ""

    _title: ClassVar[str]

    @classmethod
    def _describe(cls, settings: Any, reach: str, extreme_rows: int) -> str:
        threshold = settings.threshold if isinstance(settings.threshold, float) else "a threshold for each site"
        return f"{cls._title} of the rows whose mean on the Pareto scale passes {threshold}, {settings.margins} margins"

    @classmethod
    def prepare(cls, sample: Sample, censoring: str, bound_ties: bool) -> Self:
        seen = ~jnp.isnan(u := whole_rows(sample.u))
        sizes = jnp.exp(_log_sizes(u, sample.thresholds, seen))
        is_event = jnp.sum(sizes * seen, axis=1) > seen.sum(axis=1)
        events = Events(jnp.nan_to_num(u, nan=0.5), seen & is_event[:, None], jnp.zeros_like(seen), seen)
        return cls(sample, CensoredRows(events, seen.any(axis=1) * 1.0, jnp.arange(len(u))))

    def _start(self, model: Model, free: Array) -> Model:
        """With the range that fits each site's nearest neighbour, since the closest pairs weigh most."""
        start, events = super()._start(model, free), self.rows.events
        if not {"range", "smooth"} <= start.params.keys():
            return start
        is_present, is_event = events.seen.any(axis=0), events.exact.any(axis=1)
        others = is_present & ~jnp.eye(len(is_present), dtype=bool)
        variogram = jnp.where(others, start.correlation.semivariogram(self.coords), jnp.inf)
        logs = _log_sizes(events.levels, _COMMON_UNIT, is_present)
        seen = is_event @ (logs - logs[:, variogram.argmin(axis=1)]) ** 2 / (2 * is_event.sum())
        moved = start.params["range"] * jnp.mean(seen / variogram.min(axis=1), where=is_present) ** (
            -1 / start.params["smooth"]
        )
        is_moved = start.named(free)["range"] & jnp.isfinite(moved) & (moved > 0)
        return start.replace(range=jnp.where(is_moved, moved, start.params["range"]))

    def _whitened(self, model: Model, levels: Array) -> tuple[Array, Array, Array, Array]:
        """The log sizes, their whitened increments from the first site, the root that whitens, and the other sites."""
        is_present, variogram = self.rows.events.seen.any(axis=0), model.correlation.semivariogram(self.coords)
        logs, first = _log_sizes(levels, self.sample.thresholds, is_present), is_present.argmax()
        others = is_present.at[first].set(False)
        covariance = variogram[first] + variogram[first, :, None] - variogram
        root = jnp.linalg.cholesky(jnp.where(others & others[:, None], covariance, jnp.eye(len(others))))
        # The thresholds only choose and weigh the events. The intensity is of values in one unit at every site.
        pareto_logs = _log_sizes(levels, _COMMON_UNIT, is_present)
        increments = others * (pareto_logs - pareto_logs[:, first, None] + variogram[first])
        return logs, solve_triangular(root, increments.T, lower=True), root, others


class Spectral(OfLargeMeans):
    """The density of the events, on the Pareto scale."""

    name, is_composite = "spectral", False
    _title = "spectral likelihood"

    def contributions(self, model: Model, levels: Array, exact: Array) -> Array:
        logs, whitened, root, others = self._whitened(model, levels)
        gaussian = others @ normal.log_pdf(whitened) - jnp.log(jnp.diag(root)).sum()
        return exact.any(axis=1) * (gaussian - logs @ (2 - others))


class GradientScore(OfLargeMeans):
    """Minus the weighted Hyvärinen score. Its weights vanish at the edge of the events, and at small values."""

    name = "score"
    _title = "gradient score"

    def contributions(self, model: Model, levels: Array, exact: Array) -> Array:
        logs, whitened, root, others = self._whitened(model, levels)
        is_present = self.rows.events.seen.any(axis=0)
        # The increments are this matrix times the log sizes.
        contrasts = others[:, None] * (jnp.eye(len(others)) - (is_present & ~others))
        by_logs = solve_triangular(root, contrasts, lower=True)
        slopes, curvatures = -whitened.T @ by_logs - (2 - others), -jnp.sum(by_logs**2, axis=0)
        shares = is_present * jnp.exp(logs) / is_present.sum()
        fading = jnp.exp(1 - shares.sum(axis=1, keepdims=True))
        weight, weight_slopes = 1 - fading, 1 - fading + shares * fading
        terms = 2 * weight * weight_slopes * slopes + weight**2 * (curvatures - slopes + slopes**2 / 2)
        return exact.any(axis=1) * -(terms @ is_present)
