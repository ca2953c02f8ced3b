"""The experiment of Butail et al. (2012, figure 4): velocity error with and without streak ends.

One simulated mosquito, 1 cm across, flies for 8 s before a clear sky, and is filtered many times.
"""

import tempfile
from pathlib import Path

import numpy as np

from swarmscope.core.progress import no_progress
from swarmscope.core.settings import Settings
from swarmscope.core.simulator.simulation import Scene, Simulation
from swarmscope.offline.analysis.evaluation import evaluate
from swarmscope.offline.swarm import track
from swarmscope.offline.swarm.following import follow_with_particles
from swarmscope.offline.swarm.inputs import prepare_inputs
from swarmscope.offline.swarm.rig.fitting import find_fliers, fit_rig

from harness import print_table

FLIGHTS, FILTER_RUNS = 5, 5


def errors_m_s(simulation: Simulation, folder: Path, settings: Settings) -> tuple[float, float]:
    """Mean velocity error of the particle filter, and after the smoother."""
    scene, truth = simulation.scene, simulation.truth()
    result = track(
        folder / "in", folder / "out", fps=scene.fps, exposure_s=scene.exposure_s, settings=settings
    )
    inputs = prepare_inputs(
        folder / "out/detections", folder / "out", None, None, None, settings, no_progress
    )
    # The first frame of a track has no direction yet.
    differences = [
        t.states[1:, 3:] - truth.velocity_m_s[t.frames[1:]]
        for t in follow_with_particles(fit_rig(inputs, find_fliers(inputs), settings), settings)[0]
    ]
    filtered = np.linalg.norm(np.vstack(differences), axis=1).mean()
    return filtered, evaluate(truth, result.tracks, scene.fps)["velocity_mae_m_s"]


errors = {False: [], True: []}
for flight in range(FLIGHTS):
    scene = Scene(
        seed=flight,
        animals=1,
        frames=200,
        size_px=(1392, 1040),
        view_deg=41,
        baseline_m=0.2,
        spread_m=0.18,
        body_radius_m=0.005,
        clouds=0,
        hedge=0,
    )
    with tempfile.TemporaryDirectory() as folder:
        simulation = Simulation(scene)
        simulation.write(Path(folder) / "in")
        for ends, found in errors.items():
            for seed in range(FILTER_RUNS):
                settings = Settings(
                    method="paper", seed=seed, detection={"max_area_px": 3000}, tracker={"streak_ends": ends}
                )
                found.append(errors_m_s(simulation, Path(folder), settings))
without, with_ends = np.mean(errors[False], axis=0), np.mean(errors[True], axis=0)
print_table(
    {
        stage: {
            "midpoints only, m/s": without[k],
            "with ends, m/s": with_ends[k],
            "better by %": 100 * (1 - with_ends[k] / without[k]),
        }
        for k, stage in enumerate(["particle filter", "after smoothing"])
    }
)
