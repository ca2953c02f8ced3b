"""Finding the takes below a folder, and reading what little a season needs of each."""

import math
import os
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from swarmscope.core.cameras.calibration_file import CALIBRATION_NAME, read_calibration
from swarmscope.core.errors import InputError
from swarmscope.core.footage.finding import is_recording
from swarmscope.core.io.paths import path_from
from swarmscope.core.language import N_, join_phrases
from swarmscope.core.take.evening import is_undated, with_evening
from swarmscope.core.take.manifest import is_take, read_manifest
from swarmscope.offline.analysis import conditions
from swarmscope.offline.report.season.marks import swarm_times
from swarmscope.offline.report.summary import SUMMARY_NAME, is_current, read_summary
from swarmscope.offline.results import folder as names
from swarmscope.offline.results.facts import ResultFacts, read_facts
from swarmscope.offline.results.freshness import REPLACED, calibration_was_replaced, was_tracked_with
from swarmscope.offline.results.reading import result_folder, result_for, table_of
from swarmscope.offline.results.sheet import READING, SHEET_NAME
from swarmscope.offline.results.wording import NOTHING_FLIES
from swarmscope.offline.study.listing import Listing, study_of

PACKAGE_NAME = "datapackage.json"


@dataclass(frozen=True)
class Take:
    folder: Path  # or, in a study, a file
    result: Path | None  # None until it is reconstructed
    listing: Listing | None = None  # its row in study.csv
    is_unlisted: bool = False  # the folder has a sheet, which leaves it out

    @property
    def in_pixels(self) -> bool:
        with suppress(OSError), ((self.result or self.folder) / names.TRACKS_NAME).open("rb") as file:
            return b"x_px" in file.readline(1000)
        return False


@dataclass
class Entry:
    """A take's row and state in a season's index."""

    take: Take
    name: str  # its path below the season's folder
    row: dict[str, Any] = field(default_factory=dict)  # its summary, and where and when it was recorded
    problem: str = ""
    is_summarised: bool = False
    is_zero: bool = False  # there was no swarm
    left_out: str = ""  # why it is in no table or figure
    tables: dict[str, list[dict[str, Any]]] = field(default_factory=dict)  # those of its own that were read


def find_takes(folder: Path) -> list[Take]:
    """The takes at any depth below the folder, and results that are stored apart from their footage."""
    found = list(_below(folder, {folder.resolve()}))
    if (study := study_of(folder)) is None:
        return found
    listed = []
    for listing in study.listings:
        path = listing.path or folder / f"{SHEET_NAME}, line {listing.line}"
        result = result_for(path)
        listed.append(Take(path, result if (result / names.FACTS_NAME).is_file() else None, listing))
    results = {result_for(take.folder).resolve() for take in listed}
    others = (take for take in found if result_for(take.folder).resolve() not in results)
    return [*listed, *(replace(take, is_unlisted=study.is_whole) for take in others)]


def many_takes(path: Path) -> list[Take]:
    """Empty if the path stands for one result or table, or if nothing below it is reconstructed."""
    if (path / SHEET_NAME).is_file():
        return find_takes(path)
    if not path.is_dir() or table_of(path).is_file() or (result_folder(path) / names.FACTS_NAME).exists():
        return []
    takes = find_takes(path)
    return takes if any(take.result or take.listing for take in takes) else []


def _below(folder: Path, visited: set[Path]) -> Iterator[Take]:
    """Links are followed, since a season may lie on several drives, but no folder is entered twice.

    Exported studies are skipped, since they are copies.
    """
    try:
        with os.scandir(folder) as entries:
            inner = sorted(e.name for e in entries if e.name[0] != "." and e.is_dir())
    except OSError:  # as a drive's lost+found
        return
    for path in (folder / name for name in inner):
        if (
            (place := path.resolve()) in visited
            or not os.access(path, os.X_OK)
            or (path / PACKAGE_NAME).exists()
        ):
            continue
        visited.add(place)
        results = [p for p in (path / names.RESULT_FOLDER, path) if (p / names.FACTS_NAME).is_file()]
        if results or is_take(path):
            yield Take(path, results[0] if results else None)
        else:  # a rig's folder may look like a recording, with the takes further down
            yield from list(_below(path, visited)) or [Take(path, None)] * is_recording(path)


