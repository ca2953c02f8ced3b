"""Keeping one device open: it is reopened after it fails or hangs."""

import logging
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from typing import Generic, Protocol, TypeVar

from swarmscope.core.language import N_
from swarmscope.hw.errors import DeviceError

_log = logging.getLogger(__name__)
_RETRY_S = 0.3  # from a failure to the next opening
_HUNG_S = 1.5  # a driver's calls return within 0.2 s
_HELD_UP_S = 1.0  # a longer gap between calls of `tend` means that the whole service stalled
_HUNG_OPENING_S = 30.0  # a vendor's library is slow to load, and to find its camera


class Closable(Protocol):
    def close(self) -> None: ...


Driver = TypeVar("Driver", bound=Closable)


class Supervised(Generic[Driver]):
    """Opens each driver in a new thread, since a thread that hangs cannot be stopped, only abandoned."""

    def __init__(self, name: str, new_driver: Callable[[], Driver]) -> None:
        self.name, self._new_driver = name, new_driver
        self.fault: str | None = None
        self.armed = threading.Event()
        self._driver: Driver | None = None
        self._thread: threading.Thread | None = None
        self._due_s = 0.0  # the thread counts as hung unless it reports by this time
        self._tended_s = time.monotonic()

    def _work(self, driver: Driver) -> None:
        """Open it, and use it for as long as `_carry_on` allows."""
        raise NotImplementedError

    def _carry_on(self, driver: Driver) -> bool:
        if self._driver is driver:
            self._due_s = time.monotonic() + _HUNG_S
        return self._driver is driver

    def _put_off_opening(self, driver: Driver) -> bool:
        """Like `_carry_on`, but with the longer deadline, for a driver that waits to be opened."""
        if self._driver is driver:
            self._due_s = time.monotonic() + _HUNG_OPENING_S
        return self._driver is driver

    def tend(self) -> None:
        """Call this often: it opens the camera, and again after it has failed or hung."""
        now_s = time.monotonic()
        if now_s - self._tended_s > _HELD_UP_S and self._driver is not None:
            self._due_s = max(self._due_s, now_s + _HUNG_S)
        self._tended_s = now_s
        if now_s < self._due_s:
            return
        if self._driver is not None:
            self._abandon(
                N_("Camera {name} has hung, and is being reopened. If this lasts, replug it.", name=self.name)
            )
        self._driver, self._due_s = self._new_driver(), time.monotonic() + _HUNG_OPENING_S
        self._thread = threading.Thread(target=self._run, args=(self._driver,), name=self.name, daemon=True)
        self._thread.start()

    def close(self) -> None:
        self._due_s, self._driver = float("inf"), None
        if self._thread is not None:
            self._thread.join(1.0)

    def _abandon(self, fault: str) -> None:
        driver, self._driver, self.fault = self._driver, None, fault
        self.armed.clear()
        if driver is not None:
            in_background(driver.close)

    def _run(self, driver: Driver) -> None:
        fault = None
        try:
            self._work(driver)
        except DeviceError as error:
            fault = N_("Camera {name}: {error}", name=self.name, error=error)
        except Exception as error:  # a driver's bug must not end the evening
            _log.exception("camera %s failed", self.name)
            fault = N_(
                "Camera {name} failed ({error}), and is being reopened.", name=self.name, error=repr(error)
            )
        if self._driver is driver:
            self.fault, self._due_s = fault, time.monotonic() + _HUNG_S
            self.armed.clear()
            with suppress(DeviceError):
                driver.close()
            if self._driver is driver:
                self._driver, self._due_s = None, time.monotonic() + _RETRY_S
        else:
            with suppress(DeviceError):
                driver.close()


def in_background(call: Callable[[], None]) -> None:
    def quietly() -> None:
        with suppress(DeviceError):  # the grabbing thread will meet the same fault, and report it
            call()

    threading.Thread(target=quietly, daemon=True).start()
