"""The answer to a question about risk, and its text."""

from dataclasses import dataclass

from jaxtail.presentation.text import number, paragraph, text_table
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

    def __repr__(self) -> str:
        count = len(self.sites)
        which = {count: f"all {count} sites exceed their levels", 1: f"any of {count} sites exceeds its level"}.get(
            self.at_least, f"at least {self.at_least} of {count} sites exceed their levels"
        )
        event = (
            f"{which} in the same row" if self.at_least > 1 else which if count > 1 else "one site exceeds its level"
        )
        heading = [f"Model: {self.model}", f"Event: {event}"]
        if self.rows_per_year is not None:
            heading.append(f"Time:  {number(self.rows_per_year)} rows a year")
        levels = [[site.name, number(site.level), number(site.probability, 3)] for site in self.sites]
        figures = {
            "probability in one row": self.probability,
            "probability in one year": self.annual_probability,
            "return period (years)": self.return_period_years,
            "return period (rows)": None if self.return_period_years else self.return_period_rows,
        }
        rows = [[label, *(number(x, 3) for x in (e.value, e.lower, e.upper))] for label, e in figures.items() if e]
        blocks = [
            "\n".join(heading),
            text_table([["site", "level", "probability"], *levels]),
            text_table([["", "estimate", "95% from", "to"], *rows]),
            paragraph(f"Interval: {self.interval_method}.")
            + f"\nNumerical error: {self.relative_error:.1%} of the probability (three standard errors).",
            "" if self.ok else f"WARNING: {self.warning} Do not rely on these figures.",
            "\n".join(paragraph(f"Note: {note}") for note in self.notes),
        ]
        return "\n\n".join(filter(None, blocks))
