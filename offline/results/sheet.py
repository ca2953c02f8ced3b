"""study.csv: a row for each recording, with its treatment and whatever the file itself lacks."""

import re
import unicodedata
from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from swarmscope.core.errors import InputError
from swarmscope.core.io.dates import AmbiguousDates, BadDate, parse_times
from swarmscope.core.io.tables import Table, from_text_cell, read_table
from swarmscope.core.io.text import folded
from swarmscope.core.weather.sample import WEATHER_COLUMNS

SHEET_NAME = "study.csv"
MOST_LEVELS = 5  # a column of numbers with more values than this is a covariate, and no factor
# These say how to read a file. Every other column says something of the recording.
READING = (
    *("file", "fps", "exposure_ms", "calibration", "units", "join", "up", "swarm", "regions", "stimuli"),
    *("start", "latitude_deg", "longitude_deg", "animal", "subject"),
)
_NO_FACTORS = (*READING, "evening", "date", "duration_s", "notes", "observers")
_NUMBERS = (
    *("fps", "exposure_ms", "duration_s", "latitude_deg", "longitude_deg", "minutes_after_sunset"),
    *WEATHER_COLUMNS[1:],
)
_TEXTS = (*_NO_FACTORS, "site", "species", "marker")
# The spelling of values in these columns is never changed.
_NAMES = ("file", "calibration", "regions", "stimuli", "animal", "subject", "notes")
_MISSING = ("", "na", "n/a", "#n/a", "nan")  # but "none" may well be a treatment
_ALIASES = {
    "started": "start",
    "note": "notes",
    "comment": "notes",
    "comments": "notes",
    "remarks": "notes",
    "frame_rate": "fps",
}
_SEARCHED_DEPTH = 5


@dataclass(frozen=True)
class Sheet:
    table: Table
    rows: list[dict[str, Any]]  # by column, without the blank cells

    @property
    def variables(self) -> list[str]:
        """The columns by which recordings may be compared."""
        return [*dict.fromkeys(name for row in self.rows for name in row if name not in _NO_FACTORS)]


def read_sheet(path: Path) -> Sheet:
    table = read_table(path, ["file"])
    names = [name for name in dict.fromkeys(table.header) if name and not name.startswith("unnamed")]
    columns = {_ALIASES.get(name, from_text_cell(name)): _values(table, name) for name in names}
    rows = [
        {name: value for name, value in zip(columns, values, strict=True) if value is not None}
        for values in zip(*columns.values(), strict=True)
    ]
    spell_alike(rows, [name for name in columns if name not in _NAMES])
    return Sheet(table, rows)


def nearest_sheet(folder: Path) -> Path | None:
    """The study.csv in a folder, or the nearest one above it."""
    folder = folder.absolute()
    places = (folder, *folder.parents[:_SEARCHED_DEPTH])
    return next((path for place in places if (path := place / SHEET_NAME).is_file()), None)


def _values(table: Table, column: str) -> list[Any]:
    name = _ALIASES.get(column, column)
    texts = [None if text.casefold() in _MISSING else from_text_cell(text) for text in table.texts(column)]
    if name == "start":
        return _times(table, column, texts)
    distinct = {text for text in texts if text is not None}
    numeric = {text for text in distinct if re.fullmatch(r"[-+\N{MINUS SIGN}]?[\d.,]+([eE][-+]?\d+)?", text)}
    # Among many numbers, a word is a typing error. Among few, it is a level, as in: none, 1, 10.
    is_numeric = numeric == distinct or len(numeric) > max(MOST_LEVELS, len(distinct) / 2)
    if name in _NUMBERS or (is_numeric and name not in _TEXTS):
        numbers = table.numbers(column, allow_blank=True)
        if name in ("fps", "exposure_ms", "duration_s") and (numbers <= 0).any():
            raise table.complaint(int(np.argmax(numbers <= 0)), column, "must be above zero")
        return [None if np.isnan(number) else number for number in numbers.tolist()]
    return texts


def _times(table: Table, column: str, texts: list[str | None]) -> list[Any]:
    filled = [row for row, text in enumerate(texts) if text]
    try:
        times = dict(zip(filled, parse_times([str(texts[row]) for row in filled], None), strict=True))
    except BadDate as error:
        raise table.complaint(filled[error.row], column, "is no date with a time of day") from None
    except AmbiguousDates as error:
        raise InputError(
            f"{table.path}: in {column}, {error} may have the day or the month first. Write 2026-09-01 18:40."
        ) from None
    return [times.get(row) for row in range(len(texts))]


def level_of(row: Mapping[str, Any], factor: str) -> str:
    return f"{value:g}" if isinstance(value := row.get(factor), float) else value or ""


def spell_alike(rows: Sequence[dict[str, Any]], columns: Sequence[str]) -> None:
    """Gives each value its commonest spelling. A capital, an accent or a space must not split a group."""
    for column in columns:
        spellings: dict[str, Counter[str]] = defaultdict(Counter)
        named = [row for row in rows if isinstance(row.get(column), str)]
        for row in named:
            spellings[_bare_words(row[column])][" ".join(row[column].split())] += 1
        for row in named:
            row[column] = spellings[_bare_words(row[column])].most_common(1)[0][0]


def _bare_words(name: str) -> str:
    """Without capitals, Latin accents, spaces and full stops. A point between digits is kept."""
    return re.sub(r"[\u0300-\u036f\s]|\.(?!\d)", "", unicodedata.normalize("NFD", folded(name)))
