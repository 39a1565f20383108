"""What `jaxtail conditional --return-period` adds: design levels, and draws of whole events."""

from typing import Any

import numpy as np
import pandas as pd

from jaxtail.api.conditional_extremes import conditional_extremes
from jaxtail.cli.output import check_file, distinct_outputs, show
from jaxtail.data.dataset import Dataset
from jaxtail.diagnostics.conditional_extremes import ConditionalExtremes
from jaxtail.errors import InputError, option, time_scale, upper_quantile
from jaxtail.io.csv_output import write_table
from jaxtail.io.readers.read import read_data
from jaxtail.io.stored.fits import plain
from jaxtail.prediction.observed_rows import checked_probabilities
from jaxtail.presentation.diagnostics import design_text


def _period_in_rows(dataset: Dataset, years: float, rows_per_year: float | None, threshold: float) -> float:
    if (per_year := time_scale(dataset.rows_per_year, rows_per_year)) is None:
        raise InputError(
            f"A return period needs a time scale, and {dataset.source} has none. Give {option('rows_per_year')}."
        )
    shortest = 1 / (1 - upper_quantile(threshold))
    if not shortest - 1e-9 <= years * per_year < 1e15:
        raise InputError(f"The return period must be finite and over {shortest / per_year:.3g} years, not {years:g}.")
    return years * per_year


def _design_record(result: ConditionalExtremes, years: float, rows: float, probabilities: Any) -> dict[str, Any]:
    """Beside the quantiles is each site's own return level, which is what complete dependence would give."""
    given, *own = result._levels(np.full(len(result.scales), 1 / rows)).tolist()
    quantiles = result.quantiles(rows, probabilities).rename(columns="q{}".format)
    table = pd.DataFrame({"site": quantiles.index, **quantiles.reset_index(drop=True), "own_level": own})
    return {"years": years, "rows": rows, "given_level": given, "levels": table}


def show_design(
    data: str,
    columns: str | None,
    years: float,
    json: bool,
    options: dict[str, Any],
    *,
    rows_per_year: float | None,
    quantiles: list[float] | None,
    out: str | None,
    draws: int | None,
    draws_out: str | None,
) -> None:
    """`options` are those of `conditional_extremes`."""
    for path in (outputs := distinct_outputs([out, draws_out])):
        check_file(path, [data])
    if draws is not None and draws_out is None:
        raise InputError(f"{option('draws')} needs {option('draws_out')}.")
    probabilities, dataset = checked_probabilities(quantiles or (0.05, 0.5, 0.95)), read_data(data, columns=columns)
    rows = _period_in_rows(dataset, years, rows_per_year, options["threshold"])
    result = conditional_extremes(dataset, **options)
    design = _design_record(result, years, rows, probabilities)
    if draws_out is not None:
        write_table(draws_out, result.simulate(rows, 10_000 if draws is None else draws, options["seed"]))
    if out is not None:
        write_table(out, design["levels"])
    text = [str(result), design_text(result.given, **design), *[f"Wrote {' and '.join(outputs)}."] * bool(outputs)]
    record = plain(result) | {"design": design, "files": {"table": out, "draws": draws_out}}
    show(record if json else "\n\n".join(text), json)
