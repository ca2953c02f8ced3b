"""A camera on a simulated trigger wire. It shows any film, and can simulate a real camera's faults."""

import threading
import time
from collections.abc import Container
from dataclasses import dataclass, replace
from typing import Protocol

from swarmscope.core.arrays import Image
from swarmscope.hw.camera import CameraInfo, Exposure, Grab
from swarmscope.hw.errors import DeviceError
from swarmscope.hw.trigger_box import SimulatedTriggerBox

ECHO_S = 0.002  # the delay of a false second pulse, caused by noise on the wire
_TRANSFER_S = 0.004
_LATCH_EVERY_S = 2.0


class Film(Protocol):
    """What a simulated camera sees."""

    def describe(self) -> CameraInfo:
        """Also does any slow preparation."""

    def image(self, pulse: int, exposure: Exposure) -> Image | None:
        """None where there is no picture, which looks like a missed pulse."""


@dataclass
class Faults:
    """Shared by successive openings of one camera, and changeable while it runs."""

    missed: Container[int] = ()  # pulses that start no exposure
    dropped: Container[int] = ()  # exposed, then lost in transport
    damaged: Container[int] = ()
    doubled: Container[int] = ()  # noise on the wire triggers a second exposure
    unplugged: Container[int] = ()  # pulses during which it is gone
    hang_at: int | None = None  # the driver never returns from this pulse
    delay_s: float = 0.0  # between the pulse and the exposure
    has_clock: bool = True
    most_fps: float | None = None  # a pulse that comes sooner after the last exposure is ignored
    states_rate: bool = True
    gain_power: float = 1.0  # actual decibels per decibel requested


class SimulatedCamera:
    def __init__(
        self, wire: SimulatedTriggerBox, film: Film, faults: Faults | None = None, buffer_s: float = 2.0
    ) -> None:
        """Frames that wait longer than `buffer_s` to be grabbed are dropped."""
        self._wire, self._film, self._faults, self._buffer_s = wire, film, faults or Faults(), buffer_s
        self._exposures: list[tuple[float, Exposure]] = []
        self._seen_until_s, self._counter = 0.0, 0
        self._exposed_s = -float("inf")
        # The time of the last clock synchronisation, and the host's total sleep until then.
        self._latched = 0.0, 0.0
        self._echo: Grab | None = None
        self._closed = threading.Event()

    def open(self, exposure: Exposure) -> CameraInfo:
        info = self._film.describe()
        self._seen_until_s = time.monotonic()
        self._latched = self._seen_until_s, self._wire.host_slept_s
        self._exposures = [(0.0, exposure)]
        if upcoming := self._wire.pulse_after(self._seen_until_s):
            self._check_plug(upcoming[0])
        return replace(info, most_fps=self._faults.most_fps if self._faults.states_rate else None)

    def _check_plug(self, pulse: int) -> None:
        if pulse in self._faults.unplugged:
            raise DeviceError("It is unplugged. Plug it in again.")

    def set_exposure(self, exposure: Exposure) -> None:
        self._exposures = [*self._exposures[-50:], (time.monotonic(), exposure)]

    def grab(self, timeout_s: float) -> Grab | None:
        faults, deadline_s = self._faults, time.monotonic() + timeout_s
        if self._echo is not None:
            echo, self._echo = self._echo, None
            return echo
        while not self._closed.is_set():
            pulse, pulse_s = self._wire.pulse_after(self._seen_until_s) or (-1, float("inf"))
            exposure = next(
                (e for set_s, e in self._exposures[::-1] if set_s < pulse_s), self._exposures[0][1]
            )
            now_s = time.monotonic()
            wait_s = pulse_s + faults.delay_s + exposure.time_s + _TRANSFER_S - now_s
            if wait_s > 0:
                if (left_s := deadline_s - now_s) <= 0:
                    return None
                self._closed.wait(min(wait_s, left_s, 0.02))
                continue
            self._seen_until_s = pulse_s
            self._check_plug(pulse)
            if pulse == faults.hang_at:
                threading.Event().wait()
            is_too_soon = faults.most_fps and pulse_s - self._exposed_s < 1 / faults.most_fps
            if pulse in faults.missed or is_too_soon:
                continue
            self._exposed_s = pulse_s
            if pulse in faults.dropped or -wait_s > self._buffer_s:
                self._counter += 1
                continue
            real = replace(exposure, gain_db=exposure.gain_db * faults.gain_power)
            if (image := self._film.image(pulse, real)) is not None:
                return self._deliver(pulse, pulse_s, now_s, image, exposure, waited=wait_s > -0.01)
        return None

    def _deliver(
        self, pulse: int, pulse_s: float, now_s: float, image: Image, exposure: Exposure, waited: bool
    ) -> Grab:
        """`now_s` is from before the image was rendered, so that rendering adds no delay."""
        faults = self._faults
        self._counter += 1
        if pulse in faults.damaged:
            return Grab(None, now_s, None, None, exposure, waited)
        if now_s - self._latched[0] > _LATCH_EVERY_S:
            self._latched = now_s, self._wire.host_slept_s
        ahead_s = self._wire.host_slept_s - self._latched[1]  # its own clock ran on while the host slept
        exposed_s = pulse_s + faults.delay_s + ahead_s if faults.has_clock else None
        grab = Grab(image, now_s, exposed_s, self._counter, exposure, waited)
        if pulse in faults.doubled:
            self._counter += 1
            self._echo = Grab(
                image // 2, now_s, exposed_s and exposed_s + ECHO_S, self._counter, exposure, True
            )
        return grab

    def close(self) -> None:
        self._closed.set()
