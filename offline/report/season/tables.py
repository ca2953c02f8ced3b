"""takes.csv and matings.csv, each row with its full context, and a take's rows by label or stimulus."""

import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from swarmscope.core.errors import InputError
from swarmscope.core.io.tables import from_text_cell, read_table
from swarmscope.core.language import N_, join_phrases
from swarmscope.offline.analysis.tables import LABEL_ENDING, NEEDS_UP
from swarmscope.offline.report.season.takes import Entry
from swarmscope.offline.results.folder import ANALYSIS_FOLDER
from swarmscope.offline.results.sheet import spell_alike
from swarmscope.offline.study.evenings import (
    CONDITIONS,
    FACTORS,
    MAIN_MEASURES,
    MATING_RATE,
    TOTALS,
    Variables,
)

CONTEXT = ("take", "evening", "date", *FACTORS, *CONDITIONS, "verdict")
_NUMBERS = (*MAIN_MEASURES, *CONDITIONS, "duration_s", "fps", "matings", "open_questions")
# Without a ground frame z is not up, so these columns have no meaning.
_NEEDS_UP = re.compile(f"{NEEDS_UP.pattern}|_v?[xyz](_|$)")
_NO_LABELS = ("", "swarm", "state", "track_id")  # in the column `by` of a take's tables
Rows = list[dict[str, Any]]


@dataclass
class Season:
    own_columns: list[str]  # the user's, from the sheet and from labels that a whole take shares
    takes: Rows = field(default_factory=list)
    matings: Rows = field(default_factory=list)
    parts: dict[str, Rows] = field(default_factory=dict)  # by label or stimulus: a row per value and take

    @property
    def variables(self) -> Variables:
        return Variables.of(self.takes, self.own_columns)


def read_season(folder: Path, entries: Sequence[Entry], sheet_columns: Sequence[str]) -> Season:
    """An entry that cannot be read is marked as left out."""
    labels = [
        name.removesuffix(LABEL_ENDING) for e in entries for name in e.row if name.endswith(LABEL_ENDING)
    ]
    season, parts = Season([*dict.fromkeys([*sheet_columns, *labels])]), defaultdict(list)
    for entry in entries:
        for label in set(labels):  # the sheet and the take outrank a table's own column
            shared = entry.row.pop(label + LABEL_ENDING, None)
            entry.row[label] = shared if entry.row.get(label) in (None, "") else entry.row[label]
    spell_alike([entry.row for entry in entries], [*FACTORS, *season.own_columns])
    context = [*dict.fromkeys([*CONTEXT, *season.own_columns])]
    for entry in (entry for entry in entries if not entry.left_out):
        try:
            take = _take_row(folder, entry, context)
            own = {name: take[name] for name in context}
            matings, divided = list(_mating_rows(entry, take, own)), list(_parts(entry, take, own))
        except InputError as error:
            entry.left_out = join_phrases([str(error), N_("Run swarmscope report --again.")])
            continue
        season.takes.append(take)
        season.matings += matings
        for by, part in divided:
            parts[by].append(part)
    for by, rows in parts.items():
        divided_takes = {row["take"] for row in rows}
        season.parts[by] = [*rows, *(dict(t) for t in season.takes if t["take"] not in divided_takes)]
        spell_alike(season.parts[by], [by])
    return season


def _take_row(folder: Path, entry: Entry, context: list[str]) -> dict[str, Any]:
    row = dict.fromkeys(context) | entry.row
    if odd := [name for name in _NUMBERS if not isinstance(row.get(name), int | float | None)]:
        text = N_(
            "{result}: {column} is no number, in its summary or in the sheet.",
            result=entry.take.result,
            column=odd[0],
        )
        raise InputError(text)
    # Plain footage has no date, and its evening is the folder that it lies in.
    around = Path(entry.name).parent.as_posix()
    dated = row["date"] and f"{row['date']} {row['site']}".strip()
    row["take"] = entry.name
    row["evening"] = row["evening"] or dated or (folder.absolute().name if around == "." else around)
    row = row | {MATING_RATE: None} | _per_minute(row, row.get("duration_s")) | _at_regions(entry, "", "")
    return _with_meaning(row, entry)


def _per_minute(row: dict[str, Any], duration_s: float | None, prefix: str = "") -> dict[str, Any]:
    return {
        f"{prefix}{name}_per_min": 60 * value / duration_s
        for name, value in row.items()
        if TOTALS.fullmatch(name) and isinstance(value, int | float) and duration_s
    }


def _at_regions(entry: Entry, by: str, group: str) -> dict[str, Any]:
    found: dict[str, Any] = {}
    for row in _rows(entry, "regions", "region"):
        if (row["by"], row["group"]) == (by, group):
            found |= _per_minute(row, entry.row.get("duration_s"), f"{row['region']}_")
    return found


def _parts(
    entry: Entry, take: dict[str, Any], context: dict[str, Any]
) -> Iterator[tuple[str, dict[str, Any]]]:
    """A take's rows by label and by stimulus phase. Phases differ in length, so get no rates per minute."""
    context = context | {"duration_s": take.get("duration_s")}
    for row in _rows(entry, "groups", "by"):
        if (by := row["by"]) not in _NO_LABELS:
            rates = _per_minute(row, context["duration_s"]) | _at_regions(entry, by, row["group"])
            yield by, _with_meaning(row | rates | context | {by: row["group"]}, entry)
    for row in _rows(entry, "stimuli", "stimulus"):
        yield row["stimulus"], _with_meaning(row | context | {row["stimulus"]: row["phase"]}, entry)


def _mating_rows(entry: Entry, take: dict[str, Any], context: dict[str, Any]) -> Iterator[dict[str, Any]]:
    for own in _rows(entry, "matings", "mating") if take.get("matings") else ():
        row = context | own
        if take["minutes_after_sunset"] is not None and take["fps"]:
            row["minutes_after_sunset"] += own["start_frame"] / take["fps"] / 60
        yield _with_meaning(row, entry)


def _rows(entry: Entry, name: str, first_column: str) -> Rows:
    """The rows of one of the take's tables. Most tables are empty, and those are not parsed."""
    if name not in entry.tables:
        path = (entry.take.result or entry.take.folder) / ANALYSIS_FOLDER / f"{name}.csv"
        entry.tables[name] = []
        if path.is_file() and path.read_bytes().count(b"\n") > 1:
            table = read_table(path, [first_column])
            entry.tables[name] = [
                {title: _value(title, cell) for title, cell in zip(table.header, cells, strict=False)}
                for cells in table.rows
            ]
    return entry.tables[name]


def _value(title: str, cell: str) -> int | float | str | None:
    if title in ("by", "group", "region", "stimulus"):
        return from_text_cell(cell)
    for kind in (int, float):
        with suppress(ValueError):
            return kind(cell)
    return from_text_cell(cell) or None


def _with_meaning(row: dict[str, Any], entry: Entry) -> dict[str, Any]:
    if entry.row["ground_frame"] != "no":
        return row
    own = entry.take.listing.cells if entry.take.listing else {}
    return {
        name: None if _NEEDS_UP.search(name) and name not in own else value for name, value in row.items()
    }
