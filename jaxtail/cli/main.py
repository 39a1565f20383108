"""The `jaxtail` command. Each command imports what it needs, so that `--help` is quick."""

import atexit
import gc
import io
import sys

from jaxtail.cli import assessment, diagnostics, fitting, inspecting, margins, prediction, sweep  # noqa: F401  (they add the commands)
from jaxtail.cli.app import app
from jaxtail.errors import InputError
from jaxtail.runtime.interrupts import run_interruptibly


def main() -> None:
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")  # A site's name may not exist in the locale.
    gc.set_threshold(100_000)  # Importing and tracing make millions of objects that stay alive.
    atexit.register(gc.freeze)  # Sweeping them up would hold back the exit.
    try:
        run_interruptibly(lambda: app(prog_name="jaxtail"))
    except InputError as error:
        print(f"jaxtail: {error}", file=sys.stderr)
        sys.exit(2)
