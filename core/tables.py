"""The one reader of delimited tables, as people and spreadsheets save them."""

import csv
import io
import re
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import islice
from pathlib import Path

import numpy as np

from swarmscope.core.arrays import Floats, Ints
from swarmscope.core.errors import InputError
from swarmscope.core.files import read_text

_HEADER_SEARCH_ROWS = 50
_BLANKS = {"", "na", "n/a", "#n/a", "nan", "null", "none"}


def column_key(name: str) -> str:
    """Column names match whatever their letter case and spacing."""
    return re.sub(r"[\s_-]+", "_", name.strip().casefold())


@dataclass(frozen=True)
class Table:
    path: Path
    header: list[str]
    rows: list[list[str]]
    lines: list[int]

    def __contains__(self, column: str) -> bool:
        return column in self.header

    def texts(self, column: str) -> list[str]:
        if self.header.count(column) > 1:
            raise InputError(f"{self.path}: two columns are called {column}. Remove or rename one.")
        index = self.header.index(column)
        return [row[index] if index < len(row) else "" for row in self.rows]

    def numbers(self, column: str, allow_blank: bool = False) -> Floats:
        """Decimal points or decimal commas. A blank is NaN, where allowed."""
        values = np.full(len(self.rows), np.nan)
        for row, text in enumerate(self.texts(column)):
            if allow_blank and text.casefold() in _BLANKS:
                continue
            try:
                values[row] = float(text.replace(",", ".").replace("\N{MINUS SIGN}", "-"))
            except ValueError:
                raise self.complaint(row, column, "is not a number") from None
            if not np.isfinite(values[row]):
                raise self.complaint(row, column, "is not a finite number")
        return values

    def integers(self, column: str) -> Ints:
        values = self.numbers(column)
        for row, text in enumerate(self.texts(column)):
            # 1,000 and 1.000 are a thousand to some people and one to others.
            if values[row] % 1 or abs(values[row]) > 2**53 or re.fullmatch(r"[1-9]\d{0,2}[.,]000", text):
                raise self.complaint(row, column, "is not a plain whole number")
        return values.astype(np.int64)

    def complaint(self, row: int, column: str, problem: str) -> InputError:
        value = self.texts(column)[row][:40]
        return InputError(f"{self.path}, line {self.lines[row]}: {column} {value!r} {problem}. Correct it.")


def read_table(path: Path, required: Sequence[str]) -> Table:
    """Find the header by its required columns, under any title lines and with any usual separator."""
    text = read_text(path)
    missing = list(required)
    try:
        for separator in ",;\t|":
            reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True)
            for cells in islice(reader, _HEADER_SEARCH_ROWS):
                header = [column_key(cell) for cell in cells]
                absent = [name for name in required if name not in header]
                if not absent:
                    return _table(path, header, [(reader.line_num, row) for row in reader])
                missing = min(missing, absent, key=len)
    except csv.Error as error:
        raise InputError(f"{path}: not a readable table ({error}). Save it as CSV.") from error
    raise InputError(f"{path}: no column {', '.join(missing)}. The header needs {', '.join(required)}.")


def _table(path: Path, header: list[str], numbered_rows: list[tuple[int, list[str]]]) -> Table:
    rows, lines = [], []
    for line, row in numbered_rows:
        cells = [cell.strip() for cell in row]
        if any(cells[len(header) :]):
            raise InputError(
                f"{path}, line {line}: more values than the header has columns. "
                "Quote values that contain the separator."
            )
        if any(cells):
            rows.append(cells)
            lines.append(line)
    return Table(path, header, rows, lines)
