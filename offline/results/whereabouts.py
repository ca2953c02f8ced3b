"""Finds a result's recording by its id or fingerprint, since folders get moved and renamed."""

from pathlib import Path

from swarmscope.core.errors import InputError
from swarmscope.core.footage.finding import is_recording
from swarmscope.core.footage.recording import open_one_camera, open_recording
from swarmscope.core.take.manifest import is_take, read_manifest
from swarmscope.offline.results import folder as names
from swarmscope.offline.results.facts import ResultFacts, read_facts, write_facts


def find_recording(result: Path, facts: ResultFacts) -> Path | None:
    """Looks in the result's parent folders, then at the stored path, and then beside that path."""
    if facts.recording is None:
        return None
    stated = Path(facts.recording)
    around = [path for path in result.absolute().parents[:2] if is_recording(path)][:1]
    # If the result lies inside plain footage, skip the slow fingerprint.
    if around and not facts.take_id and (around[0] == stated or not stated.exists()):
        return around[0]
    places = [*around, *[stated] * stated.exists()]
    verdicts = [_is_its_own(path, facts) for path in places]
    if True in verdicts:
        return places[verdicts.index(True)]
    beside = sorted(stated.parent.iterdir()) if stated.parent.is_dir() and facts.take_id else []
    found = (path for path in beside if is_take(path) and _is_its_own(path, facts))
    unsure = (path for path, verdict in zip(places, verdicts, strict=True) if verdict is None)
    return next(found, None) or next(unsure, None)


def _is_its_own(recording: Path, facts: ResultFacts) -> bool | None:
    """Whether the result came from this recording. None if unknown, as for copied footage of version 0.2."""
    try:
        if facts.take_id:
            return is_take(recording) and read_manifest(recording).id == facts.take_id
        if facts.fingerprint is None:
            return None
        cameras = list(facts.rig_corrections)
        if len(cameras) > 1:
            footage = open_recording(recording, cameras, facts.fps)
        else:
            footage = open_one_camera(recording, facts.camera, facts.fps)
        if facts.as_shown:
            return facts.fingerprint == footage.fingerprint() or (False if cameras else None)
        return facts.fingerprint == footage.dated_fingerprint() or None
    except (InputError, OSError):
        return None


def point_to(result: Path, recording: Path) -> None:
    """Stores the new path of footage that has moved away from its result."""
    with names.holding(result):
        facts = read_facts(result / names.FACTS_NAME)
        if facts.recording is None or not recording.exists() or _is_its_own(recording, facts) is False:
            raise InputError(f"{recording}: is not the footage that {result} was tracked from. Give that.")
        write_facts(
            result / names.FACTS_NAME, facts.model_copy(update={"recording": str(recording.absolute())})
        )
