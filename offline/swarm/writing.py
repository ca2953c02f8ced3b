"""The result folder. docs/formats.md describes its files."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import asdict, dataclass, replace
from pathlib import Path

import numpy as np

from swarmscope.core.cameras.calibration_file import write_calibration
from swarmscope.core.io.tables import write_table
from swarmscope.core.io.track_table import TrackTable, write_tracks
from swarmscope.core.settings import Settings
from swarmscope.core.tracking.tracklet import Tracklet
from swarmscope.offline.results.facts import ResultFacts
from swarmscope.offline.results.folder import (
    COUPLES_NAME,
    DIAGNOSIS_NAME,
    JOINS_NAME,
    TRACKS_NAME,
    USED_CALIBRATION_NAME,
    Couple,
    publish,
    staging,
    write_couples,
)
from swarmscope.offline.results.wording import frame_ranges
from swarmscope.offline.swarm.flights import Flights
from swarmscope.offline.swarm.inputs import Inputs
from swarmscope.offline.swarm.rig.corrected_views import CorrectedViews
from swarmscope.offline.swarm.rig.corrections import bumps, slips
from swarmscope.offline.swarm.verdict.evidence import Evidence, reprojection_px
from swarmscope.offline.swarm.verdict.judging import Judgement

JOIN_COLUMNS = (
    "track_id",
    "last_frame",
    "next_track_id",
    "first_frame",
    "probability",
    "joined",
    "runner_up_track_id",
    "runner_up_frame",
    "runner_up_probability",
)


@dataclass(frozen=True)
class Findings:
    flights: Flights
    footage: CorrectedViews
    settings: Settings  # as they were used
    crowded_frames: list[int]
    dropped: Counter[str]  # tracks, by the reason
    notes: list[str]


def tracklets_to_table(tracklets: Sequence[Tracklet], fps: float) -> TrackTable:
    """Smoothed tracklets, numbered from 1."""
    frame = np.concatenate([np.empty(0, np.int64), *(t.frames for t in tracklets)])
    states = np.concatenate([np.empty((0, 6)), *(t.states[:, :6] for t in tracklets)])
    covariances = np.concatenate(
        [np.empty((0, 6, 6)), *(t.covariances for t in tracklets if t.covariances is not None)]
    )
    return TrackTable(
        track_id=np.repeat(np.arange(len(tracklets)) + 1, np.array([len(t) for t in tracklets], np.int64)),
        frame=frame,
        time_s=frame / fps,
        position_m=states[:, :3],
        velocity_m_s=states[:, 3:],
        position_covariance_m2=covariances[:, :3, :3],
        velocity_sd_m_s=np.sqrt(np.diagonal(covariances, axis1=1, axis2=2)[:, 3:]),
        views=np.concatenate([np.empty(0, np.int64), *(t.views for t in tracklets)]),
    )


def describe_problems(inputs: Inputs, table: TrackTable, crowded_frames: Sequence[int]) -> list[str]:
    warnings = list(inputs.index.notes)
    for name, frames in inputs.index.missing_frames.items():
        if frames:
            warnings.append(
                f"Camera {name}: frame(s) {frame_ranges(frames)} missing or corrupt. Tracks are bridged over "
                "short gaps."
            )
    if crowded_frames:
        warnings.append(
            f"{len(crowded_frames)} crowded frame(s) were tracked with fewer hypotheses, and identities "
            f"there are less sure: {frame_ranges(crowded_frames)}."
        )
    if not len(table):
        warnings.append("No animal was tracked.")
    return warnings


def draw(path: Path, inputs: Inputs, footage: CorrectedViews, flights: Flights) -> None:
    # Here, because loading matplotlib takes a second that a good result can save.
    from swarmscope.offline.swarm.verdict.picture import draw_diagnosis

    draw_diagnosis(path, inputs, footage, flights)


def _track_id(index: int | None) -> int | None:
    return None if index is None else index + 1


def write_result(
    out: Path, inputs: Inputs, findings: Findings, evidence: Evidence | None, judgement: Judgement
) -> tuple[TrackTable, list[str]]:
    """Returns the tracks and the warnings."""
    flights, settings = findings.flights, findings.settings
    table = tracklets_to_table(flights.tracks, inputs.fps)
    table = replace(table, role=np.array(flights.roles, str)[table.track_id - 1])
    crowded_frames = sorted({*findings.crowded_frames, *inputs.index.crowded_frames})
    changes = inputs.cameras, findings.footage.corrections
    # What was learnt from tracks that all proved false is no news.
    warnings = [*slips(*changes), *bumps(*changes), *findings.notes] if len(table) else []
    warnings += describe_problems(inputs, table, crowded_frames)
    slack = 3 * inputs.fps
    unmatched = [
        k
        for k in inputs.marked_frames
        if not any(c.start_frame - slack <= k <= c.end_frame + slack for c in flights.couples)
    ]
    if unmatched and settings.method != "paper":
        warnings.append(
            f"No couple was found at the mark(s) at frame {frame_ranges(sorted(unmatched))}. Look there."
        )
    for couple in flights.couples:
        if not couple.female_seen_entering:
            warnings.append(
                f"Neither partner of the couple at frame {couple.start_frame} was seen to enter: "
                "the sexes are a guess."
            )
    draft = staging(out)
    write_tracks(draft / TRACKS_NAME, table)
    couples = [
        Couple(c.start_frame, c.end_frame, _track_id(c.female), _track_id(c.male), c.confidence)
        for c in flights.couples
    ]
    write_couples(draft / COUPLES_NAME, couples)
    joins = [
        (
            _track_id(j.before),
            j.last_frame,
            _track_id(j.after),
            j.first_frame,
            round(j.probability, 4),
            int(j.joined),
            _track_id(j.runner_up),
            j.runner_up_frame,
            round(j.runner_up_probability, 4),
        )
        for j in sorted(flights.joins, key=lambda join: (join.last_frame, join.before))
    ]
    write_table(draft / JOINS_NAME, JOIN_COLUMNS, joins)
    write_calibration(draft / USED_CALIBRATION_NAME, inputs.cameras)
    if judgement.verdict != "good":
        draw(draft / DIAGNOSIS_NAME, inputs, findings.footage, flights)
    corrections = zip(inputs.index.cameras, findings.footage.corrections, strict=True)
    return table, publish(
        out,
        ResultFacts(
            verdict=judgement.verdict,
            reasons=judgement.reasons,
            evidence={name: round(value, 3) for name, value in asdict(evidence).items()} if evidence else {},
            recording=inputs.index.recording,
            fingerprint=inputs.index.fingerprint,
            calibration=str(inputs.calibration_path.absolute()),
            fps=inputs.fps,
            exposure_s=float(np.median(inputs.exposures_s)) or None,
            frame_count=inputs.index.frame_count,
            settings=settings.model_dump(mode="json"),
            marked_frames=inputs.marked_frames,
            calibration_error_px=round(findings.footage.errors.calibration_px, 3),
            reprojection_px=reprojection_px(flights.tracks, findings.footage),
            rig_corrections=dict(corrections),
            missing_frames=inputs.index.missing_frames,
            crowded_frames=crowded_frames,
            dropped=dict(+findings.dropped),
            warnings=warnings,
        ),
    )
