"""The swarm as a whole: its volume, shape, spacing, order and pull. docs/measures.md defines them."""

import numpy as np
from scipy.spatial import ConvexHull, KDTree, QhullError
from scipy.special import stdtrit

from swarmscope.core.arrays import Floats, Ints
from swarmscope.core.io.tables import Row
from swarmscope.core.io.track_table import TrackTable
from swarmscope.offline.analysis.swarm import AXES, Swarm, ratio

# The centroid of a few animals follows each one's loops. Averaging over several loops gives a steady centre.
CENTRE_WINDOW_S = 5.0
_BINS, _REACH = 10, 0.98  # the bins reach this quantile of distance: the farthest are too few to average


def frame_by_frame(frame: Ints, position_m: Floats) -> KDTree:
    """A k-d tree with the frame as a fourth axis, scaled so that neighbours are always in the same frame."""
    apart_m = 2 * np.ptp(position_m, axis=0).sum() + 1 if len(frame) else 1
    return KDTree(np.column_stack([position_m, apart_m * frame]), balanced_tree=False)


def nearest_neighbour_m(swarm: Swarm, position_m: Floats) -> Floats:
    """Each member's distance to its nearest neighbour, or NaN if it is alone."""
    tree = frame_by_frame(swarm.slot, position_m)
    return np.where(swarm.count[swarm.slot] > 1, np.ravel(tree.query(tree.data, [2])[0]), np.nan)


def volumes_m3(swarm: Swarm, position_m: Floats, most_frames: int | None = None) -> Floats:
    """The convex hull's volume by frame. With `most_frames`, only a sample is computed; the rest are NaN."""
    volumes = np.full(len(swarm.frames), np.nan)
    frames, wanted = np.split(np.argsort(swarm.slot), np.cumsum(swarm.count)), np.flatnonzero(swarm.count > 3)
    for slot in wanted[:: len(wanted) // most_frames + 1 if most_frames else 1]:
        try:
            volumes[slot] = ConvexHull(position_m[frames[slot]]).volume
        except QhullError:  # they lie in one plane
            volumes[slot] = 0
    return volumes


def polarisation(swarm: Swarm, velocity_m_s: Floats) -> dict[str, Floats]:
    """By frame: |Σ v/|v|| / N (Attanasi et al. 2014), of the members' velocities (members, 3).

    Random headings give √(8 / 3πN), the mean length of a random walk of N steps over N.
    """
    headings = velocity_m_s / (np.linalg.norm(velocity_m_s, axis=1, keepdims=True) + 1e-30)
    return {
        "polarisation": np.linalg.norm([swarm.means(axis, 2) for axis in headings.T], axis=0),
        "polarisation_by_chance": np.sqrt(8 / (3 * np.pi * np.where(swarm.count > 1, swarm.count, np.nan))),
    }


def running_centre_m(swarming: TrackTable, fps: float) -> Floats:
    """For each point, the mean of all points in the window around it, which stays inside the recording."""
    order, width = np.argsort(swarming.frame), CENTRE_WINDOW_S * fps
    frames = swarming.frame[order]
    sums_m = np.vstack([np.zeros(3), np.cumsum(swarming.position_m[order], axis=0)])
    start = np.maximum(np.minimum(swarming.frame - width / 2, frames[-1] + 1 - width), frames[0])
    first, end = np.searchsorted(frames, start), np.searchsorted(frames, start + max(width, 1))
    return np.asarray((sums_m[end] - sums_m[first]) / (end - first)[:, None])


def shape(offset_m: Floats) -> Row:
    """Standard deviations along the principal axes."""
    names = ("long_axis_sd_m", "middle_axis_sd_m", "short_axis_sd_m")
    if len(offset_m) < 4:
        return dict.fromkeys((*names, "elongation"))
    variances_m2 = np.linalg.eigvalsh(offset_m.T @ offset_m / len(offset_m))
    long_m, middle_m, short_m = np.sqrt(np.maximum(variances_m2[::-1], 0)).round(9).tolist()
    return dict(zip(names, (long_m, middle_m, short_m), strict=True), elongation=ratio(long_m, short_m))


def springs(offset_m: Floats, acceleration_m_s2: Floats) -> Row:
    """k in a = -k x, by least squares along each axis (Kelley and Ouellette 2013). Both are (points, 3)."""
    known = np.isfinite(acceleration_m_s2[:, 0])
    return {
        f"spring_{axis}_per_s2": ratio(float(-x @ a), float(x @ x))
        for axis, x, a in zip(AXES, offset_m[known].T, acceleration_m_s2[known].T, strict=True)
    }


def pull_rows(offset_m: Floats, acceleration_m_s2: Floats, block: Ints) -> list[Row]:
    """The mean acceleration towards the centre, by distance from it: in 3D, and along each axis.

    Successive points are correlated, so the 95% interval treats each `block` of them as one observation.
    """
    rows: list[Row] = []
    for name, axes in {"all": [0, 1, 2], "x": [0], "y": [1], "z": [2]}.items():
        distance_m = np.linalg.norm(offset_m[:, axes], axis=1)
        known = np.isfinite(acceleration_m_s2[:, 0]) & (distance_m > 1e-9)
        if not known.any():
            continue
        distance_m = distance_m[known]
        inward_m_s2 = -np.sum((acceleration_m_s2 * offset_m)[known][:, axes], axis=1) / distance_m
        bins = np.ceil(_BINS * distance_m / np.quantile(distance_m, _REACH))
        for own in (bins == k for k in np.unique(bins[bins <= _BINS])):
            mean_m_s2, blocks = (
                float(inward_m_s2[own].mean()),
                np.unique(block[known][own], return_inverse=True)[1],
            )
            sums_m_s2 = np.bincount(blocks, inward_m_s2[own] - mean_m_s2)
            others = len(sums_m_s2) - 1
            error_m_s2 = float(np.sqrt(sums_m_s2 @ sums_m_s2 * (1 + 1 / max(others, 1))) / own.sum())
            reach_m_s2 = float(stdtrit(others, 0.975)) * error_m_s2
            rows.append(
                {
                    "axis": name,
                    "distance_m": float(distance_m[own].mean()),
                    "pull_m_s2": mean_m_s2,
                    "low_m_s2": mean_m_s2 - reach_m_s2,
                    "high_m_s2": mean_m_s2 + reach_m_s2,
                    "points": int(own.sum()),
                }
            )
    return rows


def radial_density(offset_m: Floats, frame_count: int) -> tuple[Floats, Floats]:
    """The radii of shells about the centre, and the animals per m³ in each (Manoukis et al. 2009)."""
    distance_m = np.linalg.norm(offset_m, axis=1)
    counts, radii_m = np.histogram(distance_m, _BINS, (0, np.quantile(distance_m, _REACH) + 1e-9))
    return radii_m, counts / frame_count / np.diff(4 / 3 * np.pi * radii_m**3)
