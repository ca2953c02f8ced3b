"""The work on one recording. Any stage can be killed and run again, with the same outcome."""

import hashlib
import traceback
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from swarmscope.core.cameras.calibration_file import one_per_view, read_calibration
from swarmscope.core.errors import InputError
from swarmscope.core.footage.recording import (
    calibration_in,
    find_calibration,
    open_one_camera,
    open_recording,
)
from swarmscope.core.footage.repair import is_in_use
from swarmscope.core.io.files import file_checksum, read_text
from swarmscope.core.io.paths import as_typed
from swarmscope.core.language import N_, Nn_, join_phrases
from swarmscope.core.progress import no_progress
from swarmscope.core.settings import Settings
from swarmscope.core.take.manifest import is_take, read_manifest
from swarmscope.core.take.marks import operator_matings
from swarmscope.core.take.recover import recover
from swarmscope.core.terms import term
from swarmscope.offline import swarm
from swarmscope.offline.accuracy.planting import plant_briefly
from swarmscope.offline.report.writing import report_with_edits
from swarmscope.offline.results import folder as names
from swarmscope.offline.results.facts import read_facts
from swarmscope.offline.results.freshness import (
    calibration_was_replaced,
    used_own_calibration,
    was_tracked_with,
)
from swarmscope.offline.results.reading import open_automatic, result_for, table_of
from swarmscope.offline.review.smoothing import replayed
from swarmscope.offline.study.listing import Listing
from swarmscope.offline.swarm.inputs import check_timing, is_one_camera, prepare_inputs


@dataclass(frozen=True)
class Options:
    """The first three supply what a recording lacks, and never override what it states."""

    fps: float | None = None
    exposure_s: float | None = None
    calibration: Path | None = None
    settings: Settings = field(default_factory=Settings)


@dataclass(frozen=True)
class Plan:
    recording: Path
    options: Options  # as they apply to it
    fingerprints: tuple[str, ...]  # of the footage: in the present form, and in that of version 0.2
    inputs: str  # a digest of everything that the result depends on
    listing: Listing | None = None  # its row in study.csv

    @property
    def out(self) -> Path:
        return result_for(self.recording)

    @property
    def is_tracked(self) -> bool:
        """Whether the input is already tracks, and needs only a report."""
        return not self.fingerprints

    def stages_on_disk(self) -> int:
        """The most stages that can have finished, judged by the files that exist."""
        if not self.has_result():
            return int((self.out / "detections/detections.json").is_file())
        return 2 + ((self.out / names.REPORT_NAME).is_file() or bool(self.listing and self.listing.is_empty))

    def has_result(self) -> bool:
        """Whether there is a result of this same footage, which agrees with the present options."""
        if self.is_tracked:
            return True
        try:
            facts, used = read_facts(self.out / names.FACTS_NAME), self.options.calibration
            if used and (self.recording.is_file() or used != calibration_in(self.recording)):
                is_stale = not was_tracked_with(used, self.out, facts)
            else:
                is_stale = calibration_was_replaced(self.recording, self.out, facts)
        except InputError:
            return False
        asked: dict[str, Any] = {
            "marked_frames": operator_matings(self.recording),
            "fps": self.options.fps,
            "exposure_s": self.options.exposure_s,
            "settings": self.options.settings.model_dump(mode="json", exclude_unset=True),
        }
        is_same = facts.fingerprint in self.fingerprints and _agrees(asked, facts.model_dump())
        return is_same and not is_stale and (self.out / names.TRACKS_NAME).is_file()

    def passed_over(self, given: Path | None, is_tracked_again: bool) -> str | None:
        """A warning if a calibration that the user may expect to be used will not be."""
        if self.is_tracked or self.recording.is_file():
            return None
        other, whose = given, "--calibration"
        if given is None and is_tracked_again:
            with suppress(InputError):
                facts = read_facts(self.out / names.FACTS_NAME)
                if facts.calibration and not used_own_calibration(facts):
                    other, whose = Path(facts.calibration), "the calibration of its last result"
        with suppress(InputError):  # it is gone
            if (
                other
                and other != self.options.calibration
                and not is_in_use(self.recording, read_text(other))
            ):
                command = as_typed("swarmscope", "attach-calibration", self.recording, other)
                return f"it has a calibration, so {whose} is not used. To use that from now on: {command}"
        return None


def _agrees(asked: Any, found: Any) -> bool:
    if isinstance(asked, dict):
        return isinstance(found, dict) and all(_agrees(value, found.get(key)) for key, value in asked.items())
    return asked is None or bool(asked == found)


