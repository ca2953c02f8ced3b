"""The result folder. docs/formats.md describes its files."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from swarmscope.core.arrays import Floats
from swarmscope.core.cameras.calibration_file import write_calibration
from swarmscope.core.io.files import file_checksum
from swarmscope.core.io.track_table import TrackTable, write_tracks
from swarmscope.core.language import N_, Nn_
from swarmscope.core.settings import Settings
from swarmscope.core.tracking.measurement import StreakErrors
from swarmscope.offline.results import meetings
from swarmscope.offline.results.facts import ResultFacts, Verdict
from swarmscope.offline.results.folder import (
    CONTACTS_NAME,
    COUPLES_NAME,
    JOINS_NAME,
    SHAKE_NAME,
    TRACKS_NAME,
    USED_CALIBRATION_NAME,
    publish,
)
from swarmscope.offline.results.joins import Join, write_joins
from swarmscope.offline.results.meetings import Contact, Couple
from swarmscope.offline.results.verdict import Judgement
from swarmscope.offline.results.wording import frame_ranges
from swarmscope.offline.swarm.findings import Findings
from swarmscope.offline.swarm.flights import Flights
from swarmscope.offline.swarm.inputs import Inputs
from swarmscope.offline.swarm.rig.corrected_views import CorrectedViews
from swarmscope.offline.swarm.rig.corrections import bumps, slips
from swarmscope.offline.swarm.rig.knocks import describe_knocks
from swarmscope.offline.swarm.rig.timing import describe
from swarmscope.offline.swarm.scales.stated import stated_scales
from swarmscope.offline.swarm.verdict.evidence import Evidence


@dataclass(frozen=True)
class Result:
    """What `track` found, and wrote into `folder`. docs/formats.md describes each table.

    For the same as pandas tables, give `folder` to `swarmscope.offline.notebook.open_result`.

    Attributes:
        folder: The result folder.
        tracks: NumPy arrays with a row for each track and frame: `track_id`, `frame` and `time_s` of shape
            (n,), and `position_m` and `velocity_m_s` of shape (n, 3). `tracks.rows_by_track()` gives the
            row numbers of each track.
        warnings: What you should know about this result, in plain sentences.
        verdict: `"good"`, `"doubtful"` or `"failed"`.
        reasons: The sentences that explain the verdict.
        couples: A record for each row of `couples.csv`, with its columns as attributes.
        contacts: Likewise for `contacts.csv`.
        joins: Likewise for `joins.csv`.

    Examples:
        >>> result = track(take, "my-result", settings=Settings(tracker={"max_speed_m_s": 3}))
        >>> result.verdict
        'good'
        >>> rows = result.tracks.rows_by_track()[result.couples[0].female_track_id]
        >>> result.tracks.position_m[rows].mean(axis=0).shape  # where she flew, on average
        (3,)
    """

    folder: Path
    tracks: TrackTable
    warnings: list[str]
    verdict: Verdict
    reasons: list[str]
    couples: list[Couple]
    contacts: list[Contact]
    joins: list[Join]


@dataclass(frozen=True)
class Account:
    """How a recording, or a stretch of it, was tracked, and how well."""

    settings: Settings  # as they were used
    errors: StreakErrors
    exposure_s: float | None
    reprojection_px: dict[str, float]  # by camera
    evidence: Evidence | None
    judgement: Judgement
    notes: list[str]


def _missing_frames(inputs: Inputs, footage: CorrectedViews) -> dict[str, list[int]]:
    """A camera that was started by hand ends when it ends."""
    missing = inputs.index.missing_frames
    if footage.timing.is_in_step:
        return missing
    lasts = {camera.name: inputs.last_image(k) for k, camera in enumerate(inputs.cameras)}
    return {name: [k for k in frames if k < lasts[name]] for name, frames in missing.items()}


def describe_problems(
    missing: dict[str, list[int]], table: TrackTable, crowded_frames: Sequence[int]
) -> list[str]:
    warnings = []
    for name, frames in missing.items():
        if frames:
            text = Nn_(
                "Camera {name}: frame {frames} missing or corrupt. Tracks are bridged over short gaps.",
                "Camera {name}: frames {frames} missing or corrupt. Tracks are bridged over short gaps.",
                len(frames),
                name=name,
                frames=frame_ranges(frames),
            )
            warnings.append(text)
    if crowded_frames:
        text = Nn_(
            "{count} crowded frame was tracked with fewer hypotheses, and identities there are less sure: "
            "{frames}.",
            "{count} crowded frames were tracked with fewer hypotheses, and identities there are less sure: "
            "{frames}.",
            len(crowded_frames),
            frames=frame_ranges(crowded_frames),
        )
        warnings.append(text)
    if not len(table):
        warnings.append(N_("No animal was tracked."))
    return warnings


def _about_search(unfinished: Sequence[int]) -> list[str]:
    if not unfinished:
        return []
    text = Nn_(
        "In {count} frame the pictures held so many specks that the faintest were not searched, and a faint "
        "animal may be missing there: {frames}.",
        "In {count} frames the pictures held so many specks that the faintest were not searched, and a faint "
        "animal may be missing there: {frames}.",
        len(unfinished),
        frames=frame_ranges(unfinished),
    )
    return [text]


def draw(path: Path, inputs: Inputs, footage: CorrectedViews, flights: Flights) -> None:
    # Here, because loading matplotlib takes a second that a good result can save.
    from swarmscope.offline.swarm.verdict.picture import draw_diagnosis

    draw_diagnosis(path, inputs, footage, flights)


def _in_pixels(table: TrackTable, shakes_px: Floats) -> TrackTable:
    """Positions are in each picture as it was taken. Velocities leave the camera's shake out."""
    return TrackTable(
        table.track_id,
        table.frame,
        table.time_s,
        np.pad(table.position_m[:, :2] + shakes_px[table.frame], ((0, 0), (0, 1))),
        table.velocity_m_s * [1, 1, 0],
        views=table.views,
        in_pixels=True,
        role=table.role,
    )


