"""Memory and time of `track` and `report` on a long table of points: 20 simulated animals in a cage.

Each flies in bouts of about a minute, and sits in between. As with a detector that subtracts the background,
an animal that sits gives no point.
"""

import argparse
import tempfile
from pathlib import Path

import numpy as np

from swarmscope.core.cameras.calibration_file import write_calibration
from swarmscope.core.simulator.simulation import Scene, Simulation

from harness import SWARMSCOPE, measure, print_table, verdict

FPS, ANIMALS, BOUT_S, NOISE_PX = 25, 20, 60, 0.3


def write_points(folder: Path, minutes: int, flying: float, seed: int) -> int:
    """Returns the number of true positions."""
    rng, simulation = np.random.default_rng(seed), Simulation(Scene(animals=ANIMALS, frames=2))
    write_calibration(folder / "calibration.toml", simulation.cameras)
    centre_m, count = simulation.truth().position_m.mean(axis=0), 0
    rates_rad_s, phases = rng.uniform(1, 5, (ANIMALS, 3, 4)), rng.uniform(0, 7, (ANIMALS, 3, 4))
    starts_s = rng.uniform(0, BOUT_S, ANIMALS)
    flies = rng.random((ANIMALS, 60 * minutes // BOUT_S + 2)) < flying
    with (folder / "points.csv").open("w") as file:
        file.write("camera,frame,x_px,y_px\n")
        for frames in np.arange(60 * FPS * minutes).reshape(minutes, -1):
            bouts = ((frames[:, None] / FPS + starts_s) // BOUT_S).astype(int)
            rows, animals = np.nonzero(flies[np.arange(ANIMALS), bouts])
            turns = rates_rad_s[animals] * frames[rows, None, None] / FPS + phases[animals]
            places_m, count = centre_m + 0.07 * np.sin(turns).sum(axis=2), count + len(rows)
            for camera in simulation.cameras:
                pixels = camera.project(places_m) + rng.normal(0, NOISE_PX, (len(rows), 2))
                np.savetxt(file, np.column_stack([frames[rows], pixels]), f"{camera.name},%d,%.2f,%.2f")
    return count


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("minutes", nargs="*", type=int, default=[1, 10])
    parser.add_argument("--flying", type=float, default=1.0, help="The share of the time in flight.")
    parser.add_argument("--seed", type=int, default=201)
    arguments, rows = parser.parse_args(), {}
    for minutes in arguments.minutes:
        with tempfile.TemporaryDirectory() as name:
            folder, out = Path(name), Path(name, "result")
            count = write_points(folder, minutes, arguments.flying, arguments.seed)
            tracked = measure([*SWARMSCOPE, "track", folder / "points.csv", "--fps", FPS, "--out", out])
            reported = measure([*SWARMSCOPE, "report", out])
            with (out / "tracks.csv").open() as file:
                ids = [line.partition(",")[0] for line in file][1:]
            rows[f"{minutes} min, {verdict(out)}"] = {
                "true points": count,
                "tracked over true": len(ids) / count,
                "tracks": len(set(ids)),
                "track MB": tracked.peak_mb,
                "report MB": reported.peak_mb,
                "track s per s": tracked.wall_s / 60 / minutes,
                "report s per s": reported.wall_s / 60 / minutes,
            }
    print_table(rows)
