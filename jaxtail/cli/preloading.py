"""Loading the programs that a command used last time, while Python is still importing its libraries.

It is only a guess. A program is still looked up by its own key, so a wrong guess changes no result.
"""

import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from itertools import takewhile
from pathlib import Path

from jaxtail.runtime.files import cache_folder, write_atomically

# The imports take about as long as loading this many.
_MOST = 12
# In bytes. A larger program, such as a sweep's whole search, takes hundreds of megabytes to load.
_LARGEST = 2**21


@contextmanager
def preloading(command: str) -> Iterator[None]:
    with ExitStack() as on_exit:
        if (folder := cache_folder()) is not None:
            note, noted = folder / f"{command}.last", list[str]()
            with suppress(OSError, ValueError):
                noted = note.read_text("ascii").split()
            on_exit.callback(_take_note, note, noted)
            if noted:
                from jaxtail.runtime import disk

                on_exit.enter_context(disk.loading_ahead([folder / name for name in noted[1:]], noted[0]))
        yield


def _take_note(note: Path, noted: list[str]) -> None:
    with suppress(Exception):  # A cache that cannot be written only costs time.
        if (disk := sys.modules.get("jaxtail.runtime.disk")) and disk.used:
            small = takewhile(lambda path: path.stat().st_size <= _LARGEST, list(disk.used)[:_MOST])
            lines = [disk.fingerprint(), *(path.name for path in small)]
            if lines != noted:
                write_atomically(note, "\n".join(lines))
