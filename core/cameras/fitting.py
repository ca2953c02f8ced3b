"""Calibrating all cameras together from views of a board.

A bundle adjustment fits all lenses, camera poses and board poses at once, and views that it cannot explain
are rejected.
"""

from collections.abc import Sequence
from itertools import combinations, product
from typing import Any, Literal

import numpy as np
from pydantic import Field
from scipy.spatial.transform import Rotation

from swarmscope.core.arrays import Flags, Floats
from swarmscope.core.cameras.board import Board, Corners
from swarmscope.core.cameras.board_start import SCALE_PX, start
from swarmscope.core.cameras.bundle import Bundle, adjusted
from swarmscope.core.cameras.calibration_file import BEAMSPLITTER_M
from swarmscope.core.cameras.camera import Camera
from swarmscope.core.cameras.geometry import triangulate
from swarmscope.core.io.settings_files import StrictModel
from swarmscope.core.language import N_, Translatable
from swarmscope.core.terms import term

MOST_VIEWS = 60
GRID = (6, 4)  # across and down, for coverage

Shot = list[Corners | None]  # one pose of the board, as each camera saw it


class Verdict(StrictModel):
    grade: Literal["good", "fair", "bad"]
    rms_px: float
    length_mm: float  # of the board's diagonal, or as much of it as was seen
    length_error_mm: float  # RMS, of that length triangulated in each view
    baseline_mm: float  # between the first two cameras
    views_used: int
    views_rejected: list[str]
    coverage: dict[str, float]
    advice: list[Translatable]
    notes: list[Translatable] = Field(default_factory=list)

    def lines(self) -> list[str]:
        values = dict(self) | {
            "grade": term(self.grade),
            "coverage": ", ".join(f"{name} {share:.0%}" for name, share in self.coverage.items()),
        }
        return [
            N_("Verdict: {grade}. Reprojection error {rms_px:.2f} px RMS over {views_used} views.", **values),
            N_("A known length of {length_mm:.0f} mm is measured to {length_error_mm:.2f} mm RMS.", **values),
            N_("Baseline {baseline_mm:.1f} mm. Coverage: {coverage}.", **values),
            *(
                [N_("Rejected: {views}.", views=", ".join(self.views_rejected))]
                if self.views_rejected
                else []
            ),
            *self.notes,
            *self.advice,
        ]


def _covered(pixels: Floats, size_px: tuple[int, int]) -> Flags:
    x, y = pixels[np.isfinite(pixels[:, 0])].T
    return np.asarray(np.histogram2d(x, y, GRID, [(0, size_px[0]), (0, size_px[1])])[0].T > 0)


def covered_cells(shots: Sequence[Shot], camera: int, size_px: tuple[int, int]) -> list[list[bool]]:
    """A grid over the image, as rows: true for each cell in which a corner was seen."""
    pixels = np.concatenate([np.empty((0, 2)), *(seen.pixels for shot in shots if (seen := shot[camera]))])
    return [[bool(cell) for cell in row] for row in _covered(pixels, size_px)]


def calibrate(
    names: Sequence[str],
    sizes_px: Sequence[tuple[int, int]],
    board: Board,
    shots: Sequence[Shot],
    labels: Sequence[str],
) -> tuple[list[Camera], Verdict]:
    """The world's axes are the first camera's. `labels` name the shots."""
    chosen = np.unique(np.linspace(0, len(shots) - 1, min(len(shots), MOST_VIEWS)).round().astype(int))
    seen = np.full((len(chosen), len(names), len(board.points_m), 4), np.nan)
    for shot, views in zip(chosen, seen, strict=True):
        for corners, view in zip(shots[shot], views, strict=True):
            if corners:
                view[corners.ids] = np.pad(corners.pixels, ((0, 0), (0, 2)))
    rejected: list[str] = []
    for attempt in range(4):
        bundle = adjusted(start(names, sizes_px, board, seen), SCALE_PX)
        errors_px = bundle.errors_px()
        counts = np.isfinite(errors_px).sum(axis=2)
        view_rms = np.sqrt(np.nansum(errors_px**2, axis=2) / np.maximum(counts, 1))
        bad = view_rms > max(3 * np.median(view_rms[counts > 0]), 0.5, view_rms.max() / 2)
        if not bad.any() or attempt == 3:
            break
        rejected += [f"{names[camera]} {labels[chosen[shot]]}" for shot, camera in np.argwhere(bad)]
        seen[bad] = np.nan
    cameras = bundle.cameras(names)
    return cameras, _judge(cameras, board, bundle.only(counts.any(axis=1)), rejected)


