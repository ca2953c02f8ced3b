"""A second look at every doubtful frame, knowing where each animal was before and after it.

Each track's position in the frame is predicted from all its other frames. Streaks are then handed out
afresh, and an animal left without one is fitted to the pixels.
"""

from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np

from swarmscope.core.arrays import Flags, Floats, Ints, joined, quantile
from swarmscope.core.estimation.kalman import discounted
from swarmscope.core.io.track_table import group_rows
from swarmscope.core.kernels import parallel_map
from swarmscope.core.streaks.streak import STREAK
from swarmscope.core.tracking.appearance import expect, match_streaks
from swarmscope.core.tracking.guided_fit import MATCH_COST, fit_missing
from swarmscope.core.tracking.sizing import Sizing
from swarmscope.core.tracking.tracklet import Tracklet, by_tracklet
from swarmscope.offline.swarm.linking.flight_smoother import FlightSmoother
from swarmscope.offline.swarm.rig.corrected_views import CorrectedViews

_CAUTION = 2.0  # a factor on the smoother's variance, which is a little optimistic in sharp turns
_REACH_S, _LEAST_REACH_FRAMES = 0.04, 2  # how far tracks are extended beyond their ends
_BLOCK_S = 0.4  # over which an animal's size is taken to stay the same
_LEAST_LEFT = 0.004  # the least share of a frame's information that is taken to come from other frames
_ODD_RESIDUAL, _STRAY_RESIDUAL = 3.5, 12.0  # in standard deviations
_LOOSE = 5.5  # an end is trimmed beyond this many times the median uncertainty. A good end has 2 or 3.


def _without_own_frame(tracklet: Tracklet, smoother: FlightSmoother) -> tuple[Floats, Floats, Flags]:
    """Each frame's mean and covariance with its own streaks divided out, and whether it is in doubt."""
    assert tracklet.covariances is not None
    rows, states = smoother.rows(tracklet), tracklet.states[:, :6]
    residuals = rows[:, :, 6] - np.einsum("nrs,ns->nr", rows[:, :, :6], states)
    doubtful = ~tracklet.unaided.all(axis=1) | (abs(residuals) > _ODD_RESIDUAL).any(axis=1)
    rows = discounted(rows, np.ascontiguousarray(states))
    jacobians, residuals = rows[:, :, :6], rows[:, :, 6:] - rows[:, :, :6] @ states[:, :, None]
    # In axes where the posterior is a unit ball, a frame's own share of the information is below 1.
    variances, directions = np.linalg.eigh(tracklet.covariances)
    roots = directions * np.sqrt(np.maximum(variances, 1e-12 * variances[:, -1:]))[:, None]
    shares, axes = np.linalg.eigh((jacobians @ roots).transpose(0, 2, 1) @ jacobians @ roots)
    spread = roots @ axes / np.sqrt(np.maximum(1 - shares, _LEAST_LEFT))[:, None]
    covariances = spread @ spread.transpose(0, 2, 1)
    return (
        states - (covariances @ jacobians.transpose(0, 2, 1) @ residuals)[:, :, 0],
        _CAUTION * covariances,
        doubtful,
    )


def _log_silhouettes(tracklet: Tracklet, footage: CorrectedViews) -> Floats:
    """Log sizes as the guided fit takes them: not corrected for a lamp, which the running median follows."""
    return Sizing().log_sizes(tracklet, footage.optics_of(tracklet))


