"""The tidy table of results, and its summaries with their Monte Carlo errors."""

from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from jaxtail.estimation.solution import Status
from jaxtail.io.csv_output import csv_text
from jaxtail.sweep.batch import Part
from jaxtail.sweep.spelling import in_summary
from jaxtail.sweep.store import load_cell, load_parts
from jaxtail.sweep.study import Cell, Study

_STATUSES = np.array(["ok" if status == Status.CONVERGED else status.name.lower() for status in Status], object)
_QUANTILES = {"q2.5": 0.025, "q25": 0.25, "median": 0.5, "q75": 0.75, "q97.5": 0.975}


def _labels(study_labels: list[str], cell: Cell) -> dict[str, Any]:
    return {"cell": cell.id} | {name: cell.labels.get(name) for name in study_labels}


def _pooled(cell: Cell, stored: Part) -> Part:
    return stored._replace(values=stored.values | cell.recipe.pool(stored.values)) if cell.recipe.pool else stored


def whole_parts(folder: Path, cell: Cell, replicates: int) -> Iterator[Part]:
    """The stored parts, with any quantities that come from pooling them."""
    if cell.recipe.pool is None:
        yield from load_parts(folder, cell, replicates)
    elif stored := load_cell(folder, cell, replicates):
        yield _pooled(cell, stored)


def tidy(part: Part) -> pd.DataFrame:
    """A row for each item of each replicate."""
    replicates, status = part.replicates, part.values["status"].astype(int)
    items = status.shape[1]
    head = {"replicate": np.repeat(replicates, items), "item": np.tile(np.arange(items), len(replicates))}
    head |= {"status": _STATUSES[status.ravel()], "ok": status.ravel() <= Status.EVALUATED}
    return pd.DataFrame(head | {name: values.ravel() for name, values in part.values.items() if name != "status"})


def results_text(folder: Path, study: Study, stored: Iterable[str]) -> Iterator[str]:
    """The CSV file a batch at a time. TRUE and FALSE are what both R and pandas read as logical."""
    labels = study.labels
    columns = ["cell", *labels, "replicate", "item", "status", "ok", *dict.fromkeys([*study.quantities, *stored])]
    yield csv_text(pd.DataFrame(columns=columns))
    for cell in study.cells:
        for table in map(tidy, whole_parts(folder, cell, study.replicates)):
            table = table.assign(ok=np.where(table.ok, "TRUE", "FALSE"), **_labels(labels, cell))
            yield csv_text(table.reindex(columns=columns), header=False)


def _statistics(values: np.ndarray, truth: np.ndarray | float) -> dict[str, np.ndarray]:
    """Down the columns of (replicates, items), passing over NaN."""
    count, ordered = np.sum(~np.isnan(values), axis=0), np.sort(values, axis=0)

    def mean(terms: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        n = np.sum(~np.isnan(terms), axis=0)
        centre = np.nansum(terms, axis=0) / n
        return centre, np.sqrt(np.nansum((terms - centre) ** 2, axis=0) / np.where(n > 1, n * (n - 1), np.nan))

    def root_mean(squares: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        centre, error = mean(squares)
        return np.sqrt(centre), np.where(error == 0, 0, error / (2 * np.sqrt(centre)))

    def quantile(share: Any) -> np.ndarray:
        place = np.nan_to_num(np.clip(share, 0, 1) * (count - 1)).clip(min=0)
        low, high = (ordered[rank.astype(int), np.arange(len(count))] for rank in (np.floor(place), np.ceil(place)))
        return low + (high - low) * (place % 1)

    found = {"replicates": count}
    found["mean"], found["mean_se"] = mean(values)
    found["sd"], found["sd_se"] = root_mean((values - found["mean"]) ** 2 * count / (count - 1))
    found |= {name: quantile(share) for name, share in _QUANTILES.items()}
    reach = quantile(0.5 + count**-0.5) - quantile(0.5 - count**-0.5)  # Two standard errors of its rank each way.
    found["median_se"] = np.where(count > 1, reach / 4, np.nan)
    found["bias"], found["bias_se"] = mean(values - truth)
    found["rmse"], found["rmse_se"] = root_mean((values - truth) ** 2)
    return found | {"truth": mean(np.where(np.isnan(values), np.nan, truth))[0]}


def _item_names(cell: Cell, values: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
    """The levels, thresholds or distances that the items stand for."""
    known = cell.recipe.known
    return {name: values[name][0] for name in known if np.ndim(known[name]) and not name.endswith("_true")}


def summarise(folder: Path, study: Study) -> tuple[pd.DataFrame, dict[str, Any]]:
    """A row for each quantity of each item of each cell, from the replicates that worked; and the study's totals."""
    tables, labels = [], study.labels
    totals: dict[str, Any] = {"done": 0, "failed": 0, "fits": 0, "seconds": 0.0}
    for cell in study.cells:
        if not (stored := load_cell(folder, cell, study.replicates)):
            continue
        stored = _pooled(cell, stored)
        failed = stored.values.pop("status") > Status.EVALUATED
        values = dict.fromkeys(cell.quantities, np.full(failed.shape, np.nan)) | stored.values
        added = len(failed), failed.any(axis=1).sum(), len(failed) * cell.recipe.fits, stored.seconds
        totals = {name: totals[name] + more for name, more in zip(totals, added, strict=True)}
        for name in values:
            usable = values[name] if name in cell.recipe.known else np.where(failed, np.nan, values[name])
            with np.errstate(all="ignore"):
                found = _statistics(usable, values.get(f"{name}_true", np.nan))
            head = {"item": np.arange(failed.shape[1]), "quantity": name, "failed": failed.sum(axis=0)}
            shown = {in_summary(label): value for label, value in _labels(labels, cell).items()}
            shown |= {name: x for name, x in _item_names(cell, values).items() if name not in {*head, *found}}
            tables.append(pd.DataFrame(shown | head | found))
    return (pd.concat(tables, ignore_index=True) if tables else pd.DataFrame()), totals
