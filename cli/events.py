"""Commands for event cameras."""

import json
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from swarmscope.cli.console import progress_bars, say, say_verdict, show_figures, warn
from swarmscope.cli.reconstruction import PolarityOption
from swarmscope.core.errors import InputError, needs_extra

if TYPE_CHECKING:
    from swarmscope.offline.events.pipeline import BoxSettings, Source

app = typer.Typer(no_args_is_help=True, help="Event cameras: their files, and tracking from events.")


class Kind(StrEnum):
    frames = "frames"
    surface = "surface"
    intensity = "intensity"


Recording = Annotated[Path, typer.Argument(help="A take, a plain recording, an event file or a video.")]
KindOption = Annotated[
    Kind | None, typer.Option("--input", help="What the detector sees. Default: intensity.")
]
CameraName = Annotated[str | None, typer.Option(help="Use this camera alone.")]
Fps = Annotated[float | None, typer.Option(help="Needed where no trigger edge or file states it.")]
ExposureMs = Annotated[float | None, typer.Option(help="The frames' exposure time, unless a take states it.")]
Calibration = Annotated[
    Path | None, typer.Option(help="The calibration file. Default: calibration.toml in the recording.")
]
BinPx = Annotated[
    int | None, typer.Option(help="Merge pixels by this factor. Default: to about 400 pixels across.")
]
DecayMs = Annotated[
    float | None, typer.Option(help="How fast old events fade. Default: 50 for surfaces, 1000 for intensity.")
]
E2vid = Annotated[Path | None, typer.Option(help="An E2VID network in ONNX, for the intensity images.")]
AsJson = Annotated[bool, typer.Option("--json", help="Print JSON.")]


def _source(
    path: Path, camera: str | None, fps: float | None, exposure_ms: float | None, calibration: Path | None
) -> "Source":
    from swarmscope.offline.events.pipeline import Source
    from swarmscope.offline.swarm.inputs import check_timing

    check_timing(fps, exposure_ms)
    return Source(path, camera, fps, exposure_ms and exposure_ms / 1000, calibration)


def _settings(
    kind: Kind | None, bin_px: int | None, decay_ms: float | None, **others: object
) -> "BoxSettings":
    from swarmscope.core.io.settings_files import given, validated
    from swarmscope.offline.events.pipeline import BoxSettings

    return validated(
        BoxSettings, given(input=given(kind=kind, bin_px=bin_px, decay_ms=decay_ms), **others), "Options"
    )


@app.command()
def info(
    file: Annotated[Path, typer.Argument(help="A .raw, .dat or .aedat4 file.")], as_json: AsJson = False
) -> None:
    """Count a file's events and trigger edges."""
    from swarmscope.core.events.clock import fit_clock, pulse_times_us
    from swarmscope.core.events.files import open_events, survey_events

    opened = open_events(file)
    survey = survey_events(opened, every_us=2**62)
    clock = fit_clock(pulse_times_us(survey.edges))
    facts = {
        "format": opened.kind,
        "events": survey.events,
        "on_events": survey.on_events,
        "first_us": survey.first_us,
        "last_us": survey.last_us,
        "triggers": len(survey.edges),
        "width": survey.size_px[0],
        "height": survey.size_px[1],
        "size_is_stated": opened.size_px is not None,
        "trigger_hz": clock and round(1e6 / clock.period_us, 6),
        "missed_pulses": clock and clock.missed_edges,
    }
    say(
        json.dumps(facts)
        if as_json
        else "\n".join(f"{name:<16}{'-' if v is None else v}" for name, v in facts.items())
    )
    for warning in opened.warnings:
        warn(warning)


@app.command()
def track(
    recording: Recording,
    out: Annotated[Path, typer.Option(help="Folder for the result.")],
    kind: KindOption = None,
    model: Annotated[
        Path | None, typer.Option(help="A YOLO or trained model in ONNX. Default: classical.")
    ] = None,
    least_score: Annotated[
        float | None, typer.Option(help="The least score of a model's boxes. Default: 0.3.")
    ] = None,
    updates_per_frame: Annotated[int | None, typer.Option(help="Follow events faster than frames.")] = None,
    max_age_s: Annotated[float | None, typer.Option(help="Wait for an unseen animal. Default: 3.")] = None,
    polarity: PolarityOption = None,
    camera: CameraName = None,
    fps: Fps = None,
    exposure_ms: ExposureMs = None,
    calibration: Calibration = None,
    bin_px: BinPx = None,
    decay_ms: DecayMs = None,
    e2vid: E2vid = None,
    animals: Annotated[
        int | None, typer.Option(help="How many animals there are, if they are always the same ones.")
    ] = None,
    use_sort: Annotated[bool, typer.Option("--sort", help="Link with the paper's SORT.")] = False,
) -> None:
    """Find and follow animals in each view, and fuse calibrated views into 3D tracks."""
    from swarmscope.offline.events.pipeline import track_boxes
    from swarmscope.offline.results.facts import read_facts
    from swarmscope.offline.results.folder import FACTS_NAME

    settings = _settings(
        kind,
        bin_px,
        decay_ms,
        model=model,
        e2vid=e2vid,
        polarity=polarity,
        least_score=least_score,
        updates_per_frame=updates_per_frame,
        max_age_s=max_age_s,
        animals=animals,
        sort=use_sort,
    )
    with progress_bars() as progress:
        tracks, warnings = track_boxes(
            _source(recording, camera, fps, exposure_ms, calibration), out, settings, progress
        )
    for warning in warnings:
        warn(warning)
    facts = read_facts(out / FACTS_NAME)
    say_verdict(facts.verdict, facts.reasons)
    say(
        f"{len(tracks.rows_by_track())} tracks in {'pixels' if tracks.in_pixels else '3D'}: "
        f"{out / 'tracks.csv'}"
    )


