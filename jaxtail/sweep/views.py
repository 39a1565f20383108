"""The parts of a summary that a config's plots and tables ask for."""

from typing import Any

import numpy as np
import pandas as pd

from jaxtail.sweep.config import TableView, View
from jaxtail.sweep.spelling import column_for, in_summary


def _matches(column: pd.Series, wanted: list[Any]) -> pd.Series:
    numeric = column.dtype.kind == "f" and all(isinstance(value, int | float) for value in wanted)
    return column.round(9).isin(np.round(wanted, 9)) if numeric else column.isin(wanted)


def selection(summary: pd.DataFrame, view: View) -> pd.DataFrame:
    """The rows of the view's values. A quantity that arranges them is there as `at NAME`, by its median."""
    rows = summary[summary.quantity.isin(view.values)]
    for name in dict.fromkeys(view.labels):
        medians = summary.loc[summary.quantity == name, ["cell", "item", "median"]]
        if len(medians):
            rows = rows.merge(medians.rename(columns={"median": f"at {name}"}), on=["cell", "item"])
        else:
            rows = rows.assign(**{f"at {name}": rows.get(column_for(in_summary(name), list(rows.columns)))})
    for name, wanted in view.where.items():
        rows = rows[_matches(rows[f"at {name}"], wanted)]
    return rows.assign(absolute_bias=rows.bias.abs(), absolute_bias_se=rows.bias_se, truth_se=np.nan)


def text_of(value: Any) -> str:
    return f"{value:g}" if isinstance(value, float) else str(value)


def table_of(summary: pd.DataFrame, table: TableView) -> pd.DataFrame:
    """Each entry is a statistic with its Monte Carlo error in brackets."""
    lines: dict[tuple, dict[str, str]] = {}
    for row in selection(summary, table).to_dict("records"):
        place = tuple(text_of(row[f"at {name}"]) for name in table.rows)
        line = lines.setdefault(place, dict(zip(table.rows, place, strict=True)))
        for statistic in table.statistics:
            parts = [*(text_of(row[f"at {name}"]) for name in table.columns), row["quantity"], statistic]
            value, error = (table.scale * row[name] for name in (statistic, f"{statistic}_se"))
            entry = f"{value:.{table.decimals}f}" + f" ({error:.{table.decimals}f})" * bool(np.isfinite(error))
            entry = entry.replace("-", "−")  # A hyphen would begin a formula in a spreadsheet.
            heading = " ".join(parts if len(table.statistics) > 1 else parts[:-1])
            # Cells that the table does not tell apart are all shown, never silently dropped.
            entries = [*line.get(heading, "").split("; "), entry if np.isfinite(value) else ""]
            line[heading] = "; ".join(dict.fromkeys(filter(None, entries)))
    return pd.DataFrame(lines.values())
