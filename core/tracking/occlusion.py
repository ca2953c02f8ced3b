"""Finding blobs that hold several targets, and splitting them (Butail et al. 2012, section 3.3)."""

from collections import defaultdict
from dataclasses import replace

import numpy as np

from swarmscope.core.arrays import Floats, Ints, Records
from swarmscope.core.estimation.assignment import match_below
from swarmscope.core.kernels import kernel
from swarmscope.core.streaks.streak import describe, moments
from swarmscope.core.tracking.appearance import Expected
from swarmscope.core.tracking.frame import FrameDetections

_CLAIM_DISTANCE = 6.0  # squared Mahalanobis distance from a prediction to a blob's nearest pixel
_LEAST_SHARE = 0.4  # the share of a further target's usual darkness that the blob must have left over
_PART_VARIANCE = 0.03  # of a part's midpoint, as a share of its pixels' variance
_PRIOR_WEIGHT = 0.3  # of the predicted shape, in each M step
_HARD_STEPS, _SOFT_STEPS = 4, 8


def split_merged(frame: FrameDetections, expected: Expected, gate: float) -> FrameDetections:
    """Replace each blob claimed by several predicted targets with one streak for each.

    The targets' usual darkness distinguishes a merged blob from one animal next to one that has vanished.
    """
    starts, parts = frame.starts(), []
    whole = np.ones(len(frame.streaks), bool)
    for camera in np.flatnonzero(np.diff(starts)):
        streaks = frame.streaks[starts[camera] : starts[camera + 1]]
        mids, halves = expected.streak_px[:, camera, :2], expected.streak_px[:, camera, 2:]
        to_mid, to_pixel = _distances(
            streaks, frame.pixels, mids.copy(), expected.covariance_px2[:, camera].copy(), gate
        )
        for blob, targets in _claims(to_mid, to_pixel, gate).items():
            usual = expected.darkness_px2[targets, camera]
            needed = np.cumsum(usual) - (1 - _LEAST_SHARE) * usual
            targets = targets[: np.count_nonzero(needed < streaks["darkness_px2"][blob])]
            if len(targets) > 1:
                index = starts[camera] + blob
                pieces = np.repeat(streaks[blob : blob + 1], len(targets))
                split_blob(
                    frame.pixels_of(index), mids[targets], halves[targets], usual[: len(targets)], pieces
                )
                parts.append(pieces[pieces["darkness_px2"] > 0.1 * usual[: len(targets)]])
                whole[index] = False
    if not parts:
        return frame
    streaks = np.concatenate([frame.streaks[whole], *parts])
    return replace(frame, streaks=streaks[np.argsort(streaks["camera"], kind="stable")])


def _claims(to_mid: Floats, to_pixel: Floats, gate: float) -> dict[int, Ints]:
    """Blobs with several claimants: a target left without a blob claims the one that it lies on."""
    targets, blobs = match_below(to_mid, gate)
    holder = dict(zip(blobs.tolist(), targets.tolist(), strict=True))
    left_over = to_pixel.min(axis=1) < _CLAIM_DISTANCE
    left_over[targets] = False
    claims = defaultdict(list)
    for target in np.flatnonzero(left_over):
        claims[int(to_pixel[target].argmin())].append(int(target))
    for blob, claimants in claims.items():
        if blob in holder:
            claimants.insert(0, holder[blob])
    return {blob: np.array(claimants) for blob, claimants in claims.items() if len(claimants) > 1}


