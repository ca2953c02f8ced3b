"""Decoding against faery, memory on a 2 GB file, and classical tracking against real time."""

import argparse
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

import faery

from swarmscope.core.events.files import open_events, survey_events
from swarmscope.core.events.raw import split_header
from swarmscope.core.simulator.event_sensor import SensorModel
from swarmscope.core.simulator.tank import Tank, TankScene

from harness import DATA, SWARMSCOPE, measure, print_table


def best_s(work: Callable[[], object], repeats: int = 15) -> float:
    times_s = []
    for _ in range(repeats):
        started = time.perf_counter()
        work()
        times_s.append(time.perf_counter() - started)
    return min(times_s)


def decoding(path: Path) -> dict[str, float]:
    def ours() -> int:
        return sum(len(batch.events) for batch, _ in open_events(path).batches())

    def theirs() -> int:
        if path.suffix == ".aedat4":
            return sum(len(packet) for _, packet in faery.aedat.Decoder(path))
        return sum(len(packet.get("events", ())) for packet in faery.evt.Decoder(path, size_px, None))

    size_px, ours_s = open_events(path).size_px, best_s(ours)
    return {"million events/s": ours() / ours_s / 1e6, "times faery's rate": best_s(theirs) / ours_s}


def memory(sample: Path, folder: Path) -> None:
    data, rows = sample.read_bytes(), {}
    length = split_header(data, sample)[1]
    for megabytes in (20, 2000):
        with (folder / "large.raw").open("wb") as file:
            file.write(data[:length])
            while file.tell() < megabytes * 1e6:
                file.write(data[length:])
        rows[f"{megabytes} MB"] = {
            "peak MB": measure([*SWARMSCOPE, "events", "info", folder / "large.raw"]).peak_mb
        }
    (folder / "large.raw").unlink()
    print_table(rows)


def tracking(path: Path, seconds: float) -> None:
    """The paper's sensor and rate: 1280x720, and 120 updates a second."""
    scene = TankScene(
        seed=201, fish=6, seconds=seconds, size_px=(1280, 720), sensor=SensorModel(noise_hz=0.3)
    )
    Tank(scene).write_events(path, "top-events")
    rate, rows = survey_events(open_events(path)).events / seconds, {}
    for kind in ("intensity", "surface"):
        command = [*SWARMSCOPE, "events", "track", path, "--out", path.with_suffix(""), "--input", kind]
        wall_s = min(measure(command).wall_s for _ in range(2))
        rows[kind] = {"events/s": rate, "times real time": seconds / wall_s}
    print_table(rows)


if __name__ == "__main__":
    argparse.ArgumentParser(description=__doc__).parse_args()
    files = [path for path in sorted((DATA / "events").iterdir()) if path.suffix in (".raw", ".aedat4")]
    print_table({path.name: decoding(path) for path in files})
    with tempfile.TemporaryDirectory() as scratch:
        memory(DATA / "events/expelliarmus_evt3.raw", Path(scratch))
        tracking(Path(scratch, "tank.raw"), 60)
