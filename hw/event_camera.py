"""What every event camera offers, and a simulated one on the simulated trigger wire."""

import threading
import time
from dataclasses import dataclass, replace
from typing import Literal, Protocol

import numpy as np

from swarmscope.core.arrays import Floats
from swarmscope.core.simulator.event_stream import EventStream, Stage
from swarmscope.hw.errors import DeviceError
from swarmscope.hw.simulated_camera import ECHO_S, Faults
from swarmscope.hw.trigger_box import SimulatedTriggerBox

Sync = Literal["standalone", "master", "slave"]
READ_S = 0.05  # of events, in one piece
_CLOCK_AT_OPENING_US = 16_000_000  # so that EVT3's 24-bit time wraps within the first second


@dataclass(frozen=True)
class RawPiece:
    header: dict[str, str]
    data: bytes  # continues the previous piece
    received_s: float  # monotonic: by then the camera's clock had reached the last time in `data`


class EventDriver(Protocol):
    """A driver is opened only once. Any method may raise DeviceError, or hang."""

    def open(self) -> float | None:
        """Configure and start. A slave then waits for its master. Returns its limit of events per second."""

    def read(self) -> RawPiece | None:
        """Takes about READ_S. None if nothing came."""

    def close(self) -> None: ...


class SimulatedEventCamera:
    def __init__(self, wire: SimulatedTriggerBox, stage: Stage, faults: Faults) -> None:
        """The stage's time 0 is the first pulse. Only the faults missed, doubled and unplugged apply."""
        self._wire, self._stage, self._faults = wire, stage, faults
        self._closed, self._first_pulse_s = threading.Event(), float("inf")
        EventStream(stage, 0, 0).advance(0.01, [])  # loads the kernels before the opening is timed

    def open(self) -> None:
        def discs(times_s: Floats) -> Floats:
            return self._stage.discs(np.maximum(times_s - self._first_pulse_s, 0))

        stage = replace(self._stage, discs=discs)
        self._stream = EventStream(stage, time.monotonic(), 0, zero_us=_CLOCK_AT_OPENING_US)
        self._check_plug(self._wire.pulse_after(time.monotonic()))

    def _check_plug(self, pulse: tuple[int, float] | None) -> None:
        if pulse and pulse[0] in self._faults.unplugged:
            raise DeviceError("It is unplugged. Plug it in again.")

    def read(self) -> RawPiece | None:
        until_s, pulses_s, seen_s = self._stream.time_s + READ_S, [], self._stream.time_s
        self._closed.wait(max(until_s - time.monotonic(), 0))
        if first := self._wire.pulse_after(0):
            self._first_pulse_s = first[1]
        while (pulse := self._wire.pulse_after(seen_s)) and pulse[1] <= until_s:
            self._check_plug(pulse)
            number, seen_s = pulse
            if number not in self._faults.missed:
                pulses_s.append(seen_s)
            if number in self._faults.doubled:
                pulses_s.append(seen_s + ECHO_S)
        data = self._stream.advance(until_s, pulses_s)
        return RawPiece(self._stream.header, data, until_s + 0.001)

    def close(self) -> None:
        self._closed.set()
