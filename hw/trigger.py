"""One count of pulses for the whole evening, tied to the host's monotonic clock."""

import math
import threading
import time
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from swarmscope.hw.errors import DeviceError
from swarmscope.hw.trigger_box import BoxState, TriggerBox

_POLL_S = 0.1
_SAMPLES = 300
_SPAN_FOR_RATE_S = 2.0  # an Arduino's resonator may be 0.5% off, so the rate is fitted as soon as it can be


@dataclass(frozen=True)
class PulseClock:
    zero_s: float  # when pulse 0 began
    period_s: float

    def time_of(self, pulse: float) -> float:
        return self.zero_s + pulse * self.period_s

    def pulse_at(self, time_s: float) -> float:
        return (time_s - self.zero_s) / self.period_s


def fit_clock(samples: list[tuple[float, float, float]], nominal_period_s: float) -> PulseClock:
    """A line through (pulse, host time, doubt), using the half with the quicker round trips."""
    pulses, times_s, doubts_s = np.array(samples).T
    quick = doubts_s <= np.median(doubts_s)
    pulses, times_s = pulses[quick], times_s[quick]
    period_s = nominal_period_s
    if np.ptp(times_s) > _SPAN_FOR_RATE_S and len(times_s) > 5:
        period_s = float(np.polyfit(pulses - pulses[0], times_s - times_s[0], 1)[0])
    return PulseClock(float(np.median(times_s - pulses * period_s)), period_s)


class Trigger:
    """Runs a box, reports its button, and restarts it if it loses power, with the count carried on."""

    def __init__(self, box: TriggerBox, fps: float, width_s: float, on_press: Callable[[int], None]) -> None:
        self.fault: str | None = None
        self.restarts = 0
        self.clock = PulseClock(math.inf, 1 / fps)
        self._box, self._timing, self._on_press = box, (1 / fps, width_s), on_press
        self._samples: deque[tuple[float, float, float]] = deque(maxlen=_SAMPLES)
        self._first_pulse = self._presses = 0
        self._closing = threading.Event()
        self._thread = threading.Thread(target=self._watch, name="trigger", daemon=True)

    def silence(self) -> None:
        """Stop pulses left over from an earlier run, so that cameras can be armed before the first."""
        self._presses = self._box.stop().presses

    def start(self) -> None:
        """A box that fails now is tried again until it works."""
        self._poll()
        self._thread.start()

    @property
    def started(self) -> bool:
        return math.isfinite(self.clock.zero_s)

    def current_pulse(self, time_s: float | None = None) -> int:
        """The latest pulse to have begun; -1 before the first."""
        return math.floor(max(self.clock.pulse_at(time.monotonic() if time_s is None else time_s), -1))

    def close(self) -> None:
        self._closing.set()
        if self._thread.is_alive():
            self._thread.join()
        if self.fault is None and self.started:
            with suppress(DeviceError):
                self._box.stop()
        self._box.close()

    def _watch(self) -> None:
        while not self._closing.wait(_POLL_S):
            self._poll()

    def _poll(self) -> None:
        try:
            state = self._box.query(self._presses)
            if not state.running or not self.started:
                state = self._begin()
            self._learn(state)
            if state.presses > self._presses:
                self._presses += 1
                if state.pulses_at_press:
                    self._on_press(self._first_pulse + state.pulses_at_press - 1)
            self.fault = None
        except DeviceError as error:
            self.fault = str(error)

    def _begin(self) -> BoxState:
        state = self._box.start(*self._timing)
        first_s = state.host_s - state.since_pulse_s - (state.pulses - 1) * state.period_s
        if self.started:
            self.restarts += 1
            self._first_pulse = math.ceil(self.clock.pulse_at(first_s) - 0.5)
        self._samples.clear()
        self._presses = state.presses
        return state

    def _learn(self, state: BoxState) -> None:
        pulse = self._first_pulse + state.pulses - 1 + state.since_pulse_s / state.period_s
        self._samples.append((pulse, state.host_s, state.doubt_s))
        self.clock = fit_clock(list(self._samples), state.period_s)
