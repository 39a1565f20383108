"""The answer to a question about risk, and its text."""

from dataclasses import dataclass

from jaxtail.runtime.display import Displayed

TARGET_ERROR = 0.05


@dataclass(frozen=True)
class Estimate:
    """A value with its 95% interval, whose ends are None if there is none."""

    value: float
    lower: float | None
    upper: float | None


@dataclass(frozen=True)
class SiteLevel:
    name: str
    level: float | None  # in the data's units
    probability: float  # of exceeding it in one row


@dataclass(frozen=True, repr=False)
class Risk(Displayed):
    """How often at least `at_least` of `sites` exceed their levels in the same row. `print` shows it in words.

    `probability` is for one row. The annual probability and the return period in years are None without a
    time scale. `relative_error` is numerical, three standard errors; `ok` says that it is under 5%.
    """

    model: str
    at_least: int
    sites: tuple[SiteLevel, ...]
    probability: Estimate
    annual_probability: Estimate | None
    return_period_rows: Estimate
    return_period_years: Estimate | None
    rows_per_year: float | None
    interval_method: str
    relative_error: float
    ok: bool
    notes: tuple[str, ...]

    @property
    def warning(self) -> str:
        return "" if self.ok else f"The numerical error ({self.relative_error:.0%}) missed its target of 5%."
