"""The user's settings for a recording's analysis, stored in its report folder."""

import math
from pathlib import Path
from typing import Any, Literal

from pydantic import PositiveFloat

from swarmscope.core.errors import InputError
from swarmscope.core.io.files import read_text, read_versioned_json, write_json, write_text
from swarmscope.core.io.settings_files import StrictModel, validated
from swarmscope.core.language import _
from swarmscope.core.weather.sunset import sunset_bearing_deg
from swarmscope.offline.behaviour.shapes import Length, Region
from swarmscope.offline.behaviour.stimuli import Stimulus, marked_stimuli
from swarmscope.offline.results.reading import Reconstruction, beside

FORMAT_VERSION = 1
FILE_NAMES = "given.json", "marker.json", "subject.txt", "given-by-study.json"
GIVEN_NAME, MARKER_NAME, SUBJECT_NAME, BY_SHEET_NAME = FILE_NAMES
FOR_ALL_FOLDER = "for-all-takes"  # in an evening or a season
Axis = Literal["x", "y", "z", "-x", "-y", "-z"]
_LONGEST_SUBJECT = 40
_FARTHEST_M = 1e7  # large enough for map coordinates


class Given(StrictModel):
    """None where nothing was said."""

    subject: str | None = None  # the user's word for animals that are no mosquitoes
    sex: Literal["male", "female", "unknown"] | None = None  # of every track that has no label
    swarm: bool | None = None  # whether there is one
    up: Axis | None = None
    marker_m: tuple[Length, Length] | None = None  # given by hand, since the cameras cannot see it
    marker_height_m: Length = 0.0
    marker_width_m: PositiveFloat | None = None
    sunset_deg: float | None = None  # clockwise from the second horizontal axis: north in our results
    regions: list[Region] = []  # noqa: RUF012
    stimuli: list[Stimulus] = []  # noqa: RUF012


NOTHING_GIVEN = Given()


def parse_marker(text: str) -> dict[str, Any]:
    try:
        x_m, y_m, *height_m = numbers = [*map(float, text.split(","))]
    except ValueError:
        numbers = [math.nan]
    if not math.hypot(*numbers) < _FARTHEST_M or len(numbers) > 3:
        raise InputError(f"--marker-m {text}: give metres east and north, with decimal points, as in 0.3,1.9")
    return {"marker_m": (x_m, y_m), "marker_height_m": sum(height_m)}


def remember(folder: Path, said: Given) -> None:
    """Stores the settings in `said`. Other stored settings stay as they were."""
    new = said.model_dump(mode="json", exclude_unset=True)
    if new:
        folder.mkdir(parents=True, exist_ok=True)
    if (subject := new.pop("subject", None)) is not None:
        if len(subject) > _LONGEST_SUBJECT or not subject.isprintable():
            raise InputError(
                f"--subject takes a plural of at most {_LONGEST_SUBJECT} letters, such as guppies."
            )
        write_text(folder / SUBJECT_NAME, subject.strip() + "\n")
    if place_m := new.pop("marker_m", None):
        write_json(
            folder / MARKER_NAME, {"format_version": FORMAT_VERSION, "x_m": place_m[0], "y_m": place_m[1]}
        )
    if new:
        write_json(
            folder / GIVEN_NAME, {"format_version": FORMAT_VERSION} | _stored(folder / GIVEN_NAME) | new
        )


def remember_from_sheet(folder: Path, said: Given) -> None:
    """Stores settings from study.csv in their own file, so that clearing a cell clears the setting."""
    if not (new := said.model_dump(mode="json", exclude_unset=True)):
        (folder / BY_SHEET_NAME).unlink(missing_ok=True)
    elif new != _stored(folder / BY_SHEET_NAME):
        write_json(folder / BY_SHEET_NAME, {"format_version": FORMAT_VERSION} | new)


def _stored(path: Path) -> dict[str, Any]:
    entries = read_versioned_json(path, FORMAT_VERSION) if path.is_file() else {}
    return {name: value for name, value in entries.items() if name != "format_version"}


def read_given(folder: Path) -> Given:
    entries = _stored(folder / GIVEN_NAME) | _stored(folder / BY_SHEET_NAME)
    if marker := _stored(folder / MARKER_NAME):
        entries["marker_m"] = marker.get("x_m"), marker.get("y_m")
    if (folder / SUBJECT_NAME).is_file():
        entries["subject"] = " ".join(read_text(folder / SUBJECT_NAME).split())[:_LONGEST_SUBJECT] or None
    return validated(Given, entries, f"{folder}: {GIVEN_NAME} or {MARKER_NAME} is damaged")


def report_folder(result: Reconstruction) -> Path:
    """The default folder of the report."""
    return result.path if result.path.is_dir() else beside(result.path, "report")


def folders_above(result: Path) -> list[Path]:
    """The folders of shared settings above a result: its season's first, and then its evening's."""
    return [folder for above in result.resolve().parents[::-1] if (folder := above / FOR_ALL_FOLDER).is_dir()]


def given_for(result: Reconstruction, *folders: Path) -> Given:
    """The merged settings. Later sources win: manifest, season, evening, table, result, `folders`."""
    entries: dict[str, Any] = {"subject": _("animals") if result.facts.subject else None}
    if result.manifest and result.manifest.source == "simulation":
        entries["sex"] = "male"
    if (manifest := result.manifest) and result.is_grounded:
        place = manifest.latitude_deg, manifest.longitude_deg
        entries["sunset_deg"] = sunset_bearing_deg(*place, manifest.started.timestamp())
    entries["stimuli"] = marked_stimuli(result.timed_marks, result.frames.stop / result.fps)
    of_table = [beside(result.source_table, "report")] if result.source_table else []
    above = folders_above(result.path) if result.path.is_dir() else []
    for said in map(read_given, dict.fromkeys([*above, *of_table, report_folder(result), *folders])):
        entries |= {
            name: value for name in said.model_fields_set if (value := getattr(said, name)) is not None
        }
    return Given(**entries)
