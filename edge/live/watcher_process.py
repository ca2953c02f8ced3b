"""The couple watcher, in a process of its own.

It is mostly Python. In the service, it would make every camera, writer and detector wait for its turn at the
interpreter, hundreds of times a frame.
"""

import gc
import os
import socket
import subprocess
import sys
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from multiprocessing.connection import Connection

from swarmscope.core.arrays import Floats
from swarmscope.core.cameras.camera import Camera
from swarmscope.core.streaks.streak import ImageStreaks

NICENESS = 15  # of all live analysis, so that it gives way to the recording


@dataclass(frozen=True)
class Seen:
    positions_m: Floats  # of the animals
    couples_m: list[Floats]  # of the flagged couples
    formed: list[int]  # for each couple that is new, the frame in which it formed


class WatcherProcess:
    """If it has died, its methods raise EOFError or OSError. It ends by itself if the service is killed."""

    def __init__(self) -> None:
        near, far = socket.socketpair()
        with near, far:
            self._process = subprocess.Popen(
                [sys.executable, "-P", "-m", __name__, str(far.fileno())],
                stdin=subprocess.DEVNULL,
                pass_fds=[far.fileno()],
                env=os.environ | {"OPENBLAS_NUM_THREADS": "1"},
                start_new_session=True,  # Ctrl-C is for the service
            )
            self._link = Connection(near.detach())

    def begin(self, cameras: Sequence[Camera], fps: float) -> None:
        """Forgets all earlier frames."""
        self._link.send(("begin", (cameras, fps)))

    def step(self, frame: int, views: Sequence[ImageStreaks], exposure_s: float) -> Seen:
        self._link.send(("step", (frame, views, exposure_s)))
        return Seen(*self._link.recv())

    def close(self) -> None:
        self._process.kill()
        self._process.wait()
        self._link.close()


def _serve(link: Connection) -> None:
    os.nice(max(NICENESS - os.nice(0), 0))
    gc.set_threshold(100_000)  # a search for cycles costs several frames' time
    from swarmscope.edge.live.watcher import CoupleWatcher

    with suppress(EOFError, ConnectionError):
        while True:
            order, arguments = link.recv()
            if order == "begin":
                watcher = CoupleWatcher(*arguments)
            else:
                formed = watcher.step(*arguments)
                link.send((watcher.positions_m, watcher.couples_m, formed))


if __name__ == "__main__":
    _serve(Connection(int(sys.argv[1])))
