"""Commands that make and score tracks."""

import json
from collections.abc import Mapping
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from swarmscope.cli.console import progress_bars, say, warn

if TYPE_CHECKING:
    from swarmscope.offline.swarm import Result


class Polarity(StrEnum):
    dark = "dark"
    bright = "bright"


class Method(StrEnum):
    full = "full"
    paper = "paper"


def track(
    recording: Annotated[Path, typer.Argument(help="Folder of footage, or a result's detections folder.")],
    out: Annotated[Path, typer.Option(help="Folder for the result.")],
    fps: Annotated[
        float | None, typer.Option(help="Frames per second, unless the footage states it.")
    ] = None,
    exposure_ms: Annotated[float | None, typer.Option(help="Exposure; gives streaks a speed.")] = None,
    calibration: Annotated[Path | None, typer.Option(help="Default: calibration.toml in RECORDING.")] = None,
    polarity: Annotated[Polarity | None, typer.Option(help="How the animals look. Default: dark.")] = None,
    max_speed: Annotated[float | None, typer.Option(help="Top speed in m/s. Default: 4.")] = None,
    method: Annotated[
        Method | None, typer.Option(help="Default: full. paper: only the stages of Butail et al.")
    ] = None,
    seed: Annotated[int | None, typer.Option(help="Seed of the particle filters. Default: 0.")] = None,
    settings: Annotated[Path | None, typer.Option(help="TOML file of further settings.")] = None,
) -> None:
    """Reconstruct 3D tracks from the footage of two or more cameras."""
    from swarmscope.core.settings import load_settings
    from swarmscope.offline import swarm

    flags = {
        "method": method,
        "seed": seed,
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
    truth: Annotated[Path, typer.Argument(help="Table of true positions.")],
    tracks: Annotated[Path, typer.Argument(help="tracks.csv, or the result folder that holds it.")],
    fps: Annotated[float | None, typer.Option(help="Needed only if neither table has time_s.")] = None,
    cutoff_mm: Annotated[float, typer.Option(help="Points further apart than this never match.")] = 50.0,
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON.")] = False,
) -> None:
    """Score tracks against the truth: OSPA, labelling error and identity figures."""
    from swarmscope.offline.analysis.evaluation import evaluate_files

    figures = evaluate_files(
        truth, tracks / "tracks.csv" if tracks.is_dir() else tracks, fps, cutoff_mm / 1000
    )
    if as_json:
        say(json.dumps(figures))
    else:
        _show_figures(figures)


def demo(
    out: Annotated[Path, typer.Option(help="Folder for the recording and its result.")] = Path(
        "swarmscope-demo"
    ),
    seed: Annotated[int, typer.Option(min=0, help="Seed of the simulated swarm.")] = 0,
) -> None:
    """Simulate a short swarm, track it, score it and draw it. Needs no hardware."""
    from swarmscope.offline.demo import run_demo

    say("The first run compiles its kernels, which takes a minute or two.")
    with progress_bars() as progress:
        result, figures, picture = run_demo(out, seed, progress)
    _summarise(result)
    say("Score against the simulation's truth:")
    _show_figures(figures)
    say(f"Picture: {picture}")


def _summarise(result: "Result") -> None:
    for warning in result.warnings:
        warn(warning)
    count = len(set(result.tracks.track_id.tolist()))
    say(f"{count} tracks with {len(result.tracks)} points: {result.folder / 'tracks.csv'}")


def _show_figures(figures: Mapping[str, float | None]) -> None:
    for name, value in figures.items():
        say(f"  {name:<22}{'-' if value is None else f'{value:.4g}':>10}")
