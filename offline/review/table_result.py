"""A result folder made from another program's table, so that it can be joined and reviewed like our own."""

from dataclasses import astuple, fields, replace
from pathlib import Path
from typing import Any

from swarmscope.core.errors import InputError
from swarmscope.core.io.files import file_checksum
from swarmscope.core.io.tables import as_text_cell, write_table
from swarmscope.core.io.track_table import write_tracks
from swarmscope.core.language import Nn_
from swarmscope.offline.results import folder as names
from swarmscope.offline.results.facts import ResultFacts, read_facts
from swarmscope.offline.results.joins import Join, write_joins
from swarmscope.offline.results.meetings import write_contacts, write_couples
from swarmscope.offline.results.reading import (
    IMPORT_SECTION,
    Reconstruction,
    beside,
    open_automatic,
    reviewed_note,
    table_of,
)
from swarmscope.offline.review.imported import lacks_meetings, with_meetings
from swarmscope.offline.review.joining import Fragment, fragments, joined

FRAGMENTS_NAME = "fragments.csv"


def open_joined(path: Path, fps: float | None, units: str | None) -> Reconstruction:
    """A table with its fragments joined and its couples found. Nothing is written."""
    return _prepared(_bare_table(path), fps, units, join=True)[0]


def make_result(path: Path, out: Path | None, fps: float | None, units: str | None, join: bool) -> Path:
    """Returns the result folder. An existing one is reused if its table and options are the same."""
    table = _bare_table(path)
    out = out or beside(table, names.RESULT_FOLDER)
    options: dict[str, Any] = {"fps": fps, "units": units, "join": join or None}
    fingerprint = file_checksum(table)
    with names.holding(out):
        earlier = _earlier_import(out)
        if earlier is not None and earlier.fingerprint == fingerprint:
            stored = {name: earlier.setting(IMPORT_SECTION, name) for name in options}
            options = {name: stored[name] if value is None else value for name, value in options.items()}
            if options == stored:
                return out
        result, joins, pieces = _prepared(table, options["fps"], options["units"], bool(options["join"]))
        _write(names.staging(out), result, joins, pieces)
        facts = ResultFacts(
            fingerprint=fingerprint,
            fps=result.fps,
            settings={IMPORT_SECTION: {"table": str(table.absolute()), **options}},
            warnings=[note for note in result.notes if note != reviewed_note(table)],
        )
        names.publish(out, facts)
    return out


def _bare_table(path: Path) -> Path:
    table = table_of(path)
    if path.is_dir() and table.with_name(names.FACTS_NAME).exists():
        raise InputError(f"{path}: is a result already. These options are for another program's table.")
    if not table.is_file():
        raise InputError(f"{path}: no such table. Check the path.")
    return table


def _earlier_import(out: Path) -> ResultFacts | None:
    """The facts of an earlier import into `out`. Raises InputError if other files would be overwritten."""
    if (out / names.FACTS_NAME).is_file():
        facts = read_facts(out / names.FACTS_NAME)
        if IMPORT_SECTION in facts.settings:
            return facts
    ours = names.FACTS_NAME, names.TRACKS_NAME, names.COUPLES_NAME, names.CONTACTS_NAME, names.JOINS_NAME
    for name in (*ours, FRAGMENTS_NAME, names.USED_CALIBRATION_NAME):
        if (out / name).exists():
            raise InputError(f"{out}: already holds a {name}, which is not overwritten. Give another --out.")
    return None


def _prepared(
    table: Path, fps: float | None, units: str | None, join: bool
) -> tuple[Reconstruction, list[Join] | None, list[Fragment]]:
    result = open_automatic(table, fps, units)
    joins, pieces = None, fragments(result, {})
    if join:
        result, joins, pieces = joined(result)
        count = sum(each.joined for each in joins)
        note = Nn_(
            "With {count} join, the table's tracks went from {before} to {after}.",
            "With {count} joins, the table's tracks went from {before} to {after}.",
            count,
            before=len(pieces),
            after=len(pieces) - count,
        )
        result = replace(result, notes=[*result.notes, note])
    return with_meetings(result) if lacks_meetings(result) else result, joins, pieces


def _write(folder: Path, result: Reconstruction, joins: list[Join] | None, pieces: list[Fragment]) -> None:
    write_tracks(folder / names.TRACKS_NAME, result.tracks)
    write_couples(folder / names.COUPLES_NAME, result.couples)
    if result.contacts is not None:
        write_contacts(folder / names.CONTACTS_NAME, result.contacts)
    if joins is not None:
        write_joins(folder / names.JOINS_NAME, joins)
    # A negative number needs no escaping against spreadsheet formulas.
    rows = (
        replace(p, table_track=p.table_track if p.table_track[1:].isdigit() else as_text_cell(p.table_track))
        for p in pieces
    )
    write_table(folder / FRAGMENTS_NAME, [column.name for column in fields(Fragment)], map(astuple, rows))
