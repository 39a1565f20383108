"""What every reader offers."""

from collections.abc import Callable, Collection, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any, ClassVar, NamedTuple

import numpy as np
import pandas as pd

from jaxtail.data.dataset import Dataset
from jaxtail.errors import InputError, abridged, option
from jaxtail.io.readers.coordinates import coordinate_columns
from jaxtail.io.readers.reading import Reading
from jaxtail.io.readers.table import Table, dataset_table, frame_table, require_in
from jaxtail.io.readers.times import label_columns


class Request(NamedTuple):
    """What is asked of a reader. Messages call the source `label`, and `expected` holds likely names of sites."""

    label: str
    reading: Reading
    expected: Collection[str]
    of_sites: bool


class Reader:
    """A layout of data that `read_data`, and so every analysis, can read.

    Subclass it, write `recognises` and `read`, and pass the class to `register`. Your readers are asked before the
    built-in ones, the newest first. jaxtail then picks the columns, selects the rows, matches the sites and checks the
    values, as it does for any source.

    Attributes:
        name: What messages call the layout. By default, the name of the class.

    Examples:
        >>> import jaxtail
        >>> import pandas as pd
        >>> from pathlib import Path
        >>> @jaxtail.register
        ... class GaugeJson(jaxtail.Reader):
        ...     def recognises(self, source):
        ...         return getattr(source, "suffix", "") == ".gauges"
        ...     def read(self, source):
        ...         return pd.read_json(source)
        >>> _ = Path("rain.gauges").write_text('{"Hill": [1.5, 0.2, 4.0], "Coast": [0.0, 7.25, 3.1]}')
        >>> jaxtail.read_data("rain.gauges").names
        ('Hill', 'Coast')
    """

    name: ClassVar[str]

    def __init_subclass__(cls) -> None:
        cls.name = vars(cls).get("name", cls.__name__)

    def recognises(self, source: Any) -> bool:
        """Say whether this reader should read a source. It is asked about every source, so keep it quick.

        Args:
            source: What was given as the data or the sites. A file's name comes as a `pathlib.Path`, and anything
                else, such as an array, as it is.

        Returns:
            Whether the source has this layout.
        """
        raise NotImplementedError

    def read(self, source: Any) -> pd.DataFrame | Dataset:
        """Read a source that this reader recognises. An exception becomes an `InputError` that names the source.

        Args:
            source: As for `recognises`.

        Returns:
            A wide or long DataFrame, whose dates and coordinates jaxtail finds. Or a `Dataset`, in which you give
            the times, the sites and any notes yourself.
        """
        raise NotImplementedError("it has no read method.")

    def _table(self, source: Any, request: Request) -> Table:
        """A built-in reader overrides this to use the options, or to place its cells by line."""
        found = self.read(source)
        if isinstance(found, pd.DataFrame):
            table = frame_table(found, request.label)
        elif isinstance(found, Dataset):
            table = dataset_table(found, found.source if found is source else request.label, found is not source)
        else:
            raise TypeError(f"its reader must return a DataFrame or a Dataset, not {type(found).__name__}.")
        return replace(table, lines=np.arange(len(table)) + 1) if isinstance(source, Path) else table


def choose_table(
    request: Request, kind: str, previews: Mapping[str, Table | None], load: Callable[[str], Table]
) -> Table:
    """Of a source's several tables, the named one, or else the only one that could be what is wanted."""
    path, argument = request.label, "sites_sheet" if request.of_sites else "sheet"
    if name := getattr(request.reading, argument):
        require_in(path, kind, name, previews)
        return load(name)
    if not previews:
        raise InputError(f"{path}: there is no table in it.")
    likely = [name for name, table in previews.items() if _is_of_sites(table) == request.of_sites] or list(previews)
    if len(likely) > 1:
        raise InputError(f"{path}: it has several {kind}s: {abridged(likely)}. Choose one with {option(argument)}.")
    table = load(likely[0])
    return table.with_notes([f"Read the {kind} '{likely[0]}' of {path}."] * (len(previews) > 1))


def _is_of_sites(table: Table | None) -> bool:
    return table is not None and bool(coordinate_columns(table)) and {*label_columns(table, ()).values()} <= {"index"}
