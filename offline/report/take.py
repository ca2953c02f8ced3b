"""report.html for one reconstruction, and the same numbers as CSV."""

from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager
from dataclasses import asdict, replace
from pathlib import Path

import numpy as np

from swarmscope.core.errors import InputError
from swarmscope.core.io.files import write_text
from swarmscope.core.io.tables import Row
from swarmscope.core.io.text import printable
from swarmscope.core.language import N_, _, join_phrases, speaking_of
from swarmscope.core.take.evening_marks import kind_in_words
from swarmscope.core.terms import term
from swarmscope.offline.analysis import conditions
from swarmscope.offline.analysis.mating import Mating
from swarmscope.offline.analysis.points import WHOLE_TIME, Points, Window
from swarmscope.offline.analysis.swarm import AXES, BOUND_SD, Swarm, mean_or_none, median_or_none
from swarmscope.offline.analysis.tables import FIRST_COLUMNS, Analysis
from swarmscope.offline.arena.report import write_arena_report
from swarmscope.offline.behaviour.given import Given, given_for
from swarmscope.offline.behaviour.stimuli import by_name, phases
from swarmscope.offline.pages.figures import Album, Picture, diagnosis, embedded
from swarmscope.offline.pages.page import write_page, write_rows
from swarmscope.offline.report import accuracy, map_figures, measure_figures, state_figures, swarm_figures
from swarmscope.offline.report.clips import place_clip, set_clips_aside
from swarmscope.offline.report.methods import methods_text
from swarmscope.offline.report.one_camera import write_one_camera_report
from swarmscope.offline.report.summary import last_known, write_summary
from swarmscope.offline.results.folder import ANALYSIS_FOLDER, METHODS_NAME, REPORT_NAME
from swarmscope.offline.results.footage import Shot, open_shots
from swarmscope.offline.results.freshness import REPLACED, calibration_was_replaced
from swarmscope.offline.results.meetings import about_the_search
from swarmscope.offline.results.reading import Reconstruction

_LONGEST_DRAWN_S = 180.0  # of one track, beyond which its lines would merge


def write_report(
    result: Reconstruction,
    out: Path,
    open_questions: int,
    window: Window = WHOLE_TIME,
    warn: Callable[[str], None] = lambda _: None,
) -> Path:
    """`open_questions` are the review's. The summary comes last, and marks the report complete."""
    given = given_for(result, out)
    if not result.tracks.in_pixels:
        analysis = Analysis(result, given, window)
        for doubt in (doubts := _doubts(result, analysis.points)):
            warn(doubt)
        with _speaking_of(given, analysis.points.sex):
            return _write_in_3d(
                replace(result, notes=[*doubts, *result.notes]), analysis, out, open_questions
            )
    if result.facts.scales:  # only the swarm's tracker states any
        with _speaking_of(given, given.sex):
            return write_one_camera_report(result, given, out)
    facts = result.facts.model_copy(update={"warnings": [*result.notes, *result.facts.warnings]})
    with speaking_of(given.subject):
        return write_arena_report(replace(result, facts=facts), out)


def _speaking_of(given: Given, sex: str | None) -> AbstractContextManager[None]:
    plural = {"male": None, "female": _("females")}.get(sex or "", _("animals"))
    return speaking_of(given.subject or plural, as_group=given.subject is not None)


def _doubts(result: Reconstruction, points: Points) -> list[str]:
    """Warnings that the user must act on: a replaced calibration, an unclear up axis, an empty stimulus."""
    doubts = []
    if result.recording and calibration_was_replaced(result.recording, result.path, result.facts):
        doubts.append(REPLACED)
    if axis := points.doubted_up:
        text = N_(
            "The axis z does not look like up: the animals keep level along {axis}. Heights and vertical "
            "measures are left out until you say which way is up, with --up {axis}, --up -{axis} or --up z.",
            axis=axis,
        )
        doubts.append(text)
    for name, intervals_s in by_name(points.given.stimuli).items():
        if not phases(intervals_s, points.tracks.time_s)["during"].any():
            text = N_(
                "No track falls in the stimulus {name}. Give its times as the tracks' time_s has them.",
                name=name,
            )
            doubts.append(text)
    return doubts


