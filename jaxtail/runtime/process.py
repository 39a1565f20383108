"""Making Python itself quick at importing, tracing and leaving."""

import atexit
import gc
import os
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import partial
from typing import TypeVar

T = TypeVar("T")
BLAS_THREADS = ("OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")


@contextmanager
def owning_the_process() -> Iterator[None]:
    """Global settings, so only for a process that is jaxtail's own and ends with this context."""
    # Importing and tracing make millions of objects that stay alive, so the first collection can wait longest.
    gc.set_threshold(800_000)
    gc.callbacks.append(lambda *_: gc.set_threshold(100_000))
    for name in BLAS_THREADS:  # As `one_blas_thread` does, but without having to load the libraries.
        os.environ.setdefault(name, "1")
    codes: list[object] = []
    # Handlers run from the last to the first, so an earlier one, such as a coverage tool's, needs the full exit.
    atexit.register(gc.freeze if atexit._ncallbacks() else partial(_leave, codes))
    try:
        yield
    except SystemExit as ending:
        codes.append(ending.code or 0)
        raise


def _leave(codes: list[object]) -> None:
    """Taking the programs and modules apart would be a tenth of a small command's time."""
    with suppress(AttributeError, OSError, ValueError):  # Python's own exit reports a stream that fails.
        if codes and isinstance(codes[0], int):
            sys.stdout.flush()
            sys.stderr.flush()
            os._exit(codes[0])


def on_a_roomy_stack(function: Callable[[], T]) -> T:
    """CPython maps and unmaps a page each time that calls cross the end of its stack, which slows tracing by a tenth.

    This frame is too large for the usual 16 kB. It gets 1 MB, and leaves half of that to the calls within.
    """
    return function()


on_a_roomy_stack.__code__ = on_a_roomy_stack.__code__.replace(co_stacksize=2**16)
