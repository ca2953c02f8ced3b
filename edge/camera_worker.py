"""Keeping one camera delivering, whatever happens to it."""

import logging
import threading
import time
from collections import deque
from collections.abc import Callable
from contextlib import suppress

from swarmscope.edge.numbering import Frame, Numbering
from swarmscope.hw.camera import CameraDriver, CameraInfo, Exposure
from swarmscope.hw.errors import DeviceError
from swarmscope.hw.trigger import Trigger

_log = logging.getLogger(__name__)
_RETRY_S = 0.3
_HUNG_S = 1.5
_HUNG_OPENING_S = 30.0
_SILENT_S = 2.0


class CameraWorker:
    """Each opening gets a thread of its own, since a driver that hangs can only be left behind."""

    def __init__(
        self,
        name: str,
        new_driver: Callable[[], CameraDriver],
        trigger: Trigger,
        exposure: Exposure,
        deliver: Callable[[str, Frame], None],
    ) -> None:
        self.name = name
        self.info: CameraInfo | None = None
        self.latest: Frame | None = None
        self.fault: str | None = None
        self.armed = threading.Event()
        self.offsets_s: deque[tuple[int, float | None]] = deque(maxlen=25)  # by pulse
        self.numbering = Numbering()
        self._new_driver, self._trigger, self._exposure, self._deliver = (
            new_driver,
            trigger,
            exposure,
            deliver,
        )
        self._driver: CameraDriver | None = None
        self._thread: threading.Thread | None = None
        self._due_s = 0.0  # by when the thread must have shown that it lives

    def tend(self) -> None:
        """Call this often: it opens the camera, and again after it has failed or hung."""
        if time.monotonic() < self._due_s:
            return
        if self._driver is not None:
            self._abandon(f"Camera {self.name} has hung, and is being reopened. If this lasts, replug it.")
        self._driver, self._due_s = self._new_driver(), time.monotonic() + _HUNG_OPENING_S
        self._thread = threading.Thread(target=self._run, args=(self._driver,), name=self.name, daemon=True)
        self._thread.start()

    def set_exposure(self, exposure: Exposure) -> None:
        """Returns at once, so that one stuck camera cannot hold up the others."""
        self._exposure, driver = exposure, self._driver
        if driver is not None and self.armed.is_set():
            _in_background(lambda: driver.set_exposure(exposure))

    def close(self) -> None:
        self._due_s, self._driver = float("inf"), None
        if self._thread is not None:
            self._thread.join(1.0)

    def _abandon(self, fault: str) -> None:
        driver, self._driver, self.fault = self._driver, None, fault
        self.armed.clear()
        if driver is not None:
            _in_background(driver.close)

    def _run(self, driver: CameraDriver) -> None:
        fault = None
        try:
            self._grab_from(driver)
        except DeviceError as error:
            fault = f"Camera {self.name}: {error}"
        except Exception as error:  # a driver's bug must not end the evening
            _log.exception("camera %s failed", self.name)
            fault = f"Camera {self.name} failed ({error!r}), and is being reopened."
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

    def _grab_from(self, driver: CameraDriver) -> None:
        opened_with = self._exposure
        info = driver.open(opened_with)
        if self._driver is not driver:
            return
        self.info, heard_s = info, time.monotonic()
        self.numbering.reopened(self._trigger.current_pulse() + 1)
        self.armed.set()
        if self._exposure != opened_with:
            driver.set_exposure(self._exposure)
        while self._driver is driver:
            self._due_s = time.monotonic() + _HUNG_S
            grab = driver.grab(0.2)
            if grab is not None or not self._trigger.started or self._trigger.fault:
                heard_s = time.monotonic()
            elif time.monotonic() - heard_s > _SILENT_S + 3 * self._trigger.clock.period_s:
                raise DeviceError("It sends no frames. Check its trigger wire.")
            if grab is None or not self._trigger.started or self._driver is not driver:
                continue
            if frame := self.numbering.number(grab, self._trigger.clock):
                self.latest, self.fault = frame, None
                self.offsets_s.append((frame.pulse, frame.offset_s))
                self._deliver(self.name, frame)


def _in_background(call: Callable[[], None]) -> None:
    def quietly() -> None:
        with suppress(DeviceError):  # the grabbing thread will meet the same fault, and report it
            call()

    threading.Thread(target=quietly, daemon=True).start()
