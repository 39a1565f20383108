"""`run_sweep`: from a config to a folder of results."""

import time
from collections.abc import Mapping
from numbers import Real
from pathlib import Path
from typing import Any

import jax
import numpy as np
import pandas as pd

import jaxtail
from jaxtail.arguments import whole_number
from jaxtail.errors import InputError
from jaxtail.io.csv_output import write_table
from jaxtail.presentation.plots.style import save_figure
from jaxtail.runtime.files import PathLike, write_atomically
from jaxtail.runtime.progress import progress_bar
from jaxtail.runtime.threads import available_cores
from jaxtail.sweep import schedule, store
from jaxtail.sweep.estimators.own import Function
from jaxtail.sweep.figures import DRAWN_REPLICATES, draw_figure
from jaxtail.sweep.result import Sweep, SweepPlan
from jaxtail.sweep.study import Cell, Study, plan_study
from jaxtail.sweep.summary import results_text, summarise, tidy
from jaxtail.sweep.views import table_of


def plan_sweep(
    config: PathLike | Mapping[str, Any],
    out: PathLike | None = None,
    *,
    function: Function | None = None,
    replicates: int | None = None,
    overrides: Mapping[str, Any] | None = None,
    workers: int | None = None,
) -> SweepPlan:
    """Check a study and estimate its cost, computing and writing nothing. The arguments are those of `run_sweep`."""
    study, done, costs, is_measured = plan_study(config, replicates, overrides, function), 0, [], True
    if out is not None:
        store.earlier_runs(Path(out), study)
    for cell in study.cells:
        parts = [] if out is None else store.load_parts(Path(out), cell, study.replicates)
        count, seconds = np.sum([(0, 0), *((len(span), part.seconds) for span, part in parts)], axis=0)
        each = seconds / count if count else cell.recipe.seconds or np.nan
        costs.append(each * (study.replicates - count))
        done, is_measured = done + int(count), is_measured and bool(count)
    programs = {
        (
            jax.tree.structure(stage),
            str(list(map(np.shape, jax.tree.leaves(stage)))),
            *map(design.get, ("rows", "sites")),
        )
        for cell in study.cells
        for design in [cell.settings.get("design", {})]
        for stage in cell.recipe.stages
    }
    fits, left = study.replicates * sum(cell.recipe.fits for cell in study.cells), float(np.sum(costs))
    shape = study.config.title, len(study.cells), study.replicates, done, fits, len(programs)
    return SweepPlan(*shape, None if np.isnan(left) else left, is_measured, _checked_workers(workers))


def _clocks() -> np.ndarray:
    return np.array([time.monotonic(), time.process_time()])


def _checked_workers(workers: int | None) -> int:
    return available_cores() if workers is None else whole_number("The number of workers", workers, 1, 1024)


def _publish(folder: Path, study: Study, runs: list[dict[str, Any]]) -> Sweep:
    summary, totals = summarise(folder, study)
    if not totals["done"]:
        raise InputError(f"{folder}: has no results to draw yet.")
    cells, config = {cell.id: cell for cell in study.cells}, study.config

    def first_replicates(name: str) -> pd.DataFrame:
        parts = store.load_parts(folder, cells[name], min(study.replicates, DRAWN_REPLICATES))
        return pd.concat(tidy(cells[name], *part) for part in parts)

    write_atomically(folder / "results.csv", results_text(folder, study))
    tables = {"summary.csv": summary} | {f"{table.name}.csv": table_of(summary, table) for table in config.tables}
    for name, table in tables.items():
        write_table(folder / name, table)
    figures = {
        f"{plot.name}.png": [other for other in config.plots if other.name == plot.name] for plot in config.plots
    }
    for name, plots in figures.items():
        save_figure(folder / name, draw_figure(summary, plots, first_replicates))
    files = ["results.csv", *tables, *figures, store.MANIFEST]
    return Sweep(folder, store.write_manifest(folder, study, runs, **totals, files=files))


def _compute(folder: Path, pool: schedule.Pool, batches: Any, missing: dict[Cell, list[range]], progress: bool) -> None:
    counts = {cell: sum(map(len, gaps)) for cell, gaps in missing.items()}
    total, work = sum(counts.values()), sum(count * (cell.recipe.seconds or 1) for cell, count in counts.items())
    done, share = 0, 0.0
    with progress_bar(progress, remaining=True) as report:
        report("Compiling", 0)
        for batch, part in schedule.completed(pool, batches):
            store.save_part(folder, batch.cell, batch.replicates, part)
            done += len(batch.replicates)
            share += len(batch.replicates) * (batch.cell.recipe.seconds or 1) / work
            report(f"{done:,} of {total:,} replicates", share)


def run_sweep(
    config: PathLike | Mapping[str, Any],
    out: PathLike,
    *,
    function: Function | None = None,
    replicates: int | None = None,
    overrides: Mapping[str, Any] | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    memory: float = 4.0,
    batch_size: int | None = None,
    redraw: bool = False,
    progress: bool = False,
) -> Sweep:
    """Run a simulation study into the folder `out`, or resume it there.

        jaxtail.run_sweep("configs/hw-figure-3.toml", "results/hw", replicates=10).summary()

    Args:
        config: A TOML file, or its content as a dict.
        function: Your own replicate: a pure function of a key and a dict of settings, giving a dict of numbers.
        replicates: For each cell, in place of the config's.
        overrides: Settings to change in every cell, such as {"design.rows": 500}.
        workers: Threads; by default one a core.
        scheduler: The address of a dask scheduler to run on instead.
        memory: In GB, for the arrays of all the threads together, or of each thread of a cluster.
        batch_size: Replicates saved at a time; by default a few seconds' worth.
        redraw: Compute nothing, and remake the tables and figures from the results so far.
        progress: Show a progress bar on a terminal.
    """
    study, folder, workers = plan_study(config, replicates, overrides, function), Path(out), _checked_workers(workers)
    if batch_size is not None:
        whole_number("The batch size", batch_size, 1, 1_000_000)
    if not isinstance(memory, Real) or not memory > 0:
        raise InputError(f"The memory must be a positive number of GB, not {memory!r}.")
    if not store.earlier_runs(folder, study) and redraw:
        raise InputError(f"{folder}: has no results to draw yet.")
    with store.locked(folder):
        runs = store.earlier_runs(folder, study)
        missing = {cell: store.missing(folder, cell, study.replicates) for cell in study.cells}
        if any(missing.values()) and not redraw:
            for version in {run["versions"]["jaxtail"] for run in runs} - {jaxtail.__version__}:
                raise InputError(f"{folder}: was begun by jaxtail {version}. Finish it with that, or use a new folder.")
            with schedule.threads(workers) if scheduler is None else schedule.cluster(scheduler) as pool:
                runs, started = [*runs, store.new_run("dask" if scheduler else workers)], _clocks()
                store.write_manifest(folder, study, runs)
                batches = schedule.batches(study, missing, batch_size, memory * 1e9 / (1 if scheduler else workers))
                _compute(folder, pool, batches, missing, progress)
                runs[-1]["wall_seconds"], runs[-1]["cpu_seconds"] = np.round(_clocks() - started, 1)
        return _publish(folder, study, runs)
