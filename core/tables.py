"""The one reader of tables, as people and spreadsheets save them, and their writer."""

import csv
import io
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import islice
from pathlib import Path

import numpy as np

from swarmscope.core.arrays import Floats, Ints
from swarmscope.core.errors import InputError
from swarmscope.core.files import read_text, replacing

_HEADER_SEARCH_ROWS = 50
_BLANKS = {"", "na", "n/a", "#n/a", "nan", "null", "none"}


def column_key(name: str) -> str:
    """Column names match whatever their letter case and spacing."""
    return re.sub(r"[\s_-]+", "_", name.strip().casefold())


@dataclass(frozen=True)
class Table:
    path: Path
    titles: list[str]  # as written
    rows: list[list[str]]
    lines: list[int]
    header_line: int = 0

    @cached_property
    def header(self) -> list[str]:
        return [column_key(title) for title in self.titles]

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


def find_table(path: Path, is_header: Callable[[list[str]], bool]) -> Table | None:
    """The table under the first row that passes `is_header`, with any usual separator or in columns."""
    text = read_text(path)
    try:
        for separator in ",;\t| ":
            rows = _rows(text, separator)
            for header_line, cells in islice(rows, _HEADER_SEARCH_ROWS):
                if is_header(cells):
                    filled = [(line, row) for line, row in rows if any(row)]
                    return Table(
                        path, cells, [row for _, row in filled], [line for line, _ in filled], header_line
                    )
    except csv.Error as error:
        raise InputError(f"{path}: not a readable table ({error}). Save it as CSV.") from error
    return None


def _rows(text: str, separator: str) -> Iterator[tuple[int, list[str]]]:
    if separator == " ":
        for number, line in enumerate(text.split("\n"), 1):
            # The only spaces inside a cell are those of a leading date and time, or of their title.
            yield (
                number,
                re.findall(r"^\s*FORMATTED \S+|^\s*\S+ \S+:\S+(?: [AaPp][Mm]?\b)?|\S+", line.strip()),
            )
    else:
        reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True)
        for row in reader:
            yield reader.line_num, [cell.strip() for cell in row]


def read_table(path: Path, required: Sequence[str], otherwise: Sequence[str] = ()) -> Table:
    """Find the header, under any title lines, by its required columns or those that do `otherwise`."""
    missing = [list(required)]

    def has_all(cells: list[str]) -> bool:
        keys = set(map(column_key, cells))
        missing.append([name for name in required if name not in keys])
        return not missing[-1] or (bool(otherwise) and keys >= set(otherwise))

    table = find_table(path, has_all)
    if table is None:
        fewest: list[str] = min(missing, key=len)
        absent = ", ".join(fewest)
        raise InputError(f"{path}: no column {absent}. The header needs {', '.join(required)}.")
    for line, row in zip(table.lines, table.rows, strict=True):
        if any(row[len(table.titles) :]):
            raise InputError(
                f"{path}, line {line}: more values than the header has columns. "
                "Quote values that contain the separator."
            )
    return table


def read_numbers(path: Path, meaning: str, least_columns: int) -> Floats:
    """A table whose columns are known by their order, under any title lines. It may be empty."""

    def is_numbers(cells: list[str]) -> bool:
        return len(cells) >= least_columns and all(
            re.fullmatch(r"[-+]?[0-9.,]+([eE][-+]?[0-9]+)?", c) for c in cells[:least_columns]
        )

    table = find_table(path, is_numbers)
    if table is None:
        if re.search(r"[0-9]", read_text(path)):
            raise InputError(f"{path}: its rows must begin with {meaning}. Check the file.")
        return np.empty((0, least_columns))
    rows, lines = [table.titles, *table.rows], [table.header_line, *table.lines]
    width = max(min(len(row) - (row[-1] == "") for row in rows), least_columns)
    table = Table(path, [f"column_{k + 1}" for k in range(width)], rows, lines)
    return np.column_stack([table.numbers(name) for name in table.header])


def as_text_cell(text: str) -> str:
    """Keep a spreadsheet from running a note as a formula. `from_text_cell` undoes it."""
    return "'" + text if text.lstrip().startswith(tuple("=+-@'")) else text


def from_text_cell(cell: str) -> str:
    return cell[1:] if cell.startswith("'") and as_text_cell(cell[1:]) == cell else cell


def csv_bytes(rows: Iterable[Sequence[object]]) -> bytes:
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(rows)
    return text.getvalue().encode(errors="replace")


def write_table(path: Path, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    with replacing(path) as file:
        file.write(csv_bytes([header, *rows]))
