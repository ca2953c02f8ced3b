"""How a take was recorded: its weather, and how far it can be trusted."""

from collections import defaultdict
from collections.abc import Sequence
from datetime import datetime
from pathlib import Path

import numpy as np

from swarmscope.core.arrays import Flags, Floats
from swarmscope.core.cameras.camera import Camera
from swarmscope.core.cameras.ground import is_grounded
from swarmscope.core.errors import InputError
from swarmscope.core.io.dates import AmbiguousDates, BadDate, parse_times
from swarmscope.core.io.tables import Row, read_table
from swarmscope.core.take.frame_log import read_frame_log
from swarmscope.core.take.manifest import Manifest
from swarmscope.core.take.seal import WEATHER_NAME
from swarmscope.core.weather.sample import WEATHER_COLUMNS
from swarmscope.core.weather.sunset import EVENING_LASTS, since_sunset_s
from swarmscope.offline.analysis.points import Points
from swarmscope.offline.analysis.swarm import Swarm, mean_or_none
from swarmscope.offline.results.reading import Reconstruction

_WEATHER_HOLDS_S = 1800  # a reading further from the take than this is not used
Span = tuple[datetime, float]  # a recording's start, and its seconds


def span_of(manifest: Manifest | None) -> Span | None:
    return None if manifest is None else (manifest.started, manifest.frame_count / manifest.fps)


def read_weather(recording: Path | None, span: Span | None) -> dict[str, Floats]:
    """The columns that hold any value, from the recording's own weather.csv or else from its evening's."""
    for folder in (recording, recording.absolute().parent) if recording else ():
        if (path := folder / WEATHER_NAME).is_file() and len((table := read_table(path, ["time"])).lines):
            names = (name for name in (*WEATHER_COLUMNS[1:], "time_s") if name in table)
            columns = {name: table.numbers(name, allow_blank=True) for name in names}
            if "time_s" not in table or folder != recording:
                rows, columns["time_s"] = _during_take(path, table.texts("time"), span)
                columns = {name: values[rows] for name, values in columns.items()}
            return {name: values for name, values in columns.items() if np.isfinite(values).any()}
    return {}


def _during_take(path: Path, stamps: list[str], span: Span | None) -> tuple[Flags, Floats]:
    """Flag the readings during the take, or else the nearest; and give each one's seconds after frame 0."""
    try:
        times = parse_times(stamps, None)
    except (AmbiguousDates, BadDate):
        raise InputError(f"{path}: its times are unclear. Make it with swarmscope weather import.") from None
    zone = span[0].tzinfo if span else None  # a weather meter's times have no zone
    time_s = np.array([time.replace(tzinfo=time.tzinfo or zone).timestamp() for time in times])
    if span is None:
        if np.ptp(time_s) > _WEATHER_HOLDS_S:
            raise InputError(
                f"{path}: the footage does not say when it began. Keep only its own minutes here."
            )
        return np.ones(len(time_s), bool), time_s * np.nan
    time_s -= span[0].timestamp()
    off_s = np.maximum(np.maximum(-time_s, time_s - span[1]), 0)
    if off_s.min() > _WEATHER_HOLDS_S:
        raise InputError(f"{path}: has no reading within 30 minutes of the take. Check the meter's clock.")
    return off_s == off_s.min(), time_s


def weather_summary(weather: dict[str, Floats]) -> Row:
    summary: Row = {name: mean_or_none(weather.get(name, np.empty(0))) for name in WEATHER_COLUMNS[1:]}
    if "wind_from_deg" in weather:
        directions = np.exp(1j * np.radians(weather["wind_from_deg"]))  # so that 359° and 1° average to 0°
        summary["wind_from_deg"] = float(np.angle(np.nansum(directions), deg=True) % 360)
    return summary


