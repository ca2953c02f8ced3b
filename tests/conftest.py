import gc
import os
import shutil
from contextlib import contextmanager
from pathlib import Path

import hypothesis
import pytest

from swarmscope.core.simulator.simulation import Simulation
from swarmscope.edge.acquisition.devices import simulated_devices
from swarmscope.edge.rig import Rig
from swarmscope.offline.swarm import track

from helpers import HOSTILE, MATING_SCENE, PATIENCE_S, SMALL_SCENE, wait_until, write_program
from rigs import finished, running

os.environ["LANGUAGE"] = "en"
os.environ.setdefault("GOMP_SPINCOUNT", "3000")  # as the command does
gc.set_threshold(100_000)  # likewise
hypothesis.settings.register_profile(
    "seeded", derandomize=True, deadline=None, max_examples=60, database=None
)
hypothesis.settings.load_profile("seeded")


@pytest.fixture(scope="session", autouse=True)
def _no_lock_on_this_machines_sleep(tmp_path_factory):
    folder = tmp_path_factory.mktemp("tools")
    write_program(folder / "systemd-inhibit", "exec cat")
    os.environ["PATH"] = f"{folder}{os.pathsep}{os.environ['PATH']}"


@pytest.fixture(scope="session")
def public_data():
    folder = Path(os.environ.get("SWARMSCOPE_DATA", Path(__file__).parents[2] / "shared/data"))
    if not folder.is_dir():
        pytest.skip("the public data sets are absent; point SWARMSCOPE_DATA at them")
    return folder


@pytest.fixture(scope="session")
def simulation():
    return Simulation(SMALL_SCENE)


@pytest.fixture(scope="session")
def pristine(simulation, tmp_path_factory):
    """The small scene's recording, shared between tests: do not change it."""
    folder = tmp_path_factory.mktemp("pristine")
    simulation.write(folder)
    return folder


@pytest.fixture
def recording(pristine, tmp_path):
    """A copy of the small scene's recording, free to damage."""
    yield Path(shutil.copytree(pristine, tmp_path / "enregistrement à Donéguébougou"))
    shutil.rmtree(tmp_path, ignore_errors=True)


@pytest.fixture(scope="session")
def pristine_take(tmp_path_factory):
    """A recorded take with a marked mating and hostile notes, shared between tests: do not change it."""
    rig = Rig(site={"name": HOSTILE, "team": ["<b>A</b>"]}, live={"enabled": False})
    rig = rig.with_capture(data=tmp_path_factory.mktemp("data"), preroll_s=0, auto_exposure=False)
    devices = simulated_devices(rig, MATING_SCENE, buffer_s=float("inf"))
    with running(rig, devices, MATING_SCENE.frames / MATING_SCENE.fps) as capture:
        wait_until(lambda: capture.recorder.current_frame >= 95)
        capture.mark(note=HOSTILE, pulse=95)
        return finished(capture)


@pytest.fixture(scope="session")
def tracked_take(pristine_take, tmp_path_factory):
    """The same with its result, likewise shared."""
    take = shutil.copytree(pristine_take, tmp_path_factory.mktemp("tracked") / "evening/take-001")
    track(take, take / "result")
    return take


@pytest.fixture
def result(tracked_take, tmp_path):
    """A copy of that result, free to edit."""
    return shutil.copytree(tracked_take / "result", tmp_path / "résultat 1")


@pytest.fixture(scope="session")
def browser():
    if (chromium := shutil.which("chromium")) is None:
        pytest.skip("Chromium is not installed")
    from playwright.sync_api import expect, sync_playwright

    quiet = [
        "--disable-background-networking",
        "--disable-component-update",
        "--disable-sync",
        "--disable-quic",
    ]

    @contextmanager
    def new_page(**options):
        # Playwright runs an event loop for as long as it is open, which the interface's tests cannot share.
        with sync_playwright() as playwright:
            page = playwright.chromium.launch(executable_path=chromium, args=quiet).new_page(**options)
            page.set_default_timeout(1000 * PATIENCE_S)
            expect.set_options(timeout=1000 * PATIENCE_S)
            yield page

    return new_page
