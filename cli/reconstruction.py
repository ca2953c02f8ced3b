"""Commands that make and score tracks."""

import json
import math
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from swarmscope.cli.console import progress_bars, say, show_figures, warn
from swarmscope.core.errors import InputError

if TYPE_CHECKING:
    from swarmscope.offline.swarm import Result


class Polarity(StrEnum):
    dark = "dark"
    bright = "bright"


class Method(StrEnum):
    full = "full"
    paper = "paper"


PolarityOption = Annotated[Polarity | None, typer.Option(help="How the animals look. Default: dark.")]
MaxSpeed = Annotated[float | None, typer.Option(help="Top speed in m/s. Default: 4.")]
SettingsFile = Annotated[Path | None, typer.Option(help="TOML file of further settings.")]


def track(
    recording: Annotated[Path, typer.Argument(help="Folder of footage, or a result's detections folder.")],
    out: Annotated[Path, typer.Option(help="Folder for the result.")],
    fps: Annotated[
        float | None, typer.Option(help="Frames per second, unless the footage states it.")
    ] = None,
    exposure_ms: Annotated[float | None, typer.Option(help="Exposure; gives streaks a speed.")] = None,
    calibration: Annotated[Path | None, typer.Option(help="Default: calibration.toml in RECORDING.")] = None,
    polarity: PolarityOption = None,
    max_speed: MaxSpeed = None,
    method: Annotated[
        Method | None, typer.Option(help="Default: full. paper: only the stages of Butail et al.")
    ] = None,
    seed: Annotated[int | None, typer.Option(help="Seed of the particle filters. Default: 0.")] = None,
    events: Annotated[
        bool, typer.Option("--events", help="Where a view has both kinds, use its events.")
    ] = False,
    settings: SettingsFile = None,
) -> None:
    """Reconstruct 3D tracks from the footage of two or more cameras."""
    from swarmscope.core.settings import load_settings
    from swarmscope.offline import swarm

    flags = {
        "method": method,
        "seed": seed,
        "prefer_events": events or None,
        "detection.polarity": polarity,
        "tracker.max_speed_m_s": max_speed,
    }
    chosen = load_settings(settings, flags)
    exposure_s = None if exposure_ms is None else exposure_ms / 1000
    with progress_bars() as progress:
        result = swarm.track(
            recording,
            out,
            fps=fps,
            exposure_s=exposure_s,
            calibration=calibration,
            settings=chosen,
            progress=progress,
        )
    _summarise(result)


def evaluate(
    truth: Annotated[Path, typer.Argument(help="Table of true positions, or the first rig's result.")],
    tracks: Annotated[Path, typer.Argument(help="A table of tracks, or a result folder.")],
    fps: Annotated[float | None, typer.Option(help="Needed only if neither table has time_s.")] = None,
    cutoff_mm: Annotated[float, typer.Option(help="Points further apart than this never match.")] = 50.0,
    two_rigs: Annotated[
        bool, typer.Option("--two-rigs", help="Compare two rigs on one swarm, and find their time offset.")
    ] = False,
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON.")] = False,
) -> None:
    """Score tracks against the truth: OSPA, labelling error and identity figures."""
    from swarmscope.offline.analysis.evaluation import evaluate_files
    from swarmscope.offline.analysis.two_rigs import compare_rigs
    from swarmscope.offline.review.smoothing import open_reviewed

    if not 0 < cutoff_mm < math.inf:
        raise InputError("--cutoff-mm must be a number above zero.")
    if two_rigs:
        figures = compare_rigs(open_reviewed(truth, fps), open_reviewed(tracks, fps), cutoff_mm / 1000)
    else:
        figures = evaluate_files(truth, tracks, fps, cutoff_mm / 1000)
    if as_json:
        say(json.dumps(figures))
    else:
        show_figures(figures)


def _summarise(result: "Result") -> None:
    from swarmscope.offline.results.folder import DIAGNOSIS_NAME

    for warning in result.warnings:
        if warning not in result.reasons:
            warn(warning)
    say(f"Verdict: {result.verdict}")
    for reason in result.reasons:
        say(f"  {reason}")
    if result.verdict != "good":
        say(f"What was detected: {result.folder / DIAGNOSIS_NAME}")
    say(f"{len(result.couples)} couple(s), and {len(result.contacts)} contact(s) without a mating.")
    count = len(set(result.tracks.track_id.tolist()))
    say(f"{count} tracks with {len(result.tracks)} points: {result.folder / 'tracks.csv'}")
