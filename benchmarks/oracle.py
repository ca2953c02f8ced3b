"""Perfect detections, for `accuracy.py`: what tracking misses with these is not the detector's fault.

Streaks have 0.2 px of noise, and each animal a size of its own. No other insect, and no leaf, has one.
"""

import shutil
from pathlib import Path

import numpy as np

from swarmscope.core.cameras.calibration_file import read_calibration
from swarmscope.core.streaks.streak import PIXEL, STREAK, ImageStreaks
from swarmscope.core.tracking.frame import combine_views
from swarmscope.offline.swarm.detection.store import CHUNK_FRAMES, Detections

NOISE_PX, WIDTH_PX = 0.2, 1.3


def true_detections(scene: Path, detected: Path, out: Path, only_scored: bool) -> None:
    """Saved detections in `out`, like those in `detected` but for their streaks.

    With `only_scored`, an animal before the trees has no streak either.
    """
    shutil.copytree(detected, out, dirs_exist_ok=True)
    store, rng = Detections(out), np.random.default_rng(0)
    index, cameras = store.read_index(), read_calibration(store.calibration_path)
    truth = np.genfromtxt(scene / "truth.csv", delimiter=",", names=True)
    role = truth.dtype.names.index("role")
    roles = np.genfromtxt(scene / "truth.csv", str, delimiter=",", skip_header=1, usecols=role)
    truth = truth[truth["scored"] == 1 if only_scored else roles != "passer"]
    sizes_m2 = 1e-5 * rng.lognormal(0, 0.12, int(truth["animal_id"].max()) + 1)

    def view(frame, camera, sensitivity):
        rows = truth[truth["frame"] == frame]
        at_m = np.column_stack([rows[f"{axis}_m"] for axis in "xyz"])
        half_m = np.column_stack([rows[f"v{axis}_m_s"] for axis in "xyz"]) * index.exposures_s[frame] / 2
        streaks, noise_px = np.zeros(len(rows), STREAK), rng.normal(0, NOISE_PX, (2, len(rows), 2))
        streaks["mid_px"] = camera.project(at_m) + noise_px[0]
        streaks["half_px"] = (camera.project(at_m + half_m) - camera.project(at_m - half_m)) / 2 + noise_px[1]
        streaks["mid_covariance_px2"] = streaks["half_covariance_px2"] = NOISE_PX**2 * np.array([1, 0, 1])
        scale = camera.focal_px / ((at_m - camera.centre_m) @ camera.rotation[2])
        streaks["darkness_px2"] = sizes_m2[rows["animal_id"].astype(int)] * scale**2
        streaks["darkness_px2"] *= rng.lognormal(0, 0.15, len(rows))
        streaks["width_px"], streaks["snr"] = WIDTH_PX, 20
        return ImageStreaks(streaks[camera.sees(at_m, 0)], np.empty(0, PIXEL), sensitivity=sensitivity)

    for start in range(0, index.frame_count, CHUNK_FRAMES):
        store.write_chunk(
            [
                combine_views(
                    old.frame, [view(old.frame, *each) for each in zip(cameras, old.sensitivity, strict=True)]
                )
                for old in store.read_chunk(start)
            ]
        )
