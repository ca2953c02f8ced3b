"""Measuring the exposure from the footage: a streak's length against the step to the next frame."""

from collections.abc import Sequence

import numpy as np

from swarmscope.core.tracking.tracklet import Tracklet
from swarmscope.offline.swarm.rig.corrected_views import CorrectedViews

_TOLERANCE = 1.3
_MEASURABLE_WIDTHS = 1.5  # a shorter half-length is mostly the spot's own shape


def settle_exposure(tracklets: Sequence[Tracklet], footage: CorrectedViews) -> list[str]:
    """Replace an exposure that is unknown or clearly wrong, and return a warning if so."""
    measured, stated, in_widths = [], [], []
    for tracklet in tracklets:
        streaks, seen = tracklet.streaks, tracklet.seen
        usable = seen[:-2] & seen[1:-1] & seen[2:]
        step_px = np.linalg.norm(streaks["mid_px"][2:] - streaks["mid_px"][:-2], axis=2)[usable] / 2
        half_px = np.linalg.norm(streaks["half_px"][1:-1], axis=2)[usable]
        measured += (2 * half_px / np.maximum(step_px, 1e-3) / footage.fps).tolist()
        stated += footage.exposures_s[tracklet.frames[1 + np.nonzero(usable)[0]]].tolist()
        in_widths += (half_px / streaks["width_px"][1:-1][usable]).tolist()
    if not measured:
        return []
    measured_s, stated_s = min(float(np.median(measured)), 1 / footage.fps), float(np.median(stated))
    if stated_s and (
        np.median(in_widths) < _MEASURABLE_WIDTHS or 1 / _TOLERANCE < measured_s / stated_s < _TOLERANCE
    ):
        return []
    footage.exposures_s = (
        footage.exposures_s * (measured_s / stated_s)
        if stated_s
        else np.full(footage.frame_count, measured_s)
    )
    given = f", not the {1000 * stated_s:.3g} ms given" if stated_s else ""
    return [
        f"The streaks show an exposure of {1000 * measured_s:.3g} ms{given}. That was used; "
        "check --exposure-ms and --fps."
    ]
