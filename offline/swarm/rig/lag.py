"""Are the cameras in step? The clocks are fitted once more, to the streaks of the finished tracks."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from swarmscope.core.streaks.fliers import Paths
from swarmscope.core.tracking.tracklet import Tracklet
from swarmscope.offline.swarm.rig.clocks import remaining_offset_s
from swarmscope.offline.swarm.rig.corrected_views import CorrectedViews


@dataclass(frozen=True)
class Lag:
    frames: float = 0.0  # by which a camera is later than the first; 0 unless that was shown
    error_px: float = 0.0  # by which that usually misplaces a streak


def measure_lag(tracks: Sequence[Tracklet], footage: CorrectedViews) -> Lag:
    """The largest among the cameras."""
    cameras, lags = footage.usual_cameras, [Lag()]
    first, *others = (_paths(tracks, footage, view) for view in range(len(cameras)))
    for camera, paths in zip(cameras[1:], others, strict=True):
        if lag_s := remaining_offset_s((cameras[0], camera), (first, paths), footage.fps):
            lags.append(Lag(lag_s * footage.fps, abs(lag_s) * float(np.median(paths.sizes(order=1)))))
    return max(lags, key=lambda lag: lag.error_px)


def _paths(tracks: Sequence[Tracklet], footage: CorrectedViews, view: int) -> Paths:
    """One camera's streaks that were found unaided three frames in a row, with what is known taken out."""
    frames = np.concatenate([track.frames for track in tracks])
    streaks = np.concatenate([track.streaks[:, view] for track in tracks])
    mid_px = streaks["mid_px"] - footage.moved_px[frames, view]
    heights = mid_px[:, 1] / footage.usual_cameras[view].size_px[1] - 0.5
    optics = footage.optics[:, view]
    time_s = frames / footage.fps + optics["delay_s"][frames] + optics["readout_s"][frames] * heights
    usable = (streaks["width_px"] > 0) & (streaks["guided"] == 0) & np.isin(frames, footage.usual_frames)
    usable[np.cumsum([len(track) for track in tracks]) - 1] = False  # so that no three span two tracks
    rows = np.flatnonzero(usable[:-2] & usable[1:-1] & usable[2:])[:, None] + np.arange(3)
    rows = rows[np.argsort(time_s[rows[:, 1]])]
    return Paths(frames[rows[:, 1]], time_s[rows[:, 1]], mid_px[rows], np.diff(time_s[rows]))
