"""What runs unattended: the night's reconstruction, and the backup."""

from pathlib import Path
from typing import Annotated

import typer

from swarmscope.cli.capture import RigOption, load_rig
from swarmscope.cli.console import progress_bars, say, warn
from swarmscope.cli.reconstruction import MaxSpeed, PolarityOption, SettingsFile
from swarmscope.core.errors import InputError

_PROBLEMS_SHOWN = 5


def night(
    folder: Annotated[Path, typer.Argument(help="Holds takes and plain recordings, at any depth.")],
    fps: Annotated[float | None, typer.Option(help="For recordings that do not state it.")] = None,
    exposure_ms: Annotated[float | None, typer.Option(help="For recordings that do not state it.")] = None,
    calibration: Annotated[
        Path | None, typer.Option(help="For recordings that have none. To replace one: attach-calibration.")
    ] = None,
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