def _write_in_3d(result: Reconstruction, analysis: Analysis, out: Path, open_questions: int) -> Path:
    points, swarm, tables = analysis.points, analysis.measures.swarm, analysis.tables
    warnings = [*result.notes, *result.facts.warnings]
    try:
        weather = conditions.read_weather(result.recording, conditions.span_of(result.manifest))
    except InputError as error:
        weather, warnings = {}, [*warnings, N_("The weather is left out. {error}", error=error)]
    contacts = [asdict(c) for c in result.contacts or [] if analysis.covers(c.start_frame)]
    provenance, mean_weather = conditions.provenance(result.manifest), conditions.weather_summary(weather)
    if result.lacks_its_recording:  # keep the source, date and weather of the last report
        provenance, mean_weather = (row | last_known(result.path, row) for row in (provenance, mean_weather))
    summary: Row = {
        **{name: provenance[name] for name in ("site", "started", "notes")},
        "duration_s": len(analysis.frames) / result.fps,
        "fps": result.fps,
        **analysis.summary,
        "sex": points.sex,
        **mean_weather,
        **conditions.quality(result, points, swarm, analysis.frames),
        "verdict": result.facts.verdict,
        "reasons": " ".join(result.facts.reasons),
        "contacts": None if result.contacts is None or analysis.summary["matings"] is None else len(contacts),
        **(checks := accuracy.accuracy_of(result)),
        **analysis.shared_labels,
        "open_questions": open_questions,
        **provenance,
        "ground_frame": "no"
        if points.doubted_up
        else "yes"
        if points.given.up
        else conditions.ground_frame(result.cameras),
    }
    shots, no_clip = _shots(result) if analysis.matings else ([], "")
    set_clips_aside(out)
    kept = r"couple-at-.*" + r"|weather\..*" * result.lacks_its_recording  # only the recording can make them
    in_every_row: Row = {"open_questions": open_questions}
    album = Album(out, in_every_row, kept)
    cameras = conditions.camera_rows(result)
    first_columns = FIRST_COLUMNS | {"summary": ["site"], "cameras": ["camera"], "contacts": ["start_frame"]}
    for name, rows in (tables | {"summary": [summary], "cameras": cameras, "contacts": contacts}).items():
        write_rows(out / ANALYSIS_FOLDER / f"{name}.csv", rows, first_columns[name], in_every_row)
    methods = methods_text(result, summary, points.given, accurate := [*accuracy.sentences(checks)])
    write_text(out / METHODS_NAME, printable("\n\n".join(methods)) + "\n")
    names = _axis_names(result, points.given)
    write_page(
        out / REPORT_NAME,
        "take.html",
        title=result.title,
        facts=result.facts,
        diagnosis=diagnosis(result.path),
        warnings=[*_cautions(result, summary), *warnings],
        manifest=result.manifest,
        summary=summary,
        window=None if analysis.frames == result.frames else analysis.frames,
        marks=[asdict(mark) | {"kind": kind_in_words(mark.kind)} for mark in result.marks],
        tables=tables,
        cameras=cameras,
        contacts=contacts,
        has_weather=any(value is not None for value in mean_weather.values()),
        axes=_axis_rows(swarm, summary, tables["flights"], names),
        matings=[
            (m.figures, *_mating_pictures(album, result, m, swarm, names, shots)) for m in analysis.matings
        ],
        no_clip=no_clip,
        pictures=_pictures(album, analysis, names, result.is_grounded)
        | {
            "weather": album.add("weather", swarm_figures.weather(weather, swarm)) or album.earlier("weather")
        },
        methods=methods,
        accuracy=accurate,
        missed=album.add(
            "planted", accuracy.missed(result, names if points.given.up is None else tuple(AXES))
        ),
        is_swarm=analysis.measures.is_swarm,
        may_mate=analysis.matings or (analysis.measures.is_swarm and points.given.subject is None),
    )
    write_summary(out, summary)
    return out / REPORT_NAME


def _axis_names(result: Reconstruction, given: Given) -> tuple[str, ...]:
    if result.is_grounded and given.up in (None, "z"):
        return _("East"), _("North"), _("Up")
    up = given.up or "z"
    return (*(axis for axis in AXES if axis != up[-1]), up)


