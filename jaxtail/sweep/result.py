"""A study's results, and the estimate of its cost."""

from dataclasses import dataclass
from datetime import timedelta
from pathlib import Path
from typing import Any

import pandas as pd

from jaxtail.data.names import unguard
from jaxtail.errors import InputError
from jaxtail.presentation.text import number, paragraph
from jaxtail.runtime.display import Displayed
from jaxtail.runtime.files import PathLike
from jaxtail.sweep.store import read_manifest


def duration(seconds: float) -> str:
    return str(timedelta(seconds=round(seconds))) if seconds < 1e10 else f"{seconds / 3.156e7:,.0f} years"


@dataclass(frozen=True, repr=False)
class SweepPlan(Displayed):
    """The result of a dry run. `seconds` is one core's time for what is left, or None if it is unknown."""

    title: str
    cells: int
    replicates: int
    done: int
    fits: int
    compilations: int
    seconds: float | None
    is_measured: bool
    workers: int

    def __repr__(self) -> str:
        cost = "unknown until a few replicates have run"
        if self.seconds is not None:
            basis = "from the batches so far" if self.is_measured else "a rough guess until each cell has a batch"
            cost = f"{duration(self.seconds / self.workers)} on {self.workers} core(s); {basis}"
        lines = [
            self.title,
            f"Cells: {self.cells:,}. Replicates: {self.replicates:,} each, {self.done:,} done. Fits: {self.fits:,}.",
            f"Time left: {cost}.",
            f"Programs to compile: {self.compilations}, at up to 40 s each unless they are cached.",
        ]
        return "\n".join(filter(None, lines))


@dataclass(frozen=True, eq=False, repr=False)
class Sweep(Displayed):
    """A study's folder. `results()` has a row a replicate and item, and `summary()` one a cell, item and quantity."""

    folder: Path
    manifest: dict[str, Any]

    def _read(self, name: str) -> pd.DataFrame:
        table = pd.read_csv(self.folder / name, keep_default_na=False, na_values=[""])
        for column in (column for column in table if table[column].dtype.kind == "O"):
            table[column] = table[column].map(lambda cell: unguard(cell) if isinstance(cell, str) else cell)
        return table.rename(columns=unguard)

    def results(self) -> pd.DataFrame:
        return self._read("results.csv")

    def summary(self) -> pd.DataFrame:
        return self._read("summary.csv")

    @property
    def ok(self) -> bool:
        """Whether any replicate worked."""
        return self.manifest["failed"] < self.manifest["done"]

    def __repr__(self) -> str:
        record = self.manifest
        done, cells = record["done"], len(record["cells"])
        lines = [
            record["config"].get("title", ""),
            f"{done:,} of {cells * record['replicates']:,} replicates in {cells:,} cell{'s' * (cells > 1)}; "
            f"{record['failed']:,} failed ({record['failed'] / done:.1%}) and are left out of the summaries.",
            f"Computing took {duration(record['seconds'])} of one core"
            + f", at {number(record['fits'] / record['seconds'], 3)} fits a second" * bool(record["fits"])
            + ".",
            paragraph(f"In {self.folder}: {', '.join(record['files'])}."),
        ]
        return "\n".join(filter(None, lines))


def load_sweep(folder: PathLike) -> Sweep:
    """Open the folder of a study that `run_sweep` or `jaxtail sweep` finished."""
    manifest = read_manifest(Path(folder))
    if "files" not in manifest:
        raise InputError(
            f"{folder}: the sweep is unfinished. Run it again to resume, or with --redraw to see it so far."
        )
    return Sweep(Path(folder), manifest)
