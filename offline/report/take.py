"""report.html for one reconstruction, and the same numbers as CSV."""

from collections import Counter
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

import numpy as np

from swarmscope.core.arrays import runs
from swarmscope.core.errors import InputError
from swarmscope.core.io.files import write_json
from swarmscope.core.io.tables import Row
from swarmscope.core.io.track_table import OTHER_ROLE
from swarmscope.offline.analysis import conditions
from swarmscope.offline.analysis import swarm as analysis
from swarmscope.offline.analysis.mating import Mating, describe_matings
from swarmscope.offline.analysis.speed_limit import vet_speeds
from swarmscope.offline.analysis.swarm import Swarm
from swarmscope.offline.arena.report import write_arena_report
from swarmscope.offline.pages.page import Picture, png_picture, write_page, write_rows
from swarmscope.offline.report import swarm_figures as figures
from swarmscope.offline.results.facts import FORMAT_VERSION
from swarmscope.offline.results.folder import ANALYSIS_FOLDER, DIAGNOSIS_NAME, REPORT_NAME
from swarmscope.offline.results.meetings import without_sizes
from swarmscope.offline.results.reading import Reconstruction

SUMMARY_NAME = f"{ANALYSIS_FOLDER}/summary.json"
_SCENE_STEPS = 1000  # across the viewer's radius


def write_report(result: Reconstruction, out: Path, open_questions: int) -> Path:
    """`open_questions` are the review's. The page comes last, and marks the report complete."""
    if result.tracks.in_pixels:
        facts = result.facts.model_copy(update={"warnings": [*result.notes, *result.facts.warnings]})
        return write_arena_report(replace(result, facts=facts), out)
    vetted = vet_speeds(result)
    result = replace(result, tracks=vetted.possible)
    swarm, warnings = (
        analysis.describe_swarm(result),
        [*_cautions(result), *result.notes, *result.facts.warnings],
    )
    try:
        weather = conditions.read_weather(result)
    except InputError as error:
        weather, warnings = {}, [*warnings, f"The weather is left out. {error}"]
    flights, matings = analysis.flight_rows(result, swarm), describe_matings(result, swarm)
    too_fast = Counter(point["track_id"] for point in vetted.impossible)
    flights = [flight | {"impossible_points": too_fast[flight["track_id"]]} for flight in flights]
    contacts = [asdict(contact) for contact in result.contacts or []]
    manifest, cameras = result.manifest, conditions.camera_rows(result)
    summary: Row = {
        "site": manifest.site if manifest else "",
        "started": manifest.started.isoformat(timespec="seconds") if manifest else "",
        "notes": manifest.notes if manifest else "",
        "duration_s": len(result.frames) / result.fps,
        "fps": result.fps,
        "matings": len(matings),
        **analysis.swarm_summary(result.tracks, swarm),
        **conditions.weather_summary(weather),
        **conditions.quality(result, swarm),
        **analysis.left_out(swarm),
        "verdict": result.facts.verdict,
        "reasons": " ".join(result.facts.reasons),
        "contacts": None if result.contacts is None else len(contacts),
        "speed_limit_m_s": vetted.limit_m_s,
        "impossible_points": len(vetted.impossible),
        "open_questions": open_questions,
    }
    (out / ANALYSIS_FOLDER).mkdir(parents=True, exist_ok=True)
    for name, rows, first_column in (
        ("summary", [summary], "site"),
        ("swarm", analysis.frame_rows(swarm), "frame"),
        ("flights", flights, "track_id"),
        ("matings", [mating.figures for mating in matings], "mating"),
        ("approaches", [row for mating in matings for row in mating.frame_rows()], "mating"),
        ("cameras", cameras, "camera"),
        ("contacts", contacts, "start_frame"),
        ("impossible_speeds", vetted.impossible, "track_id"),
    ):
        qualified = [row | {"open_questions": open_questions} for row in rows]
        write_rows(out / ANALYSIS_FOLDER / f"{name}.csv", qualified, [first_column, "open_questions"])
    write_json(out / SUMMARY_NAME, {"format_version": FORMAT_VERSION} | summary)
    names = ("East", "North", "Up") if result.is_grounded else analysis.AXES
    write_page(
        out / REPORT_NAME,
        "take.html",
        title=result.title,
        facts=result.facts,
        diagnosis=_diagnosis(result),
        warnings=warnings,
        manifest=manifest,
        summary=summary,
        marks=[asdict(mark) for mark in result.marks],
        flights=flights,
        cameras=cameras,
        contacts=contacts,
        has_weather=bool(weather),
        axes=_axis_rows(swarm, summary, flights, names),
        matings=[(m.figures, _mating_pictures(m, swarm, names)) for m in matings],
        scene=_scene(result, swarm, names) if flights else None,
        pictures=(_swarm_pictures(result, swarm, flights, names) if len(swarm.frames) else {})
        | {"weather": figures.weather(weather, swarm)},
    )
    return out / REPORT_NAME


