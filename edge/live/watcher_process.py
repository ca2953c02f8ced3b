"""The watcher, in a process of its own.

It is mostly Python code. In the service's process it would hold the GIL, and delay the threads of the
cameras, writers and detectors hundreds of times a frame.
"""

import gc
import os
from collections.abc import Sequence
from dataclasses import dataclass

from swarmscope.core.arrays import Floats
from swarmscope.core.cameras.camera import Camera
from swarmscope.core.child_process import ChildProcess
from swarmscope.core.streaks.streak import ImageStreaks
from swarmscope.edge.status import SwarmStatus

NICENESS = 15  # of all live analysis, so that it gives way to the recording


@dataclass(frozen=True)
class Seen:
    formed: list[int]  # for each couple that is new, the frame in which it formed
    couples_m: list[Floats]  # of the flagged couples
    swarm: SwarmStatus | None  # None unless the swarm was counted in this step


class WatcherProcess:
    """If it has died, its methods raise ChildEnded."""

    def __init__(self) -> None:
        self._child = ChildProcess()

    def begin(self, cameras: Sequence[Camera], fps: float) -> None:
        """Forgets all earlier frames."""
        self._child.make(_new_watcher, cameras, fps, NICENESS)

    def step(self, frame: int, views: Sequence[ImageStreaks], exposure_s: float) -> Seen:
        return Seen(*self._child.call("step", frame, views, exposure_s))

    def close(self) -> None:
        self._child.kill()


def _new_watcher(cameras: Sequence[Camera], fps: float, niceness: int) -> object:
    os.nice(max(niceness - os.nice(0), 0))
    gc.set_threshold(100_000)  # a garbage collection takes several frame periods
    from swarmscope.edge.live.watcher import Watcher

    return Watcher(cameras, fps)
