"""A whole simulated evening, through the same code as a real one. Or footage on which to practise."""

import shutil
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Annotated

import typer

from swarmscope.cli.console import progress_bars, say, show_figures
from swarmscope.core.errors import InputError
from swarmscope.core.io.paths import as_typed

_MARKER = "SIMULATED.txt"


def demo(
    out: Annotated[Path, typer.Option(help="A new folder to write into.")] = Path("swarmscope-demo"),
    seed: Annotated[int, typer.Option(min=0, help="Another number gives another swarm.")] = 0,
    footage: Annotated[
        bool,
        typer.Option(
            "--footage",
            help="Only write two videos and pictures of a board, to calibrate and track yourself.",
        ),
    ] = False,
    tables: Annotated[
        bool, typer.Option("--tables", help="Only write eight tables of tracks, to compare two treatments.")
    ] = False,
) -> None:
    """Record a simulated swarm with a mating, reconstruct it, and write its report. Needs no hardware."""
    from swarmscope.core.io.files import write_text

    if out.is_dir() and any(out.iterdir()) and not (out / _MARKER).exists():
        raise InputError(f"{out}: holds other files. Give a new folder to --out.")
    out.mkdir(parents=True, exist_ok=True)
    write_text(out / _MARKER, "Everything in this folder was simulated by `swarmscope demo`.\n")
    if footage or tables:
        _write_practice(out, seed, footage)
    else:
        _play_evening(out, seed)


def compile_kernels() -> None:
    """Compile the trackers now, so that the first evening and night do not wait."""
    from swarmscope.core.compiling import compile_all

    with progress_bars() as progress:
        compile_all(progress)


def _write_practice(out: Path, seed: int, is_footage: bool) -> None:
    from swarmscope.core.simulator import practice

    with progress_bars() as progress:
        notes = (
            practice.write_practice(out, seed, progress)
            if is_footage
            else practice.write_practice_tables(out, seed)
        )
    say(f"Wrote {out}. Your field notes would say:")
    for note in notes:
        say(f"  {note}")


def _play_evening(out: Path, seed: int) -> None:
    from swarmscope.core.compiling import compile_ahead
    from swarmscope.core.io.track_table import read_tracks, write_tracks
    from swarmscope.edge.appliance.rehearsal import rehearse
    from swarmscope.offline.analysis.evaluation import evaluate
    from swarmscope.offline.night.run import run_night
    from swarmscope.offline.night.stages import Options

    say("Dusk.")
    with progress_bars() as progress, ThreadPoolExecutor(1) as meanwhile:
        compiling = meanwhile.submit(compile_ahead, progress)
        take, truth = rehearse(out, seed, progress)
        compiling.result()
    write_tracks(out / "truth.csv", truth)
    say("Night.")
    if failed := [job for job in run_night(out, Options(), say) if job.state == "failed"]:
        raise InputError(failed[0].describe())
    say("Morning. The score against the simulation's truth:")
    show_figures(evaluate(truth, read_tracks(take / "result/tracks.csv"), truth.fps() or 1))
    say("\nWhat to open next:")
    say(f"  The report, in any browser:  {(take / 'result/report.html').absolute().as_uri()}")
    say(f"  The tracks on the footage:   {as_typed(_this_program(), 'view', out)}")
    say("  What it all means:           the manual's first tutorial, docs/first-evening.md")


def _this_program() -> str:
    """This program's name as the user must type it. After `make demo` it is not on the PATH."""
    is_installed_command = Path(sys.argv[0]).stem == "swarmscope"
    return sys.argv[0] if is_installed_command and not shutil.which("swarmscope") else "swarmscope"