@kernel
def _distances(
    streaks: Records, pixels: Records, mids: Floats, spreads: Floats, gate: float
) -> tuple[Floats, Floats]:
    """Squared Mahalanobis distances from each prediction to each clear blob's midpoint and nearest pixel."""
    to_mid, to_pixel = np.full((len(mids), len(streaks)), np.inf), np.full((len(mids), len(streaks)), np.inf)
    for target in range(len(mids)):
        u, v = mids[target, 0], mids[target, 1]
        xx, xy, yy = spreads[target, 0, 0] + 1, spreads[target, 0, 1], spreads[target, 1, 1] + 1
        for blob in range(len(streaks)):
            streak = streaks[blob]
            dx, dy = streak["mid_px"][0] - u, streak["mid_px"][1] - v
            reach_px = np.sqrt(gate * (xx + yy)) + 1.5 * (
                abs(streak["half_px"][0]) + abs(streak["half_px"][1])
            )
            if streak["faint"] or dx * dx + dy * dy > reach_px**2:
                continue
            to_mid[target, blob] = _mahalanobis(dx, dy, xx, xy, yy)
            for p in range(streak["first_pixel"], streak["first_pixel"] + streak["pixel_count"]):
                distance = _mahalanobis(pixels[p]["x"] - u, pixels[p]["y"] - v, xx, xy, yy)
                to_pixel[target, blob] = min(to_pixel[target, blob], distance)
    return to_mid, to_pixel


@kernel
def _mahalanobis(dx: float, dy: float, xx: float, xy: float, yy: float) -> float:
    return (dx * dx * yy - 2 * dx * dy * xy + dy * dy * xx) / (xx * yy - xy * xy)


@kernel
def split_blob(pixels: Records, mids: Floats, halves: Floats, usual: Floats, parts: Records) -> None:
    """Fit a Gaussian mixture by EM, one component per predicted streak, and describe each in `parts`.

    Hard steps give every pixel to one streak; soft steps then share the pixels where streaks overlap.
    """
    count = len(parts)
    contrast = np.empty(len(pixels))
    for p in range(len(pixels)):
        contrast[p] = pixels[p]["contrast"]
    _, blob_x, blob_y, _, _, _ = moments(pixels, contrast)
    width2 = min(parts[0]["width_px"] ** 2, 1.0 + len(pixels) / (40.0 * count))
    centres, predicted, weights = mids.copy(), np.empty((count, 3)), np.empty((count, len(pixels)))
    for k in range(count):
        predicted[k, 0] = halves[k, 0] ** 2 / 3 + width2
        predicted[k, 1] = halves[k, 0] * halves[k, 1] / 3
        predicted[k, 2] = halves[k, 1] ** 2 / 3 + width2
        # Start with the predictions' own centroid on the blob's.
        for other in range(count):
            centres[k, 0] += (blob_x - mids[other, 0]) * usual[other] / usual.sum()
            centres[k, 1] += (blob_y - mids[other, 1]) * usual[other] / usual.sum()
    shapes, density = predicted.copy(), np.empty(count)
    for step in range(_HARD_STEPS + _SOFT_STEPS):
        for p in range(len(pixels)):
            for k in range(count):
                xx, xy, yy = shapes[k, 0], shapes[k, 1], shapes[k, 2]
                distance = _mahalanobis(
                    pixels[p]["x"] - centres[k, 0], pixels[p]["y"] - centres[k, 1], xx, xy, yy
                )
                density[k] = usual[k] * np.exp(-0.5 * distance) / np.sqrt(xx * yy - xy * xy) + 1e-200
            total, likeliest = density.sum(), np.argmax(density)
            for k in range(count):
                share = density[k] / total if step >= _HARD_STEPS else 1.0 * (k == likeliest)
                weights[k, p] = share * contrast[p]
        for k in range(count):
            if weights[k].sum() > 0:
                _, centres[k, 0], centres[k, 1], xx, xy, yy = moments(pixels, weights[k])
                for i, value in enumerate((xx, xy, yy)):
                    shapes[k, i] = (1 - _PRIOR_WEIGHT) * value + _PRIOR_WEIGHT * predicted[k, i]
    for k in range(count):
        describe(parts[k], pixels, weights[k], _PART_VARIANCE)
        for i in range(3):
            parts[k]["half_covariance_px2"][i] *= 3
