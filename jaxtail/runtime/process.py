"""Settings for a process that runs one command and ends."""

import atexit
import gc
import os

BLAS_THREADS = ("OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")


def tune_process() -> None:
    """These settings are global, so only the command line makes them. Importing jaxtail never does."""
    # Importing and tracing make millions of objects that stay alive, so the first collection can wait longest.
    gc.set_threshold(800_000)
    gc.callbacks.append(lambda *_: gc.set_threshold(100_000))
    # The collections at exit would go through them all again.
    atexit.register(gc.freeze)
    for name in BLAS_THREADS:  # As `one_blas_thread` does, but without having to load the libraries.
        os.environ.setdefault(name, "1")
