"""Finds the kernels that each kind of work calls, on tiny simulated scenes. Run it to write kernels.json."""

import json
import subprocess
import sys
import time
from itertools import islice
from pathlib import Path
from pkgutil import resolve_name
from tempfile import TemporaryDirectory

import numpy as np
from numba import types
from numba.extending import is_jitted
from numba.np.numpy_support import as_dtype

LIST = Path(__file__).parents[1] / "core/kernels.json"
_LIVE_PATIENCE_S = 1800.0


def _ours():
    modules = [
        (name, module) for name, module in sorted(sys.modules.items()) if name.startswith("swarmscope.")
    ]
    return [(module, name, value) for module, own in modules for name, value in vars(own).items()]


def _described(kind):
    """As `compiling.example` takes it."""
    if isinstance(kind, types.BaseNamedTuple):
        return {f"{kind.instance_class.__module__}:{kind.instance_class.__name__}": [*map(_described, kind)]}
    if isinstance(kind, types.BaseTuple):
        return [*map(_described, kind)]
    if isinstance(kind, types.Array):
        assert kind.layout == "C" and kind.mutable, f"{kind} would have the kernel compiled once more"
        return f"{_described(kind.dtype)} {kind.ndim}"
    if (dtype := as_dtype(kind)).names:
        return next(
            f"{m}:{name}" for m, name, value in _ours() if isinstance(value, np.dtype) and value == dtype
        )
    return f"numpy:{dtype.name}"


def called_kernels():
    """So far, in this process. One that is loaded from the cache loads none of those that it calls."""
    found = {}
    for module, name, kernel in _ours():
        if is_jitted(kernel) and kernel.py_func.__module__ == module and kernel.signatures:
            try:
                found[f"{module}:{name}"] = sorted(
                    ([*map(_described, own)] for own in kernel.signatures), key=str
                )
            except (AssertionError, NotImplementedError, StopIteration) as error:
                found[f"{module}:{name}"] = f"cannot be listed: {error}"
    return found


def kernels_of_all_work():
    """In a process of its own. The cache must be warm."""
    return json.loads(subprocess.check_output([sys.executable, __file__, "--print"]))


def _capture(folder):
    from swarmscope.core.simulator.simulation import Scene
    from swarmscope.edge.acquisition.devices import simulated_devices
    from swarmscope.edge.appliance.capture import Capture
    from swarmscope.edge.rig import Rig

    rig = Rig().with_capture(data=folder, preroll_s=0)
    scene = Scene(animals=5, size_px=(320, 240), view_deg=24, spread_m=0.08, hedge=0.08)
    capture, deadline_s = Capture(rig, simulated_devices(rig, scene)), time.monotonic() + _LIVE_PATIENCE_S
    try:
        capture.arm()
        capture.run()
        while (
            not (capture.live.status(capture.array.trigger.current_pulse()).range_m or capture.live.fault)
            and time.monotonic() < deadline_s
        ):
            time.sleep(0.2)
    finally:
        capture.close()


def _swarm(folder):
    from swarmscope.core.background.binning import binned
    from swarmscope.core.simulator.simulation import Scene, Simulation
    from swarmscope.offline.night.stages import Options, plan, run_stage
    from swarmscope.offline.swarm import track

    for kind in (np.uint8, np.float32):  # of videos, and of steadying pictures that are larger than these
        binned(np.zeros((4, 4), kind), 2)
    scene = Scene(animals=8, frames=60, size_px=(480, 360), view_deg=24, spread_m=0.08, couplings_s=(1.2,))
    Simulation(scene).write(folder)
    track(folder, folder / "result", fps=scene.fps, exposure_s=scene.exposure_s)
    run_stage("report", plan(folder, Options(scene.fps, scene.exposure_s), None))


def _events(folder):
    from swarmscope.core.simulator.tank import Tank, TankScene
    from swarmscope.offline.events.inputs import Input
    from swarmscope.offline.events.pipeline import BoxSettings, Source, track_boxes

    Tank(TankScene(fish=2, seconds=0.5)).write(folder)
    for chosen in Input(kind="intensity"), Input(kind="surface"):
        track_boxes(Source(folder), folder / chosen.kind, BoxSettings(input=chosen))
    track_boxes(Source(folder), folder / "sort", BoxSettings(sort=True))


def _arena(folder):
    from swarmscope.core.simulator.arena import Arena, ArenaScene
    from swarmscope.offline.arena.session import Session
    from swarmscope.offline.arena.setup import ArenaSettings, Film

    scene = ArenaScene()
    images = [image for image, _ in islice(Arena(scene).play(), 90)]
    frames = [*images, images[-1].astype("float32")]  # as a picture is once it has been steadied
    film = Film("", scene.fps, images[::3], lambda: enumerate(frames), len(frames), folder)
    Session(film, lambda: ArenaSettings(animals=scene.animals), folder).play()


def _size(name):
    """Of its compiled code, which stands for the time that it takes to compile."""
    kernel = resolve_name(name)
    return sum(
        p.stat().st_size for p in Path(kernel.stats.cache_path).glob(f"*.{kernel.py_func.__qualname__}-*")
    )


if __name__ == "__main__" and sys.argv[1:]:
    for work in _capture, _swarm, _events, _arena:
        with TemporaryDirectory() as scratch:
            work(Path(scratch))
    print(json.dumps(called_kernels()))
elif __name__ == "__main__":
    kernels_of_all_work()  # fills the cache
    kernels = kernels_of_all_work()
    for name in [name for name, own in kernels.items() if isinstance(own, str)]:
        print(name, kernels.pop(name))
    lines = [f'"{name}": {json.dumps(kernels[name])}' for name in sorted(kernels, key=_size, reverse=True)]
    LIST.write_text("{\n" + ",\n".join(lines) + "\n}\n")
