"""Live analysis, fed a frame at a time so that a busy machine skips none."""

from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest

from swarmscope.core.simulator.simulation import Simulation
from swarmscope.core.streaks.streak import STREAK
from swarmscope.edge.live import analysis, shrinking
from swarmscope.edge.live.analysis import LiveAnalysis
from swarmscope.edge.live.watcher_process import WatcherProcess

from helpers import MATING_SCENE

SCENE = replace(MATING_SCENE, frames=175, couplings_s=(5.4,), grapples_s=(2.8,))


def watched(scene, silent=lambda view, pulse: False):
    """The analysis when the footage has run out, and each flag: when the couple formed, and when it came."""
    simulation, flags, now = Simulation(scene), [], [0]
    names = [camera.name for camera in simulation.cameras]
    live = LiveAnalysis(names, scene.fps, lambda: False, lambda pulse: flags.append((pulse, now[0])))
    live.use_calibration(simulation.cameras)

    def deliver(_):
        if now[0] == scene.frames:
            live._closing.set()
        exposure = SimpleNamespace(time_s=scene.exposure_s)
        for view, name in enumerate(names):
            if not silent(view, now[0]):
                live.offer(
                    name,
                    SimpleNamespace(pulse=now[0], image=simulation.image(view, now[0]), exposure=exposure),
                )
        now[0] += 1

    live._news.wait = deliver
    live._run()
    assert live.fault is None
    return live, np.array(flags) / scene.fps


@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"lit": True, "wing_flicker": 0.3, "hedge": 0.0},
        {"fps": 50.0, "frames": 350, "exposure_s": 0.012},
    ],
    ids=["dark", "lit", "50 frames/s"],
)
def test_the_mating_is_flagged_once_and_soon_and_the_grapple_is_not(changes, monkeypatch):
    monkeypatch.setattr("os.setpriority", lambda *_: None)
    ((formed_s, flagged_s),) = watched(replace(SCENE, **changes))[1]
    assert formed_s == pytest.approx(5.4, abs=0.4) and flagged_s < 6.6


def test_a_watcher_that_dies_is_reported_and_replaced(monkeypatch):
    monkeypatch.setattr("os.setpriority", lambda *_: None)
    monkeypatch.setattr(analysis, "_RETRY_S", 0.0)
    faults, begin = [], WatcherProcess.begin

    def begin_and_die_once(watcher, *arguments):
        begin(watcher, *arguments)
        if not faults:
            watcher._process.kill()

    monkeypatch.setattr(WatcherProcess, "begin", begin_and_die_once)
    monkeypatch.setattr(analysis._log, "exception", faults.append)
    live, _ = watched(replace(SCENE, frames=130, couplings_s=(), grapples_s=()))
    assert len(faults) == 1 and live.status(129).range_m == pytest.approx(2, abs=0.3)


def test_any_two_of_three_cameras_will_do(monkeypatch):
    monkeypatch.setattr("os.setpriority", lambda *_: None)
    _, flags = watched(replace(SCENE, cameras=3), silent=lambda view, pulse: view == 0 and pulse > 10)
    assert len(flags) == 1


def test_a_shrunken_camera_sees_what_the_whole_one_does(monkeypatch):
    monkeypatch.setattr(shrinking, "_CELLS", 2e4)
    simulation = Simulation(SCENE)
    camera, points_m = simulation.cameras[0], simulation.positions_m(np.zeros(1))[0][:8]
    small = shrinking.Shrinking.for_all([simulation.image(0, 0)])
    streaks = np.zeros(8, STREAK)
    streaks["mid_px"] = small.camera(camera).project(points_m)
    assert small.cell_px == 3
    assert small.cells(simulation.image(0, 0))[5, 7] == pytest.approx(
        simulation.image(0, 0)[15:18, 21:24].mean()
    )
    assert small.enlarged(streaks)["mid_px"] == pytest.approx(camera.project(points_m), abs=1e-3)
