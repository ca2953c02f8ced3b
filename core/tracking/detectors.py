"""The three sources of streaks, and what the tracker may expect of each."""

from collections.abc import Callable
from dataclasses import dataclass

from swarmscope.core.tracking.appearance import Expected
from swarmscope.core.tracking.frame import FrameDetections
from swarmscope.core.tracking.guided_fit import MATCH_COST, fit_missing
from swarmscope.core.tracking.occlusion import split_merged

# Among so many targets, a streak that matches worse than this is probably merged, and is fitted again.
_CROWD, _CROWD_MATCH_COST = 200, 5.0


@dataclass(frozen=True)
class Detector:
    # Splits merged detections, given the expected streaks and the tracker's gate.
    separated: Callable[[FrameDetections, Expected, float], FrameDetections]
    has_shapes: bool  # a streak's length, width and darkness were measured in pixels
    is_fitted: bool  # its darkness and signal-to-noise ratio are precise enough to use as evidence
    probability: float  # of finding an animal that is in plain view
    supporting_views: int  # views needed to keep a track alive, among the cameras that should see it
    sure_s: float  # a track that is seen for this long is unlikely to be chance


def _fitted_apart(frame: FrameDetections, expected: Expected, _gate: float) -> FrameDetections:
    return fit_missing(frame, expected, _CROWD_MATCH_COST if len(expected.snr) > _CROWD else MATCH_COST)


# The full method's matched filters, with the pixels kept for a second look.
FITTED = Detector(_fitted_apart, True, True, 0.95, 2, 0.3)
# Thresholded blobs, as used by the paper's method, for events, and for very short films.
BLOBS = Detector(split_merged, True, False, 0.95, 2, 0.3)
# Another program's detections. They have no sensitivity map, and include few leaves.
POINTS = Detector(lambda frame, *_: frame, False, False, 0.8, 1, 0.15)
