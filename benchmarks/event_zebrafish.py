"""Detection on FastTrack's real zebrafish, with events simulated from its frames at a supposed 25 frames/s.

The networks learn from the first 150 frames, model-labelled by the classical detector on the grey frames. All
are scored on the last 50: a fish is found if a box of its own holds FastTrack's position.
"""

import argparse
import tempfile
from pathlib import Path

import numpy as np

from swarmscope.core.estimation.assignment import match_below
from swarmscope.core.events.batch import EDGE, Batch
from swarmscope.core.events.encoding import encode_evt3, evt3_header, header_bytes
from swarmscope.core.footage.recording import View, open_one_camera
from swarmscope.core.io.tables import read_table
from swarmscope.core.progress import no_progress
from swarmscope.core.simulator.event_sensor import EventSensor, SensorModel
from swarmscope.offline.events.boxes import centres
from swarmscope.offline.events.classical import ClassicalDetector
from swarmscope.offline.events.inputs import Input, Pictures
from swarmscope.offline.events.networks import YoloDetector
from swarmscope.offline.events.snapshots import write_snapshots
from swarmscope.offline.events.training import train

from harness import DATA, print_table

PERIOD_US = 40_000
LEARNT = 150


def simulate(frames: View, path: Path) -> View:
    sensor, data = None, header_bytes(evt3_header(frames.size_px))
    for frame, image in frames.images():
        light, time_us = image.astype(np.float32) / 180, (frame + 1) * PERIOD_US
        sensor = sensor or EventSensor(light, SensorModel(), np.random.default_rng(0))
        batch = Batch(sensor.watch(light, time_us), np.array([(time_us, 0, 1)], EDGE))
        data += encode_evt3(batch, time_us - PERIOD_US, time_us)
    path.write_bytes(data)
    return open_one_camera(path).views[0]


def score(found: dict[int, np.ndarray]) -> dict[str, float]:
    table = read_table(DATA / "zebrafish/fasttrack-result.tsv", ("xbody", "ybody", "imagenumber"))
    bodies_px, frames = (
        np.column_stack([table.numbers("xbody"), table.numbers("ybody")]),
        table.integers("imagenumber"),
    )
    errors_px, boxes = [], 0
    for frame in range(LEARNT, 200):
        theirs, ours = bodies_px[frames == frame][:, None], found[frame][:, :4]
        inside = ((theirs >= ours[:, :2] - 2) & (theirs <= ours[:, 2:] + 2)).all(axis=2)
        apart = np.where(inside, np.linalg.norm(theirs - centres(ours), axis=2), np.inf)
        errors_px, boxes = [*errors_px, *apart[match_below(apart, 100)]], boxes + len(ours)
    return {
        "recall": len(errors_px) / (frames >= LEARNT).sum(),
        "precision": len(errors_px) / boxes,
        "median px": np.median(errors_px),
    }


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--steps", type=int, default=800)
    steps, rows, labels = parser.parse_args().steps, {}, {}
    with tempfile.TemporaryDirectory() as scratch:
        frames = open_one_camera(DATA / "zebrafish/frames").views[0]
        events = simulate(frames, Path(scratch, "fish.raw"))
        for kind, view in (("frames", frames), ("intensity", events), ("surface", events)):
            pictures, model = Pictures(view, Input(kind=kind)), Path(scratch, f"{kind}.onnx")
            shown, classical = dict(pictures.stream()), ClassicalDetector(pictures)
            found = {frame: classical(picture) for frame, picture in shown.items()}
            rows[f"{kind}, classical"], labels = score(found), labels or found
            if steps:
                snapshots = ((str(k), shown[k], labels[k][:, :4]) for k in range(LEARNT))
                write_snapshots(Path(scratch, kind), Input(kind=kind), snapshots, model_labelled=True)
                train(Path(scratch, kind), model, steps, 0, no_progress)
                network = YoloDetector(model)
                rows[f"{kind}, network"] = score(
                    {frame: network(shown[frame]) for frame in range(LEARNT, 200)}
                )
    print_table(rows)