def _running_median(values: Floats, fps: float) -> Floats:
    """The median of (frames, cameras) with gaps, by blocks of frames, to follow a couple's darkening."""
    known, result = np.isfinite(values), np.empty(len(values))
    frames, flat = np.nonzero(known)[0], values[known]
    block = max(round(_BLOCK_S * fps), 10)
    for start in range(0, len(values), block):
        middle = int(np.searchsorted(frames, start + block // 2))
        near = flat[max(middle - 2 * block, 0) : middle + 2 * block]
        result[start : start + block] = quantile(near, 0.5) if len(near) else -np.inf
    return np.repeat(result[:, None], values.shape[1], axis=1)


def _padded(tracklet: Tracklet, footage: CorrectedViews) -> Tracklet:
    """The tracklet with a few unseen frames added at both ends."""
    assert tracklet.disturbance is not None and tracklet.covariances is not None
    reach = max(round(_REACH_S * footage.fps), _LEAST_REACH_FRAMES)
    ends = (
        min(reach, tracklet.first_frame),
        min(reach, footage.frame_count - 1 - int(tracklet.frames[-1])) * (tracklet.enters_couple is None),
    )
    rows = np.pad(np.arange(len(tracklet)), ends, mode="edge")
    streaks = np.zeros((len(rows), tracklet.streaks.shape[1]), STREAK)
    streaks[ends[0] : ends[0] + len(tracklet)] = tracklet.streaks
    return Tracklet(
        tracklet.first_frame - ends[0],
        tracklet.states[rows],
        streaks,
        tracklet.covariances[rows],
        tracklet.disturbance[rows],
        tracklet.enters_couple,
    )


def look_again(tracklets: Sequence[Tracklet], smoother: FlightSmoother) -> list[Tracklet]:
    """The tracklets with their streaks revised and their ends followed a little further, smoothed again."""
    footage = smoother.footage
    tracklets = smoother.smooth_all([_padded(tracklet, footage) for tracklet in tracklets], 1)
    means, covariances, doubtful = map(
        np.concatenate, zip(*parallel_map(lambda t: _without_own_frame(t, smoother), tracklets), strict=True)
    )
    size_m2 = np.exp(
        np.concatenate(
            [_running_median(_log_silhouettes(tracklet, footage), footage.fps) for tracklet in tracklets]
        )
    )
    width_px = np.concatenate(
        [_running_median(np.where(t.seen, t.streaks["width_px"], np.nan), footage.fps) for t in tracklets]
    )
    frames, streaks = (
        np.concatenate([t.frames for t in tracklets]),
        joined([t.streaks for t in tracklets]),
    )

    def revise(number: int, rows: Ints) -> None:
        frame, viewing = footage.frame(number), footage.viewing(number)
        expected = expect(frame, viewing, means[rows], covariances[rows], size_m2[rows], width_px[rows])
        frame = fit_missing(frame, expected) if footage.detector.is_fitted else frame
        for camera, (start, stop) in enumerate(pairwise(frame.starts())):
            holders = match_streaks(frame.streaks[start:stop], expected, camera, MATCH_COST)
            streaks[rows, camera] = np.zeros((), STREAK)
            streaks[rows[holders[holders >= 0]], camera] = frame.streaks[start:stop].compress(holders >= 0)

    by_frame = group_rows(frames, np.arange(len(frames))).items()
    parallel_map(lambda each: revise(*each), (each for each in by_frame if doubtful[each[1]].any()))
    parts = by_tracklet(streaks, tracklets)
    # Drop the covariances, or a new streak would be down-weighted for being far from an interpolated path.
    revised = [
        replace(tracklet, streaks=part, covariances=None).placed_part()
        for tracklet, part in zip(tracklets, parts, strict=True)
    ]
    return smoother.smooth_all([_without_strays(t, smoother) for t in smoother.smooth_all(revised, 2)], 2)


def _without_strays(tracklet: Tracklet, smoother: FlightSmoother) -> Tracklet:
    """Drop the streaks that are outliers to the smoothed track: they are not this animal's."""
    rows = smoother.rows(tracklet)
    residuals = rows[:, :, 6] - np.einsum("nrs,ns->nr", rows[:, :, :6], tracklet.states[:, :6])
    stray = np.linalg.norm(residuals.reshape(len(rows), -1, 4)[..., :2], axis=2) > _STRAY_RESIDUAL
    return replace(tracklet, streaks=np.where(stray, np.zeros((), STREAK), tracklet.streaks)).placed_part()


def without_loose_ends(tracks: Sequence[Tracklet], smoother: FlightSmoother) -> list[Tracklet]:
    """Trim track ends whose position is far more uncertain than usual for their range.

    Where an animal is lost, the tracker's gate widens and accepts unrelated streaks.
    """
    eye_m = np.mean([camera.centre_m for camera in smoother.footage.usual_cameras], axis=0)
    doubts = []
    for track in tracks:
        assert track.covariances is not None
        sd_m = np.trace(track.covariances[:, :3, :3], axis1=1, axis2=2) ** 0.5
        doubts.append(sd_m / ((track.states[:, :3] - eye_m) ** 2).sum(axis=1))
    most = _LOOSE * np.median(np.concatenate(doubts))
    trimmed = []
    for track, doubt in zip(tracks, doubts, strict=True):
        firm = np.flatnonzero((doubt < most) & track.placed)
        stop = len(track) if track.enters_couple is not None or not len(firm) else int(firm[-1]) + 1
        trimmed.append(track.part(int(firm[0]), stop) if len(firm) else track)
    return trimmed
