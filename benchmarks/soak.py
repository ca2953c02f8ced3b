"""The service through repeated takes, with a client that watches: does it hold on to memory or handles?"""

import argparse
import shutil
import subprocess
import tempfile
import time
from pathlib import Path

import httpx
import numpy as np
import psutil

from swarmscope.core.simulator.simulation import Scene, Simulation
from swarmscope.core.take.manifest import read_manifest
from swarmscope.core.take.verify import verify

from harness import SWARMSCOPE, print_table

RIG = "[capture]\npreroll_s = 2\n[service]\nport = 0\n"
TAKE_S = 8


def one_take(http: httpx.Client) -> str:
    take = http.post("/mark").raise_for_status().json()["take"]
    for _ in range(2 * TAKE_S):
        http.get("/status").raise_for_status()
        http.get("/preview/left")
        time.sleep(0.5)
    http.post("/stop").raise_for_status()
    while http.get("/status").json()["state"] != "idle":
        time.sleep(0.2)
    time.sleep(3)
    return take


def soak(work: Path, http: httpx.Client, service: psutil.Process, minutes: float) -> None:
    rows, lost, unsound, end_s = [], 0, 0, time.monotonic() + 60 * minutes
    while time.monotonic() < end_s:
        take = work / "data" / one_take(http)
        rows.append([service.memory_info().rss / 2**20, service.num_fds(), service.num_threads()])
        lost, unsound = lost + read_manifest(take).lost_frames, unsound + bool(verify(take))
        shutil.rmtree(take)
    columns = ("memory MB", "file handles", "threads")
    fifths = enumerate(np.array_split(rows, 5), 1)
    print_table(
        {f"fifth {k}": dict(zip(columns, np.median(part, axis=0), strict=True)) for k, part in fifths}
    )
    print(f"{len(rows)} takes, {lost} frames lost, {unsound} failed to verify")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--minutes", type=float, default=30)
    minutes = parser.parse_args().minutes
    with tempfile.TemporaryDirectory() as folder:
        work = Path(folder)
        Simulation(Scene(animals=8, frames=250, size_px=(480, 360), view_deg=24, spread_m=0.08)).write(
            work / "film"
        )
        (work / "rig.toml").write_text(RIG)
        command = [*SWARMSCOPE, "serve", "--rig", work / "rig.toml", "--replay", work / "film"]
        with (work / "log").open("w") as log, subprocess.Popen(command, stdout=log) as process:
            try:
                while not (said := [s for s in (work / "log").read_text().splitlines() if "Listening" in s]):
                    if process.poll() is not None:
                        raise SystemExit("The service did not start.")
                    time.sleep(0.5)
                with httpx.Client(base_url=said[0].split()[-1], trust_env=False, timeout=60) as http:
                    time.sleep(3)
                    soak(work, http, psutil.Process(process.pid), minutes)
            finally:
                process.terminate()


if __name__ == "__main__":
    main()
