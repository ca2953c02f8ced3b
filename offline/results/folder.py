"""Writing a result folder, so that it is whole or visibly unfinished, and no review is lost."""

import re
import shutil
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from importlib.metadata import version
from itertools import count
from pathlib import Path

from swarmscope.core.errors import InputError
from swarmscope.core.io.files import copy_file, file_checksum, move, sync_folder
from swarmscope.core.io.locks import exclusive
from swarmscope.core.language import N_
from swarmscope.core.take.manifest import is_take, read_manifest
from swarmscope.offline.results.facts import ResultFacts, read_facts, write_facts

RESULT_FOLDER = "result"  # inside a recording
FACTS_NAME = "result.json"
TRACKS_NAME = "tracks.csv"
COUPLES_NAME = "couples.csv"
CONTACTS_NAME = "contacts.csv"
JOINS_NAME = "joins.csv"
USED_CALIBRATION_NAME = "used-calibration.toml"
DIAGNOSIS_NAME = "diagnosis.png"  # what was detected, in a result that is not good
SHAKE_NAME = "shake.npy"  # pixels (frames, cameras, 2): each image's displacement by camera shake
FLOOR_NAME = "floor.npz"
PLANE_NAME = "used-arena-calibration.toml"
REVIEW_FOLDER = "review"
EDITS_NAME = f"{REVIEW_FOLDER}/edits.jsonl"
REPORT_NAME = "report.html"
ANALYSIS_FOLDER = "analysis"
METHODS_NAME = f"{ANALYSIS_FOLDER}/methods.txt"
ACCURACY_NAME, PLANTED_NAME = "accuracy.json", "planted.csv"
FIGURES_FOLDER = f"{ANALYSIS_FOLDER}/figures"
FIGURE_FILES = (
    r"(states|structure|stimuli|density|flights|motion|shape|speeds|distributions|pull|weather|mating-\d+(-motion)?|couple-at-\d+|occupancy|counts|wells"
    r"|budgets|ethograms|transitions|latent|overview|sunset|wind|planted|by-\w+)\.(svg|csv|mp4)"
)
SWISTRACK_FOLDER = "swistrack"
_AUTOMATIC = (
    TRACKS_NAME,
    COUPLES_NAME,
    CONTACTS_NAME,
    JOINS_NAME,
    USED_CALIBRATION_NAME,
    DIAGNOSIS_NAME,
    SHAKE_NAME,
    FLOOR_NAME,
    PLANE_NAME,
)
_DERIVED = {
    ".": r"accuracy\.json|planted\.csv",
    REVIEW_FOLDER: r"(tracks|couples|contacts)\.csv|edits\.jsonl",
    FIGURES_FOLDER: FIGURE_FILES,
    ANALYSIS_FOLDER: r"summary\.json|methods\.txt|(summary|swarm|flights|matings|approaches|cameras|saccades"
    r"|contacts|impossible_speeds|bouts|pairs|groups|stimuli|visits|counts|animals|regions|wells|occupancy_s)\.csv",
    SWISTRACK_FOLDER: r"track_\d+\.txt|track\d+\.csv|particles\.csv",
}
_STAGING = ".staging"


def automatic_checksum(folder: Path) -> str:
    """The checksum of tracks.csv and couples.csv, to which edits refer."""
    return file_checksum(*filter(Path.exists, (folder / TRACKS_NAME, folder / COUPLES_NAME)))


@contextmanager
def holding(folder: Path) -> Iterator[None]:
    """Locks the folder, so that only one tracker or review works in it at a time."""
    is_new = not folder.exists()
    folder.mkdir(parents=True, exist_ok=True)
    with exclusive(
        folder, N_("{folder}: is being tracked or reviewed. Try again when that has ended.", folder=folder), 2
    ):
        try:
            yield
        finally:
            if is_new and not any(folder.iterdir()):
                folder.rmdir()


def staging(out: Path) -> Path:
    """An empty folder for the new files, until `publish` moves them into `out`."""
    shutil.rmtree(out / _STAGING, ignore_errors=True)
    (out / _STAGING).mkdir()
    return out / _STAGING


def publish(out: Path, facts: ResultFacts) -> list[str]:
    """result.json comes last, and marks the result complete. Returns the warnings that it holds."""
    for path in filter(Path.exists, (out / name for name in (FACTS_NAME, *_AUTOMATIC))):
        move(path, path)  # this fails on Windows if a spreadsheet has it open, before anything is changed
    if automatic_checksum(out / _STAGING) != automatic_checksum(out):
        if (out / EDITS_NAME).exists():
            _set_review_aside(out)
        _remove_derived(out, _DERIVED)
    elif _is_judged_otherwise(out, facts):
        _remove_derived(out, [FIGURES_FOLDER, ANALYSIS_FOLDER])
    warnings = [
        *facts.warnings,
        *(
            N_(
                "Edits made on earlier tracks do not apply to these. They are kept with those tracks in "
                "{name}, which review, report and export can open.",
                name=earlier.name,
            )
            for earlier in sorted(out.glob("earlier-*"))
        ),
    ]
    (out / FACTS_NAME).unlink(missing_ok=True)
    for name in _AUTOMATIC:  # an earlier run may have left one that this run does not make
        if not (out / _STAGING / name).exists():
            (out / name).unlink(missing_ok=True)
    for path in sorted((out / _STAGING).rglob("*")):
        place = out / path.relative_to(out / _STAGING)
        if path.is_dir():
            place.mkdir(exist_ok=True)
        else:
            move(path, place)
    shutil.rmtree(out / _STAGING)
    added: dict[str, object] = {"program_version": version("swarmscope"), "warnings": warnings}
    added["as_shown"] = facts.as_shown or "as_shown" not in facts.model_fields_set
    if facts.recording and is_take(Path(facts.recording)):
        added["take_id"] = read_manifest(Path(facts.recording)).id
    write_facts(out / FACTS_NAME, facts.model_copy(update=added))
    return warnings


def _is_judged_otherwise(out: Path, facts: ResultFacts) -> bool:
    """Whether the verdict has changed. The old report must then go, even if the tracks are the same."""
    try:
        before = read_facts(out / FACTS_NAME)
    except InputError:
        return True
    return (before.verdict, before.reasons, before.dropped) != (facts.verdict, facts.reasons, facts.dropped)


def _remove_derived(out: Path, folders: Iterable[str]) -> None:
    """Removes the report and our files in `folders`. Only known names, since users keep files there too."""
    (out / REPORT_NAME).unlink(missing_ok=True)
    for folder in folders:
        for path in (out / folder).glob("*"):
            if re.fullmatch(_DERIVED[folder], path.name):
                path.unlink()
        with suppress(OSError):
            (out / folder).rmdir()


def _set_review_aside(out: Path) -> None:
    edits = (out / EDITS_NAME).read_bytes()
    if any(path.read_bytes() == edits for path in out.glob(f"earlier-*/{EDITS_NAME}")):
        return  # already copied, by a run that was then killed
    partial = out / ".earlier.partial"
    for name in (FACTS_NAME, *_AUTOMATIC, EDITS_NAME):
        if (out / name).exists():
            copy_file(out / name, partial / name)
    partial.rename(next(path for k in count(1) if not (path := out / f"earlier-{k}").exists()))
    sync_folder(out)
