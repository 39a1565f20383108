"""Progress on standard error."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager

Report = Callable[[str, float], None]


@contextmanager
def progress_bar(shown: bool, *, remaining: bool = False) -> Iterator[Report]:
    """Yields a function of what is being done and the share finished. It draws only on a terminal."""
    if not (shown and sys.stderr and sys.stderr.isatty()):
        yield lambda doing, share: None
        return
    from rich.console import Console
    from rich.progress import BarColumn, Progress, SpinnerColumn, TextColumn, TimeElapsedColumn, TimeRemainingColumn

    console = Console(stderr=True)
    columns = (
        SpinnerColumn(),
        TextColumn("{task.description}", markup=False),
        BarColumn(),
        TimeElapsedColumn(),
        *([TextColumn("left:"), TimeRemainingColumn()] if remaining else []),
    )
    hidden = not console.is_interactive
    with Progress(*columns, console=console, transient=True, disable=hidden, speed_estimate_period=600) as bar:
        task = bar.add_task("", total=1)
        yield lambda doing, share: bar.update(task, description=doing, completed=share)
