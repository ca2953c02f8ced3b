"""Distinguishing an animal's track from a leaf's."""

import numpy as np

from swarmscope.core.arrays import quantiles
from swarmscope.core.tracking.tracklet import Tracklet

_TRAVEL_WIDTHS = 8.0  # the least travel in streak widths: more than a leaf sways. Less in films under 1 s.
_MOST_SWERVE = 0.9  # a step is smooth if it changes by less than this share. Jumps between leaves do not.
_SMOOTH_SHARE = 0.4  # the least share of the path length that must be in smooth steps


def is_flying(tracklet: Tracklet, film_s: float) -> bool:
    """Whether the track travels far enough, by smooth steps, in any one camera's image, at any speed.

    Depth is left out, since its noise makes distant leaves seem to fly.
    """
    for streaks, seen in zip(tracklet.streaks.T, tracklet.seen.T, strict=True):
        if not (followed := seen[:-2] & seen[1:-1] & seen[2:]).any():
            continue
        steps_px, width_px = np.diff(streaks["mid_px"] @ [1, 1j]), quantiles(streaks["width_px"][seen], 0.5)
        swerves_px, steps_px = abs(np.diff(steps_px))[followed], (steps_px[1:] + steps_px[:-1])[followed] / 2
        smooth_px = steps_px * (swerves_px < np.maximum(_MOST_SWERVE * abs(steps_px), width_px / 2))
        way_px = np.append(0, smooth_px.cumsum())
        is_far = np.hypot(np.ptp(way_px.real), np.ptp(way_px.imag)) > _TRAVEL_WIDTHS * width_px * min(
            film_s, 1
        )
        if is_far and abs(smooth_px).sum() > _SMOOTH_SHARE * abs(steps_px).sum():
            return True
    return False
