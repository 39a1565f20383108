"""A study's folder. Each batch is one file, written atomically, so what is there is what has been done."""

import io
import json
import platform
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

import jax
import numpy as np
from filelock import FileLock, Timeout
from pydantic import PositiveInt, create_model

from jaxtail.errors import InputError
from jaxtail.io.stored.fits import to_json
from jaxtail.io.stored.records import check_format, read_json
from jaxtail.runtime.files import TEMPORARY, PathLike, make_folder, write_atomically
from jaxtail.runtime.versions import library_versions
from jaxtail.sweep.batch import Part
from jaxtail.sweep.config import Config
from jaxtail.sweep.grid import flatten
from jaxtail.sweep.section import Positive, Section
from jaxtail.sweep.study import Cell, Study

FORMAT, VERSION = "jaxtail-sweep", 1
MANIFEST, _LOCK = "manifest.json", ".lock"
# Each entry names quantities that earlier code got wrong.
_CORRECTIONS = [("eta2_map",)]
_BEGUN = {"config": Config, "overrides": dict, "function": str | None, "cells": dict[str, dict], "runs": list[dict]}
_TOTALS = {"replicates": int, "done": PositiveInt, "failed": int, "fits": int, "seconds": Positive, "files": list[str]}


def read_manifest(folder: Path) -> dict[str, Any]:
    path = folder / MANIFEST
    manifest = check_format(read_json(path, "sweep"), path, FORMAT, VERSION, "sweep")
    fields: Any = {key: (kind, ...) for key, kind in (_BEGUN | _TOTALS if "files" in manifest else _BEGUN).items()}
    known = {key: manifest[key] for key in fields if key in manifest}  # A later release may add others.
    create_model("Manifest", __base__=Section, **fields).parse(known, f"{path}: is damaged: manifest")
    return manifest


def write_manifest(folder: Path, study: Study, runs: list[dict[str, Any]], **totals: Any) -> dict[str, Any]:
    manifest = {
        "format": FORMAT,
        "version": VERSION,
        "config": study.config.model_dump(exclude_unset=True),
        "overrides": study.overrides,
        "replicates": study.replicates,
        "function": study.function,
        "default_margins": study.default_margins,
        **totals,
        "runs": runs,
        "cells": {cell.id: cell.settings for cell in study.cells},
    }
    write_atomically(folder / MANIFEST, (text := to_json(manifest)) + "\n")
    return json.loads(text)


def default_margins(folder: PathLike | None) -> str | None:
    """A study goes on with the default that it began with. Folders of the first release name none, and used ranks."""
    if folder is None or not any(Path(folder).glob("parts/*/*.npz")) or not Path(folder, MANIFEST).exists():
        return None
    return str(read_manifest(Path(folder)).get("default_margins", "rank"))


def superseded(runs: list[dict[str, Any]]) -> set[str]:
    """The built-in quantities that were corrected after the first of these runs."""
    return {name for names in _CORRECTIONS[runs[0].get("corrections", 0) :] for name in names} if runs else set()


def new_run(workers: int | str, kind_of_device: str | None = None) -> dict[str, Any]:
    return {
        "corrections": len(_CORRECTIONS),
        "started": datetime.now(UTC).isoformat(timespec="seconds"),
        "versions": library_versions(),
        "device": f"{jax.devices(kind_of_device)[0].device_kind} ({platform.machine()})",
        "workers": workers,
    }


def _difference(old: dict[str, Any], study: Study) -> str:
    def changes(cell: Cell) -> list[str]:
        before, now = flatten(old), flatten(cell.settings)
        names = [name for name in before | now if before.get(name) != now.get(name)]
        return [f"{name} = {before.get(name, 'its default')}" for name in names]

    nearest = min((changes(cell) for cell in study.cells), key=len)
    return f"a cell with {', '.join(nearest)}"