@app.command()
def sort(
    detections: Annotated[Path, typer.Argument(help="A MOTChallenge det.txt.")],
    out: Annotated[Path, typer.Option(help="The file for the tracks, in the same layout.")],
    truth: Annotated[Path | None, typer.Option(help="A gt.txt to score against.")] = None,
    max_age: Annotated[int, typer.Option(min=1, help="Frames to wait for an unseen box.")] = 1,
    min_hits: Annotated[int, typer.Option(min=1, help="Boxes that make a track.")] = 3,
    least_overlap: Annotated[
        float, typer.Option(min=0.01, max=1, help="Boxes that overlap less are never linked.")
    ] = 0.3,
    as_json: AsJson = False,
) -> None:
    """Link another detector's boxes with SORT."""
    import numpy as np

    from swarmscope.offline.events import boxes, scores
    from swarmscope.offline.events.sort import SortSettings, bridged, link

    if out.exists() and any(path and path.exists() and out.samefile(path) for path in (detections, truth)):
        raise InputError(f"{out}: this is one of the inputs. Give another name to --out.")
    found = boxes.read_mot(detections)
    steps = (
        (k, np.column_stack([found.box_px[rows], found.score[rows]]))
        for k, rows in found.rows_by_step().items()
    )
    tracks = bridged(link(steps, SortSettings(least_overlap, max_age, min_hits)))
    out.parent.mkdir(parents=True, exist_ok=True)
    boxes.write_mot(out, tracks)
    figures: dict[str, float | None] = {"tracks": len(tracks.rows_by_track())}
    if truth is not None:
        wanted = boxes.read_mot(truth)
        figures |= scores.mot_scores(wanted.select(wanted.score != 0), tracks)
    say(json.dumps(figures)) if as_json else show_figures(figures)


@app.command()
def snapshots(
    recording: Recording,
    out: Annotated[Path, typer.Option(help="Folder for the pictures and labels; it is added to.")],
    count: Annotated[int, typer.Option(min=1, max=100_000, help="How many pictures to save.")] = 150,
    kind: KindOption = None,
    polarity: PolarityOption = None,
    camera: CameraName = None,
    fps: Fps = None,
    bin_px: BinPx = None,
    decay_ms: DecayMs = None,
    e2vid: E2vid = None,
) -> None:
    """Save pictures to train on, model-labelled by the classical detector, in YOLO's layout."""
    from swarmscope.offline.events.pipeline import propose_labels

    settings = _settings(kind, bin_px, decay_ms, e2vid=e2vid, polarity=polarity)
    with progress_bars() as progress:
        made = propose_labels(_source(recording, camera, fps, None, None), out, count, settings, progress)
    say(
        f"{made} new model-labelled snapshots in {out}. Correct the labels, then run: swarmscope events train"
    )


@app.command()
def train(
    folder: Annotated[Path, typer.Argument(help="Holds images/ and labels/, in YOLO's layout.")],
    out: Annotated[Path, typer.Option(help="The ONNX file to write.")],
    steps: Annotated[int, typer.Option(min=20, help="Batches of 16 crops.")] = 2000,
    seed: Annotated[int, typer.Option(min=0, help="For the random numbers.")] = 0,
) -> None:
    """Train a small detector on the CPU."""
    with needs_extra("learn,events", "Training"):
        import onnxruntime  # noqa: F401 (to score it; better missed now than after the training)

        from swarmscope.offline.events import training

    with progress_bars() as progress:
        show_figures(training.train(folder, out, steps, seed, progress))
    say(f"Wrote {out}. Use it with: swarmscope events track --model")


@app.command()
def overlay(
    recording: Recording,
    out: Annotated[Path, typer.Option(help="A .png for one frame, or an .mp4.")],
    frame: Annotated[
        int | None,
        typer.Option(min=0, help="The frame to draw. Default: the middle; for a video, the first."),
    ] = None,
    matches: Annotated[Path | None, typer.Option(help="Fit the homography to this table instead.")] = None,
    camera: Annotated[
        str | None, typer.Option(help="Either camera of the pair. Default: the first pair.")
    ] = None,
    fps: Fps = None,
    exposure_ms: ExposureMs = None,
    calibration: Calibration = None,
) -> None:
    """Draw the events on the frames of the camera that shares their view."""
    from swarmscope.offline.events.overlay import write_overlay

    with progress_bars() as progress:
        lines = write_overlay(
            _source(recording, camera, fps, exposure_ms, calibration), out, matches, frame, progress
        )
    say("\n".join([*lines, f"Wrote {out}"]))
