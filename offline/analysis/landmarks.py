"""The swarm against what its animals see: the vertical, the marker and the sunset (Poda et al. 2024)."""

from dataclasses import replace

import numpy as np

from swarmscope.core.arrays import Floats
from swarmscope.core.io.tables import Row
from swarmscope.core.io.track_table import TrackTable
from swarmscope.offline.analysis.swarm import AXES, mean_or_none
from swarmscope.offline.behaviour.given import Given

_PLAINLY_SLOWER = 0.6  # an axis looks vertical below this share of both other speeds. Anopheles have 0.3.


def turning_up(up: str) -> Floats:
    """The matrix (3, 3) that makes `up` the last axis. The other two keep their order and signs."""
    last = AXES.index(up[-1])
    return np.asarray(
        np.eye(3)[:, [*(k for k in range(3) if k != last), last]] * [1, 1, -1 if up[0] == "-" else 1]
    )


def upright(tracks: TrackTable, up: str) -> TrackTable:
    matrix = turning_up(up)
    return replace(tracks, position_m=tracks.position_m @ matrix, velocity_m_s=tracks.velocity_m_s @ matrix)


def axis_that_looks_up(velocity_m_s: Floats) -> str:
    """The axis along which the animals fly clearly slowest, or z if there is none."""
    speeds_m_s = np.median(abs(velocity_m_s), axis=0) if len(velocity_m_s) else np.ones(3)
    slowest, middle, _ = np.argsort(speeds_m_s)
    return AXES[slowest] if 0 < speeds_m_s[slowest] < _PLAINLY_SLOWER * speeds_m_s[middle] else "z"


def against_marker(position_m: Floats, given: Given) -> Row:
    """The swarm's offset from a round marker, and the angle that the marker subtends at the animals."""
    row: Row = dict.fromkeys(("marker_offset_m", "marker_angle_deg", "marker_angle_sd_deg"))
    if given.marker_m is not None and len(position_m):
        across_m, above_m = position_m[:, :2] - given.marker_m, position_m[:, 2] - given.marker_height_m
        row["marker_offset_m"] = float(np.linalg.norm(across_m.mean(axis=0)))
        if given.marker_width_m and np.median(above_m) > 0:
            edges_m = np.linalg.norm(across_m, axis=1) + np.array([[0.5], [-0.5]]) * given.marker_width_m
            angles_deg = np.degrees(np.subtract(*np.arctan2(edges_m, above_m)))
            row.update(marker_angle_deg=float(angles_deg.mean()), marker_angle_sd_deg=float(angles_deg.std()))
    return row


def against_sunset(offset_m: Floats, velocity_m_s: Floats, sunset_deg: float | None) -> Row:
    """The spread and the speed towards the sunset and across it, and its angle to the long axis."""
    names = [f"sunset_{way}_{what}" for what in ("sd_m", "speed_m_s") for way in ("along", "across")]
    if sunset_deg is None or len(offset_m) < 2:
        return dict.fromkeys((*names, "sunset_axis_deg"))
    east, north = np.sin(np.radians(sunset_deg)), np.cos(np.radians(sunset_deg))
    ways = np.array([[east, north, 0], [north, -east, 0]]).T
    along, across = abs(np.linalg.eigh(np.cov((offset_m @ ways).T))[1][:, -1])
    values = *(offset_m @ ways).std(axis=0).tolist(), *map(mean_or_none, abs(velocity_m_s @ ways).T)
    return dict(zip(names, values, strict=True), sunset_axis_deg=float(np.degrees(np.arctan2(across, along))))
