"""Data grown to a standard shape with missing values, so that similar data share one compilation."""

import numpy as np


def pad_rows(values: np.ndarray, fewest: int = 1024) -> np.ndarray:
    power = max(fewest, 1 << (len(values) - 1).bit_length())
    step = power if power <= 8192 else power // 8  # Long records take longer to sort than to compile.
    return np.pad(values, ((0, -len(values) % step), (0, 0)), constant_values=np.nan)


def pad_exceedances(values: np.ndarray) -> np.ndarray:
    sites = values.shape[1]
    step = 1 if sites <= 6 else 2 if sites <= 16 else 4 if sites <= 60 else 10
    return np.pad(pad_rows(values), ((0, 0), (0, -sites % step)), constant_values=np.nan)


def pad_maxima(values: np.ndarray) -> np.ndarray:
    """Less, as every row costs as much as any other."""
    step = max(16, 1 << max(len(values).bit_length() - 3, 0))
    return np.pad(values, ((0, -len(values) % step), (0, 0)), constant_values=np.nan)


def pad_excesses(by_site: list[np.ndarray]) -> np.ndarray:
    """As columns, filled up with zeros. With few sites the rows cost far less than compiling does."""
    rows = max(*map(len, by_site), 512 // len(by_site), 1)
    table = np.column_stack([np.pad(own, (0, rows - len(own))) for own in by_site])
    return np.nan_to_num(pad_maxima(table))
