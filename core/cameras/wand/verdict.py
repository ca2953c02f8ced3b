"""How far a wand's calibration can be trusted."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from swarmscope.core.arrays import Floats
from swarmscope.core.cameras.bundle import DELAY, FOCAL, POSE, Bundle, standard_errors
from swarmscope.core.cameras.camera import Camera
from swarmscope.core.cameras.fitting import coverage_of, mounting_notes
from swarmscope.core.cameras.wand.placing import in_step, is_usable, triangulated

_FEW_POSES = 20
_LISTED = 8


@dataclass(frozen=True)
class WandVerdict:
    grade: Literal["good", "fair", "bad"]
    rms_px: float  # of the ends, triangulated each by itself
    spread: float  # the standard deviation of the triangulated length, as a share of its mean
    poses_used: int
    delays_frames: list[float]  # the time shift that synchronises each camera with the first
    remarks: list[str]

    def lines(self) -> list[str]:
        return [
            f"Verdict: {self.grade}. The wand's length varies by {self.spread:.2%} (standard deviation) over "
            f"{self.poses_used} poses. Reprojection error {self.rms_px:.2f} px RMS.",
            *self.remarks,
        ]


def _listed(words: str, labels: list[str]) -> list[str]:
    more = f" and {len(labels) - _LISTED} more" * (len(labels) > _LISTED)
    return [f"{words}: {', '.join(labels[:_LISTED])}{more}."] if labels else []


def judge(
    cameras: list[Camera],
    bundle: Bundle,
    seen: Floats,
    labels: list[str],
    lens: str,
    noise_px: float,
    is_ordered: bool,
) -> WandVerdict:
    """The check triangulates each end by itself, as tracking will, so the wand's length is not imposed.

    `seen` is all that was offered, and the bundle holds what was kept. `noise_px` is in x or y.
    """
    is_wand, kept = bundle.poses[:, 6] > 0, np.isfinite(bundle.seen[..., 0])
    used = is_wand & kept.any(axis=(1, 2))
    pixels = in_step(bundle.rows, bundle.seen[used])
    ends_m = triangulated(cameras, pixels)
    lengths_m = np.linalg.norm(ends_m[:, 1] - ends_m[:, 0], axis=1)
    spread = float(lengths_m.std(ddof=1) / lengths_m.mean())
    expected = np.stack([c.project(ends_m.reshape(-1, 3)).reshape(-1, 2, 2) for c in cameras], axis=1)
    errors_px = np.linalg.norm(expected - pixels, axis=3)
    rms_px = float(np.sqrt(np.sum(errors_px[np.isfinite(errors_px)] ** 2) / kept[used].sum()))

    offered = np.isfinite(seen[..., 0]).sum(axis=2) * is_usable(seen, bundle.poses[:, 6])[:, None]
    lost = offered - kept.sum(axis=2)
    lost_shares = (lost[is_wand] > 0).sum(axis=0) / (offered[is_wand] > 0).sum(axis=0)
    errors = noise_px * standard_errors(bundle, 1e3)
    focal_doubt = float(np.max(errors[:, FOCAL] / bundle.rows[:, FOCAL]))
    apart = np.linalg.norm(bundle.rows[:, POSE][:, 3:], axis=1)
    place_doubt = float(np.max(np.linalg.norm(errors[:, POSE][:, 3:], axis=1)) / apart.max())
    extents = np.linalg.svd((ends_m - ends_m.mean(axis=(0, 1))).reshape(-1, 3), compute_uv=False)
    noise_share = noise_px / np.max(bundle.sizes_px)
    coverage = coverage_of(cameras, bundle)
    # Each fault, with two tests: whether it makes the grade fair, and whether it makes it bad.
    faults = {
        "The length varies much. Mark the ends more exactly, hold the wand still or light it for a shorter "
        "exposure, or set the cameras further apart.": (spread > 0.01, not spread <= 0.05),
        "The ends fit poorly. Check that each pose is of one moment in all cameras, and that no camera "
        "moved.": (noise_share > 0.002, noise_share > 0.005),
        f"{lost_shares.max():.0%} of the poses that {cameras[lost_shares.argmax()].name} saw have an end "
        "that fits no wand. Check them.": (lost_shares.max() > 0.3, lost_shares.max() > 0.6),
        "So few poses check little. 50 are better.": (used.sum() < _FEW_POSES, False),
        f"The focal lengths are known only to {focal_doubt:.0%}. Give --focal-px, or point the wand in more "
        "directions, near and far.": (focal_doubt > 0.02, not focal_doubt <= 0.1),
        f"The cameras' places are known only to {place_doubt:.0%} of their distance. Add poses all over the "
        "shared view.": (place_doubt > 0.03, not place_doubt <= 0.15),
        "The wand kept to one plane, so depth was not checked. Move it nearer and further too.": (
            extents[2] < 0.05 * extents[0],
            False,
        ),
    }
    is_bad = any(bad for _, bad in faults.values())
    advice = [words for words, grades in faults.items() if any(grades)]
    turned = (bundle.seen[..., :2] == seen[:, :, ::-1, :2]).all(axis=3).any(axis=2)
    swapped = turned.any(axis=1) & (kept.any(axis=2) & ~turned).any(axis=1) & is_wand & is_ordered
    remarks = [
        f"Fitted with {lens}: " + ", ".join(f"{c.name} {c.focal_px:.0f} px" for c in cameras) + ".",
        f"From {cameras[0].name}: "
        + ", ".join(f"{c.name} {np.linalg.norm(c.centre_m):.3f} m" for c in cameras[1:])
        + ". Check that with a tape: a wrong --length-m shows nowhere else.",
        "Coverage: " + ", ".join(f"{name} {share:.0%}" for name, share in coverage.items()) + ".",
        *_listed("Swapped ends were put right in", [labels[k] for k in np.flatnonzero(swapped)]),
        *_listed(
            "Ends that fit no wand were left out of", [labels[k] for k in np.flatnonzero(lost.any(axis=1))]
        ),
        *mounting_notes(cameras),
    ]
    delays = bundle.rows[:, DELAY] - bundle.rows[0, DELAY]
    grade: Literal["good", "fair", "bad"] = "bad" if is_bad else "fair" if advice else "good"
    return WandVerdict(grade, rms_px, spread, int(used.sum()), delays.tolist(), remarks + advice)
