"""Measuring the exposure from the footage: how a streak's length grows with the step to the next frame.

So the exposure is estimated from the slope of half² against step², and not from the length itself.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from swarmscope.core.arrays import Floats, Ints
from swarmscope.core.language import N_
from swarmscope.core.tracking.tracklet import Tracklet

_TOLERANCE = 1.3  # a stated exposure is kept if the measured one is within this factor
_LEAST_SAMPLES = 30
_LEAST_EVIDENCE_SD = 5.0  # to overrule what the user or the camera stated
_RESAMPLINGS = 40


@dataclass(frozen=True)
class Steps:
    """Streaks that were found unaided in three consecutive frames. Vectors are complex, in pixels."""

    frame: Ints
    step_px: Floats  # per frame
    half_px: Floats
    half_variance_px2: Floats  # from the pixels' noise
    width_px: Floats

    @classmethod
    def of(cls, tracklets: Sequence[Tracklet]) -> "Steps":
        parts = []
        for tracklet in tracklets:
            streaks, alone = tracklet.streaks, tracklet.unaided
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
    # A body aligned with its flight also lengthens with speed, so the blur must far exceed the body.
    blur_px = max(measured_s, usual_s) * fps / 2 * np.quantile(step_px2, 0.83) ** 0.5
    measurable = blur_px > 3 * np.median(steps.width_px)
    if not usual_s:
        note = (
            N_(
                "The streaks show an exposure of {measured_ms:.3g} ms. That was used; --exposure-ms is "
                "better.",
                measured_ms=1000 * measured_s,
            )
            if measurable
            else N_(
                "The exposure is not stated, and too short to measure. Speeds come from the positions alone."
            )
        )
        return np.full(len(stated_s), measured_s), [note]
    unlikely = abs(slope - (usual_s * fps / 2) ** 2) > _LEAST_EVIDENCE_SD * slope_sd
    if not (measurable and unlikely) or 1 / _TOLERANCE < measured_s / usual_s < _TOLERANCE:
        return stated_s, []
    text = N_(
        "The streaks show an exposure of {measured_ms:.3g} ms, not the {usual_ms:.3g} ms given. That was "
        "used; check --exposure-ms and --fps.",
        measured_ms=1000 * measured_s,
        usual_ms=1000 * usual_s,
    )
    return (stated_s * (measured_s / usual_s), [text])


def _slope(x: Floats, y: Floats) -> float:
    """The median over pairs of a point in the lowest third and one in the highest (after Theil 1950)."""
    order, third = np.argsort(x, kind="stable"), len(x) // 3
    low, high = order[:third], order[-third:]
    return float(np.median((y[high] - y[low]) / np.maximum(x[high] - x[low], 1e-9)))
