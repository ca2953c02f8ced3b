"""The demonstration: a simulated swarm, tracked, scored and drawn."""

from pathlib import Path

from swarmscope.core.errors import InputError
from swarmscope.core.files import write_text
from swarmscope.core.progress import Progress
from swarmscope.core.simulator.simulation import Scene, Simulation
from swarmscope.core.track_table import write_tracks
from swarmscope.offline.analysis.evaluation import Figures, evaluate
from swarmscope.offline.analysis.figures import draw_tracks
from swarmscope.offline.swarm import Result, track

_MARKER = "SIMULATED.txt"


def run_demo(out: Path, seed: int, progress: Progress) -> tuple[Result, Figures, Path]:
    """Returns the result, its score and the path of its picture."""
    if out.is_dir() and any(out.iterdir()) and not (out / _MARKER).exists():
        raise InputError(
            f"{out}: holds other files, which the demo might overwrite. Give a new folder to --out."
        )
    out.mkdir(parents=True, exist_ok=True)
    write_text(out / _MARKER, "Everything in this folder was simulated by `swarmscope demo`.\n")
    scene = Scene(seed=seed)
    simulation = Simulation(scene)
    simulation.write(out / "recording", progress)
    truth = simulation.truth()
    write_tracks(out / "truth.csv", truth)
    result = track(out / "recording", out, fps=scene.fps, exposure_s=scene.exposure_s, progress=progress)
    title = f"{scene.animals} simulated mosquitoes: tracks in colour, truth in grey"
    draw_tracks(out / "tracks.png", result.tracks, title, truth)
    return result, evaluate(truth, result.tracks, scene.fps), out / "tracks.png"
