"""What an estimator finds. A `Fit` is this, with a record of the request and the data."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any

import jax
import numpy as np

from jaxtail.estimation.fit import FAILURES, Member, MEstimate, Point
from jaxtail.estimation.profile_peaks import Points
from jaxtail.estimation.solution import Solution, Status
from jaxtail.models.base import Model
from jaxtail.neural.network import Network
from jaxtail.numerics.precision import finite


@dataclass(frozen=True, kw_only=True)
class Fitted:
    """The fields mean what they do in `Fit`. Errors are arrays in the order of the model's entries, or None.

    With no `dependence`, the verdict on the class and the status's message follow from the estimates.
    """

    model: Model
    status: str = "converged"
    message: str = ""
    covariance: np.ndarray | None = None
    rank_covariance: np.ndarray | None = None
    hessian_se: np.ndarray | None = None
    mc_se: np.ndarray | None = None
    se_method: str = ""
    refits: tuple[Model, ...] = ()
    loglik: float | None = None
    loglik_mc_se: float | None = None
    aic: float | None = None
    clic: float | None = None
    fixed: frozenset[str] = frozenset()
    on_boundary: tuple[str, ...] = ()
    undetermined: tuple[str, ...] = ()
    profile: tuple[Point, ...] = ()
    rivals: tuple[Point, ...] = ()
    dependence: str = ""
    conclusion: str = ""
    notes: tuple[str, ...] = ()
    m_estimate: MEstimate | None = None
    members: tuple[Member, ...] = ()
    intervals: dict[str, tuple[float, float]] = field(default_factory=dict)
    network: Network | None = None

    @property
    def ok(self) -> bool:
        return self.status not in FAILURES

    def as_fields(self) -> dict[str, Any]:
        """Return the fields of a `Fit`, as plain Python values with None for a number that does not exist."""
        names = list(self.model.entries)
        unknown = np.full(len(names), np.nan)

        def by_name(values: np.ndarray | None) -> dict[str, float | None]:
            return dict(zip(names, map(finite, unknown if values is None else values), strict=True))

        covariance = np.outer(unknown, unknown) if self.covariance is None else self.covariance
        fields = vars(self) | {
            "model": with_plain_numbers(self.model),
            "refits": tuple(map(with_plain_numbers, self.refits)),
            "covariance": _nested(covariance),
            "se": by_name(standard_errors(covariance)),
            "hessian_se": by_name(self.hessian_se),
            "mc_se": by_name(self.mc_se),
            "fixed": tuple(name for name in names if name in self.fixed),
        }
        if self.rank_covariance is not None:
            fields["rank_covariance"] = _nested(self.rank_covariance)
            fields["rank_se"] = by_name(standard_errors(self.rank_covariance))
        return fields


def standard_errors(covariance: np.ndarray) -> np.ndarray:
    """NaN where there is no variance, or rounding has left it below 0."""
    variances = np.diag(covariance)
    return np.sqrt(np.where(variances >= 0, variances, np.nan))


def _nested(matrix: np.ndarray) -> tuple[tuple[float | None, ...], ...]:
    return tuple(tuple(map(finite, row)) for row in matrix)


def with_plain_numbers(model: Model) -> Model:
    return jax.tree.map(lambda leaf: np.asarray(leaf) if np.ndim(leaf) else float(leaf), model)


def fitted_by_search(solution: Solution, fixed: frozenset[str]) -> Fitted:
    """Return where a search ended, with its sandwich covariance but none of the figures of a likelihood."""
    names = list(solution.params)

    def marked(mask: Iterable[Any]) -> tuple[str, ...]:
        return tuple(name for name, mark in zip(names, mask, strict=True) if mark)

    def points(found: Points) -> tuple[Point, ...]:
        pairs = zip(found.values.tolist(), found.loglik.tolist(), strict=True)
        return tuple(Point(dict(zip(names, at, strict=True)), loglik) for at, loglik in pairs if np.isfinite(loglik))

    return Fitted(
        model=solution.model,
        status=Status(int(solution.status)).name.lower(),
        covariance=np.asarray(solution.covariance),
        mc_se=np.array([solution.mc_se[name] for name in names]),
        fixed=fixed,
        on_boundary=marked(solution.on_boundary),
        undetermined=marked(solution.undetermined),
        profile=points(solution.profile),
        rivals=points(solution.rivals),
    )


def sandwich_description(solution: Solution, has_estimated_margins: bool) -> str:
    text = f"sandwich, allowing for serial dependence (a window of {int(solution.window)} rows)"
    return f"{text} and estimated margins" if has_estimated_margins else text
