"""`block_maxima`: each site's maxima of dated data."""

from typing import Any

from jaxtail.data.block_maxima import take_block_maxima
from jaxtail.data.dataset import Dataset
from jaxtail.io.readers.read import read_data


def block_maxima(data: Any, sites: Any = None, *, block: str = "year") -> Dataset:
    """Each site's maxima of dated data, as a `Dataset`.

    `block` is "year", "season" (four a year, from December), the initials of some months ("JJA") or their
    range ("10-3"). A block is named by the year in which it ends, and one under 80% complete is missing.
    """
    return take_block_maxima(read_data(data, sites), block)
