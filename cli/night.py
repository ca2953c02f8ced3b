"""What runs unattended: the night's reconstruction, and the backup."""

import sys
from pathlib import Path
from typing import Annotated

import typer

from swarmscope.cli.capture import RigOption, load_rig
from swarmscope.cli.console import LanguageOption, progress_bars, say, warn
from swarmscope.cli.morning import FirstSheet, first_sheet
from swarmscope.cli.reconstruction import MaxSpeed, PolarityOption, SettingsFile, keep_blas_to_one_thread
from swarmscope.core.errors import InputError
from swarmscope.core.language import choose_language, counted

_PROBLEMS_SHOWN = 5


def night(
    folder: Annotated[
        Path, typer.Argument(help="A folder that holds takes and plain recordings, at any depth.")
    ],
    fps: Annotated[
        float | None, typer.Option(help="Frames per second, for recordings that do not state it.")
    ] = None,
    exposure_ms: Annotated[
        float | None, typer.Option(help="The exposure time, for recordings that do not state it.")
    ] = None,
    calibration: Annotated[
        Path | None, typer.Option(help="For recordings that have none. To replace one: attach-calibration.")
    ] = None,
    polarity: PolarityOption = None,
    max_speed: MaxSpeed = None,
    settings: SettingsFile = None,
    scheduler: Annotated[
        str | None, typer.Option(help="The address of a dask scheduler, to share the work among machines.")
    ] = None,
    again: Annotated[bool, typer.Option("--again", help="Also redo what is finished.")] = False,
    show: Annotated[bool, typer.Option("--show", help="Only show the queue.")] = False,
    sheet: FirstSheet = False,
    rig: RigOption = None,
    language: LanguageOption = None,
) -> None:
    """Reconstruct every take below a folder, and write its report. Exits 1 if any failed."""
    keep_blas_to_one_thread()
    choose_language(language)
    from swarmscope.offline.night.queue import survey

    if sheet:
        return first_sheet(folder)
    if show:
        activity, jobs = survey(folder)
        say("\n".join([activity, *(job.describe() for job in jobs)]))
        return
    from swarmscope.core.settings import load_settings
    from swarmscope.edge.service.standby import Standby
    from swarmscope.hw.sleep import kept_awake
    from swarmscope.offline.night.run import run_night
    from swarmscope.offline.night.stages import Options

    chosen = load_settings(settings, {"detection.polarity": polarity, "tracker.max_speed_m_s": max_speed})
    exposure_s = None if exposure_ms is None else exposure_ms / 1000
    options = Options(fps, exposure_s, calibration and calibration.absolute(), chosen)
    standby = Standby(load_rig(rig, needed=False))
    with kept_awake("Takes are being reconstructed", warn):
        jobs = run_night(folder, options, say, standby.reason_to_wait, scheduler, again)
    if not jobs:
        warn(
            f"{folder}: holds no take, and no footage beside a calibration.toml. For other files, add "
            "--sheet."
        )
    say(f"{sum(job.state == 'done' for job in jobs)} of {counted(len(jobs), 'recording')} reconstructed.")
    if failed := [job.recording for job in jobs if job.state == "failed"]:
        raise InputError(
            f"Not reconstructed: {', '.join(failed)}. The causes are above; the next night tries again."
        )


def backup(
    folder: Annotated[Path, typer.Argument(help="An evening, a folder of evenings, or one take.")],
    drives: Annotated[list[Path], typer.Argument(help="A folder on each of two drives.")],
    compress: Annotated[
        bool, typer.Option("--compress", help="Compress takes' frames without loss.")
    ] = False,
) -> None:
    """Copy evenings to two drives, read them back, and say which are safe to delete."""
    from swarmscope.hw.sleep import kept_awake
    from swarmscope.offline.night.backup import back_up

    with kept_awake("Takes are being backed up", warn), progress_bars() as progress:
        verdicts = list(back_up(folder, drives, compress, progress))
    for verdict in verdicts:
        state = "SAFE to delete" if verdict.safe_to_delete else "KEEP"
        what = f"{verdict.recording}, with all that it holds," if verdict.is_evening else verdict.recording
        copies = f"{len(verdict.copies)} verified {'copy' if len(verdict.copies) == 1 else 'copies'}"
        say(f"{state}: {what} has {copies} on {counted(verdict.drives, 'drive')}.")
        for problem in verdict.problems[:_PROBLEMS_SHOWN]:
            say(f"  {problem}")
        if len(verdict.problems) > _PROBLEMS_SHOWN:
            say(f"  And {len(verdict.problems) - _PROBLEMS_SHOWN} more.")
    if [verdict.recording for verdict in verdicts] == [folder.resolve()] and not verdicts[0].is_evening:
        say("This covers that take alone. Before deleting its evening, back up the evening's folder.")
    if sys.platform != "linux":
        warn(
            "This system may read a copy from memory. To be sure, plug the drives in anew and back up again."
        )
    if troubled := sum(bool(verdict.problems) for verdict in verdicts):
        raise InputError(f"{counted(troubled, 'folder')} not fully backed up. The causes are above.")
    if not all(verdict.safe_to_delete for verdict in verdicts):
        warn("A take is safe to delete only when its copies lie on two different drives.")
