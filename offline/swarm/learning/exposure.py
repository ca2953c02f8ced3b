"""Measuring the exposure from the footage: how a streak's length grows with the step to the next frame.

A body has a length of its own, and the two add as squares: half² = body² + (step · exposure · fps / 2)².
So the exposure is in the slope, from slow animals to fast ones, and never in the length itself.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from swarmscope.core.arrays import Floats, Ints
from swarmscope.core.tracking.tracklet import Tracklet

_TOLERANCE = 1.3  # of a stated exposure
_LEAST_SAMPLES = 30
_LEAST_EVIDENCE_SD = 5.0  # to overrule what the user or the camera stated
_RESAMPLINGS = 40


@dataclass(frozen=True)
class Steps:
    """Streaks that were found unaided in three frames running. Vectors are complex numbers, in pixels."""

    frame: Ints
    step_px: Floats  # per frame
    half_px: Floats
    half_variance_px2: Floats  # from the pixels' noise
    width_px: Floats

    @classmethod
    def of(cls, tracklets: Sequence[Tracklet]) -> "Steps":
        parts = []
        for tracklet in tracklets:
            streaks, alone = tracklet.streaks, tracklet.seen & (tracklet.streaks["guided"] == 0)
            usable = alone[:-2] & alone[1:-1] & alone[2:]
            middle = streaks[1:-1][usable]
            parts.append(
                (
                    tracklet.frames[1 + np.nonzero(usable)[0]],
                    (streaks["mid_px"][2:] - streaks["mid_px"][:-2])[usable] @ [0.5, 0.5j],
                    middle["half_px"] @ [1, 1j],
                    middle["half_covariance_px2"] @ [0.5, 0, 0.5],
                    middle["width_px"],
                )
            )
        return cls(*map(np.concatenate, zip(*parts, strict=True)))


def settle_exposure(tracklets: Sequence[Tracklet], stated_s: Floats, fps: float) -> tuple[Floats, list[str]]:
    """Each frame's exposure, and a warning if it is not as stated. 0 stands for unknown."""
    steps = Steps.of(tracklets)
    if len(steps.frame) < _LEAST_SAMPLES:
        return stated_s, []
    step_px2 = abs(steps.step_px) ** 2
    along_px2 = np.real(steps.half_px**2 * np.conj(steps.step_px) ** 2) / np.maximum(step_px2, 1e-9)
    samples = np.random.default_rng(0).integers(0, len(step_px2), (_RESAMPLINGS, len(step_px2)))
    slope = _slope(step_px2, along_px2)
    slope_sd = float(np.std([_slope(step_px2[rows], along_px2[rows]) for rows in samples]))
    measured_s = float(np.clip(2 * max(slope, 0) ** 0.5, 0.01, 1)) / fps
    usual_s = float(np.median(stated_s[steps.frame]))
    # A body that points along its flight is longer in fast flight, so a blur must far exceed it.
    blur_px = max(measured_s, usual_s) * fps / 2 * np.quantile(step_px2, 0.83) ** 0.5
    measurable = blur_px > 3 * np.median(steps.width_px)
    if not usual_s:
        note = (
            f"The streaks show an exposure of {1000 * measured_s:.3g} ms. "
            "That was used; --exposure-ms is better."
            if measurable
            else "The exposure is not stated, and too short to measure. Speeds come from the positions alone."
        )
        return np.full(len(stated_s), measured_s), [note]
    unlikely = abs(slope - (usual_s * fps / 2) ** 2) > _LEAST_EVIDENCE_SD * slope_sd
    if not (measurable and unlikely) or 1 / _TOLERANCE < measured_s / usual_s < _TOLERANCE:
        return stated_s, []
    return stated_s * (measured_s / usual_s), [
        f"The streaks show an exposure of {1000 * measured_s:.3g} ms, not the {1000 * usual_s:.3g} ms given. "
        "That was used; check --exposure-ms and --fps."
    ]


def _slope(x: Floats, y: Floats) -> float:
    """The median over pairs of a point in the lowest third and one in the highest (after Theil 1950)."""
    order, third = np.argsort(x, kind="stable"), len(x) // 3
    low, high = order[:third], order[-third:]
    return float(np.median((y[high] - y[low]) / np.maximum(x[high] - x[low], 1e-9)))
