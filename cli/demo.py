"""A whole simulated evening, through the same code as a real one."""

import shlex
from pathlib import Path
from typing import Annotated

import typer

from swarmscope.cli.console import progress_bars, say, show_figures
from swarmscope.core.errors import InputError

_MARKER = "SIMULATED.txt"


def demo(
    out: Annotated[Path, typer.Option(help="Folder for the evening.")] = Path("swarmscope-demo"),
    seed: Annotated[int, typer.Option(min=0, help="Seed of the simulated swarm.")] = 0,
) -> None:
    """Record a simulated swarm with a mating, reconstruct it, and write its report. Needs no hardware."""
    from swarmscope.core.io.files import write_text
    from swarmscope.core.io.track_table import read_tracks, write_tracks
    from swarmscope.edge.appliance.rehearsal import rehearse
    from swarmscope.offline.analysis.evaluation import evaluate
    from swarmscope.offline.night.run import run_night
    from swarmscope.offline.night.stages import Options

    if out.is_dir() and any(out.iterdir()) and not (out / _MARKER).exists():
        raise InputError(f"{out}: holds other files. Give a new folder to --out.")
    out.mkdir(parents=True, exist_ok=True)
    write_text(out / _MARKER, "Everything in this folder was simulated by `swarmscope demo`.\n")
    say("Dusk. The first run compiles its kernels, which adds a minute or two.")
    with progress_bars() as progress:
        take, truth = rehearse(out, seed, progress)
    write_tracks(out / "truth.csv", truth)
    say("Night.")
    if failed := [job for job in run_night(out, Options(), say) if job.state == "failed"]:
        raise InputError(failed[0].describe())
    say("Morning. The score against the simulation's truth:")
    show_figures(evaluate(truth, read_tracks(take / "result/tracks.csv"), truth.fps() or 1))
    say(f"Report: {take / 'result/report.html'}\nReview: swarmscope review {shlex.quote(str(take))}")
