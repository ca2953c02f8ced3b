"""Whether a result was made from what its recording holds now. Content decides, and never names or dates."""

from contextlib import suppress
from pathlib import Path

import numpy as np

from swarmscope.core.cameras.calibration_file import CALIBRATION_NAME, read_calibration
from swarmscope.core.errors import InputError
from swarmscope.core.footage.recording import calibration_in
from swarmscope.core.io.files import file_checksum
from swarmscope.core.language import N_
from swarmscope.core.take.attached import ATTACHED_FOLDER
from swarmscope.offline.results.facts import ResultFacts
from swarmscope.offline.results.folder import USED_CALIBRATION_NAME

REPLACED = N_("Its calibration has changed since it was tracked. Track it again, or run swarmscope night.")


def used_own_calibration(facts: ResultFacts) -> bool:
    """Whether the recording's own calibration was used, and not one given with --calibration."""
    used, recording = Path(facts.calibration or ""), Path(facts.recording or "")
    is_beside = used.parent == recording and used.name.casefold() == CALIBRATION_NAME
    return is_beside or used.parent.name == ATTACHED_FOLDER


def was_tracked_with(calibration: Path, result: Path, facts: ResultFacts) -> bool:
    if facts.calibration_checksum:
        return facts.calibration_checksum == file_checksum(calibration)
    # Results of 0.2 and earlier have only their cameras, which they may have turned upright.
    centres_m = {camera.name: camera.centre_m for camera in read_calibration(calibration)}
    return not (result / USED_CALIBRATION_NAME).is_file() or all(
        np.allclose(camera.centre_m, centres_m.get(camera.name, np.inf), atol=1e-6)
        for camera in read_calibration(result / USED_CALIBRATION_NAME)
    )


def calibration_was_replaced(recording: Path, result: Path, facts: ResultFacts) -> bool:
    with suppress(InputError, OSError):  # a drive is not mounted
        if facts.calibration and (now := calibration_in(recording)):
            is_meant = used_own_calibration(facts) or now.parent.name == ATTACHED_FOLDER
            return is_meant and not was_tracked_with(now, result, facts)
    return False
