"""The record of one fit: plain Python values that print, compare and save."""

from dataclasses import dataclass, field
from typing import Any

from jaxtail.likelihoods.maxima import OfMaxima
from jaxtail.likelihoods.pairwise import Pairwise
from jaxtail.likelihoods.registry import LIKELIHOODS
from jaxtail.margins.base import Margin
from jaxtail.margins.registry import MARGINS
from jaxtail.margins.site_scales import AnyScale
from jaxtail.models.base import Model
from jaxtail.runtime.display import Displayed
from jaxtail.space.sites import Sites

FAILURES = ("imprecise", "not_converged", "invalid")


@dataclass(frozen=True)
class Point:
    """A point on the likelihood surface."""

    params: dict[str, float]
    loglik: float


@dataclass(frozen=True)
class MSettings:
    """One of `joint_exceedances` and `k` is None. A rectangle is x0, x1, y0, y1."""

    joint_exceedances: int | None
    k: int | None
    rectangles: tuple[tuple[float, ...], ...]


@dataclass(frozen=True)
class PairEstimate:
    site1: str
    site2: str
    distance: float | None
    k: float | None
    joint: int
    theta: float | None
    status: str


@dataclass(frozen=True)
class MEstimate:
    """What a fit by the M-estimator adds. `limit_se` takes pairs as independent and margins as known."""

    objective: float | None
    limit_se: dict[str, float | None]
    derived: dict[str, float]
    derived_se: dict[str, float | None]
    pairs: tuple[PairEstimate, ...]


@dataclass(frozen=True)
class Settings:
    method: str
    threshold: float | tuple[float, ...]
    censoring: str
    margins: str
    precision: float
    seed: int
    ties: str  # the rule applied, so never "auto"
    cutoff: float | None  # of the pairwise likelihood; None is every pair
    bound_ties: bool = False  # whether values tied at the bottom of an uncensored row count as lower bounds
    block: str | None = None  # over which maxima were taken from the data given
    m_estimator: MSettings | None = None

    @property
    def is_for_maxima(self) -> bool:
        """Nothing is censored then, and the threshold is 0."""
        return self.censoring == "none"


@dataclass(frozen=True)
class DataSummary:
    source: str
    description: str
    names: tuple[str, ...]
    rows: int
    extreme_rows: int
    rows_per_year: float | None
    reading: dict[str, str] = field(default_factory=dict)  # the options that `read_data` was given
    digest: str | None = None  # of the values; fits saved by the first release have none


@dataclass(frozen=True)
class Bootstrap:
    """Refits to resampled data. `estimates` has a row for each one that worked, in the order of the parameters."""

    kind: str
    block_length: int | None
    seed: int
    replicates: int
    failed: int
    estimates: tuple[tuple[float, ...], ...]
    intervals: dict[str, tuple[float, float]]  # 95%, by percentiles


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Fit(Displayed):
    """A fitted model. `print` shows the table and the conclusion; None marks a number that does not exist."""

    model: Model
    status: str
    message: str = ""
    se: dict[str, float | None]
    se_method: str
    hessian_se: dict[str, float | None]
    mc_se: dict[str, float | None]
    covariance: tuple[tuple[float | None, ...], ...]
    loglik: float | None
    loglik_mc_se: float | None
    aic: float | None  # None for a pairwise likelihood of more than two sites
    clic: float | None
    fixed: tuple[str, ...]
    on_boundary: tuple[str, ...]
    undetermined: tuple[str, ...]
    profile: tuple[Point, ...]
    rivals: tuple[Point, ...]
    dependence: str = ""
    conclusion: str = ""
    notes: tuple[str, ...]
    settings: Settings
    data: DataSummary
    sites: Sites | None
    scales: tuple[AnyScale, ...]  # in the order of data.names
    bootstrap: Bootstrap | None = None
    m_estimate: MEstimate | None = None
    # For maxima, whose `se` and `covariance` take the margins as known: the same, allowing for their estimation.
    rank_se: dict[str, float | None] | None = None
    rank_covariance: tuple[tuple[float | None, ...], ...] | None = None

    @property
    def params(self) -> dict[str, Any]:
        return self.model.entries

    @property
    def ok(self) -> bool:
        return self.status not in FAILURES


def margin_of(settings: Settings) -> Margin:
    return MARGINS[settings.margins]()


def likelihood_name(settings: Settings) -> str:
    """Saved fits call the likelihood of maxima pairwise, with no censoring."""
    return OfMaxima.name if settings.is_for_maxima and settings.method == Pairwise.name else settings.method


def is_composite(settings: Settings, sites: int) -> bool:
    return sites > 2 and (settings.m_estimator is not None or LIKELIHOODS[likelihood_name(settings)].is_composite)