def _cautions(result: Reconstruction, summary: Row) -> list[str]:
    cautions = []
    if summary["source"] not in ("", "cameras"):
        cautions.append(
            N_("This take is a {source}, not a recording from cameras.", source=term(str(summary["source"])))
        )
    if result.lacks_its_recording:
        text = N_(
            "The recording is not there, so its marks are left out, and its site, time and weather are known "
            "only from an earlier report."
        )
        cautions.append(text)
    if not result.cameras:
        upright = "" if summary["ground_frame"] else N_("The axis z is taken to be up.")
        cautions.append(
            join_phrases([N_("These tracks are imported, and are taken to share one clock."), upright])
        )
        if result.contacts is not None and len(result.tracks):
            cautions += about_the_search(result.tracks, result.fps)
    elif summary["ground_frame"] == "no" and not result.cameras[0].water:
        text = N_(
            "The calibration has no ground frame, so z may not be up: height and vertical speed then mean "
            "nothing. Give it one with swarmscope ground, and track again."
        )
        cautions.append(text)
    return cautions


def _axis_rows(swarm: Swarm, summary: Row, flights: Sequence[Row], names: tuple[str, ...]) -> list[Row]:
    swarming = [flight for flight in flights if flight["swarming_s"] and flight["role"] != "female"]
    columns = (
        "mean_v{}_m_s",
        "sd_v{}_m_s",
        "speed_{}_m_s",
        "spring_{}_per_s2",
        "frequency_{}_hz",
        "damping_{}",
    )
    return [
        {
            "axis": name,
            "size_m": mean_or_none(2 * BOUND_SD * swarm.sd[:, k]),
            "period_s": median_or_none(
                np.array([flight[f"period_{axis}_s"] for flight in swarming], np.float64)
            ),
            **{column: summary[column.format(axis)] for column in columns},
        }
        for k, (axis, name) in enumerate(zip(AXES, names, strict=True))
    ]


def _pictures(
    album: Album, analysis: Analysis, names: tuple[str, ...], has_ground: bool
) -> dict[str, Picture | None]:
    points, measures = analysis.points, analysis.measures
    drawings = {"states": state_figures.states(points, names), "stimuli": state_figures.stimuli(measures)}
    if len(flown := measures.tracks):
        drawings["density"] = map_figures.density(measures, names, has_ground)
        drawings["flights"] = map_figures.flights(flown, points.fps, names)
        drawings["distributions"] = measure_figures.distributions(measures)
        if not points.doubted_up:
            drawings["speeds"] = swarm_figures.speeds(analysis.tables["flights"], flown.velocity_m_s)
    if measures.is_swarm:
        track, rows = max(flown.rows_by_track().items(), key=lambda item: len(item[1]))
        rows = rows[: round(_LONGEST_DRAWN_S * points.fps)]
        longest = {_("Track {track}", track=track): (flown.select(rows), swarm_figures.MALE)}
        drawings["motion"] = swarm_figures.motion(measures.swarm, longest, names)
        drawings["shape"] = None if points.doubted_up else swarm_figures.shape(measures.swarm)
        drawings["pull"] = measure_figures.pull(measures, names)
        drawings["structure"] = measure_figures.structure(measures, names)
    return {name: album.add(name, drawing) for name, drawing in drawings.items()}


def _shots(result: Reconstruction) -> tuple[list[Shot], str]:
    """The footage, or why there is none."""
    try:
        return open_shots(result), ""
    except InputError as error:
        return [], str(error)


def _mating_pictures(
    album: Album,
    result: Reconstruction,
    mating: Mating,
    swarm: Swarm,
    names: tuple[str, ...],
    shots: list[Shot],
) -> tuple[Picture | None, list[Picture | None]]:
    """Its clip, and its figures."""
    name, clip = f"mating-{mating.figures['mating']}", None
    if place_clip(path := album.folder / f"{name}.mp4", result, mating.couple, shots):
        clip = embedded(
            path,
            _(
                "The coupling in every camera, slowed, with all that moves in white. "
                "She is red, and he is blue."
            ),
        )
    if not len(mating.female):
        return clip, []
    shown = {
        _("female"): (mating.female, swarm_figures.FEMALE),
        _("focal male"): (mating.male, swarm_figures.MALE),
    }
    return clip, [
        album.add(name, swarm_figures.approach(mating, names)),
        album.add(f"{name}-motion", swarm_figures.motion(swarm, shown, names)),
    ]
