"""Each vendor's driver runs in a process of its own.

Opening a Prophesee camera holds the GIL for seconds, and pylon can hang forever. Neither may stall another
camera or the writers. Killing the process also frees a camera that its library does not release.
"""

import threading
from collections.abc import Callable, Mapping
from contextlib import suppress
from typing import Any

from swarmscope.core.child_process import ChildEnded, ChildProcess
from swarmscope.core.language import N_
from swarmscope.hw.camera import Exposure
from swarmscope.hw.errors import DeviceError

_CLOSING_S = 0.8  # after which a driver that has not closed is killed


class Isolated:
    """Makes the drivers of one camera.

    The process is reused as long as each driver closes cleanly. An absent camera is tried several times a
    second, and a new process each time would drain the battery.
    """

    def __init__(
        self, new_driver: Callable[[], object], environment: Mapping[str, str] | None = None
    ) -> None:
        self.new_driver, self._environment = new_driver, environment
        self._idle: list[ChildProcess] = []

    def __call__(self) -> "RemoteDriver":
        return RemoteDriver(self)

    def lend(self) -> ChildProcess:
        with suppress(IndexError):
            if (child := self._idle.pop()).is_alive:
                return child
        return ChildProcess(self._environment)

    def take_back(self, child: ChildProcess) -> None:
        self._idle.append(child)


class RemoteDriver:
    """A CameraDriver or an EventDriver, whichever the one in the other process is."""

    def __init__(self, source: Isolated) -> None:
        self._source = source
        self._child: ChildProcess | None = None
        self._closing = threading.Lock()

    def _call(self, method: str, *arguments: object, lane: int = 0) -> Any:
        if (child := self._child) is None:
            raise DeviceError(N_("It is closed, and is being reopened."))
        try:
            if method == "open":
                child.make(self._source.new_driver)
            return child.call(method, *arguments, lane=lane)
        except ChildEnded as error:
            text = N_(
                "Its driver crashed ({error}), and is being started again. If this lasts, replug it.",
                error=error,
            )
            raise DeviceError(text) from error

    def open(self, *settings: object) -> Any:
        self._child = self._source.lend()
        return self._call("open", *settings)

    def grab(self, timeout_s: float) -> Any:
        return self._call("grab", timeout_s)

    def read(self) -> Any:
        return self._call("read")

    def set_exposure(self, exposure: Exposure) -> None:
        self._call("set_exposure", exposure, lane=1)

    def close(self) -> None:
        with self._closing:
            child, self._child = self._child, None
        if child is None:
            return
        time_limit = threading.Timer(_CLOSING_S, child.kill)
        time_limit.start()
        with suppress(Exception):  # a driver left open ends with its process, or is replaced
            child.call("close")
        time_limit.cancel()
        time_limit.join()
        self._source.take_back(child)
