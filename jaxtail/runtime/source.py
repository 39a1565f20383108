"""Whether the code that this process runs is the code in jaxtail's files.

Modules load lazily, so the files are noted when jaxtail is first imported, and each module's names once it has run.
"""

import hashlib
import os
import sys
from contextlib import suppress
from functools import cache, lru_cache
from importlib.machinery import FileFinder, SourceFileLoader
from itertools import chain
from operator import is_
from pathlib import Path
from types import ModuleType
from typing import Any

FRONT_ENDS = ("cli", "report")  # No other package imports these, so they are no part of any program.
_ROOT = Path(__file__).parents[1]
_as_imported: list[tuple[Any, dict[str, Any]]] = []
# The same namespaces as they are now, and their values when they were last found to be sound.
_views: list[Any] = []
_last_unpatched: list[list[Any]] = [[]]


class _NotingLoader(SourceFileLoader):
    def exec_module(self, module: ModuleType) -> None:
        super().exec_module(module)
        classes = [item for item in vars(module).values() if isinstance(item, type) and item.__module__ == self.name]
        if self.name != "jaxtail.errors":  # It rebinds a global of its own.
            _as_imported.extend((owner, vars(owner).copy()) for owner in (module, *classes))
            _views.extend(vars(owner).values() for owner in (module, *classes))


@lru_cache(maxsize=1)
def is_patched(call: object) -> bool:
    """Whether a name in a module or class has been rebound, other than by Python itself. Once a `call` will do."""
    unpatched = _last_unpatched[0]
    if sum(map(len, _views)) == len(unpatched) and all(map(is_, chain.from_iterable(_views), unpatched)):
        return False
    values = list(chain.from_iterable(_views))
    found = any(
        value is not before.get(name) and (callable(value) or not (name[:2] == "__" or isinstance(value, ModuleType)))
        for owner, before in _as_imported
        for name, value in vars(owner).copy().items()
    )
    if not found:
        _last_unpatched[0] = values
    return found


def _stamps(folder: str = "") -> dict[str, tuple[int, int, int]]:
    found: dict[str, tuple[int, int, int]] = {}
    with suppress(OSError), os.scandir(os.path.join(_ROOT, folder)) as entries:
        for entry in sorted(entries, key=lambda entry: entry.name):
            name = folder + entry.name
            if name in FRONT_ENDS or entry.name.startswith((".", "__pycache__")):
                continue
            if entry.is_dir():
                found |= _stamps(name + os.sep)
            elif entry.is_file():
                found[name] = (stat := entry.stat()).st_size, stat.st_mtime_ns, stat.st_ctime_ns
    return found


@lru_cache(maxsize=1)
def is_edited(call: object) -> bool:
    """Whether a file has been written since the import, as of a `call`. Files in an archive cannot be checked."""
    return not _AT_IMPORT or _stamps() != _AT_IMPORT


@cache
def source_digest() -> list[tuple[str, bytes]]:
    return [(name, hashlib.sha256((_ROOT / name).read_bytes()).digest()) for name in _AT_IMPORT]


_AT_IMPORT = _stamps()
for _folder in {os.path.dirname(os.path.join(_ROOT, name)) for name in _AT_IMPORT}:
    sys.path_importer_cache[_folder] = FileFinder(_folder, (_NotingLoader, [".py"]))
