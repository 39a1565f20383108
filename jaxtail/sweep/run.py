"""`run_sweep`: from a config to a folder of results."""

import time
from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import partial
from itertools import takewhile
from numbers import Real
from pathlib import Path
from typing import Any

import jax
import numpy as np
import pandas as pd

from jaxtail.errors import InputError, option, whole_number
from jaxtail.io.csv_output import write_table
from jaxtail.presentation.plots.style import save_figure
from jaxtail.runtime.devices import Policy, policy_for
from jaxtail.runtime.files import PathLike, write_atomically
from jaxtail.runtime.progress import Report, progress_bar
from jaxtail.runtime.settings import numerical_settings
from jaxtail.sweep import schedule, store
from jaxtail.sweep.agreement import difference, witnesses
from jaxtail.sweep.batch import Batch, Part
from jaxtail.sweep.config import MOST_REPLICATES
from jaxtail.sweep.estimators.own import Function
from jaxtail.sweep.estimators.own_estimator import OwnEstimator
from jaxtail.sweep.figures import DRAWN_REPLICATES, draw_figure
from jaxtail.sweep.result import Sweep, SweepPlan
from jaxtail.sweep.stage import MOST_IF_BRIEF, Stage
from jaxtail.sweep.study import Cell, Study, plan_study
from jaxtail.sweep.summary import results_text, summarise, tidy, whole_parts
from jaxtail.sweep.views import table_of

# The share of a stage's compiling that is left if it runs in Python.
_COMPILED_IN_PYTHON = 0.25


def plan_sweep(
    config: PathLike | Mapping[str, Any],
    out: PathLike | None = None,
    *,
    function: Function | None = None,
    estimator: OwnEstimator | None = None,
    replicates: int | None = None,
    overrides: Mapping[str, Any] | None = None,
    workers: int | None = None,
) -> SweepPlan:
    """Check a simulation study and estimate its cost, computing and writing nothing.

    Args:
        config: A TOML file, or its content as a dict.
        out: The study's folder, if it has begun. The estimate then goes by the time that its batches took.
        function: Your own replicate, as for `run_sweep`.
        estimator: Your own estimator, likewise.
        replicates: For each cell, in place of the config's.
        overrides: Settings to change in every cell, such as {"design.rows": 500}.
        workers: The threads that would share the work; by default one a core.

    Returns:
        A `SweepPlan`, with the numbers of cells, fits and compilations, and the time left.

    Examples:
        >>> import jaxtail
        >>> config = {
        ...     "replicates": 100,
        ...     "model": {"model": "hw", "range": 0.5},
        ...     "grid": {"model.delta": [0.3, 0.5, 0.7], "design.n_sites": [5, 10]},
        ... }
        >>> plan = jaxtail.plan_sweep(config)
        >>> plan.cells, plan.fits
        (6, 600)
    """
    study = plan_study(config, replicates, overrides, function, store.default_margins(out), estimator)
    done, costs, is_measured = 0, [], True
    if out is not None:
        store.earlier_runs(Path(out), study)
    for cell in study.cells:
        stored = None if out is None else store.load_cell(Path(out), cell, study.replicates)
        count = len(stored.replicates) if stored else 0
        each = stored.seconds / count if stored else cell.recipe.seconds or np.nan
        costs.append(each * (study.replicates - count))
        done, is_measured = done + count, is_measured and bool(count)
    programs = _programs(_for_device(study, policy_for()))
    fits, left = study.replicates * sum(cell.recipe.fits for cell in study.cells), float(np.sum(costs))
    compiling = sum(programs.values()) * bool(left)
    shape = study.config.title, len(study.cells), study.replicates, done, fits, len(programs)
    seconds = None if np.isnan(left) else left + compiling
    return SweepPlan(*shape, seconds, is_measured, _checked_workers(workers, policy_for()), compiling)


def _form(cell: Cell, stage: Stage) -> tuple:
    """Stages of one form share a program."""
    design = cell.settings.get("design", {})
    return jax.tree.structure(stage), *map(np.shape, jax.tree.leaves(stage)), design.get("rows"), design.get("sites")


def _programs(study: Study) -> dict[tuple, float]:
    """Each distinct program, and about how many CPU seconds it takes to compile."""
    found: dict[tuple, float] = {}
    for cell in study.cells:
        for stage in cell.recipe.stages:
            form = _form(cell, stage)
            seconds = stage.compile_seconds * (_COMPILED_IN_PYTHON if cell.recipe.in_python(stage) else 1)
            found[form] = max(found.get(form, 0), seconds)
    return found


