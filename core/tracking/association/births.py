"""New targets, from clear streaks that no target explains and that pass the epipolar test."""

from itertools import combinations

import numpy as np

from swarmscope.core.arrays import Flags, Floats, Ints
from swarmscope.core.cameras.camera import project_flying
from swarmscope.core.cameras.geometry import stereo_matches
from swarmscope.core.estimation.motion import freedom
from swarmscope.core.kernels import kernel, lean
from swarmscope.core.settings import TrackerSettings
from swarmscope.core.sorting import between
from swarmscope.core.streaks.streak import midpoints_px
from swarmscope.core.tracking.appearance import pixels_per_metre
from swarmscope.core.tracking.association.gating import MISSED, Scan, find_sightings
from swarmscope.core.tracking.frame import Viewing

_COVERING_WIDTHS, _LONG_PX = 2.5, 40.0  # a streak hides points within this many widths; the search range in x
_ROWS_APART = 0.3  # the largest difference in an animal's row between cameras, as a share of image height
_QUICKEST = 1.3  # the highest speed allowed for, as a multiple of `Viewing.speed_px_s`


def find_births(
    viewing: Viewing,
    scan: Scan,
    unexplained: Flags,
    settings: TrackerSettings,
    speed_sd_m_s: float,
    most: int,
) -> tuple[Ints, Floats, Floats, bool]:
    """The new targets' streaks, means and covariances, and whether there were more than `most`.

    Where the pairing is ambiguous, every pairing starts a target. The false ones fail in the next frames.
    """
    given, points_m = _pairs(viewing, scan, unexplained & (scan.streaks["faint"] == 0), settings.gate)
    if not len(given):
        return given, np.empty((0, 6)), np.empty((0, 6, 6)), False
    velocities_m_s, ways = np.zeros_like(points_m), 1
    if scan.exposure_s and np.ptp(scan.optics["delay_s"]):
        # With unsynchronised cameras, depth depends on the direction of flight. So try both.
        along_m_s, ways = _along_m_s(scan, given, points_m), 2
        given, points_m = np.tile(given, (2, 1)), np.tile(points_m, (2, 1))
        velocities_m_s = np.vstack([along_m_s, -along_m_s])
    range_m = np.linalg.norm(points_m - viewing.cameras[0].centre_m, axis=1, keepdims=True)
    prior_sd = np.hstack([0.1 * range_m * np.ones(3), np.full_like(points_m, speed_sd_m_s)])
    prior_sd *= np.tile(freedom(in_a_plane=len(viewing.cameras) == 1), 2)
    found = find_sightings(
        scan,
        np.hstack([points_m, velocities_m_s]),
        prior_sd[:, :, None] ** 2 * np.eye(6),
        settings.gate,
        settings.detection_probability,
        given,
    )
    views = (found.picks != MISSED).sum(axis=1)
    usable = np.append(unexplained, True)[found.picks].all(axis=1) & (
        found.misfit < settings.gate * views / 2
    )
    ranks = _ranks(scan, found.picks, found.mean)
    best_ranks = np.zeros(len(unexplained) + 1, np.int64)
    np.maximum.at(best_ranks, found.picks[usable], ranks[usable, None])
    best_ranks[MISSED] = 0
    rows = np.flatnonzero(usable & (best_ranks[found.picks].max(axis=1) == ranks))
    way = found.owner[rows] * ways // len(given)
    if found.picks.shape[1] > 2:  # several pairs of cameras may have led to the same streaks
        rows = rows[np.unique(np.column_stack([found.picks[rows], way]), axis=0, return_index=True)[1]]
    crowded = len(rows) > most
    rows = rows[np.lexsort((found.misfit[rows], -ranks[rows]))[:most]]
    return found.picks[rows], found.mean[rows], found.covariance[rows], crowded


