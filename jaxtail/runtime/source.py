"""Whether the code that this process runs is the code in jaxtail's files.

Modules load lazily, so the files are noted when jaxtail is first imported, and each module's names once it has run.
"""

import hashlib
import os
import sys
from functools import cache, lru_cache
from glob import glob
from importlib.machinery import FileFinder, SourceFileLoader
from operator import is_
from pathlib import Path
from types import ModuleType
from typing import Any

FRONT_ENDS = ("cli", "report")  # No other package imports these, so they are no part of any program.
_ROOT = Path(__file__).parents[1]
_as_imported: list[tuple[Any, dict[str, Any]]] = []


class _NotingLoader(SourceFileLoader):
    def exec_module(self, module: ModuleType) -> None:
        super().exec_module(module)
        classes = [item for item in vars(module).values() if isinstance(item, type) and item.__module__ == self.name]
        if self.name != "jaxtail.errors":  # It rebinds a global of its own.
            _as_imported.extend((owner, vars(owner).copy()) for owner in (module, *classes))


@lru_cache(maxsize=1)
def is_patched(call: object) -> bool:
    """Whether a name in a module or class has been rebound, other than by Python itself. Once a `call` will do."""
    return any(
        value is not before.get(name) and (callable(value) or not (name[:2] == "__" or isinstance(value, ModuleType)))
        for owner, before in _as_imported
        if len(now := list(vars(owner).values())) != len(before) or not all(map(is_, now, before.values()))
        for name, value in vars(owner).copy().items()
    )


def _stamps() -> dict[str, tuple[int, int, int]]:
    names = glob("**/*.*", root_dir=_ROOT, recursive=True)
    kept = (name for name in sorted(names) if "__pycache__" not in name and name.split(os.sep)[0] not in FRONT_ENDS)
    found = {name: os.stat(path) for name in kept if os.path.isfile(path := os.path.join(_ROOT, name))}
    return {name: (stat.st_size, stat.st_mtime_ns, stat.st_ctime_ns) for name, stat in found.items()}


def is_edited() -> bool:
    """Whether a file has been written since the import. Files in an archive cannot be checked."""
    return not _AT_IMPORT or _stamps() != _AT_IMPORT


@cache
def source_digest() -> list[tuple[str, bytes]]:
    return [(name, hashlib.sha256((_ROOT / name).read_bytes()).digest()) for name in _AT_IMPORT]


_AT_IMPORT = _stamps()
for _folder in {os.path.dirname(os.path.join(_ROOT, name)) for name in _AT_IMPORT}:
    sys.path_importer_cache[_folder] = FileFinder(_folder, (_NotingLoader, [".py"]))