def _for_device(study: Study, policy: Policy) -> Study:
    """With each cell's way of running. That follows from the config alone, so an interruption changes no digit."""
    last_forms = {cell: tuple(_form(cell, stage) for stage in cell.recipe.stages[-1:]) for cell in study.cells}
    sharers = Counter(last_forms.values())

    def suited(cell: Cell) -> Cell:
        replicates = study.replicates * sharers[last_forms[cell]]
        is_brief = policy.lanes is None and cell.recipe.lanes == 1 and replicates <= MOST_IF_BRIEF
        return replace(cell, recipe=cell.recipe.with_lanes(policy.lanes)._replace(is_brief=is_brief))

    return replace(study, cells=tuple(map(suited, study.cells)))


def _clocks() -> np.ndarray:
    return np.array([time.monotonic(), time.process_time()])


def _checked_workers(workers: int | None, policy: Policy) -> int:
    return policy.workers if workers is None else whole_number("The number of workers", workers, 1, 1024)


def _publish(folder: Path, study: Study, runs: list[dict[str, Any]]) -> Sweep:
    summary, totals = summarise(folder, study)
    if not totals["done"]:
        raise InputError(f"{folder}: has no results to draw yet.")
    cells, config = {cell.id: cell for cell in study.cells}, study.config

    def first_replicates(name: str) -> pd.DataFrame:
        tables = map(tidy, whole_parts(folder, cells[name], study.replicates))
        first = pd.concat([next(tables), *takewhile(lambda table: table.replicate[0] < DRAWN_REPLICATES, tables)])
        return first[first.replicate < DRAWN_REPLICATES].reindex(columns=["replicate", "item", "ok", *study.quantities])

    write_atomically(folder / "results.csv", results_text(folder, study, summary.quantity.unique()))
    tables = {"summary.csv": summary} | {f"{table.name}.csv": table_of(summary, table) for table in config.tables}
    for name, table in tables.items():
        write_table(folder / name, table)
    figures = {f"{plot.name}.png": [same for same in config.plots if same.name == plot.name] for plot in config.plots}
    for name, plots in figures.items():
        save_figure(folder / name, draw_figure(summary, plots, first_replicates))
    files = ["results.csv", *tables, *figures, store.MANIFEST]
    return Sweep(folder, store.write_manifest(folder, study, runs, **totals, files=files))


def _trained(study: Study, folder: Path, runs: list[dict[str, Any]], report: Report) -> Study:
    """With any networks that its cells need."""

    def trained(cell: Cell) -> Cell:
        recipe = cell.recipe
        if recipe.train is None:
            return cell
        if not (folder / store.MANIFEST).exists():  # A folder that holds a network must show whose it is.
            store.write_manifest(folder, study, runs)
        return replace(cell, recipe=recipe._replace(stages=recipe.train(recipe.stages, folder, report)))

    with numerical_settings():
        return replace(study, cells=tuple(map(trained, study.cells)))


def _completed(folder: Path, pool: schedule.Workers, batches: Any) -> Iterator[tuple[Batch, Part]]:
    """Without what has been corrected since the folder began, so that old and new values are never mixed."""
    runs = store.read_manifest(folder)["runs"] if (folder / store.MANIFEST).exists() else []
    for batch, part in schedule.completed(pool, batches):
        dropped = store.superseded(runs if "estimator" in batch.cell.settings else [])
        yield batch, part._replace(values={name: x for name, x in part.values.items() if name not in dropped})


def _recheck(
    folder: Path, study: Study, pool: schedule.Workers, missing: dict[Cell, list[range]], memory: float
) -> None:
    """Refuses a folder whose results the present code would not give."""
    begun = [cell for cell in study.cells if store.stored_spans(folder, cell)]
    cheapest = {cell.kind: cell for cell in sorted(begun, key=lambda cell: -cell.recipe.seconds)}
    # A user's function may have changed for any one cell.
    cells = [cell for cell in begun if study.has_own_code or missing[cell] or cheapest[cell.kind] is cell]
    stored: Any = partial(store.load_cell, folder, replicates=MOST_REPLICATES)
    again = (Batch(cell, study.config.seed, witnesses(stored(cell), len(cells)), memory) for cell in cells)
    for batch, part in _completed(folder, pool, again):
        if found := difference(stored(batch.cell), part, batch.cell.recipe.is_searched):
            raise InputError(
                f"{folder}: holds the results of other code: in {batch.cell}, {found}. Nothing was changed. "
                f"Go back to that code, use a new folder, or see the stored results with {option('redraw')}."
            )