def camera_rows(result: Reconstruction) -> list[Row]:
    lost = {camera.name: camera.lost for camera in result.manifest.cameras} if result.manifest else {}
    rows: list[Row] = []
    for camera in result.cameras:
        corrections = result.corrections(camera.name)
        reasons = ", ".join(f"{n} {why.replace('_', ' ')}" for why, n in lost.get(camera.name, {}).items())
        rows.append(
            {
                "camera": camera.name,
                "lost_frames": len((result.facts.missing_frames or {}).get(camera.name, [])),
                "reasons": reasons,
                "frame_offset": max((c.frame_offset for c in corrections), key=abs),
                "corrected_turn_deg": max(float(np.degrees(np.linalg.norm(c.turn_rad))) for c in corrections),
                "reprojection_px": result.facts.reprojection_px.get(camera.name),
                "clock_offset_s": clock.offset_s if (clock := result.facts.clocks.get(camera.name)) else None,
            }
        )
    return rows


def quality(result: Reconstruction, points: Points, swarm: Swarm, frames: range) -> Row:
    tracks, skews_ms = points.tracks, _skews_ms(result)
    lengths = np.array([len(rows) for rows in tracks.rows_by_track().values()], np.float64)
    views = np.empty(0) if tracks.views is None else tracks.views
    covariance, missing = tracks.position_covariance_m2, result.facts.missing_frames
    sd_mm = np.empty(0) if covariance is None else 1000 * np.sqrt(np.trace(covariance, axis1=1, axis2=2))
    return {
        "lost_frames": None if missing is None else sum(map(len, missing.values())),
        "sync_mean_ms": mean_or_none(skews_ms),
        "sync_worst_ms": float(skews_ms.max()) if len(skews_ms) else None,
        "reprojection_px": mean_or_none(np.array([*result.facts.reprojection_px.values()])),
        "calibration_error_px": result.facts.calibration_error_px,
        "position_sd_mm": mean_or_none(sd_mm),
        "frames_with_tracks": len(swarm.frames) / len(frames) if frames else None,
        "points_seen_twice": mean_or_none((views > 1).astype(np.float64)),
        "points_bridged": mean_or_none((views == 0).astype(np.float64)),
        "swarm_in_view": _share_in_view(result, points.as_given.position_m[swarm.members]),
        "mean_track_s": mean_or_none(lengths / result.fps),
        "edits": result.edit_count,
    }


def _skews_ms(result: Reconstruction) -> Floats:
    """Per frame, the time from the first camera's exposure to the last's."""
    offsets_s = defaultdict(list)
    if result.recording and result.manifest:
        for row in read_frame_log(result.recording).values():
            if row.offset_s is not None:
                offsets_s[row.frame].append(row.offset_s)
    return np.array([1000 * (max(each) - min(each)) for each in offsets_s.values() if len(each) > 1])


def _share_in_view(result: Reconstruction, positions_m: Floats) -> float | None:
    """The share of a Gaussian with the swarm's spread that two cameras see.

    It is an overestimate, since the spread is measured only from flight that was in view.
    """
    if not result.cameras or len(positions_m) < 2:
        return None
    cloud_m = np.random.default_rng(0).multivariate_normal(
        positions_m.mean(axis=0), np.cov(positions_m.T), 4000
    )
    return float(np.mean(np.sum([camera.sees(cloud_m) for camera in result.cameras], axis=0) > 1))


def provenance(manifest: Manifest | None) -> Row:
    """The take's site, time and people. Blank for footage without a manifest."""
    if manifest is None:
        texts = ("site", "started", "notes", "source", "species", "marker", "observers", "take_id", "date")
        return {**dict.fromkeys(texts, ""), "minutes_after_sunset": None}
    return {
        "site": manifest.site,
        "notes": manifest.notes,
        "source": manifest.source,
        "species": manifest.species,
        "marker": manifest.marker,
        "observers": ", ".join(manifest.team),
        "take_id": manifest.id,
        **timing(manifest.started, manifest.latitude_deg, manifest.longitude_deg),
    }


def timing(started: datetime, latitude_deg: float | None, longitude_deg: float | None) -> Row:
    """A take after midnight has the date of its evening."""
    after_s = since_sunset_s(latitude_deg, longitude_deg, started.timestamp())
    return {
        "started": started.isoformat(timespec="seconds"),
        "date": (started - EVENING_LASTS).date().isoformat(),
        "minutes_after_sunset": None if after_s is None else after_s / 60,
    }


def ground_frame(cameras: Sequence[Camera]) -> str:
    """Whether the calibration is aligned with the ground: "yes", "no", or blank without cameras."""
    return ("yes" if is_grounded(cameras) else "no") if cameras else ""
