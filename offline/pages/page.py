"""The one report style: a page that needs no other file, and its tables."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from swarmscope.core.io.files import write_text
from swarmscope.core.io.tables import Row, as_text_cell, write_table
from swarmscope.core.language import language
from swarmscope.core.web.templates import is_missing, render

Rows = Sequence[Mapping[str, Any]]


def write_page(path: Path, template: str, **values: object) -> None:
    write_text(path, render("swarmscope.offline.pages", template, language(), **values))


class Columns(Sequence[Row]):
    """A table whose rows are made only as they are read: a night has a million frames."""

    def __init__(self, **columns: ArrayLike) -> None:
        """A single value is repeated down its column."""
        self._names = list(columns)
        self._columns = [own.ravel() for own in np.broadcast_arrays(*map(np.asarray, columns.values()))]

    def __len__(self) -> int:
        return len(self._columns[0])

    def __getitem__(self, row: Any) -> Any:
        return {name: column.item(row) for name, column in zip(self._names, self._columns, strict=True)}


def rows_of(**columns: ArrayLike) -> list[Row]:
    return list(Columns(**columns))


def write_rows(
    path: Path, rows: Rows, columns_if_empty: Sequence[str] = (), in_every_row: Row | None = None
) -> None:
    """As CSV that a spreadsheet can open without running anything."""

    def cell(value: object) -> object:
        if is_missing(value):
            return ""
        if isinstance(value, str):
            return as_text_cell(value)
        return f"{value:.7g}" if isinstance(value, float) else value

    columns = list(dict.fromkeys(name for row in rows for name in row)) or columns_if_empty
    shared = in_every_row or {}
    columns = list(dict.fromkeys([*columns, *shared])) if columns else []
    write_table(
        path,
        [as_text_cell(name) for name in columns],
        ([cell(shared.get(name, row.get(name))) for name in columns] for row in rows),
    )
