"""Models of time, simulated years and tables of depths, as text."""

import pandas as pd

from jaxtail.data.year_grid import YearGrid
from jaxtail.errors import abridged, command
from jaxtail.estimation.fit import Fit
from jaxtail.prediction.depths import Depths
from jaxtail.prediction.simulated_years import SimulatedYears
from jaxtail.presentation.margins import climate_text
from jaxtail.presentation.text import days_text, number, paragraph, text_table
from jaxtail.temporal.registry import TIME_MODELS

_MOST_SITES_SHOWN = 3


def describe_time_models(fit: Fit) -> str:
    members = [member for member in fit.time_members if member.weight]
    if len(members) == 1:
        return TIME_MODELS[members[0].model].title
    return "models of time " + " and ".join(f"{member.model} ({member.weight:.0%})" for member in members)


def second_opinion_note() -> str:
    return (
        "Far beyond the record, how many sites a storm strikes rests on the record's few largest, and the count of "
        f"such storms can be off by a factor of two or three. Check any one that matters with {command('risk')}."
    )


def years_text(result: SimulatedYears) -> str:
    grid = YearGrid(result.days, result.step_days)
    first, last = (f"{date.day} {date:%B}" for date in grid.dates[[0, -1]])
    span = "one following on from another" if grid.is_unbroken else f"each from {first} to {last}"
    heading = [
        f"Model: {result.model}",
        f"Years: {result.n_years:,} at {len(result.names):,} sites{climate_text(result)}, {span}",
        f"Rows:  {grid.rows:,} a year, {days_text(grid.step)} apart, in the data's units",
    ]
    blocks = [
        "\n".join(heading),
        "\n".join(paragraph(f"Note: {note}") for note in result.notes),
        f"Wrote {abridged(result.files)}." * bool(result.files),
    ]
    return "\n\n".join(filter(None, blocks))


def _by_duration(table: pd.DataFrame, value: str, lower: str, upper: str, digits: int) -> str:
    """A line for each return period, and a column for each duration."""
    rows = [["years", *map(days_text, table.duration.unique())]]
    for years, line in table.groupby("years"):
        figures = line[[value, lower, upper]].to_numpy()
        cells = ("{} ({} to {})".format(*(number(x, digits) for x in each)) for each in figures)
        rows.append([f"{years:g}", *cells])
    return text_table(rows)


def depths_text(result: Depths) -> str:
    what = "mean" if result.mean else "total"
    blocks = [
        f"Model: {result.model}{climate_text(result)}\n"
        f"The {what} over each duration that one storm passes in so many years, with its 95% interval."
    ]
    names = result.table.site.unique()
    if result.area is not None:
        levels = _by_duration(result.area, "level", "lower", "upper", 4)
        blocks.append(f"Over the area, as the weighted mean of {len(names)} sites:\n{levels}")
        factors = _by_duration(result.area, "reduction", "reduction_lower", "reduction_upper", 2)
        blocks.append(f"Areal reduction factors, which are the area's {what} over the mean of its sites':\n{factors}")
    if len(names) > _MOST_SITES_SHOWN:
        blocks.append("To see a site's own table, pick it. The saved table has every site.")
    else:
        for name in names:
            own = result.table[result.table.site == name]
            blocks.append(f"At {name}:\n{_by_duration(own, 'level', 'lower', 'upper', 4)}")
    return "\n\n".join([*blocks, *(paragraph(f"Note: {note}") for note in result.notes)])
