"""`block_maxima`: each site's maxima of dated data."""

from typing import Any

from jaxtail.data.block_maxima import take_block_maxima
from jaxtail.data.dataset import Dataset
from jaxtail.io.readers.read import read_series


def block_maxima(data: Any, sites: Any = None, *, block: str = "year") -> Dataset:
    """Take each site's largest value in each year or season of dated data.

    Args:
        data: A file, DataFrame, array or `Dataset`, with a row for each time and a column for each site. One will do.
        sites: The coordinates, likewise. They are passed on to the result.
        block: "year", "season" (four a year, from December), the initials of some months ("JJA") or their range
            ("10-3").

    Returns:
        A `Dataset` with a row for each block, in the data's units. A block is named by the year in which it ends, or
        for "season" by its first day. A site's maximum is NaN if it was observed for under 80% of the block, and the
        notes name those blocks.

    Examples:
        >>> import jaxtail
        >>> import pandas as pd
        >>> days = pd.date_range("2001-01-01", "2004-12-31")
        >>> daily = pd.DataFrame({"a": days.day_of_year / 10, "b": days.day / 10}, days)
        >>> maxima = jaxtail.block_maxima(daily, block="year")
        >>> maxima.times.tolist(), maxima.values[:, 0].tolist()
        ([2001, 2002, 2003, 2004], [36.5, 36.5, 36.5, 36.6])
    """
    return take_block_maxima(read_series(data, sites), block)