def earlier_runs(folder: Path, study: Study) -> list[dict[str, Any]]:
    """Refuses a folder that holds anything but this study, or a part of it."""
    if not (folder / MANIFEST).exists():
        if folder.is_file() or any(path.name != _LOCK and not path.match(TEMPORARY) for path in folder.glob("*")):
            raise InputError(f"{folder}: is not empty, and holds no sweep. Give a new folder.")
        return []
    manifest, ids = read_manifest(folder), {cell.id for cell in study.cells}
    if not any(folder.glob("parts/*/*.npz")):
        return []
    seed = manifest["config"].get("seed", 0)
    dropped = [old for name, old in manifest["cells"].items() if name not in ids]
    if seed != study.config.seed or dropped:
        cause = f"seed {seed}" if seed != study.config.seed else _difference(dropped[0], study)
        raise InputError(
            f"{folder}: holds results for {cause}, which this config lacks. A study may gain cells and replicates, "
            "but any other change needs a new folder."
        )
    return manifest["runs"]


@contextmanager
def locked(folder: Path) -> Iterator[None]:
    """The system frees the lock however the process ends."""
    lock = FileLock(make_folder(folder) / _LOCK, blocking=False)
    try:
        lock.acquire()
    except Timeout:
        raise InputError(f"{folder}: another sweep is running there.") from None
    except OSError as error:
        raise InputError(f"{folder}: cannot be written: {error.strerror}.") from None
    try:
        for leftover in (*folder.glob(TEMPORARY), *folder.glob(f"parts/*/{TEMPORARY}")):
            leftover.unlink()
        yield
    finally:
        lock.release()


def stored_spans(folder: Path, cell: Cell) -> list[tuple[range, Path]]:
    spans = ((path.stem.partition("-"), path) for path in (folder / "parts" / cell.id).glob("*.npz"))
    found = [(range(int(a), int(b)), path) for (a, _, b), path in spans if a.isdecimal() and b.isdecimal()]
    return sorted(found, key=lambda item: item[0].start)


def missing(folder: Path, cell: Cell, replicates: int) -> list[range]:
    gaps, reached = [], 0
    for done in (*(span for span, _ in stored_spans(folder, cell)), range(replicates, replicates)):
        gaps.append(range(reached, min(done.start, replicates)))
        reached = max(reached, done.stop)
    return list(filter(None, gaps))


def save_part(folder: Path, cell: Cell, part: Part) -> None:
    content = io.BytesIO()  # A space before each name keeps it apart from "seconds" and from the arguments of savez.
    np.savez(content, **{f" {name}": values for name, values in part.values.items()}, seconds=part.seconds)  # type: ignore[arg-type]
    path = make_folder(folder / "parts" / cell.id) / f"{part.replicates[0]}-{part.replicates[-1] + 1}.npz"
    write_atomically(path, content.getvalue())


def load_parts(folder: Path, cell: Cell, replicates: int) -> Iterator[Part]:
    """In order, each replicate once, up to `replicates`."""
    reached = 0
    for span, path in stored_spans(folder, cell):
        if kept := range(max(span.start, reached), min(span.stop, replicates)):
            rows, reached = slice(kept.start - span.start, kept.stop - span.start), kept.stop
            try:
                with np.load(path) as stored:
                    values = {name[1:]: stored[name][rows] for name in stored if name != "seconds"}
                    seconds = float(stored["seconds"]) * len(kept) / len(span)
                values["status"].reshape(len(kept), values["status"].shape[-1])  # Fails if rows are missing.
            except (OSError, ValueError, KeyError, EOFError, zipfile.BadZipFile):
                raise InputError(f"{path}: is damaged. Delete it, and the same command computes it again.") from None
            yield Part(kept, values, seconds)


def load_cell(folder: Path, cell: Cell, replicates: int) -> Part | None:
    """The parts as one, with NaN for a quantity that only some of them have."""
    if not (parts := list(load_parts(folder, cell, replicates))):
        return None
    items = max(part.values["status"].shape[1] for part in parts)
    values = {
        name: np.vstack([np.broadcast_to(p.values.get(name, np.nan), (len(p.replicates), items)) for p in parts])
        for name in dict.fromkeys(name for part in parts for name in part.values)
    }
    return Part(np.concatenate([part.replicates for part in parts]), values, sum(part.seconds for part in parts))
