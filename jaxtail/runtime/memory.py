"""Keeping the compiled programs in memory within bounds.

A program's machine code takes up to some hundreds of memory maps. Linux usually allows a process 65,530, and XLA
aborts when it cannot have another. So the programs that have gone longest unused are dropped well before that.
"""

import gc
from collections import OrderedDict
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import jax

_MOST_PROGRAMS = 300
# Of the system's limit on maps. The rest is for programs that are compiled side by side, and for the user's own.
_SHARE_OF_MAPS = 0.5


def maps_in_use() -> int:
    """The number of this process's memory maps, or 0 on a system that does not list them."""
    with suppress(OSError):
        return Path("/proc/self/maps").read_bytes().count(b"\n")
    return 0


@cache
def most_maps() -> float:
    """The number of memory maps beyond which programs are dropped."""
    with suppress(OSError, ValueError):
        return _SHARE_OF_MAPS * int(Path("/proc/sys/vm/max_map_count").read_text())
    return _SHARE_OF_MAPS * 65_530


def _keep_newest(programs: OrderedDict[Any, Any], count: int) -> None:
    while len(programs) > count:
        programs.popitem(last=False)


def make_room(programs: OrderedDict[Any, Any]) -> None:
    """Make room for one more of `programs`, which are in order of their last use.

    A program that is still running is freed when its caller has finished with it. One that is wanted again comes back
    from the cache folder.
    """
    _keep_newest(programs, _MOST_PROGRAMS - 1)
    if maps_in_use() <= most_maps():
        return
    _keep_newest(programs, len(programs) // 2)
    gc.collect()
    if maps_in_use() <= most_maps():
        return
    # JAX keeps a program for every shape that `jax.jit` or a single operation has met, and can only drop them all.
    jax.clear_caches()
    gc.collect()
