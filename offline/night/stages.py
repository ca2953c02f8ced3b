"""The work on one recording. Any stage can be killed and run again, with the same outcome."""

import hashlib
import shlex
import traceback
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from swarmscope.core.cameras.calibration_file import CALIBRATION_NAME, one_per_view, read_calibration
from swarmscope.core.errors import InputError
from swarmscope.core.footage.recording import find_calibration, open_recording
from swarmscope.core.footage.repair import is_in_use
from swarmscope.core.io.files import read_text
from swarmscope.core.progress import no_progress
from swarmscope.core.settings import Settings
from swarmscope.core.take.attached import ATTACHED_FOLDER
from swarmscope.core.take.manifest import is_take, read_manifest
from swarmscope.core.take.marks import operator_matings
from swarmscope.core.take.recover import recover
from swarmscope.offline import swarm
from swarmscope.offline.report.writing import report_with_edits
from swarmscope.offline.results import folder as names
from swarmscope.offline.results.facts import read_facts
from swarmscope.offline.results.reading import open_automatic
from swarmscope.offline.review.smoothing import replayed
from swarmscope.offline.swarm.inputs import check_timing, prepare_inputs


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
    fingerprint: str  # of the footage
    inputs: str  # of everything that decides the result

    @property
    def out(self) -> Path:
        return self.recording / names.RESULT_FOLDER

    def stages_on_disk(self) -> int:
        """The most that can be finished, going by the files."""
        if not self.has_result():
            return int((self.out / "detections/detections.json").is_file())
        return 2 + (self.out / names.REPORT_NAME).is_file()

    def has_result(self) -> bool:
        """Of this very footage, by whatever run, and at odds with nothing that was asked for now."""
        try:
            facts = read_facts(self.out / names.FACTS_NAME)
        except InputError:
            return False
        used = self.options.calibration
        if used and used.parent.name == ATTACHED_FOLDER and Path(facts.calibration or "").name != used.name:
            return False
        asked: dict[str, Any] = {
            "fingerprint": self.fingerprint,
            "fps": self.options.fps,
            "exposure_s": self.options.exposure_s,
        }
        asked |= {"settings": self.options.settings.model_dump(mode="json", exclude_unset=True)}
        return _agrees(asked, facts.model_dump()) and (self.out / names.TRACKS_NAME).is_file()

    def passed_over(self, given: Path | None, is_tracked_again: bool) -> str | None:
        """Words for a calibration that someone may expect to be used, and that will not be."""
        other, whose = given, "--calibration"
        if given is None and is_tracked_again:
            with suppress(InputError):
                stated = read_facts(self.out / names.FACTS_NAME).calibration
                other, whose = Path(stated) if stated else None, "the calibration of its last result"
            own = self.recording / CALIBRATION_NAME  # by its last parts, since drives move
            if other and (other.parent.name == ATTACHED_FOLDER or other.parts[-2:] == own.parts[-2:]):
                return None
        with suppress(InputError):  # it is gone
            if (
                other
                and other != self.options.calibration
                and not is_in_use(self.recording, read_text(other))
            ):
                command = shlex.join(["swarmscope", "attach-calibration", str(self.recording), str(other)])
                return f"it has a calibration, so {whose} is not used. To use that from now on: {command}"
        return None


def _agrees(asked: Any, found: Any) -> bool:
    if isinstance(asked, dict):
        return isinstance(found, dict) and all(_agrees(value, found.get(key)) for key, value in asked.items())
    return asked is None or bool(asked == found)


def plan(recording: Path, options: Options) -> Plan:
    """A take that was cut off is closed first."""
    check_timing(options.fps, options.exposure_s)
    if is_take(recording) and read_manifest(recording).state == "recording":
        recover(recording)
    try:
        calibration = find_calibration(recording)
    except InputError:
        if options.calibration is None:
            raise
        calibration = options.calibration
    cameras = one_per_view(read_calibration(calibration), options.settings.prefer_events)
    footage = open_recording(recording, [camera.name for camera in cameras], options.fps)
    exposure_s = None if footage.exposures_s else options.exposure_s
    own = Options(None if footage.fps else options.fps, exposure_s, calibration, options.settings)
    fingerprint = footage.fingerprint()
    deciding = fingerprint, calibration.read_bytes(), operator_matings(recording)
    return Plan(recording, own, fingerprint, hashlib.sha256(repr(deciding).encode()).hexdigest())


def run_stage(stage: str, work: Plan) -> tuple[bool, str]:
    """Whether it succeeded, and what there is to say. It runs in a worker, here or on another machine."""
    try:
        return True, _STAGES[stage](work)
    except (InputError, OSError) as error:
        return False, str(error)
    except Exception as error:  # a fault of ours must not end the night either
        traceback.print_exc()
        return False, f"A fault in swarmscope: {error!r}. The night's log has the details."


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
    with names.holding(work.out):
        automatic = open_automatic(work.out)
        report_with_edits(automatic, work.out)
        result, _ = replayed(automatic)
    counts = f"{len(result.tracks.rows_by_track())} tracks, {len(result.couples)} couple(s)."
    facts = result.facts
    verdict = [f"Verdict: {facts.verdict}.", *facts.reasons] if facts.verdict else []
    return " ".join([*verdict, counts, *facts.warnings])


_STAGES = {"detect": _detect, "track": _track, "report": _report}
