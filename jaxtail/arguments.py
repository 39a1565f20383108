"""Checks of the numbers that users give, made before anything is compiled."""

import math
import numbers
from typing import Any

from jaxtail.errors import InputError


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
