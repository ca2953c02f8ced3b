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
_CLEARLY_BETTER = 1.1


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
    best = None
    for offsets_px in possible_offsets_px(shake_px, inputs.fps):
        steady = [list(map(np.subtract, *frame)) for frame in zip(midpoints, offsets_px, strict=True)]
        corrections = [[Correction()] for _ in inputs.cameras]
        if settings.method != "paper" and settings.flights.correct_rig:
            corrections = find_corrections(inputs.cameras, steady, inputs.fps)
        footage = CorrectedViews(inputs, corrections, offsets_px, shake_rms_px(shake_px, offsets_px))
        sample = _sample(footage, steady)
        score = close_matches(footage.usual_cameras, sample)
        if best is None or score > _CLEARLY_BETTER * best[0]:
            best = score, footage, sample
    assert best is not None
    _, footage, sample = best
    error_px = check_rig(footage.usual_cameras, sample, inputs.calibration_path, [f.shown for f in fliers])
    footage.errors = StreakErrors(max(error_px, _LEAST_ERROR_PX[settings.method]))
    return footage


def _sample(footage: CorrectedViews, midpoints: Midpoints) -> Sample:
    """Frames from all over the recording, which may show a swarm for only part of its length."""
    frames, nothing = footage.usual_frames, np.empty((0, 2))

    def seen(stored: int, camera: int) -> Floats:
        return midpoints[stored][camera] if 0 <= stored < len(midpoints) else nothing

    return [
        [seen(stored, camera) for camera, stored in enumerate(footage.stored_frames(frame))]
        for frame in frames[:: len(frames) // _SAMPLED_FRAMES + 1]
    ]
