"""One frame camera: its images, numbered by pulse."""

import time
from collections import deque
from collections.abc import Callable

from swarmscope.core.language import N_
from swarmscope.edge.acquisition.numbering import Frame, Numbering
from swarmscope.edge.acquisition.supervision import Supervised, in_background
from swarmscope.hw.camera import CameraDriver, CameraInfo, Exposure
from swarmscope.hw.errors import DeviceError
from swarmscope.hw.trigger import Trigger

_SILENT_S = 2.0
_RECENT_FRAMES = 50


class CameraWorker(Supervised[CameraDriver]):
    def __init__(
        self,
        name: str,
        new_driver: Callable[[], CameraDriver],
        trigger: Trigger,
        exposure: Exposure,
        deliver: Callable[[str, Frame], None],
    ) -> None:
        super().__init__(name, new_driver)
        self.info: CameraInfo | None = None
        self.latest: Frame | None = None
        self.offsets_s: deque[tuple[int, float | None]] = deque(maxlen=25)  # by pulse
        self.recent_losses: deque[set[str]] = deque(maxlen=_RECENT_FRAMES)  # why pulses were lost before each
        self.numbering = Numbering()
        self._trigger, self._exposure, self._deliver = trigger, exposure, deliver

    def set_exposure(self, exposure: Exposure) -> None:
        """Returns at once, so that one stuck camera cannot hold up the others."""
        self._exposure, driver = exposure, self._driver
        if driver is not None and self.armed.is_set():
            in_background(lambda: driver.set_exposure(exposure))

    def _work(self, driver: CameraDriver) -> None:
        opened_with, wakings = self._exposure, self._trigger.allow_for_sleep()
        info = driver.open(opened_with)
        if self._driver is not driver:
            return
        self.info, heard_s = info, time.monotonic()
        self.numbering.reopened(self._trigger.current_pulse() + 1)
        self.armed.set()
        if self._exposure != opened_with:
            driver.set_exposure(self._exposure)
        while self._carry_on(driver):
            grab = driver.grab(0.2)
            if self._trigger.allow_for_sleep() != wakings:
                return  # reopen it: its clock ran on, and it may hold frames from before the sleep
            if grab is not None or not self._trigger.started or self._trigger.fault:
                heard_s = time.monotonic()
            elif time.monotonic() - heard_s > _SILENT_S + 3 * self._trigger.clock.period_s:
                raise DeviceError(N_("It sends no frames. Check its trigger wire."))
            if grab is None or not self._trigger.started or self._driver is not driver:
                continue
            if frame := self.numbering.number(grab, self._trigger.clock):
                self.latest, self.fault = frame, None
                self.offsets_s.append((frame.pulse, frame.offset_s))
                self.recent_losses.append(set(frame.lost_before.values()))
                self._deliver(self.name, frame)
