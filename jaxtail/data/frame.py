"""What the mathematics sees of a data set: arrays with no names, dates or files, which can pass through `jax.jit`."""

from dataclasses import field
from typing import Any

import pandas as pd

from jaxtail.data.dataset import Dataset
from jaxtail.errors import InputError
from jaxtail.numerics.trees import Pytree


class Frame(Pytree):
    """Some times at some places, as a fitted margin sees them. Get one from the margin's `frame` method.

    Attributes:
        values: The observations, (times, places), with NaN where missing. None if there are none.
        coords: The places' positions, (places, 2), or None.
        time: The variables of time that the margin uses, such as "year" and "doy", each (times,).
        month: The month of each time, from 0.
        covariates: The variables of the places that the margin uses, each (places,).
        sites: Which of the fitted sites each place is. None for all of them in order, and for new places.
        weights: For new places, (places, fitted sites): the share that each fitted site has in each place.
        design: Whatever the margin worked out in advance from the above, such as the columns of its formulas.
    """

    _promised = ("values",)

    values: Any = None
    coords: Any = None
    time: dict[str, Any] = field(default_factory=dict)
    month: Any = None
    covariates: dict[str, Any] = field(default_factory=dict)
    sites: Any = None
    weights: Any = None
    design: Any = None


def as_dataset(data: Dataset | pd.DataFrame | pd.Series) -> Dataset:
    """A table is taken as it is: its index has the times, and its columns are the sites."""
    if isinstance(data, Dataset):
        return data
    if not isinstance(data, pd.DataFrame | pd.Series):
        raise InputError(f"Expected a Dataset or a DataFrame, not {type(data).__name__}. Use read_data for a file.")
    table = pd.DataFrame(data)
    return Dataset(table.to_numpy(float), tuple(map(str, table.columns)), table.index)
