"""summary.json: all that a season needs of one report, and what that report was made from."""

import glob
from collections.abc import Iterable
from functools import cache
from pathlib import Path
from typing import Any

from swarmscope.core.cameras.calibration_file import CALIBRATION_NAME
from swarmscope.core.code_digest import code_digest
from swarmscope.core.errors import InputError
from swarmscope.core.io.files import read_versioned_json, sampled_checksum, write_json
from swarmscope.core.io.tables import Row
from swarmscope.core.language import language
from swarmscope.core.take.attached import ATTACHED_FOLDER
from swarmscope.core.take.evening import CLOCK_NAME, EVENING_NAME
from swarmscope.core.take.evening_marks import EVENING_MARKS_NAME
from swarmscope.core.take.manifest import MANIFEST_NAME
from swarmscope.core.take.marks import MARKS_NAME
from swarmscope.core.take.seal import WEATHER_NAME
from swarmscope.offline.behaviour import given
from swarmscope.offline.results import folder as names
from swarmscope.offline.results.facts import FORMAT_VERSION, ResultFacts, read_facts
from swarmscope.offline.results.whereabouts import find_recording

SUMMARY_NAME = f"{names.ANALYSIS_FOLDER}/summary.json"
_STAMPS = "numbers_from", "tracks_from", "page_from"
_SAMPLED_BYTES = 2**26  # so only a long take's tracks are not read whole


def _checksum(*paths: Path) -> str:
    return sampled_checksum([*filter(Path.is_file, paths)], _SAMPLED_BYTES)


@cache
def _measures_digest() -> str:
    """A hash of the code that computes the measures, so that a season never mixes two definitions."""
    return code_digest("swarmscope.offline.analysis.tables")


def _numbers_from(result: Path) -> str:
    said = (folder / name for folder in (*given.folders_above(result), result) for name in given.FILE_NAMES)
    return f"{_measures_digest()} {_checksum(result / names.EDITS_NAME, result / names.ACCURACY_NAME, *said)}"


def _tracks_from(result: Path) -> str:
    return _checksum(
        *(result / name for name in (names.TRACKS_NAME, names.COUPLES_NAME, names.CONTACTS_NAME))
    )


def _page_from(result: Path) -> str:
    around = (
        MANIFEST_NAME,
        MARKS_NAME,
        WEATHER_NAME,
        CALIBRATION_NAME,
        *(f"../{name}" for name in (EVENING_NAME, EVENING_MARKS_NAME, CLOCK_NAME, WEATHER_NAME)),
    )
    facts = read_facts(path) if (path := result / names.FACTS_NAME).is_file() else ResultFacts()
    if (take := find_recording(result, facts)) is None or not take.is_dir():
        return f"{language()} {_checksum(path)}"
    paths = path, *(take / name for name in around), *sorted(take.glob(f"{ATTACHED_FOLDER}/*"))
    footage = sum(any(take.glob(f"{glob.escape(camera)}*")) for camera in facts.rig_corrections)
    return f"{language()} {footage} {_checksum(*paths)}"


def write_summary(result: Path, summary: Row) -> None:
    stamps = dict(
        zip(_STAMPS, (_numbers_from(result), _tracks_from(result), _page_from(result)), strict=True)
    )
    write_json(result / SUMMARY_NAME, {"format_version": FORMAT_VERSION, **summary, **stamps})


def read_summary(result: Path) -> dict[str, Any]:
    stored = read_versioned_json(result / SUMMARY_NAME, FORMAT_VERSION)
    if odd := [name for name, value in stored.items() if isinstance(value, list | dict)]:
        raise InputError(f"{result / SUMMARY_NAME}: {odd[0]} is damaged. Run swarmscope report --again.")
    return {n: value for n, value in stored.items() if n not in ("format_version", *_STAMPS)}


def last_known(result: Path, columns: Iterable[str]) -> Row:
    """What the last report said in these columns. Empty if there is none."""
    try:
        stored = read_summary(result)
    except InputError:
        return {}
    return {name: stored[name] for name in columns if name in stored}


def is_current(result: Path, page_too: bool = False) -> bool:
    """Whether the report's numbers are up to date. The page also shows marks, weather and a language."""
    try:
        stored = read_versioned_json(result / SUMMARY_NAME, FORMAT_VERSION)
    except InputError:
        return False
    is_right = stored.get("numbers_from") == _numbers_from(result)
    if not (result / names.TRACKS_NAME).is_file():  # a season needs only the summaries
        return is_right
    if page_too:
        is_right &= (result / names.REPORT_NAME).is_file() and stored.get("page_from") == _page_from(result)
    return is_right and stored.get("tracks_from") == _tracks_from(result)
