"""Whether jaxtail's files are still the ones that this process imported.

Modules load lazily, so the files are noted when jaxtail is first imported, before any of them has run.
"""

import hashlib
import os
from contextlib import suppress
from functools import cache, lru_cache
from pathlib import Path
from typing import NamedTuple

FRONT_ENDS = ("cli", "report")  # No other package imports these, so they are no part of any program.
_ROOT = Path(__file__).parents[1]


class _FileStamp(NamedTuple):
    size: int
    modified: int
    changed: int  # which a tool that restores the time of modification cannot set back


def _stamps(folder: str = "") -> dict[str, _FileStamp]:
    """The stamp of every file under a folder of the package, by its relative path."""
    found: dict[str, _FileStamp] = {}
    with suppress(OSError), os.scandir(os.path.join(_ROOT, folder)) as entries:
        for entry in sorted(entries, key=lambda entry: entry.name):
            name = folder + entry.name
            if name in FRONT_ENDS or entry.name.startswith((".", "__pycache__")):
                continue
            if entry.is_dir():
                found |= _stamps(name + os.sep)
            elif entry.is_file():
                stat = entry.stat()
                found[name] = _FileStamp(stat.st_size, stat.st_mtime_ns, stat.st_ctime_ns)
    return found


@lru_cache(maxsize=1)
def is_edited(call: object) -> bool:
    """Whether a file has been written since the import, as of a `call`. Files in an archive cannot be checked."""
    return not _AT_IMPORT or _stamps() != _AT_IMPORT


@cache
def source_digest() -> list[tuple[str, bytes]]:
    return [(name, hashlib.sha256((_ROOT / name).read_bytes()).digest()) for name in _AT_IMPORT]


_AT_IMPORT = _stamps()
