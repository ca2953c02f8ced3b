"""The one reader of tables, as people and spreadsheets save them, and their writer."""

import csv
import io
import re
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from functools import cached_property
from itertools import chain, islice
from pathlib import Path
from typing import Any

import numpy as np

from swarmscope.core.arrays import Floats, Ints
from swarmscope.core.errors import InputError
from swarmscope.core.io.files import MAX_TABLE_BYTES, read_text, replacing
from swarmscope.core.io.text import folded

Row = dict[str, float | int | str | None]  # of a table that we write, by column
MOST_COLUMNS = 10_000
BLANKS = {"", "na", "n/a", "#n/a", "nan", "-nan", "null", "none", "inf", "-inf", "infinity", "-infinity"}
_HEADER_SEARCH_ROWS, _HEADER_SEARCH_CHARACTERS = 50, 2**20
_SAMPLED_CELLS = 2**16  # about this many cells are sampled to find the decimal mark
_BLOCK_CELLS, _BLOCK_ROWS = 500_000, 10_000  # parsed at once, and written at once
# A number with {0} between thousands, and {1} for decimals.
_GROUPED = r"[-+]?[1-9]\d{{0,2}}(\{0}\d{{3}})+(\{1}\d*)?"
# The only spaces inside a cell of aligned columns are those of a leading date and time, or of their title.
_ALIGNED_CELL = re.compile(r"^FORMATTED \S+|^\S+ \S+:\S+(?: [AaPp][Mm]?\b)?|\S+")


def column_key(name: str) -> str:
    """Column names match whatever their letter case and spacing."""
    return re.sub(r"[\s_-]+", "_", folded(name.strip()))


