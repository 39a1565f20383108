"""The answer to a question about risk, and its text."""

from dataclasses import dataclass

from jaxtail.runtime.display import Displayed

TARGET_ERROR = 0.05


@dataclass(frozen=True)
class Estimate:
    """A value with its 95% interval.

    Attributes:
        value: The estimate.
        lower: The interval's lower end, or None if there is no interval.
        upper: Its upper end, likewise.
    """

    value: float
    lower: float | None
    upper: float | None


@dataclass(frozen=True)
class SiteLevel:
    """The level that one site must exceed.

    Attributes:
        name: The site's name.
        level: The level in the data's units, or None if the site has no fitted tail.
        probability: The chance of exceeding it in one row.
    """

    name: str
    level: float | None
    probability: float


@dataclass(frozen=True, repr=False)
class Risk(Displayed):
    """The result of `risk`: how often several sites exceed their levels in the same row. `print` shows it in words.

    Attributes:
        model: The model, in words.
        at_least: The number of sites that must exceed.
        sites: The sites, with their levels.
        probability: The chance of the event in one row.
        annual_probability: The chance of it at least once in a year of independent rows, or None without a time scale.
        return_period_rows: The mean number of rows from one event to the next.
        return_period_years: The same in years, or None without a time scale.
        rows_per_year: The time scale, if there is one.
        interval_method: How the intervals were found, in words.
        relative_error: The numerical error, at three standard errors, as a share of the probability.
        ok: Whether that error is under 5%.
        notes: What was assumed, and any cautions.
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