def read_entries(folder: Path, takes: list[Take], problems: Mapping[Path, str]) -> list[Entry]:
    """`problems` says, by take, why it could not be finished."""
    entries, firsts = [], dict[object, str]()
    for take in takes:
        name = path_from(folder, take.folder)
        entry = Entry(take, name, problem=problems.get(take.folder, ""))
        for read in (_read_result, _read_recording, _read_listing):
            try:
                read(entry)
            except (InputError, OSError) as error:
                entry.problem = entry.problem or str(error)
        for name, blank in (conditions.provenance(None) | {"ground_frame": "", "verdict": None}).items():
            entry.row.setdefault(name, blank)
        if entry.is_zero:
            entry.row |= {"mean_count": 0.0, "greatest_count": 0, "matings": 0}
        entry.left_out = _why_left_out(entry)
        # A backup beside its original is no second observation.
        identity = entry.row["take_id"] and (entry.row["take_id"], entry.row["started"])
        if not entry.left_out and identity and firsts.setdefault(identity, entry.name) != entry.name:
            entry.left_out = N_("It is a copy of {take}.", take=firsts[identity])
        entries.append(entry)
    return entries


def _read_result(entry: Entry) -> None:
    if (result := entry.take.result) is not None:
        facts = read_facts(result / names.FACTS_NAME)
        if (result / SUMMARY_NAME).is_file():
            entry.row |= read_summary(result)
            entry.is_summarised = True
        entry.problem = entry.problem or _why_stale(entry.take, result, facts)
        entry.row |= {"verdict": facts.verdict, "reasons": join_phrases(facts.reasons)}
        entry.is_zero = facts.reasons[:1] == [NOTHING_FLIES]


def _why_stale(take: Take, result: Path, facts: ResultFacts) -> str:
    listing = take.listing
    if (
        listing
        and "fps" in listing.cells
        and not listing.is_tracked
        and not math.isclose(listing.cells["fps"], facts.fps or 0, rel_tol=0.01)
    ):
        return N_("Its fps in study.csv has changed since it was tracked. Run swarmscope night.")
    if told := listing and listing.file_in("calibration"):
        return "" if was_tracked_with(told, result, facts) else REPLACED
    return REPLACED if calibration_was_replaced(take.folder, result, facts) else ""


def _read_recording(entry: Entry) -> None:
    """Reads the take's own files, so that its facts are there before tracking, and follow corrections."""
    folder = entry.take.folder
    manifest = with_evening(folder, read_manifest(folder)) if is_take(folder) else None
    if manifest:
        entry.row |= conditions.provenance(manifest) | swarm_times(folder.absolute().parent, manifest)
        if is_undated(folder):  # its date may be another evening's
            entry.row |= {"date": "", "evening": folder.absolute().parent.name}
    with suppress(InputError, OSError):  # the take's own report names the damage
        start = entry.take.listing and entry.take.listing.cells.get("start")
        span = (start, entry.row.get("duration_s", 0)) if start else conditions.span_of(manifest)
        if weather := conditions.read_weather(folder, span):
            entry.row |= conditions.weather_summary(weather)
    with suppress(InputError, OSError):
        if not entry.row.get("ground_frame"):
            used = (entry.take.result or folder) / names.USED_CALIBRATION_NAME
            cameras = read_calibration(used if used.is_file() else folder / CALIBRATION_NAME)
            entry.row["ground_frame"] = conditions.ground_frame(cameras)


def _read_listing(entry: Entry) -> None:
    """Applies the take's row of study.csv, which overrides all other sources."""
    if (listing := entry.take.listing) is None:
        return
    cells, path = listing.cells, entry.take.folder
    if start := cells.get("start"):
        place = cells.get("latitude_deg"), cells.get("longitude_deg")
        if is_take(path):
            own = read_manifest(path)
            start = start.replace(tzinfo=start.tzinfo or own.started.tzinfo)
            place = (own.latitude_deg, own.longitude_deg) if None in place else place
        if start.tzinfo is None and None not in place:
            raise InputError(
                f"study.csv, line {listing.line}: the sunset needs the start's time zone, as in 18:40+01:00."
            )
        entry.row |= conditions.timing(start, *place)
    entry.row |= {name: value for name, value in cells.items() if name not in READING}
    # A failed take counts as a zero if the sheet says that there was no swarm.
    entry.is_zero |= listing.is_empty or (
        entry.row.get("verdict") == "failed" and listing.answer("swarm") is False
    )


def _why_left_out(entry: Entry) -> str:
    result = entry.take.result
    if entry.take.is_unlisted:
        return N_("It is not in study.csv.")
    if entry.row["source"] not in ("", "cameras"):
        return N_("It is simulated or replayed, and was not recorded from cameras.")
    if entry.row["verdict"] == "failed" and not entry.is_zero:
        return N_("Its verdict is failed.")
    if entry.problem or (result is None and not entry.is_zero):
        return entry.problem or N_("Not reconstructed yet.")
    if entry.take.listing and not (entry.row.get("evening") or entry.row["date"]):
        return N_("Its evening is blank in study.csv.")
    if result is None:
        return ""
    if not entry.is_summarised and entry.take.in_pixels and (result / names.REPORT_NAME).is_file():
        return N_("Its tracks are of an arena, and not of a swarm.")
    if not is_current(result):
        return N_("Its report is missing or out of date. Run swarmscope report on this folder.")
    return ""