def _diagnosis(result: Reconstruction) -> Picture | None:
    path = result.path / DIAGNOSIS_NAME
    return png_picture(path.read_bytes(), "What was detected in the footage.") if path.is_file() else None


def _cautions(result: Reconstruction) -> list[str]:
    cautions = []
    if result.manifest and result.manifest.source != "cameras":
        cautions.append(f"This take is a {result.manifest.source}, not a recording from cameras.")
    if not result.cameras:
        cautions.append("These tracks are imported. z is taken to be up, and all tracks to share one clock.")
        if result.contacts is not None and result.tracks.size_m2 is None:
            cautions.append(without_sizes(result.tracks, result.fps))
    elif not result.is_grounded:
        cautions.append(
            "The calibration has no ground frame, so z may not be up: height and vertical speed then mean "
            "nothing. Give it one with swarmscope ground, and track again."
        )
    return cautions


def _axis_rows(swarm: Swarm, summary: Row, flights: list[Row], names: tuple[str, ...]) -> list[Row]:
    rows: list[Row] = []
    for column, (axis, name) in enumerate(zip(analysis.AXES, names, strict=True)):
        periods_s = [p for f in flights if f["role"] == "male" and (p := f[f"period_{axis}_s"]) is not None]
        rows.append(
            {
                "axis": name,
                "size_m": analysis.mean_or_none(2 * analysis.BOUND_SD * swarm.sd[:, column]),
                "mean_m_s": summary[f"mean_v{axis}_m_s"],
                "sd_m_s": summary[f"sd_v{axis}_m_s"],
                "period_s": float(np.median(np.array(periods_s, np.float64))) if periods_s else None,
            }
        )
    return rows


def _swarm_pictures(
    result: Reconstruction, swarm: Swarm, flights: list[Row], names: tuple[str, ...]
) -> dict[str, Picture | None]:
    track = max(flights, key=lambda flight: (flight["role"] == "male", flight["duration_s"]))["track_id"]
    longest = result.tracks.select(result.tracks.track_id == track)
    return {
        "motion": figures.motion(swarm, {f"track {track}": (longest, figures.MALE)}, names, whole=True),
        "shape": figures.shape(swarm),
        "speeds": figures.speeds(flights, result.tracks.velocity_m_s[swarm.members]),
    }


def _mating_pictures(mating: Mating, swarm: Swarm, names: tuple[str, ...]) -> list[Picture]:
    if not len(mating.female):
        return []
    shown = {"the female": (mating.female, figures.FEMALE), "the focal male": (mating.male, figures.MALE)}
    return [figures.approach(mating, names), figures.motion(swarm, shown, names, whole=False)]


def _scene(result: Reconstruction, swarm: Swarm, names: tuple[str, ...]) -> dict[str, Any]:
    """For flights.js, in whole numbers to keep the page small."""
    tracks = result.tracks
    # Other insects, at any range, must not shrink the swarm to a dot.
    framed = np.isin(tracks.track_id, [track for track, role in swarm.roles.items() if role != OTHER_ROLE])
    framed |= not framed.any()
    offsets_m = tracks.position_m - np.median(tracks.position_m[framed], axis=0)
    radius_m = max(float(np.quantile(np.linalg.norm(offsets_m[framed], axis=1), 0.98)), 1e-6)
    unit_m = 10.0 ** np.floor(np.log10(radius_m / _SCENE_STEPS))
    points, paths = np.rint(offsets_m / unit_m).astype(np.int64), []
    for track, rows in tracks.rows_by_track().items():
        for run in runs(tracks.frame[rows]):
            within = rows[np.searchsorted(tracks.frame[rows], run)]
            paths.append(
                {
                    "track": track,
                    "role": swarm.roles[track],
                    "first": int(run[0]),
                    "points": points[within].tolist(),
                }
            )
    first, last = int(tracks.frame.min()), int(tracks.frame.max())
    return {
        "paths": paths,
        "axes": names,
        "unit_m": unit_m,
        "radius": radius_m / unit_m,
        "grid": next(step for step in (200, 500, 1000, 2000, 5000) if 5 * step >= radius_m / unit_m),
        "fps": result.fps,
        "first": first,
        "last": last,
        "opening": result.couples[0].start_frame - 1
        if result.couples
        else min(first + round(result.fps), last),
    }
