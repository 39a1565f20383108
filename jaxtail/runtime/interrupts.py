"""Ending a command at Ctrl-C."""

import os
import signal
import sys
from collections.abc import Callable
from threading import Timer

from jaxtail.runtime.files import unfinished


def _interrupt(*_: object) -> None:
    """Give the command half a second to tidy up and say what it saved. Its threads may be busy for much longer."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    sys.unraisablehook = lambda _: None  # In a finaliser the exception would be printed, and lost.
    Timer(0.5, _exit).start()
    raise KeyboardInterrupt


def _exit() -> None:
    for path in unfinished.copy():
        path.unlink(missing_ok=True)
    if os.isatty(2):
        os.write(2, b"\r\x1b[2K\x1b[?25h")  # Erase the progress bar, and show the cursor.
    os._exit(130)  # XLA compiles on in a thread of its own, and crashes if Python shuts down around it.


def run_interruptibly(command: Callable[[], object]) -> None:
    """Run a command, and exit with 130 at Ctrl-C whatever becomes of the KeyboardInterrupt."""
    if is_heeded := signal.getsignal(signal.SIGINT) is signal.default_int_handler:  # Not so in a background job.
        signal.signal(signal.SIGINT, _interrupt)
    try:
        command()
    finally:
        if is_heeded and signal.signal(signal.SIGINT, signal.default_int_handler) is signal.SIG_IGN:
            _exit()
