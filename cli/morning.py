"""From the night to the morning: reconstruction, review, reports, exports and backup."""

import sys
from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from swarmscope.cli.capture import RigOption, load_rig
from swarmscope.cli.console import progress_bars, say, warn
from swarmscope.cli.field import Blocks
from swarmscope.cli.reconstruction import MaxSpeed, PolarityOption, SettingsFile
from swarmscope.core.errors import InputError

Tracks = Annotated[Path, typer.Argument(help="A result folder, its take, or a table of tracks.")]
TableFps = Annotated[float | None, typer.Option(help="Needed only for a table with no time_s.")]
_PROBLEMS_SHOWN = 5


class Format(StrEnum):
    csv = "csv"
    parquet = "parquet"
    mat = "mat"
    netcdf = "netcdf"
    braidz = "braidz"
    mp4 = "mp4"


def night(
    folder: Annotated[Path, typer.Argument(help="Holds takes and plain recordings, at any depth.")],
    fps: Annotated[float | None, typer.Option(help="For recordings that do not state it.")] = None,
    exposure_ms: Annotated[float | None, typer.Option(help="For recordings that do not state it.")] = None,
    calibration: Annotated[Path | None, typer.Option(help="For recordings that have none.")] = None,
    polarity: PolarityOption = None,
    max_speed: MaxSpeed = None,
    settings: SettingsFile = None,
    scheduler: Annotated[str | None, typer.Option(help="Address of a dask scheduler.")] = None,
    again: Annotated[bool, typer.Option("--again", help="Also redo what is finished.")] = False,
    show: Annotated[bool, typer.Option("--show", help="Only show the queue.")] = False,
    rig: RigOption = None,
) -> None:
    """Reconstruct every take below a folder, and write its report. Exits 1 if any failed."""
    from swarmscope.offline.night.queue import survey

    if show:
        activity, jobs = survey(folder)
        say("\n".join([activity, *(job.describe() for job in jobs)]))
        return
    from swarmscope.core.settings import load_settings
    from swarmscope.edge.service.standby import Standby
    from swarmscope.offline.night.run import run_night
    from swarmscope.offline.night.stages import Options

    chosen = load_settings(settings, {"detection.polarity": polarity, "tracker.max_speed_m_s": max_speed})
    exposure_s = None if exposure_ms is None else exposure_ms / 1000
    options = Options(fps, exposure_s, calibration and calibration.absolute(), chosen)
    standby = Standby(load_rig(rig, needed=False))
    jobs = run_night(folder, options, say, standby.reason_to_wait, scheduler, again)
    if not jobs:
        warn(f"{folder}: holds no take, and no footage beside a calibration.toml.")
    say(f"{sum(job.state == 'done' for job in jobs)} of {len(jobs)} recording(s) are reconstructed.")
    if failed := [job.recording for job in jobs if job.state == "failed"]:
        raise InputError(
            f"Not reconstructed: {', '.join(failed)}. The causes are above; the next night tries again."
        )


def review(
    result: Annotated[Path, typer.Argument(help="A result folder, or its take.")], blocks: Blocks = False
) -> None:
    """Settle doubtful joins, swaps and couples. The automatic result is left as it is."""
    from swarmscope.offline.report.reviewing import reviewing
    from swarmscope.tui.picture import terminal_graphics
    from swarmscope.tui.review_app import ReviewApp

    with reviewing(result) as desk:
        if not sys.stdin.isatty():
            raise InputError(f"Review needs a terminal. {len(desk.queue)} question(s) are waiting.")
        app = ReviewApp(desk, None if blocks else terminal_graphics())
        app.run()
    say(f"{len(desk.log.edits)} decision(s) in force, {len(desk.queue)} question(s) left.")
    if desk.log.path.exists():
        say(f"The reviewed tracks are in {desk.log.path.parent}, and the report is up to date.")
    raise typer.Exit(app.return_code or 0)


def report(
    result: Annotated[Path, typer.Argument(help="A result, its take, a table of tracks, or an evening.")],
    out: Annotated[
        Path | None, typer.Option(help="Default: the result folder, or one beside a table.")
    ] = None,
    fps: TableFps = None,
) -> None:
    """Write report.html and its numbers as CSV, with any review's edits."""
    from swarmscope.offline.report.writing import report_on

    for page in report_on(result, out, fps):
        say(f"Wrote {page}")


def export(
    result: Tracks,
    out: Annotated[Path, typer.Option(help="A .csv, .parquet, .mat, .nc, .braidz or .mp4 file.")],
    kind: Annotated[Format | None, typer.Option("--format", help="Lets --out be a folder.")] = None,
    automatic: Annotated[bool, typer.Option("--automatic", help="Leave out the review's edits.")] = False,
    singular_names: Annotated[
        bool, typer.Option("--singular-names", help="netCDF for movement 0.17 and later.")
    ] = False,
    fps: TableFps = None,
) -> None:
    """Write the tracks for another program, or draw them on the footage."""
    from swarmscope.offline.export import formats
    from swarmscope.offline.results.reading import open_automatic
    from swarmscope.offline.review.smoothing import open_reviewed

    opened = (open_automatic if automatic else open_reviewed)(result, fps)
    with progress_bars() as progress:
        path = formats.export(opened, out, kind, singular_names, progress)
    say(
        f"Wrote {path}"
        + (f", with {opened.edit_count} decision(s) of the review" if opened.edit_count else "")
    )


def backup(
    folder: Annotated[Path, typer.Argument(help="A take, or a folder of takes.")],
    drives: Annotated[list[Path], typer.Argument(help="A folder on each of two drives.")],
    compress: Annotated[
        bool, typer.Option("--compress", help="Compress takes' frames without loss.")
    ] = False,
) -> None:
    """Copy takes to two drives, read them back, and say which are safe to delete."""
    from swarmscope.offline.night.backup import back_up

    with progress_bars() as progress:
        verdicts = list(back_up(folder, drives, compress, progress))
    for verdict in verdicts:
        state = "SAFE to delete" if verdict.safe_to_delete else "KEEP"
        say(
            f"{state}: {verdict.recording} has {len(verdict.copies)} verified copies on "
            f"{verdict.drives} drive(s)."
        )
        for problem in verdict.problems[:_PROBLEMS_SHOWN]:
            say(f"  {problem}")
        if len(verdict.problems) > _PROBLEMS_SHOWN:
            say(f"  And {len(verdict.problems) - _PROBLEMS_SHOWN} more.")
    if troubled := sum(bool(verdict.problems) for verdict in verdicts):
        raise InputError(f"{troubled} take(s) are not fully backed up. The causes are above.")
    if not all(verdict.safe_to_delete for verdict in verdicts):
        warn("A take is safe to delete only when its copies lie on two different drives.")
