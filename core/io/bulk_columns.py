"""The quick way through a large table, for tables.py alone."""

from typing import Any

import numpy as np
import pyarrow
import pyarrow.csv
from pyarrow import compute

from swarmscope.core.arrays import Flags, Floats


class BulkColumns:
    def __init__(self, columns: Any) -> None:
        self._columns, self.count = columns, int(columns.num_rows)

    def _cells(self, index: int) -> Any:
        return compute.utf8_trim_whitespace(self._columns.column(index))

    def texts(self, index: int) -> list[str]:
        return list(self._cells(index).to_pylist())

    def text(self, row: int, index: int) -> str:
        return str(self._columns.column(index)[row].as_py()).strip()

    def matching(self, index: int, pattern: str) -> Flags:
        return np.array(compute.match_substring_regex(self._cells(index), pattern))

    def numbers(self, index: int) -> Floats | None:
        """With NaN for a blank. None if any cell is something else."""
        if index >= self._columns.num_columns:
            return None
        cells = compute.replace_substring(self._cells(index), ",", ".")
        try:
            return np.array(compute.if_else(compute.equal(cells, ""), "nan", cells).cast(pyarrow.float64()))
        except pyarrow.ArrowInvalid:
            return None


def read_bulk(body: str, separator: str, width: int) -> BulkColumns | None:
    """None unless every row has `width` cells. Rows of blanks are left out."""
    names = [str(k) for k in range(width)]
    try:
        columns = pyarrow.csv.read_csv(
            pyarrow.py_buffer(body.encode()),
            pyarrow.csv.ReadOptions(column_names=names, use_threads=False),
            pyarrow.csv.ParseOptions(delimiter=separator),
            pyarrow.csv.ConvertOptions(column_types=dict.fromkeys(names, pyarrow.string())),
            pyarrow.system_memory_pool(),
        )
    except pyarrow.ArrowInvalid:
        return None
    filled = np.zeros(columns.num_rows, bool)
    for column in columns.columns:
        filled |= np.array(compute.not_equal(compute.utf8_trim_whitespace(column), ""))
        if filled.all():
            return BulkColumns(columns)
    return BulkColumns(columns.filter(filled))
