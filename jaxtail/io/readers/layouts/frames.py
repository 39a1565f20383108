"""Sources whose cells are already typed: arrays, DataFrames, Datasets and Parquet files."""

from dataclasses import replace
from typing import Any

import pandas as pd

from jaxtail.data.dataset import Dataset
from jaxtail.errors import require_extra
from jaxtail.io.readers.base import Reader, Request
from jaxtail.io.readers.table import Table, array_table, check_size, positions_table
from jaxtail.io.readers.text import begins_with


class Arrays(Reader):
    name = "array"

    def recognises(self, source: Any) -> bool:
        return True

    def _table(self, source: Any, request: Request) -> Table:
        if request.of_sites:
            return positions_table(source)
        return replace(array_table(source, request.label), naming="none", is_bare=True)


class DataFrames(Reader):
    name = "DataFrame"

    def recognises(self, source: Any) -> bool:
        return isinstance(source, pd.DataFrame | pd.Series)

    def read(self, source: Any) -> pd.DataFrame:
        return source.to_frame("value") if isinstance(source, pd.Series) else source


class Datasets(Reader):
    name = "Dataset"

    def recognises(self, source: Any) -> bool:
        return isinstance(source, Dataset)

    def read(self, source: Any) -> Dataset:
        return source


class Parquet(Reader):
    def recognises(self, source: Any) -> bool:
        return begins_with(source, b"PAR1")

    def read(self, source: Any) -> pd.DataFrame:
        with require_extra("pyarrow.parquet", "parquet", "Reading Parquet").ParquetFile(source) as file:
            check_size(source, file.metadata.num_rows * file.metadata.num_columns)
            return file.read().to_pandas()
