"""Writes a tiny sample of everything that users store, into a new folder.

Run it when a format's version rises, and keep the new folder beside the old ones. Those are never rewritten.
It need hold only the formats that changed.
Give it a folder with a neutral path, since some files note where they were made.
"""

import shutil
import sys
from pathlib import Path

import numpy as np

from swarmscope.core.simulator.poses import PoseScene, write_mosquito
from swarmscope.core.simulator.simulation import Scene
from swarmscope.core.take.evening import Evening
from swarmscope.edge.acquisition.devices import simulated_devices
from swarmscope.edge.rig import Rig, write_rig_template
from swarmscope.offline.arena import plane
from swarmscope.offline.arena.session import Session
from swarmscope.offline.arena.setup import ArenaSettings, Film
from swarmscope.offline.events.inputs import Input
from swarmscope.offline.events.snapshots import write_snapshots
from swarmscope.offline.motifs import pipeline
from swarmscope.offline.night.backup import back_up
from swarmscope.offline.night.run import run_night
from swarmscope.offline.night.stages import Options
from swarmscope.offline.report.reviewing import reviewing

sys.path.append(str(Path(__file__).parents[1]))
from arenas import filmed
from rigs import finished, run_for, running


def write_evening(out):
    rig = Rig(
        site={"name": "Sample"},
        live={"enabled": False},
        event_cameras=[{"name": "events", "behind": "left"}],
        cameras=[{"name": "left"}, {"name": "right"}],
    )
    rig = rig.with_capture(data=out / "data", preroll_s=0, auto_exposure=False)
    scene = Scene(
        seed=1,
        animals=2,
        frames=12,
        size_px=(96, 72),
        view_deg=16,
        spread_m=0.03,
        hedge=0,
        baseline_m=0.1,
        body_radius_m=0.006,
    )
    rig.capture.data.mkdir(exist_ok=True)
    with running(rig, simulated_devices(rig, scene, float("inf")), scene.frames / scene.fps) as capture:
        capture.describe_evening(Evening(species="An. gambiae", marker="puits", observers=["A", "B"]))
        run_for(capture, 6)
        capture.mark(note="=un couple, à gauche", pulse=5)
        take = finished(capture)
    take = take.parent.rename(out / "data/evening") / take.name
    run_night(out / "data", Options(), print)
    with reviewing(take) as desk:
        desk.go_to(1, 6)
        desk.split()
        desk.undo()
        desk.redo()
    (out / "compressed").mkdir()
    list(back_up(take, [out / "compressed"], compress=True))
    shutil.rmtree(out / "compressed/evening/take-001/result")


def write_arena(out):
    points = np.array([[100 * x, 50 * y, x, y / 2] for x in range(3) for y in range(3)], float)
    plane.write_plane(out / "floor.toml", plane.Plane(points, 2, "cm"))
    images = filmed([[(30 + 8 * k, 30), (200 - 8 * k, 90)] for k in range(20)])
    settings = ArenaSettings(animals=2, calibration=out / "floor.toml")
    Session(Film("sample", 30, images, lambda: enumerate(images), 20), lambda: settings, out / "arena").play()
    write_snapshots(
        out / "snapshots",
        Input(kind="frames"),
        [("one", images[0][:48, :48], np.array([[20.0, 26, 40, 34]]))],
        True,
    )


def write_motifs(out):
    write_mosquito(out / "poses.csv", PoseScene(frames=250, dropout_share=0))
    pipeline.fit([out / "poses.csv"], out / "motifs", {"fps": 25, "states": 3})


if __name__ == "__main__":
    (folder := Path(sys.argv[1]).absolute()).mkdir()
    write_rig_template(folder / "rig.toml")
    for write in write_evening, write_arena, write_motifs:
        write(folder)
    for made_again in [
        *folder.rglob("*.html"),
        *folder.rglob("analysis"),
        *folder.rglob("evening.csv"),
        *folder.rglob(".*.lock"),
    ]:
        shutil.rmtree(made_again) if made_again.is_dir() else made_again.unlink()
