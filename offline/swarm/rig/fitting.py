"""From the calibration to the geometry that each frame really had."""

import numpy as np

from swarmscope.core.arrays import Floats
from swarmscope.core.cameras.correction import Correction
from swarmscope.core.settings import Settings
from swarmscope.core.tracking.measurement import StreakErrors
from swarmscope.offline.swarm.detection.store import darkest_midpoints
from swarmscope.offline.swarm.inputs import Inputs
from swarmscope.offline.swarm.rig.check import Sample, check_rig, close_matches
from swarmscope.offline.swarm.rig.corrected_views import CorrectedViews
from swarmscope.offline.swarm.rig.corrections import find_corrections
from swarmscope.offline.swarm.rig.fliers import shows_fliers
from swarmscope.offline.swarm.rig.shake import possible_offsets_px, shake_rms_px

_LEAST_ERROR_PX = {"paper": 0.3, "full": 0.1}  # per camera; a corrected calibration is trusted further
_RUNS, _RUN_FRAMES = 6, 8
_CLEARLY_BETTER = 1.1


def fit_rig(inputs: Inputs, settings: Settings) -> CorrectedViews:
    """Corrects the rig where the method allows, checks that it fits, and measures its error."""
    shake_px = inputs.detections.shake_px(inputs.index.frame_count)
    correcting = settings.method != "paper" and settings.flights.correct_rig
    midpoints = inputs.detections.clear_midpoints(inputs.index.frame_count) if correcting else []
    best = None
    for offsets_px in possible_offsets_px(shake_px, inputs.fps):
        corrections = [[Correction()] for _ in inputs.cameras]
        if correcting:
            steady = [list(map(np.subtract, *frame)) for frame in zip(midpoints, offsets_px, strict=True)]
            corrections = find_corrections(inputs.cameras, steady, inputs.fps)
        footage = CorrectedViews(inputs, corrections, offsets_px, shake_rms_px(shake_px, offsets_px))
        sample = _sample(footage)
        score = close_matches(footage.usual_cameras, sample)
        if best is None or score > _CLEARLY_BETTER * best[0]:
            best = score, footage, sample
    assert best is not None
    _, footage, sample = best
    error_px = check_rig(
        footage.usual_cameras, sample, inputs.calibration_path, lambda: shows_fliers(footage)
    )
    footage.errors = StreakErrors(max(error_px, _LEAST_ERROR_PX[settings.method]))
    return footage


def _sample(footage: CorrectedViews) -> Sample:
    """Runs of frames from all over the recording, which may show a swarm for only part of its length."""
    frames, cameras = footage.usual_frames, footage.usual_cameras
    steady_px: Floats = np.array([camera.matrix[:2, 2] for camera in cameras])
    sample = []
    for start in frames[:: max(len(frames) // _RUNS, _RUN_FRAMES)]:
        for frame in range(start, min(start + _RUN_FRAMES, frames.stop)):
            offsets_px = footage.optics["matrix"][frame, :, :2, 2] - steady_px
            midpoints = darkest_midpoints(footage.frame(frame).streaks, len(cameras))
            sample.append(list(map(np.subtract, midpoints, offsets_px)))
    return sample
