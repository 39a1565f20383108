"""Refusing columns of numbers that cannot be observations."""

from collections.abc import Sequence

import numpy as np

from jaxtail.io.readers.reading import Reading
from jaxtail.io.readers.table import Table

# 99 and 99.9 are left out: they are believable extremes of rain or wind.
_NINES = [999, 999.9, 999.99, 9999, 9999.9, 9999.99, 99999, 99999.9, 999999, 9999999]
_FILL_VALUES = [32767, 1e20, 1e30, 9.96921e36]
_CODES = np.array([*_NINES, *_FILL_VALUES], dtype=np.float32)
_CODES = np.concatenate([_CODES, -_CODES, np.array([-99, -99.9, -99.99, -32768], dtype=np.float32)])


def check_columns(table: Table, columns: Sequence[int], values: np.ndarray, reading: Reading) -> None:
    """Refuse empty and constant columns, and codes for missing values such as −999."""
    for column, series in zip(columns, values.T, strict=True):
        observed = series[~np.isnan(series)]
        if not observed.size:
            raise table.error("every value is missing. Remove it, or pick the other --columns.", column=column)
        if observed.min() == observed.max():
            cause = f"it is constant: every value is {observed[0]:g}. Remove it, or pick the other --columns."
            raise table.error(cause, column=column)
        if "none" in reading.codes:
            continue
        for row in np.flatnonzero(_missing_value_codes(series))[:1]:
            codes = ",".join(filter(None, [reading.missing, str(series[row]).removesuffix(".0")]))
            cause = (
                f"{series[row]:g} lies far from the other values and looks like a code for a missing value. "
                f"If it is one, give --missing {codes}. If it is data, add none to --missing."
            )
            raise table.error(cause, row=int(row), column=column)


def _missing_value_codes(series: np.ndarray) -> np.ndarray:
    """Where a common code is further from the other values than their range, or alone in being negative."""
    with np.errstate(over="ignore"):
        is_code = np.isin(series.astype(np.float32), _CODES)  # Codes have often passed through float32.
    others = series[~is_code & ~np.isnan(series)]
    if not is_code.any() or not others.size:
        return is_code
    low, high = others.min(), others.max()
    return is_code & ((series > 2 * high - low) | (series < 2 * low - high) | ((series < 0) & (low >= 0)))