def plan(recording: Path, options: Options, listing: Listing | None = None) -> Plan:
    """A take that was cut off is closed first. A row of study.csv overrules what a recording states."""
    check_timing(options.fps, options.exposure_s)
    cells = listing.cells if listing else {}
    if listing and not recording.exists():
        raise InputError(f"study.csv, line {listing.line}: there is no {recording}. Correct its file.")
    if listing and listing.is_tracked:
        table = table_of(recording)
        return Plan(recording, options, (), _digest(file_checksum(table), listing.digest()), listing)
    if is_take(recording) and read_manifest(recording).state == "recording":
        recover(recording, needs_every_drive=True)
    calibration = (listing and listing.file_in("calibration")) or _calibration_for(
        recording, options.calibration
    )
    fps, exposure_s, footage = cells.get("fps", options.fps), options.exposure_s, None
    if calibration is None:
        footage = open_one_camera(recording, None, fps)
    elif recording.is_dir():
        cameras = one_per_view(read_calibration(calibration), options.settings.prefer_events)
        footage = open_recording(recording, [camera.name for camera in cameras], fps)
    fingerprints = (
        (footage.fingerprint(), footage.dated_fingerprint()) if footage else (file_checksum(recording),)
    )
    with suppress(InputError):  # reuse the fps and exposure given for this footage before
        if (last := read_facts(result_for(recording) / names.FACTS_NAME)).fingerprint in fingerprints:
            fps, exposure_s = fps or last.fps, exposure_s or last.exposure_s
    fps = cells.get("fps", None if footage and footage.fps else fps)
    exposure_s = cells.get("exposure_ms", 0) / 1000 or (
        None if not footage or footage.exposures_s else exposure_s
    )
    deciding = fingerprints[0], calibration and calibration.read_bytes(), operator_matings(recording)
    inputs = _digest(*deciding, *([listing.digest()] if listing else []))
    return Plan(
        recording, Options(fps, exposure_s, calibration, options.settings), fingerprints, inputs, listing
    )


def _calibration_for(recording: Path, given: Path | None) -> Path | None:
    """Its own, or else the given one. None for one camera's footage."""
    if is_one_camera(recording):
        return None
    try:
        return find_calibration(recording if recording.is_dir() else recording.parent)
    except InputError:
        if given is None:
            raise
        return given


def _digest(*deciding: object) -> str:
    return hashlib.sha256(repr(deciding).encode()).hexdigest()


def run_stage(stage: str, work: Plan) -> tuple[bool, str]:
    """Whether it succeeded, and what there is to say. It runs in a worker, here or on another machine."""
    try:
        return True, "" if work.is_tracked and stage != "report" else _STAGES[stage](work)
    except (InputError, OSError) as error:
        return False, str(error)
    except Exception as error:  # a bug in one stage must not end the night
        traceback.print_exc()
        text = N_("A fault in swarmscope: {error}. The night's log has the details.", error=repr(error))
        return (False, text)


def _detect(work: Plan) -> str:
    options = work.options
    with names.holding(work.out):
        prepare_inputs(
            work.recording,
            work.out,
            options.fps,
            options.exposure_s,
            options.calibration,
            options.settings,
            no_progress,
        )
    return ""


def _track(work: Plan) -> str:
    options = work.options
    swarm.track(
        work.recording,
        work.out,
        fps=options.fps,
        exposure_s=options.exposure_s,
        calibration=options.calibration,
        settings=options.settings,
    )
    return ""


def _report(work: Plan) -> str:
    if work.listing and work.listing.prepare(work.options.fps) is None:
        return N_("There was no swarm. It counts as a zero.")
    with names.holding(work.out):
        automatic = open_automatic(work.out)
        unplanted = plant_briefly(automatic)
        report_with_edits(automatic, work.out)
        result, _ = replayed(automatic)
    tracks = Nn_("{count} track", "{count} tracks", len(result.tracks.rows_by_track()))
    couples = Nn_("{count} couple.", "{count} couples.", len(result.couples))
    facts = result.facts
    verdict = (
        [N_("Verdict: {verdict}.", verdict=term(facts.verdict)), *facts.reasons] if facts.verdict else []
    )
    return join_phrases([*verdict, join_phrases([tracks, couples], ", "), *facts.warnings, *unplanted])


_STAGES = {"detect": _detect, "track": _track, "report": _report}
