"""A whole study as a Frictionless Data Package (specs.frictionlessdata.io), for a repository.

It is a study folder itself, without the footage, so its report can be made again.
"""

import hashlib
import json
import re
import shutil
import tempfile
import tomllib
from collections.abc import Iterator
from functools import cache
from importlib import metadata, resources
from pathlib import Path
from typing import Any

from swarmscope.core.errors import InputError
from swarmscope.core.io.files import read_text, write_json, write_text
from swarmscope.core.io.tables import read_table
from swarmscope.core.progress import Progress, no_progress
from swarmscope.core.take.marks import MARKS_NAME
from swarmscope.offline.behaviour.given import given_for, remember
from swarmscope.offline.pages.page import write_rows
from swarmscope.offline.report.season.index import MEASURES_NAME, read_folder
from swarmscope.offline.report.season.takes import PACKAGE_NAME
from swarmscope.offline.report.summary import SUMMARY_NAME
from swarmscope.offline.results import folder as names
from swarmscope.offline.results.reading import open_automatic
from swarmscope.offline.results.sheet import SHEET_NAME
from swarmscope.offline.study.evenings import CONDITIONS, FACTORS

_OF_THE_STUDY = (
    *(f"{names.ANALYSIS_FOLDER}/{name}.csv" for name in ("takes", "evenings", "matings", "comparisons")),
    *(names.METHODS_NAME, MEASURES_NAME),
)
_OF_A_RESULT = (
    *(names.FACTS_NAME, names.TRACKS_NAME, names.COUPLES_NAME, names.CONTACTS_NAME, names.JOINS_NAME),
    *(names.USED_CALIBRATION_NAME, names.SHAKE_NAME, names.ACCURACY_NAME, names.PLANTED_NAME, SUMMARY_NAME),
    *("fragments.csv", f"{names.REVIEW_FOLDER}/*.csv", names.EDITS_NAME, "detections/*"),
)
_UNITS = {
    **{"_m_s2": "m/s²", "_per_s2": "1/s²", "_m_s": "m/s", "_px_s": "px/s", "_deg_s": "°/s", "_per_s": "1/s"},
    **{"_s_per_min": "s/min", "_per_min": "1/min", "_m3": "m³", "_mm2": "mm²", "_mm": "mm", "_ms": "ms"},
    **{"_m": "m", "_px": "px", "_s": "s", "_deg": "°", "_hz": "Hz", "_c": "°C", "_hpa": "hPa"},
    **{"error_pct": "%", "humidity_pct": "%", "after_sunset": "min", "fps": "1/s"},
}
_NUMBER = re.compile(r"|-?(\d+\.?\d*(e[-+]?\d+)?|inf)|nan")
OWN_COLUMN = "A column of the study's authors."


def write_package(folder: Path, out: Path, progress: Progress = no_progress) -> Path:
    """`out` is a new folder, or a .zip. The folder's report is up to date."""
    if out.exists() and not (out.is_dir() and not any(out.iterdir())):
        raise InputError(f"{out}: is there already, and is not overwritten. Give another name.")
    entries, season = read_folder(folder, {})
    if not season.takes:
        raise InputError(
            f"{folder}: has no recording to export. {names.ANALYSIS_FOLDER}/left_out.csv says why."
        )
    results, rows = {entry.name: entry.take.result for entry in entries}, []
    out.parent.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(dir=out.parent, prefix=".") as scratch:
        package = Path(scratch, "package")
        for number, take in enumerate(season.takes, 1):
            row = {"file": "", "evening": take["evening"], "start": take.get("started")}
            if result := results[take["take"]]:
                row["file"] = f"recordings/{number:03d}-{_slug(take['take'])}"
                _copy_result(result, package / row["file"])
            facts = (*FACTORS, *season.own_columns, *CONDITIONS, "duration_s")
            rows.append(row | {name: take.get(name) for name in facts})
            progress("Copying the results", number, len(season.takes))
        _copy(folder, package, _OF_THE_STUDY)
        write_rows(package / SHEET_NAME, rows)
        write_json(package / PACKAGE_NAME, _descriptor(package, folder.resolve().name))
        if out.suffix.lower() == ".zip":
            package = Path(shutil.make_archive(str(package), "zip", package))
        package.replace(out)
    return out


def _slug(name: str) -> str:
    return re.sub(r"[^a-z0-9]+", "-", name.lower()).strip("-")[-60:] or "study"


def _copy(source: Path, target: Path, patterns: tuple[str, ...]) -> None:
    for path in (path for pattern in patterns for path in source.glob(pattern) if path.is_file()):
        (copy := target / path.relative_to(source)).parent.mkdir(parents=True, exist_ok=True)
        shutil.copyfile(path, copy)


def _copy_result(folder: Path, target: Path) -> None:
    """Copy a result with its marks and the user's facts, and remove local folder names from its JSON."""
    result = open_automatic(folder)
    _copy(folder, target, _OF_A_RESULT)
    if result.recording and result.recording.is_dir():
        _copy(result.recording, target, (MARKS_NAME,))
    given = given_for(result)
    remember(target, type(given)(**given.model_dump(exclude_none=True, exclude_defaults=True)))
    stated = result.facts.recording, result.facts.calibration, result.source_table, folder.absolute()
    above = {parent for path in stated for parent in Path(str(path)).parents if parent.name}
    for path in target.rglob("*.json"):
        text = read_text(path)
        for parent in sorted(above, key=lambda parent: -len(parent.parts)):
            text = text.replace(json.dumps(str(parent / "_"))[1:-2], "")
        write_text(path, text)


def _descriptor(package: Path, title: str) -> dict[str, Any]:
    return {
        "name": _slug(title),
        "title": title,
        "description": (
            f"Tracks and measures from swarmscope {metadata.version('swarmscope')}. study.csv lists the "
            "recordings, and analysis/ holds their measures and comparisons. Each folder in recordings/ "
            "has the automatic tracks, the settings (result.json), the calibration, the detections, and in "
            "review/ any edits and the edited tracks. To make the report again, run: swarmscope report "
            "FOLDER"
        ),
        "resources": list(_resources(package)),
    }


def _resources(package: Path) -> Iterator[dict[str, Any]]:
    for path in sorted(filter(Path.is_file, package.rglob("*"))):
        name = path.relative_to(package).as_posix()
        with path.open("rb") as file:
            digest = hashlib.file_digest(file, "sha256").hexdigest()
        resource = {
            "name": re.sub(r"[^a-z0-9._-]", "-", name.lower()),
            "path": name,
            "bytes": path.stat().st_size,
            "hash": f"sha256:{digest}",
        }
        if path.suffix == ".csv":
            table = {"profile": "tabular-data-resource", "format": "csv", "encoding": "utf-8"}
            yield (
                resource | table | {"dialect": {"delimiter": ","}, "schema": {"fields": list(_fields(path))}}
            )
        else:
            yield resource | {"type": "file"}


def _fields(path: Path) -> Iterator[dict[str, str]]:
    table = read_table(path, [])
    for place, title in enumerate(table.titles):
        is_number = all(map(_NUMBER.fullmatch, set(table.texts(place))))
        meaning = next(
            (words for pattern, words in _meanings().items() if re.fullmatch(pattern, title)), OWN_COLUMN
        )
        unit = next(({"unit": unit} for ending, unit in _UNITS.items() if title.endswith(ending)), {})
        yield {"name": title, "type": "number" if is_number else "string", "description": meaning, **unit}


@cache
def _meanings() -> dict[str, str]:
    return tomllib.loads(resources.files(__package__).joinpath("columns.toml").read_text("utf-8"))
