"""Reading a slow device in a thread of its own, so that its failure affects nothing else."""

import threading
import time
from collections.abc import Callable
from typing import Generic, TypeVar

from swarmscope.core.language import N_
from swarmscope.hw.errors import DeviceError

Reading = TypeVar("Reading")
_PATIENCE_S = 15.0


class Poller(Generic[Reading]):
    def __init__(
        self,
        name: str,
        read: Callable[[], Reading],
        every_s: float,
        on_reading: Callable[[float, Reading], None],
    ) -> None:
        self._latest: Reading | None = None
        self.read_s = 0.0
        self.fault: str | None = None
        self.tried = threading.Event()
        self._name, self._read, self._every_s, self._on_reading = name, read, every_s, on_reading
        self._closing = threading.Event()

    @property
    def latest(self) -> Reading | None:
        """None after a failure, or while the device hangs: a stale reading must not look current."""
        return self._latest if time.monotonic() - self.read_s < self._every_s + _PATIENCE_S else None

    def start(self) -> None:
        threading.Thread(target=self._run, name=self._name, daemon=True).start()

    def close(self) -> None:
        self._closing.set()

    def _run(self) -> None:
        due_s = time.monotonic()
        while not self._closing.wait(due_s - time.monotonic()):
            due_s = max(due_s + self._every_s, time.monotonic())
            try:
                reading = self._read()
                self._latest, self.read_s, self.fault = reading, time.monotonic(), None
                self._on_reading(self.read_s, reading)
            except Exception as error:
                message = (
                    str(error)
                    if isinstance(error, DeviceError)
                    else N_("The {name} failed ({error}). Replug it.", name=self._name, error=repr(error))
                )
                self._latest, self.fault = None, message
            self.tried.set()