def write_result(
    draft: Path, inputs: Inputs, footage: CorrectedViews, findings: Findings, account: Account
) -> Result:
    """`draft` is the result's staging folder."""
    if footage.is_lone:
        shakes_px = inputs.index.reduction * footage.shakes_px[:, 0]
        findings = replace(findings, tracks=_in_pixels(findings.tracks, shakes_px))
    findings = findings.later(inputs.first_frame, inputs.fps)
    table, couples, contacts, joins = findings.tracks, findings.couples, findings.contacts, findings.joins
    tangled, unfinished = findings.crowded_frames, inputs.index.crowded_frames
    judgement, evidence, changes = account.judgement, account.evidence, (inputs.cameras, footage.refits)
    # What was learnt from tracks that all proved false is no news.
    warnings = (
        [
            *slips(*changes),
            *bumps(*changes),
            *describe_knocks(inputs.cameras, footage.knocks),
            *account.notes,
        ]
        if len(table)
        else []
    )
    timing, missing = footage.timing, _missing_frames(inputs, footage)
    warnings += [
        *describe(inputs, timing),
        *inputs.index.notes,
        *describe_problems(missing, table, tangled),
        *_about_search(unfinished),
    ]
    out_of_step = inputs.index.cameras * (not (timing.is_in_step and footage.is_exactly_timed))
    if len(table) and not table.in_pixels:
        warnings += meetings.about_the_search(table, inputs.fps)
    warnings += meetings.worth_a_look(couples, contacts, inputs.marked_frames, inputs.fps)
    write_tracks(draft / TRACKS_NAME, table)
    meetings.write_couples(draft / COUPLES_NAME, couples)
    meetings.write_contacts(draft / CONTACTS_NAME, contacts)
    write_joins(draft / JOINS_NAME, joins)
    if inputs.calibration_path:
        write_calibration(draft / USED_CALIBRATION_NAME, inputs.calibrated)
        if footage.moved_px.any():
            np.save(draft / SHAKE_NAME, (inputs.index.reduction * footage.moved_px).astype(np.float32))
    misses_px = account.reprojection_px
    corrections = zip(inputs.index.cameras, footage.corrections, strict=True)
    warnings = publish(
        draft.parent,
        ResultFacts(
            verdict=judgement.verdict,
            reasons=judgement.reasons,
            evidence=evidence.stated(footage.is_lone) if evidence else {},
            scales=stated_scales(inputs.index, table),
            recording=inputs.index.recording,
            fingerprint=inputs.index.fingerprint,
            calibration=str(inputs.calibration_path.absolute()) if inputs.calibration_path else None,
            calibration_checksum=file_checksum(inputs.calibration_path) if inputs.calibration_path else None,
            fps=inputs.fps,
            exposure_s=account.exposure_s,
            as_shown="stored_widths_px" in inputs.index.model_fields_set,  # or 0.2 made the detections
            upright=bool(inputs.index.quarter_turns),
            first_frame=inputs.first_frame,
            frame_count=footage.frame_count,
            settings=account.settings.model_dump(mode="json"),
            marked_frames=inputs.marked_frames,
            calibration_error_px=round(inputs.index.reduction * account.errors.calibration_px, 3),
            reprojection_px={name: round(inputs.index.reduction * px, 3) for name, px in misses_px.items()},
            rig_corrections=dict(corrections),
            clocks=dict(zip(out_of_step, timing.clocks, strict=False)),
            camera_fps={name: inputs.own_fps(k) for k, name in enumerate(out_of_step)},
            missing_frames=missing,
            crowded_frames=sorted({*tangled, *unfinished}),
            dropped=dict(+findings.dropped),
            warnings=warnings,
        ),
    )
    return Result(
        draft.parent, table, warnings, judgement.verdict, judgement.reasons, couples, contacts, joins
    )
