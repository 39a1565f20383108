"""What `analyse` found."""

from dataclasses import dataclass

import pandas as pd

from jaxtail.diagnostics.coefficients import Coefficients
from jaxtail.diagnostics.references import Diagnosis
from jaxtail.estimation.class_tests import ClassTest
from jaxtail.presentation.text import paragraph
from jaxtail.runtime.display import Displayed
from jaxtail.space.sites import Sites
from jaxtail.validation.checks import Check
from jaxtail.validation.goodness_of_fit import GoodnessOfFit
from jaxtail.validation.ranking import Comparison


@dataclass(frozen=True, eq=False)
class Margins:
    sites: pd.DataFrame  # a row a site
    residuals: pd.DataFrame  # site, and the model's and the data's quantiles on the exponential scale
    cautions: tuple[str, ...]


@dataclass(frozen=True, eq=False)
class ClassEvidence:
    """`sensitivity` has threshold, estimate, lower, upper and dependence. Over `divide`, dependence lasts."""

    measure: str
    divide: float
    sensitivity: pd.DataFrame
    test: ClassTest | None = None


@dataclass(frozen=True, eq=False)
class Trial:
    """One model set against the data. `passed` is None if that could not be done."""

    model: str
    passed: bool | None
    finding: str
    detail: Check | GoodnessOfFit | None = None
    is_narrow: bool = False


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Findings(Displayed):
    """The result of `analyse`. `print` shows the conclusion, and `risks` is the table of joint risks.

    `threshold` is 0 for maxima. `adequate` names the best model that passed its checks, if any did. A part
    that could not be computed is None, and `notes` says why.
    """

    source: str
    description: str
    names: tuple[str, ...]
    sites: Sites | None
    units: str
    threshold: float
    dependence: str
    adequate: str | None
    headline: str
    conclusion: tuple[str, ...]
    margins: Margins
    diagnosis: Diagnosis | None
    tail_curves: pd.DataFrame | None
    coefficients: Coefficients | None
    comparison: Comparison
    evidence: ClassEvidence | None
    trials: tuple[Trial, ...]
    risk_sites: tuple[str, ...]
    risks: pd.DataFrame | None
    notes: tuple[str, ...]
    command: str
    versions: dict[str, str]

    @property
    def ok(self) -> bool:
        """Whether any model could be fitted."""
        return self.comparison.best is not None

    def __repr__(self) -> str:
        blocks = [f"Data: {self.source}: {self.description}", self.headline, *self.conclusion]
        return "\n\n".join(map(paragraph, blocks))
