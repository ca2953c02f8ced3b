"""The command that makes tracks."""

import os
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from swarmscope.cli.calibration import Origin
from swarmscope.cli.console import progress_bars, say, say_verdict, warn
from swarmscope.core.errors import InputError
from swarmscope.core.language import counted

if TYPE_CHECKING:
    from swarmscope.offline.swarm import Result


class Polarity(StrEnum):
    dark = "dark"
    bright = "bright"


class Method(StrEnum):
    full = "full"
    paper = "paper"


PolarityOption = Annotated[
    Polarity | None,
    typer.Option(help="Are the animals darker or brighter than the background? Default: measured."),
]
MaxSpeed = Annotated[
    float | None,
    typer.Option(help="The animals' top speed in m/s. Default: 4, or six times their usual speed if more."),
]
SettingsFile = Annotated[Path | None, typer.Option(help="TOML file of further settings.")]


def keep_blas_to_one_thread() -> None:
    """Call before NumPy is loaded. Tracking has only small matrices, and idle BLAS threads waste power."""
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")


def track(
    recording: Annotated[
        Path,
        typer.Argument(
            help="Folder of footage, one video, a table of 2D points, or a result's detections folder."
        ),
    ],
    out: Annotated[Path, typer.Option(help="Folder for the result.")],
    fps: Annotated[
        float | None, typer.Option(help="Frames per second, unless the footage states it.")
    ] = None,
    exposure_ms: Annotated[
        float | None, typer.Option(help="The exposure time, which turns a streak's length into a speed.")
    ] = None,
    calibration: Annotated[
        Path | None, typer.Option(help="The calibration file. Default: calibration.toml in RECORDING.")
    ] = None,
    polarity: PolarityOption = None,
    max_speed: MaxSpeed = None,
    method: Annotated[
        Method | None,
        typer.Option(help="Default: full. The method paper has only the stages of Butail et al. (2012)."),
    ] = None,
    seed: Annotated[
        int | None, typer.Option(help="For the random numbers of the method paper. Default: 0.")
    ] = None,
    events: Annotated[
        bool, typer.Option("--events", help="Where a view has both frames and events, use its events.")
    ] = False,
    settings: SettingsFile = None,
    offset_s: Annotated[
        list[str] | None,
        typer.Option(metavar="CAMERA=S", help="About when a camera began after the first, if over 20 s."),
    ] = None,
    camera_fps: Annotated[
        list[str] | None,
        typer.Option(metavar="CAMERA=F", help="A camera's own rate, unless its files state it."),
    ] = None,
    origin: Annotated[Origin | None, typer.Option(help="For points: where pixel rows count from.")] = None,
    readout_ms: Annotated[
        float | None,
        typer.Option(help="A rolling shutter's time from top row to bottom row. Default: measured."),
    ] = None,
) -> None:
    """Reconstruct 3D tracks from footage or from a detector's 2D points. One camera gives 2D tracks."""
    keep_blas_to_one_thread()
    from swarmscope.core.footage.opening import FOOTAGE_SUFFIXES
    from swarmscope.core.settings import load_settings
    from swarmscope.offline import swarm

    flags = {
        "method": method,
        "seed": seed,
        "prefer_events": events or None,
        "detection.polarity": polarity,
        "detection.origin": origin,
        "tracker.max_speed_m_s": max_speed,
        "timing.offset_s": _by_camera("--offset-s", offset_s),
        "timing.fps": _by_camera("--camera-fps", camera_fps),
        "timing.readout_s": None if readout_ms is None else readout_ms / 1000,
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
    if recording.is_file() and recording.suffix.lower() not in FOOTAGE_SUFFIXES and not len(result.tracks):
        raise InputError(f"{recording}: nothing could be tracked from these points. The reasons are above.")


def _by_camera(flag: str, entries: list[str] | None) -> dict[str, float] | None:
    try:
        return {
            name: float(value) for name, value in (entry.rsplit("=", 1) for entry in entries or [])
        } or None
    except ValueError:
        raise InputError(f"Give {flag} as a camera's name and a number, such as right=25.") from None


def _summarise(result: "Result") -> None:
    from swarmscope.offline.results.folder import DIAGNOSIS_NAME

    for warning in result.warnings:
        if warning not in result.reasons:
            warn(warning)
    say_verdict(result.verdict, result.reasons)
    if result.verdict != "good":
        say(f"What was detected: {result.folder / DIAGNOSIS_NAME}")
    if result.tracks.in_pixels:
        say("One camera shows no depth, so the tracks are in pixels, and couples were not sought.")
    else:
        contacts = counted(len(result.contacts), "contact")
        say(f"{counted(len(result.couples), 'couple')}, and {contacts} without a mating.")
    count = len(set(result.tracks.track_id.tolist()))
    say(f"{count} tracks with {len(result.tracks)} points: {result.folder / 'tracks.csv'}")
