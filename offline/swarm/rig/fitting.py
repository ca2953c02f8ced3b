"""From the calibration to the geometry that each frame really had.

Only what flies is evidence. Leaves, and the marks of compression, line up with each other in many wrong ways.
"""

from collections.abc import Sequence

import numpy as np

from swarmscope.core.arrays import Floats
from swarmscope.core.cameras.correction import Correction
from swarmscope.core.settings import Settings
from swarmscope.core.tracking.measurement import StreakErrors
from swarmscope.offline.swarm.inputs import Inputs
from swarmscope.offline.swarm.rig.check import Sample, check_rig, close_matches
from swarmscope.offline.swarm.rig.corrected_views import CorrectedViews
from swarmscope.offline.swarm.rig.corrections import Midpoints, find_corrections
from swarmscope.offline.swarm.rig.fliers import Fliers, marks_of
from swarmscope.offline.swarm.rig.shake import possible_offsets_px, shake_rms_px

_LEAST_ERROR_PX = {"paper": 0.3, "full": 0.1}  # per camera; a corrected calibration is trusted further
_SAMPLED_FRAMES = 48
_MOST_MIDPOINTS = 150  # per image, which are quick to pair
_CLEARLY_BETTER = 1.1  # for a less safe reading of the shake to be believed


def find_fliers(inputs: Inputs) -> list[Fliers]:
    """For each camera."""
    marks: list[list[Floats]] = [[] for _ in inputs.cameras]
    for streaks in inputs.detections.streaks(inputs.index.frame_count):
        for camera, own in enumerate(marks):
            own.append(marks_of(streaks[streaks["camera"] == camera]))
    return [Fliers.among(own, inputs.fps) for own in marks]


def fit_rig(inputs: Inputs, fliers: Sequence[Fliers], settings: Settings) -> CorrectedViews:
    """Corrects the rig where the method allows, checks that it fits, and measures its error."""
    frames = range(inputs.index.frame_count)
    shake_px = inputs.detections.shake_px(len(frames))
    midpoints = [[own.in_frame(frame)[:_MOST_MIDPOINTS, :2] for own in fliers] for frame in frames]
    trials: list[tuple[float, CorrectedViews, Sample]] = []
    for offsets_px in possible_offsets_px(shake_px, inputs.fps):
        steady = [list(map(np.subtract, *frame)) for frame in zip(midpoints, offsets_px, strict=True)]
        tried = []
        for corrections in _possible_corrections(inputs, steady, settings):
            footage = CorrectedViews(inputs, corrections, offsets_px, shake_rms_px(shake_px, offsets_px))
            sample = _sample(footage, steady)
            tried.append((close_matches(footage.usual_cameras, sample), footage, sample))
        score, footage, sample = max(tried, key=lambda trial: trial[0])
        trials.append((score / _CLEARLY_BETTER ** len(trials), footage, sample))
    _, footage, sample = max(trials, key=lambda trial: trial[0])
    error_px = check_rig(footage.usual_cameras, sample, inputs.calibration_path, [f.shown for f in fliers])
    footage.errors = StreakErrors(max(error_px, _LEAST_ERROR_PX[settings.method]))
    return footage


def _possible_corrections(
    inputs: Inputs, midpoints: Midpoints, settings: Settings
) -> list[list[list[Correction]]]:
    """Each camera is corrected against the first alone, which may spoil the other pairs. So unless the rig
    changed during the take, the calibration as it stands competes."""
    none = [[Correction()] for _ in inputs.cameras]
    if settings.method == "paper" or not settings.flights.correct_rig:
        return [none]
    found = find_corrections(inputs.cameras, midpoints, inputs.fps)
    return [found] if any(len(history) > 1 for history in found) else [none, found]


def _sample(footage: CorrectedViews, midpoints: Midpoints) -> Sample:
    """Frames from all over the recording, which may show a swarm for only part of its length."""
    frames, nothing = footage.usual_frames, np.empty((0, 2))

    def seen(stored: int, camera: int) -> Floats:
        return midpoints[stored][camera] if 0 <= stored < len(midpoints) else nothing

    return [
        [seen(stored, camera) for camera, stored in enumerate(footage.stored_frames(frame))]
        for frame in frames[:: len(frames) // _SAMPLED_FRAMES + 1]
    ]
