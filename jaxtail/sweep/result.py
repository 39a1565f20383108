"""A study's results, and the estimate of its cost."""

from dataclasses import dataclass
from datetime import timedelta
from pathlib import Path
from typing import Any

import pandas as pd

from jaxtail.data.names import guard, unguard
from jaxtail.errors import InputError, option
from jaxtail.presentation.text import number, paragraph
from jaxtail.runtime.display import Displayed
from jaxtail.runtime.files import PathLike
from jaxtail.sweep.config import read_config
from jaxtail.sweep.grid import expand
from jaxtail.sweep.spelling import in_summary
from jaxtail.sweep.store import read_manifest


def duration(seconds: float) -> str:
    return str(timedelta(seconds=round(seconds))) if seconds < 1e10 else f"{seconds / 3.156e7:,.0f} years"


@dataclass(frozen=True, repr=False)
class SweepPlan(Displayed):
    """The size and cost of a study, from `plan_sweep`.

    Attributes:
        title: The config's title.
        cells: The number of combinations of settings.
        replicates: The number of replicates in each cell.
        done: How many replicates the folder already holds, over all the cells.
        fits: The number of model fits in the whole study.
        compilations: The number of programs to compile.
        seconds: The CPU time for what is left, compiling included, or None if it is unknown.
        is_measured: Whether that time comes from finished batches of every cell. Otherwise it is a rough guess.
        workers: The number of threads that would share the work.
        compile_seconds: The part of that time that is a guess at compiling, if nothing is cached.
    """

    title: str
    cells: int
    replicates: int
    done: int
    fits: int
    compilations: int
    seconds: float | None
    is_measured: bool
    workers: int
    compile_seconds: float = 0.0

    def __repr__(self) -> str:
        cost = "unknown until a few replicates have run"
        if self.seconds is not None:
            basis = "from the batches so far" if self.is_measured else "a rough guess until each cell has a batch"
            cost = f"{duration(self.seconds)} of CPU time, shared among {self.workers} core(s); {basis}"
        lines = [
            self.title,
            f"Cells: {self.cells:,}. Replicates: {self.replicates:,} each, {self.done:,} done. Fits: {self.fits:,}.",
            f"Time left: {cost}.",
            f"Programs to compile: {self.compilations}. That is {duration(self.compile_seconds)} of it, unless cached.",
        ]
        return "\n".join(filter(None, lines))


@dataclass(frozen=True, eq=False, repr=False)
class Sweep(Displayed):
    """A study's results, from `run_sweep` or `load_sweep`. Read them with `results()` and `summary()`.

    Attributes:
        folder: Where the results, tables and figures are.
        manifest: The content of manifest.json: the config, each cell's settings, each run's versions and time,
            the numbers of replicates `done` and `failed`, and the `files` written.
    """

    folder: Path
    manifest: dict[str, Any]

    def _read(self, name: str) -> pd.DataFrame:
        """A CSV file cannot tell "01" from 1, so labels are looked up among those of the config."""
        record, labels = self.manifest, dict[str, dict[str, Any]]()
        for cell in expand(read_config(record["config"]), record["overrides"], bool(record["function"])):
            for column, label in cell.labels.items():
                column = in_summary(column) if name == "summary.csv" else column
                labels.setdefault(guard(column), {})[guard(label) if isinstance(label, str) else str(label)] = label
        texts: Any = {column: known.get for column, known in labels.items() if str in map(type, known.values())}
        texts |= {"quantity": unguard}
        try:
            table = pd.read_csv(self.folder / name, converters=texts, keep_default_na=False, na_values=[""])
        except (OSError, ValueError) as error:
            raise InputError(
                f"{self.folder / name}: cannot be read ({error}). To remake it, use {option('redraw')}."
            ) from None
        return table.rename(columns=unguard)

    def results(self) -> pd.DataFrame:
        """A row for each cell, replicate and item, with a column for each quantity."""
        return self._read("results.csv")

    def summary(self) -> pd.DataFrame:
        """A row for each cell, item and quantity, with statistics over the replicates that worked."""
        return self._read("summary.csv")

    @property
    def ok(self) -> bool:
        """Whether any replicate worked."""
        return self.manifest["failed"] < self.manifest["done"]

    def __repr__(self) -> str:
        record = self.manifest
        done, cells = record["done"], len(record["cells"])
        # A run that was cut short, or that a cluster made, leaves only its batches' own times.
        is_timed = all("cpu_seconds" in run and run.get("workers") != "dask" for run in record["runs"])
        seconds = is_timed * sum(run.get("cpu_seconds", 0) for run in record["runs"]) or record["seconds"]
        lines = [
            record["config"].get("title", ""),
            f"{done:,} of {cells * record['replicates']:,} replicates in {cells:,} cell{'s' * (cells > 1)}; "
            f"{record['failed']:,} failed ({record['failed'] / done:.1%}) and are left out of the summaries.",
            f"It took {duration(seconds)} of CPU time, compiling included"
            + f", at {number(record['fits'] / seconds, 3)} fits a CPU second" * bool(record["fits"])
            + ".",
            paragraph(f"In {self.folder}: {', '.join(record['files'])}."),
        ]
        return "\n".join(filter(None, lines))


def load_sweep(folder: PathLike) -> Sweep:
    """Open the folder of a study that `run_sweep` or `jaxtail sweep` finished.

    Args:
        folder: The folder that the study was run into.

    Returns:
        The `Sweep`, whose `results()` and `summary()` read the folder's tables.
    """
    manifest = read_manifest(Path(folder))
    if "files" not in manifest:
        raise InputError(
            f"{folder}: is unfinished. Run it again to resume, or with {option('redraw')} to see it so far."
        )
    return Sweep(Path(folder), manifest)
