"""The file beside a table of storm peaks that says how long its sites were observed.

The table itself stays plain CSV. If the two are parted, the time is judged from the peaks' dates, and a note says so.
"""

import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from jaxtail.data.timing import StormRecord
from jaxtail.io.readers.table import Table
from jaxtail.io.readers.text import read_bytes
from jaxtail.runtime.files import PathLike

SUFFIX = ".time.json"


def record_beside(path: PathLike) -> Path:
    return Path(f"{path}{SUFFIX}")


def _ends(times: pd.Index) -> list[str]:
    return [str(times.min()), str(times.max())]


def record_text(record: StormRecord, times: pd.Index) -> str:
    years = record.years * len(times) / record.storms
    content = {"storms": len(times), "first_and_last": _ends(times), "years": years.index.tolist()}
    return json.dumps(content | {"observed": years.to_dict("list")}) + "\n"


def with_storm_record(table: Table, path: PathLike, names: list[str], times: pd.Index | None) -> Table:
    """The file is used only if it was written for these storms at these sites."""
    if times is None or not (beside := record_beside(path)).is_file():
        return table
    try:
        content = json.loads(read_bytes(beside))
        years = pd.DataFrame(content["observed"], pd.Index(content["years"], dtype=int), dtype=float)[names]
        is_sound = np.isfinite(years.to_numpy()).all() and (years >= 0).all(axis=None) and (years.sum() > 0).all()
        is_ours = is_sound and content["storms"] == len(times) and content["first_and_last"] == _ends(times)
    except (ValueError, KeyError, TypeError):
        is_ours = False
    if not is_ours:
        return table.with_notes([f"{beside} is not used, because it is damaged or describes other storms or sites."])
    note = f"The rows are storm peaks from {years.max(axis=1).sum():.3g} observed years, as {beside} says."
    return replace(table, storm_record=StormRecord(years, len(times))).with_notes([note])