@kernel
def _ranks(scan: Scan, picks: Ints, states: Floats) -> Ints:
    """A rank for each new target. Of those that share a streak, only the highest ranked are kept.

    More views rank higher. With equal views, a target ranks lower if another camera shows nothing at its
    position: a real animal that was missed there usually overlaps another streak.
    """
    ranks, jacobian = np.ones(len(picks), np.int64), np.empty((2, 3))
    for row in range(len(picks)):
        is_denied = False
        for camera, index in enumerate(picks[row]):
            ranks[row] += 2 * (index != MISSED)
            if index == MISSED and scan.has_image[camera]:
                u, v, depth, _ = project_flying(scan.optics[camera], states[row], jacobian)
                width, height = scan.optics[camera]["size_px"]
                is_denied |= (
                    depth > 0 and 0 <= u < width and 0 <= v < height and not _is_covered(scan, camera, u, v)
                )
        ranks[row] -= is_denied
    return ranks


@lean
def _is_covered(scan: Scan, camera: int, u: float, v: float) -> bool:
    first = scan.starts[camera]
    for place in range(*between(scan.xs_px[first : scan.starts[camera + 1]], u - _LONG_PX, u + _LONG_PX)):
        streak = scan.streaks[scan.by_x[first + place]]
        dx, dy, (half_x, half_y) = u - streak["mid_px"][0], v - streak["mid_px"][1], streak["half_px"]
        along = min(max((dx * half_x + dy * half_y) / (half_x**2 + half_y**2 + 1e-9), -1), 1)
        reach_px = _COVERING_WIDTHS * streak["width_px"] + 2 * scan.errors.calibration_px
        if (dx - along * half_x) ** 2 + (dy - along * half_y) ** 2 < reach_px**2:
            return True
    return False


def _along_m_s(scan: Scan, picks: Ints, points_m: Floats) -> Floats:
    """The velocity across the line of sight that each pair's first streak shows, up to its sign."""
    first = (picks != MISSED).argmax(axis=1)
    rows = np.arange(len(picks))
    half_m = (
        scan.streaks["half_px"][picks[rows, first]]
        / pixels_per_metre(scan.optics, points_m)[rows, first, None]
    )
    return np.asarray(
        np.einsum("ni,nij->nj", half_m, scan.optics["rotation"][first, :2]) * 2 / scan.exposure_s
    )


def _pairs(viewing: Viewing, scan: Scan, free: Flags, gate: float) -> tuple[Ints, Floats]:
    cameras, delays_s, readouts_s = viewing.cameras, scan.optics["delay_s"], scan.optics["readout_s"]
    indices = [np.flatnonzero(free & (scan.streaks["camera"] == camera)) for camera in range(len(cameras))]
    pixels = midpoints_px(scan.streaks)
    if len(cameras) == 1:  # its animals are taken to fly in the plane z = 0
        rays = cameras[0].undistort(pixels[indices[0]]) @ cameras[0].rotation
        return indices[0][:, None], cameras[0].centre_m - rays * cameras[0].centre_m[2] / rays[:, 2:]
    tolerance_px = (gate * 2) ** 0.5 * (scan.errors.calibration_px + 0.3)
    given, points_m = [np.empty((0, len(cameras)), np.int64)], [np.empty((0, 3))]
    for a, b in combinations(range(len(cameras)), 2):
        if len(indices[a]) and len(indices[b]):
            apart_s = abs(delays_s[a] - delays_s[b]) + _ROWS_APART * max(abs(readouts_s[[a, b]]))
            i, j, _, points = stereo_matches(
                cameras[a],
                cameras[b],
                pixels[indices[a]],
                pixels[indices[b]],
                tolerance_px + _QUICKEST * viewing.speed_px_s * apart_s,
            )
            given.append(np.full((len(i), len(cameras)), MISSED))
            given[-1][:, a], given[-1][:, b] = indices[a][i], indices[b][j]
            points_m.append(points)
    return np.concatenate(given), np.concatenate(points_m)