def mounting_notes(cameras: Sequence[Camera]) -> list[str]:
    """Which lenses are fisheyes, and which cameras are turned against the first."""
    first = cameras[0]
    notes = [
        N_("{name} is fitted as a fisheye, which predicts left-out views better.", name=c.name)
        for c in cameras
        if c.fisheye
    ]
    for camera in cameras[1:]:
        turn = camera.rotation @ first.rotation.T
        roll_deg = abs(np.degrees(np.arctan2(turn[1, 0] - turn[0, 1], turn[0, 0] + turn[1, 1])))
        if turn[2, 2] > 0.5 and roll_deg > 60:  # between cameras that look different ways it means little
            text = N_(
                "{camera} is {turned} beside {name}. If {name} is the one that is turned, give --sky to "
                "swarmscope ground.",
                camera=camera.name,
                turned=N_("upside down") if roll_deg > 135 else N_("on its side"),
                name=first.name,
            )
            notes.append(text)
    return notes


def _measure_lengths(cameras: list[Camera], board: Board, bundle: Bundle) -> Floats:
    """True and triangulated distance between the farthest corners of each view that two cameras share."""
    lengths: list[list[Any]] = []
    for (pose, views), (a, b) in product(
        zip(bundle.poses, bundle.seen[..., :2], strict=True), combinations(range(len(cameras)), 2)
    ):
        ids = np.flatnonzero(np.isfinite(views[a, :, 0] + views[b, :, 0]))
        if len(ids) > 1:
            ends, camera = ids[[0, -1]], cameras[b]
            found_m = triangulate([cameras[a], camera], [views[a, ends], views[b, ends]])
            if np.linalg.norm(cameras[a].centre_m - camera.centre_m) < BEAMSPLITTER_M:
                # With no baseline to triangulate from, the rays are followed to the board's plane.
                normal = Rotation.from_rotvec(pose[:3]).as_matrix()[:, 2]
                rays = camera.undistort(views[b, ends]) @ camera.rotation
                found_m = rays * ((pose[3:] - camera.centre_m) @ normal / (rays @ normal))[:, None]
            lengths.append(
                [np.linalg.norm(np.diff(points, axis=0)) for points in (board.points_m[ends], found_m)]
            )
    return np.array(lengths or [[1.0, 0.0]])


def coverage_of(cameras: Sequence[Camera], bundle: Bundle) -> dict[str, float]:
    """The share of each picture in which something was seen."""
    return {
        camera.name: float(_covered(bundle.seen[:, k, :, :2].reshape(-1, 2), camera.size_px).mean())
        for k, camera in enumerate(cameras)
    }


def _judge(cameras: list[Camera], board: Board, bundle: Bundle, rejected: list[str]) -> Verdict:
    true_mm, found_mm = 1000 * _measure_lengths(cameras, board, bundle).T
    length_mm, error_mm = float(np.median(true_mm)), float(np.sqrt(np.mean((found_mm - true_mm) ** 2)))
    rms_px, coverage = float(np.sqrt(np.nanmean(bundle.errors_px() ** 2))), coverage_of(cameras, bundle)
    normals = Rotation.from_rotvec(bundle.poses[:, :3]).as_matrix()[:, :, 2]
    tilt_deg = np.degrees(np.arccos(min(abs(normals @ normals.T).min(), 1)))
    bad = not rms_px <= 1.5 or not error_mm <= 0.02 * length_mm or tilt_deg < 8
    is_poor, least_coverage = rms_px > 0.6 or error_mm > 0.005 * length_mm, min(coverage.values())
    advice = {
        N_("The fit is poor. Use a flat, stiff board, hold it still, and check the focus."): is_poor,
        N_("Show the board in more parts of the picture, above all near the edges."): least_coverage < 0.5,
        N_("Tilt the board further, or the focal length is a guess."): tilt_deg < 25,
    }
    return Verdict(
        grade="bad" if bad else "fair" if any(advice.values()) else "good",
        rms_px=rms_px,
        length_mm=length_mm,
        length_error_mm=error_mm,
        baseline_mm=1000 * float(np.linalg.norm(cameras[1].centre_m - cameras[0].centre_m)),
        views_used=len(bundle.poses),
        views_rejected=rejected,
        coverage=coverage,
        advice=[text for text, applies in advice.items() if applies],
        notes=mounting_notes(cameras),
    )
