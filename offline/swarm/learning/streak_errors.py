"""Measuring how far real streaks depart from the model: a round spot of constant darkness on a line."""

from collections.abc import Sequence
from itertools import product

import numpy as np
from scipy.special import chdtri

from swarmscope.core.arrays import Floats
from swarmscope.core.tracking.measurement import StreakErrors, half_variance_px2, streak_rows
from swarmscope.core.tracking.tracklet import Tracklet
from swarmscope.offline.swarm.learning.exposure import Steps
from swarmscope.offline.swarm.rig.corrected_views import CorrectedViews

_LEAST_ERROR_PX = 0.04  # real streaks are never quite straight and even
_LONE_ERROR_PX = 0.2  # assumed for one camera, where it cannot be measured; typical of stereo pairs
_LEAST_DARKNESS_SD = 0.15
# The least `body_px`, in streak widths. Single animals may be round, but a slow couple is not.
_LEAST_BODY = 1.0
_MOST_SAMPLES = 1500
_BODIES_PX = (0.0, *np.geomspace(0.7, 12, 12).tolist())
_LENGTH_SHARES = (0.0, 0.02, 0.04, 0.07, 0.12, 0.2)
_SLOWEST_SHARE = 0.1
_DOF = 4.0


def measure_streak_errors(
    tracklets: Sequence[Tracklet], footage: CorrectedViews
) -> tuple[StreakErrors, bool]:
    """The errors, and whether streaks are long enough, relative to the body, to measure velocity."""
    errors, long_enough, steps = footage.errors, footage.streak_ends, Steps.of(tracklets)
    if len(steps.frame):
        blur_px = steps.step_px * footage.exposures_s[steps.frame] * footage.fps / 2
        errors = _shape_errors(steps, blur_px)._replace(swerve_px_s2=errors.swerve_px_s2)
        long_enough = bool(np.quantile(abs(blur_px), 0.7) > 1.5 * errors.body_px)
        errors = errors._replace(body_px=max(errors.body_px, _LEAST_BODY * float(np.median(steps.width_px))))
    changes = np.concatenate([np.diff(footage.log_sizes(t), axis=0).ravel() for t in tracklets])
    changes = changes[np.isfinite(changes)]
    darkness_sd = 1.48 * float(np.median(abs(changes))) / 2**0.5 if len(changes) else errors.darkness_sd
    # With a margin, since it also changes slowly, and differs between cameras.
    errors = errors._replace(darkness_sd=max(1.2 * darkness_sd, _LEAST_DARKNESS_SD))
    if footage.is_lone:
        return errors._replace(calibration_px=_LONE_ERROR_PX), long_enough
    if not footage.is_exactly_timed:  # keep the rig check's estimate: the filter's velocities are too rough
        return errors._replace(calibration_px=footage.errors.calibration_px), long_enough
    return errors._replace(calibration_px=calibration_error_px(tracklets, footage, errors)), long_enough


def _shape_errors(steps: Steps, blur_px: Floats) -> StreakErrors:
    """Maximum-likelihood `body_px` and `length_share`, from each half-length minus its predicted blur."""
    rows = slice(None, None, len(blur_px) // _MOST_SAMPLES + 1)
    half_px, blur_px, noise_px2 = steps.half_px[rows], blur_px[rows], steps.half_variance_px2[rows]
    misses_px2 = np.minimum(abs(half_px - blur_px), abs(half_px + blur_px)) ** 2

    def cost(errors: StreakErrors) -> float:
        variances = noise_px2 + half_variance_px2(abs(half_px) ** 2, errors)
        return float(np.sum(np.log(variances) + (_DOF / 2 + 1) * np.log1p(misses_px2 / variances / _DOF)))

    best = min((StreakErrors(0.0, *trial) for trial in product(_BODIES_PX, _LENGTH_SHARES)), key=cost)
    # The slowest streaks show the body best, but are too few to sway the fit, so they set a lower bound.
    slowest = abs(blur_px) <= np.quantile(abs(blur_px), _SLOWEST_SHARE)
    excess_px2 = (abs(half_px) ** 2 - abs(blur_px) ** 2 - 2 * noise_px2)[slowest]
    return best._replace(body_px=max(best.body_px, max(float(np.quantile(excess_px2, 0.7)), 0) ** 0.5))


def calibration_error_px(
    tracklets: Sequence[Tracklet], footage: CorrectedViews, errors: StreakErrors
) -> float:
    """The smallest calibration error that makes the stereo residuals consistent with their noise."""
    stereo = np.flatnonzero(np.concatenate([tracklet.views for tracklet in tracklets]) > 1)
    stereo = stereo[:: len(stereo) // _MOST_SAMPLES + 1]
    frames, streaks, states = (
        np.concatenate(parts)[stereo]
        for parts in zip(*((t.frames, t.streaks, t.states[:, :6]) for t in tracklets), strict=True)
    )
    freedom = 2 * (streaks["width_px"] > 0).sum(axis=1) - 3
    for error_px in np.geomspace(_LEAST_ERROR_PX, 5, 22).tolist():
        trial = errors._replace(calibration_px=error_px)
        rows = streak_rows(footage.optics[frames], streaks, states, np.zeros(len(frames)), trial)
        # The squared residual of the midpoints after fitting the position.
        misfit = np.linalg.qr(rows[:, :, [0, 1, 2, 6]]).R[:, 3, 3] ** 2
        if np.mean(misfit < chdtri(freedom, 0.25)) >= 0.72:
            break
    return float(error_px)
