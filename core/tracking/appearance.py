"""How dark each target should look, whether it should show at all, and whether a streak is like it."""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr

from swarmscope.core.arrays import Floats, Ints, Records
from swarmscope.core.cameras.camera import project_point
from swarmscope.core.kernels import kernel
from swarmscope.core.streaks.patches import ROOT_WEIGHTS
from swarmscope.core.streaks.streak import CELL_PX, PATCH_CELLS
from swarmscope.core.tracking.frame import FrameDetections, Viewing
from swarmscope.core.tracking.measurement import StreakErrors, half_variance_px2

_SHOWING_SNR = 4.0  # at which half of the streaks are found
_ODD_SHARE = 0.05  # of streaks, whose darkness is anything
_CLUTTER_DENSITY = 0.4  # of log darkness, among streaks at large


@dataclass(frozen=True)
class Expected:
    """Targets as each camera should see them. Arrays are (targets, cameras, ...)."""

    streak_px: Floats  # midpoint and half-length
    covariance_px2: Floats  # 4x4, of those
    darkness_px2: Floats
    width_px: Floats
    snr: Floats  # 0 outside the image
    darkness_sd: float  # of its logarithm


@kernel
def project_states(
    optics: Records, means: Floats, covariances: Floats, exposure_s: float, errors: StreakErrors
) -> tuple[Floats, Floats, Floats]:
    """Streaks, their covariances, and pixels per metre (0 behind the camera)."""
    count, cameras = len(means), len(optics)
    streaks, spreads = np.zeros((count, cameras, 4)), np.zeros((count, cameras, 4, 4))
    scales, jacobian = np.zeros((count, cameras)), np.empty((2, 3))
    for target in range(count):
        for camera in range(cameras):
            u, v, depth = project_point(optics[camera], means[target], jacobian)
            streak, spread = streaks[target, camera], spreads[target, camera]
            if depth <= 0:
                streak[0] = streak[1] = -1e6
                continue
            streak[0], streak[1], scales[target, camera] = u, v, optics[camera]["matrix"][0, 0] / depth
            for i in range(3):
                for a in range(2):
                    streak[2 + a] += jacobian[a, i] * means[target, 3 + i] * exposure_s / 2
            for a in range(4):
                for b in range(4):
                    factor = (exposure_s / 2) ** (a // 2 + b // 2)
                    for i in range(3):
                        for j in range(3):
                            entry = covariances[target, 3 * (a // 2) + i, 3 * (b // 2) + j]
                            spread[a, b] += factor * jacobian[a % 2, i] * entry * jacobian[b % 2, j]
            shape_px2 = half_variance_px2(streak[2] ** 2 + streak[3] ** 2, errors)
            spread[2, 2], spread[3, 3] = spread[2, 2] + shape_px2, spread[3, 3] + shape_px2
    return streaks, spreads, scales


def pixels_per_metre(optics: Records, positions_m: Floats) -> Floats:
    """(n, cameras), for optics (cameras,) or (n, cameras)."""
    depth_m = (optics["rotation"][..., 2, :] * positions_m[:, None]).sum(axis=-1) + optics["translation_m"][
        ..., 2
    ]
    return np.asarray(optics["matrix"][..., 0, 0] / np.maximum(depth_m, 1e-3))


def expect(
    frame: FrameDetections,
    viewing: Viewing,
    means: Floats,
    covariances: Floats,
    size_m2: Floats,
    width_px: Floats,
) -> Expected:
    """`size_m2` is darkness corrected for range; it and `width_px` are (targets, cameras)."""
    streaks, spreads, scales = project_states(
        viewing.optics, means, covariances, viewing.exposure_s, viewing.errors
    )
    darkness_px2 = size_m2 * scales**2
    snr = np.zeros_like(scales)
    if frame.sensitivity.size:
        along = streaks[..., None, :2] + np.array([-0.7, 0, 0.7])[:, None] * streaks[..., None, 2:]
        inside = ((along >= 0) & (along < viewing.optics["size_px"][:, None])).all(axis=-1)
        patch = np.clip(
            along // (CELL_PX * PATCH_CELLS), 0, np.subtract(frame.sensitivity.shape[:0:-1], 1)
        ).astype(np.int64)
        levels = frame.sensitivity[np.arange(len(viewing.optics))[:, None], patch[..., 1], patch[..., 0]]
        weight = (ROOT_WEIGHTS[levels] ** 2 * inside).mean(axis=-1) / CELL_PX**2
        across_px = 2 * np.pi**0.5 * np.maximum(width_px, 0.5)
        snr = darkness_px2 * np.sqrt(
            weight
            / (
                across_px
                * np.hypot(2 * np.hypot(streaks[..., 2], streaks[..., 3]) + 0.3 * across_px, across_px)
            )
        )
    return Expected(streaks, spreads, darkness_px2, width_px, snr, viewing.errors.darkness_sd)


def detection_probabilities(expected: Expected, most: float) -> Floats:
    """A miss counts against a target only as far as it should have shown."""
    return np.asarray(
        np.clip(most * ndtr((0.85 * expected.snr - _SHOWING_SNR) / (1 + 0.25 * expected.snr)), 0.1, most)
    )


def darkness_cost(darkness_px2: Floats, snr: Floats, expected_px2: Floats, usual_sd: float) -> Floats:
    """Negative log likelihood ratio of a streak's darkness, against a streak at large."""
    sd = np.hypot(usual_sd, 1.4 / np.maximum(snr, 1))
    deviation = np.log(np.maximum(darkness_px2, 1e-20) / np.maximum(expected_px2, 1e-20)) / sd
    density = np.exp(-0.5 * deviation**2) / (sd * (2 * np.pi) ** 0.5)
    return np.asarray(-np.log((1 - _ODD_SHARE) * density / _CLUTTER_DENSITY + _ODD_SHARE))


def sighting_darkness_costs(streaks: Records, picks: Ints, expected_px2: Floats, usual_sd: float) -> Floats:
    """Summed over the cameras that saw each sighting."""
    if not len(streaks):
        return np.zeros(len(picks))
    costs = darkness_cost(streaks["darkness_px2"][picks], streaks["snr"][picks], expected_px2, usual_sd)
    return np.asarray(np.where(picks >= 0, costs, 0).sum(axis=1))
