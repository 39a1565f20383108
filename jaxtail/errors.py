"""The errors that jaxtail raises on purpose, the checks that raise them, and how they name an option."""

import math
import numbers
from collections.abc import Collection, Iterable, Iterator
from contextlib import contextmanager
from difflib import get_close_matches
from importlib import import_module
from typing import Any

# A flag that is repeated for each item has the singular name.
FLAG_NAMES = {"rectangles": "rectangle", "priors": "prior", "formulas": "formula"}
_on_command_line = False


class InputError(ValueError):
    """Bad input. The message names the place and the cause."""


def require_known(kind: str, name: str, known: Collection[str]) -> None:
    """Refuse a name that is not in `known`, suggesting the nearest one."""
    if name in known:
        return
    folded = {option.casefold(): option for option in known}
    nearest = get_close_matches(str(name).casefold(), folded, n=1, cutoff=0.5)
    hint = f" Did you mean '{folded[nearest[0]]}'?" if nearest else ""
    raise InputError(f"Unknown {kind} '{name}'.{hint} Choose from: {abridged(known)}.")


def abridged(names: Collection[str], most: int = 15) -> str:
    """Names joined by commas, cut short when there are many."""
    shown = ", ".join(list(names)[:most])
    return shown if len(names) <= most else f"{shown} and {len(names) - most} more"


def require_extra(module: str, extra: str, purpose: str) -> Any:
    """An optional module, or an error that says how to install it."""
    try:
        return import_module(module)
    except ImportError as error:
        raise InputError(f"{purpose} needs {module}, which is not installed. {how_to_install(extra)}") from error


def how_to_install(extra: str) -> str:
    return f"Install the extra jaxtail[{extra}]: in jaxtail's folder, run pip install '.[{extra}]'."


class FitError(RuntimeError):
    """A fit or a posterior sample failed.

    Attributes:
        fit: The `Fit` or `Posterior`, as it was when it stopped.
    """

    def __init__(self, fit: Any) -> None:
        super().__init__(fit)
        self.fit = fit

    def __str__(self) -> str:
        return f"{self.fit.status}: {self.fit.message}"


@contextmanager
def speaking_of_flags(wanted: bool = True) -> Iterator[None]:
    """Within this, messages from every thread name flags and commands in place of arguments and functions."""
    global _on_command_line
    before, _on_command_line = _on_command_line, wanted
    try:
        yield
    finally:
        _on_command_line = before


def spelled(in_python: str, on_command_line: str) -> str:
    return on_command_line if _on_command_line else in_python


def option(name: str, value: Any = None) -> str:
    """An option as the caller would write it: --method pairwise, or method='pairwise'."""
    flag = "--" + FLAG_NAMES.get(name, name).replace("_", "-")
    return spelled(f"`{name}`", flag) if value is None else spelled(f"{name}={value!r}", f"{flag} {value}")


def command(function: str, name: str | None = None) -> str:
    """An analysis as the caller would run it. `name` is the command's, where that differs."""
    return spelled(f"jaxtail.{function}", f"`jaxtail {name or function}`")


def whole_number(name: str, value: Any, lowest: int, highest: int) -> int:
    if not isinstance(value, numbers.Integral) or not lowest <= int(value) <= highest:
        raise InputError(f"{name} must be a whole number from {lowest:,} to {highest:,}, not {value!r}.")
    return int(value)


def checked_seed(seed: int) -> int:
    return whole_number("The seed", seed, 0, 2**63 - 1)


def checked_precision(precision: float) -> float:
    if not isinstance(precision, numbers.Real) or not 0.01 <= float(precision) <= 1000:
        raise InputError(f"The precision must be a number from 0.01 to 1000, not {precision!r}.")
    return float(precision)


def probability(threshold: Any) -> float:
    if not isinstance(threshold, numbers.Real) or not 0 < float(threshold) < 1:
        raise InputError(f"The threshold must be a probability in (0, 1), such as 0.95, not {threshold}.")
    return float(threshold)


def upper_quantile(threshold: Any) -> float:
    if probability(threshold) < 0.5:
        raise InputError(f"The threshold must be at least 0.5 here, not {threshold:g}.")
    return float(threshold)


def time_scale(from_dates: float | None, rows_per_year: float | None) -> float | None:
    if rows_per_year is None:
        return from_dates or None  # Dates over two years apart give 0.
    if not isinstance(rows_per_year, numbers.Real) or not 0 < float(rows_per_year) < math.inf:
        raise InputError(f"The number of rows a year must be positive, not {rows_per_year!r}.")
    return float(rows_per_year)


def positive_numbers(name: str, given: Any) -> list[float]:
    """One number or several, in rising order and each once."""
    values = list(given) if isinstance(given, Iterable) and not isinstance(given, str) else [given]
    if not values or not all(isinstance(x, numbers.Real) and 0 < float(x) < math.inf for x in values):
        raise InputError(f"{name} must be one or more positive numbers, not {given!r}.")
    return sorted(set(map(float, values)))