class Table:
    """A table's cells. A column is given by its key or its index. Rows of empty cells are left out."""

    def __init__(
        self,
        path: Path,
        titles: list[str],
        body: str,
        separator: str,
        header_line: int,
        above: list[list[str]],
    ) -> None:
        self.path, self.titles, self.above = path, titles, above  # as written
        self.header = [column_key(title) for title in titles]
        self._body, self._separator, self._header_line = body, separator, header_line

    @cached_property
    def _cells(self) -> Any:
        """A pandas table of text, whose index counts the rows of the body."""
        import pandas  # slow to load, and not needed at dusk

        body = _tabbed(self._body) if self._separator == " " else self._body
        separator, lines = self._separator.replace(" ", "\t"), body.split("\n", _HEADER_SEARCH_ROWS)[:-1]
        width = max([len(self.titles), *(line.count(separator) + 1 for line in lines)]) + 1
        _check_width(self.path, width - 1)
        try:
            blocks = pandas.read_csv(
                io.BytesIO((separator * (width - 1) + "\n" + body).encode()),
                sep=separator,
                header=None,
                dtype="string[pyarrow]",
                na_filter=False,
                skip_blank_lines=False,
                skipinitialspace=True,
                chunksize=_BLOCK_CELLS // width + 1,
            )
            stripped = (block.apply(lambda column: column.str.strip()) for block in blocks)
            return pandas.concat(block[(block != "").any(axis=1)] for block in stripped)
        except pandas.errors.ParserError as error:
            if wide := re.search(r"fields in line (\d+)", str(error)):
                raise self._too_wide(self._header_line + int(wide[1]) - 1) from None
            raise InputError(
                f"{self.path}: not a readable table ({str(error).strip()}). Save it as CSV."
            ) from error

    @cached_property
    def rows(self) -> list[list[str]]:
        """The rows as text, each as wide as the header or the widest row."""
        filled = np.flatnonzero((self._cells != "").any().to_numpy(bool))
        return list(
            self._cells.iloc[:, : max(filled.max(initial=0) + 1, len(self.titles))].to_numpy().tolist()
        )

    @cached_property
    def lines(self) -> Ints:
        return np.asarray(self._header_line + self._cells.index)

    def __len__(self) -> int:
        return len(self._cells) if re.search(r"\S", self._body) else 0

    def __contains__(self, column: str) -> bool:
        return column in self.header

    def _column(self, column: str | int) -> Any:
        """One column's cells. Identical duplicates are allowed, since pandas and TRex write them."""
        places = (
            [column] if isinstance(column, int) else [k for k, key in enumerate(self.header) if key == column]
        )
        first, *others = (self._cells[place] for place in places)
        if not all(map(first.equals, others)):
            raise InputError(f"{self.path}: two columns are called {column}. Remove or rename one.")
        return first

    def texts(self, column: str | int) -> list[str]:
        return list(self._column(column).tolist()) if len(self) else []

    def text(self, row: int, column: str | int) -> str:
        return str(self._column(column).iat[row])

    def skip(self, count: int) -> None:
        """Drop the first `count` rows, which are further headers."""
        self._cells = self._cells[count:]

    def numbers(self, column: str | int, allow_blank: bool = False) -> Floats:
        """A column as floats, with either decimal mark and any thousands mark. An allowed blank is NaN."""
        if not len(self):
            return np.empty(0)
        cells = self._column(column).str.replace("\N{MINUS SIGN}", "-")
        cells = cells.str.replace(
            "(\\d)[ '\N{NO-BREAK SPACE}\N{NARROW NO-BREAK SPACE}](\\d{3})", r"\1\2", regex=True
        )
        if (mark := self._thousands_mark(cells, column)) is not None:
            cells = cells.str.replace(mark, "")
        cells = cells.str.replace(",", ".")
        is_number = cells.str.fullmatch(r"[-+]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][-+]?[0-9]{1,2})?").to_numpy(
            bool
        )
        read = cells.where(is_number, "nan").astype("float64[pyarrow]")
        values = np.array(read.to_numpy(np.float64, na_value=np.nan))
        is_sound = np.isfinite(values) | (allow_blank & cells.str.lower().isin(BLANKS).to_numpy(bool))
        if not is_sound.all():
            raise self.complaint(int(np.argmin(is_sound)), column, "is not a number")
        return values

    def _thousands_mark(self, cells: Any, column: str | int) -> str | None:
        """The column's thousands mark, if any. For 1,003 its other numbers decide, or else the table's."""
        for mark, other in ",.", ".,":
            marked = cells[cells.str.contains(mark, regex=False)]
            if len(marked) and marked.str.fullmatch(_GROUPED.format(mark, other)).all():
                if cells.str.contains(rf"\{other}|\{mark}.*\{mark}").any() or self._decimal_marks == {other}:
                    return mark
                if mark == "," and "," not in self._decimal_marks:
                    row = int(np.argmax(cells.str.contains(",").to_numpy(bool)))
                    raise self.complaint(row, column, "may have a decimal comma, or one between thousands")
        return None

    @cached_property
    def _decimal_marks(self) -> set[str]:
        """The marks that occur in some number where they can only be decimal marks."""
        sample = self._cells[:: self._cells.size // _SAMPLED_CELLS + 1].to_numpy().ravel()
        decimal = re.compile(r"[-+]?(?:0([.,])\d+|\d+([.,])(?:\d\d?|\d{4,}))")
        return {found[1] or found[2] for found in map(decimal.fullmatch, sample) if found}

    def integers(self, column: str | int, rows: Ints | None = None) -> Ints:
        """A column as whole numbers, from all rows or only from `rows`."""
        values = self.numbers(column, allow_blank=rows is not None)
        doubtful = (values % 1 != 0) | (abs(values) > 2**53)
        if len(self):  # 1.000 could mean one or a thousand
            doubtful |= (values < 1000) & self._column(column).str.fullmatch(r"[1-9]\d{0,2}[.,]000").to_numpy(
                bool
            )
        rows = np.arange(len(self)) if rows is None else rows
        if doubtful[rows].any():
            raise self.complaint(rows[doubtful[rows].argmax()], column, "is not a plain whole number")
        return values[rows].astype(np.int64)

    def complaint(self, row: int, column: str | int, problem: str) -> InputError:
        name = column if isinstance(column, str) else f"column {column + 1}"
        value = self.text(row, column)[:40]
        return InputError(f"{self.path}, line {self.lines[row]}: {name} {value!r} {problem}. Correct it.")

    def _too_wide(self, line: int) -> InputError:
        return InputError(
            f"{self.path}, line {line}: more values than the header has columns. Quote values that contain "
            "the separator."
        )

    def check_rows(self) -> None:
        if len(self) and (is_wide := (self._cells.iloc[:, len(self.titles) :] != "").any(axis=1)).any():
            raise self._too_wide(self.lines[is_wide.argmax()])
        if len(self) > 1 and folded(self.text(len(self) - 1, 0)).rstrip(":") in ("total", "totals", "sum"):
            raise InputError(
                f"{self.path}, line {self.lines[-1]}: a row of totals would count as data. Remove it."
            )

    def row_numbers(self) -> Ints:
        """Each row's index, counting rows of empty cells but not empty lines."""
        counts = np.cumsum([bool(line.strip(" ")) for line in self._body.split("\n")])
        return (
            np.asarray(counts[self.lines - self._header_line - 1] - 1) if len(self) else np.empty(0, np.int64)
        )


def _tabbed(text: str) -> str:
    return "\n".join("\t".join(_ALIGNED_CELL.findall(line.strip())) for line in text.split("\n"))


def _check_width(path: Path, width: int) -> None:
    if width > MOST_COLUMNS:
        raise InputError(f"{path}: is over the limit of {MOST_COLUMNS} columns wide. Check it, or divide it.")


def find_table(
    path: Path, is_header: Callable[[list[str]], bool], is_data: bool = False, member: str | None = None
) -> Table | None:
    """The table under the first row that passes `is_header`, with any usual separator or in columns.

    With `is_data`, that row is already data, not a header. `member` is the table's name in an archive.
    """
    text = read_text(path, MAX_TABLE_BYTES, member)
    start = text[:_HEADER_SEARCH_CHARACTERS]
    for separator in ",;\t| ":
        lines = io.StringIO(_tabbed(start) if separator == " " else start)
        reader = csv.reader(lines, delimiter=separator.replace(" ", "\t"), skipinitialspace=True)
        above: list[list[str]] = []
        with suppress(csv.Error):
            for row in islice(reader, _HEADER_SEARCH_ROWS):
                _check_width(path, len(row))
                if is_header(cells := [cell.strip() for cell in row]):
                    line = reader.line_num - is_data
                    skipped = sum(len(each) + 1 for each in start.split("\n", line)[:line])
                    return Table(path, cells, text[skipped:], separator, line, above)
                above.append(cells)
    return None


def read_table(path: Path, required: Sequence[str]) -> Table:
    """The table under the first row that has all the `required` columns."""
    missing = [list(required)]

    def has_all(cells: list[str]) -> bool:
        keys = set(map(column_key, cells))
        missing.append([name for name in required if name not in keys])
        return not missing[-1]

    table = find_table(path, has_all)
    if table is None:
        fewest: list[str] = min(missing, key=len)
        absent = ", ".join(fewest)
        raise InputError(f"{path}: no column {absent}. The header needs {', '.join(required)}.")
    table.check_rows()
    return table


def read_numbers(path: Path, meaning: str, least_columns: int) -> Floats:
    """A table whose columns are known by their order, under any title lines. It may be empty."""

    def is_number(cell: str) -> bool:
        return re.fullmatch(r"[-+\N{MINUS SIGN}]?[0-9.,]+([eE][-+]?[0-9]+)?", cell) is not None

    def is_numbers(cells: list[str]) -> bool:
        return len(cells) >= least_columns and all(map(is_number, cells[:least_columns]))

    table = find_table(path, is_numbers, is_data=True)
    if table is None:
        if re.search(r"[0-9]", read_text(path, MAX_TABLE_BYTES)):
            raise InputError(f"{path}: its rows must begin with {meaning}. Check the file.")
        return np.empty((0, least_columns))
    for row in table.above:
        if len(row) >= least_columns and sum(map(is_number, row)) >= len(row) / 2:
            raise InputError(
                f"{path}: the row {', '.join(row)[:60]!r} must begin with {meaning}. Correct it."
            )
    width = max(min(max(k for k, cell in enumerate(row, 1) if cell) for row in table.rows), least_columns)
    return np.column_stack([table.numbers(k) for k in range(width)])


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
        lines = chain([header], rows)
        while block := list(islice(lines, _BLOCK_ROWS)):
            file.write(csv_bytes(block))