def _compute(folder: Path, pool: schedule.Workers, batches: Any, missing: dict[Cell, list[range]], report: Any) -> None:
    counts = {cell: sum(map(len, gaps)) for cell, gaps in missing.items()}
    total, work = sum(counts.values()), sum(count * (cell.recipe.seconds or 1) for cell, count in counts.items())
    done, share = 0, 0.0
    for batch, part in _completed(folder, pool, batches):
        store.save_part(folder, batch.cell, part)
        done += len(batch.replicates)
        share += len(batch.replicates) * (batch.cell.recipe.seconds or 1) / work
        report(f"{done:,} of {total:,} replicates", share)


def run_sweep(
    config: PathLike | Mapping[str, Any],
    out: PathLike,
    *,
    function: Function | None = None,
    estimator: OwnEstimator | None = None,
    replicates: int | None = None,
    overrides: Mapping[str, Any] | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    memory: float = 4.0,
    batch_size: int | None = None,
    device: str | None = None,
    lanes: int | None = None,
    redraw: bool = False,
    progress: bool = False,
) -> Sweep:
    """Run a simulation study into the folder `out`, or resume it there.

    Before adding to a folder, it computes some of the stored replicates again, and refuses if they come out otherwise.

    Args:
        config: A TOML file, or its content as a dict.
        out: The folder for the results. It must be new, empty or this study's own.
        function: Your own replicate: a pure function of a key and a dict of settings, giving a dict of numbers.
        estimator: Your own estimator, in plain Python: a function of each simulated `Dataset` and a dict of the
            settings under [estimator], giving a dict of numbers.
        replicates: For each cell, in place of the config's.
        overrides: Settings to change in every cell, such as {"design.rows": 500}.
        workers: Threads; by default one a core.
        scheduler: The address of a dask scheduler to run on instead.
        memory: In GB, for the arrays of all the threads together, or of each thread of a cluster.
        batch_size: Replicates saved at a time; by default a few seconds' worth.
        device: The kind of device, such as "cpu" or "gpu"; by default JAX's choice. Batches are shared among them all.
        lanes: Replicates that advance together. By default what is fastest on a CPU, and 256 on an accelerator.
        redraw: Compute nothing, and remake the tables and figures from the results so far.
        progress: Show a progress bar on a terminal.

    Returns:
        A `Sweep`, whose `results()` has every replicate and whose `summary()` has each cell's statistics.

    Examples:
        >>> import jax
        >>> import jaxtail
        >>> def largest(key, settings):
        ...     return {"maximum": jax.random.exponential(key, (settings["n"],)).max()}
        >>> sweep = jaxtail.run_sweep({"replicates": 500, "grid": {"n": [10, 100]}}, "maxima", function=largest)
        >>> sweep.summary()["mean"].round().tolist()
        [3.0, 5.0]
    """
    study = plan_study(config, replicates, overrides, function, store.default_margins(out), estimator)
    if device is not None and scheduler is not None:
        raise InputError(f"A cluster's workers use their own default device. Leave out {option('device')}.")
    policy = policy_for(device, lanes)
    folder, workers = Path(out), _checked_workers(workers, policy)
    study = _for_device(study, policy)
    if batch_size is not None:
        whole_number("The batch size", batch_size, 1, 1_000_000)
    if not isinstance(memory, Real) or not memory > 0:
        raise InputError(f"The memory must be a positive number of GB, not {memory!r}.")
    if not store.earlier_runs(folder, study) and redraw:
        raise InputError(f"{folder}: has no results to draw yet.")
    with store.locked(folder):
        runs = store.earlier_runs(folder, study)
        missing = {cell: store.missing(folder, cell, study.replicates) for cell in study.cells}
        if redraw or not (study.has_own_code or any(missing.values())):
            return _publish(folder, replace(study, function=store.read_manifest(folder)["function"]), runs)
        room = memory * 1e9 / (1 if scheduler else workers)
        pools = schedule.threads(workers, policy) if scheduler is None else schedule.cluster(scheduler)
        with pools as pool, progress_bar(progress, remaining=True) as report:
            started = _clocks()
            study = _trained(study, folder, runs, report)
            missing = dict(zip(study.cells, missing.values(), strict=True))
            training = _clocks() - started
            report("Checking the stored results" if runs else "Compiling", 0)
            _recheck(folder, study, pool, missing, room)
            if any(missing.values()):
                runs, started = [*runs, store.new_run("dask" if scheduler else workers, policy.platform)], _clocks()
                store.write_manifest(folder, study, runs)
                _compute(folder, pool, schedule.batches(study, missing, batch_size, room), missing, report)
                runs[-1]["wall_seconds"], runs[-1]["cpu_seconds"] = np.round(_clocks() - started + training, 1)
        return _publish(folder, study, runs)
