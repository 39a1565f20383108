"""The flags that say how to fit a model, which `fits_model` adds to a command."""

from collections.abc import Callable
from typing import Any

from jaxtail.cli import flags

# Each argument's flag and default.
_FLAGS = {
    "threshold": (flags.Threshold, None),
    "block": (flags.Block, None),
    "method": (flags.Method, None),
    "cutoff": (flags.Cutoff, None),
    "censoring": (flags.Censoring, "partial"),
    "margins": (flags.Margins, "rank"),
    "ties": (flags.Ties, "auto"),
    "correlation": (flags.Correlation, "powexp"),
    "anisotropic": (flags.Anisotropic, False),
    "fix": (flags.Fix, None),
    "columns": (flags.Columns, None),
    "distance": (flags.Distance, None),
    "precision": (flags.Precision, 1.0),
    "seed": (flags.Seed, 0),
}


def fits_model(command: Callable[..., None]) -> Callable[..., None]:
    """The command gets these flags as its `**settings`, ready for `jaxtail.fit`."""

    def run(*, threshold: str | None, fix: list[str] | None, **arguments: Any) -> None:
        command(threshold=flags.numbers("--threshold", threshold), fix=flags.assignments("--fix", fix), **arguments)

    return flags.extended(command, run, _FLAGS)
