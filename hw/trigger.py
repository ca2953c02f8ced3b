"""One count of pulses for the whole evening, tied to the host's monotonic clock."""

import math
import threading
import time
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from swarmscope.hw import sleep
from swarmscope.hw.errors import DeviceError
from swarmscope.hw.trigger_box import BoxState, TriggerBox

_POLL_S = 0.1
_SAMPLES = 300  # half a minute of answers from the box, to which the clock is fitted
_SPAN_FOR_RATE_S = 2.0  # an Arduino's resonator may be 0.5% off, so the rate is fitted as soon as it can be
_JUMP_S = 0.1  # more than the fit or the reading of the clocks can be off
_DRIFT = 0.01  # the fit's further error, in seconds per second without an answer from the box


@dataclass(frozen=True)
class PulseClock:
    zero_s: float  # when pulse 0 began
    period_s: float
    is_measured: bool = False  # whether the period is fitted. Until then it is the box's nominal one.

    def time_of(self, pulse: float) -> float:
        return self.zero_s + pulse * self.period_s

    def pulse_at(self, time_s: float) -> float:
        return (time_s - self.zero_s) / self.period_s


def fit_clock(samples: list[tuple[float, float, float]], known: PulseClock) -> PulseClock:
    """A line through samples of (pulse, host time in s, its uncertainty in s), by least squares.

    It uses the half with the quicker round trips.
    Until they span long enough, it keeps the period of `known`.
    """
    pulses, times_s, uncertainties_s = np.array(samples).T
    quick = uncertainties_s <= np.median(uncertainties_s)
    pulses, times_s = pulses[quick], times_s[quick]
    period_s, is_measured = known.period_s, known.is_measured
    if np.ptp(times_s) > _SPAN_FOR_RATE_S and len(times_s) > 5:
        period_s, is_measured = float(np.polyfit(pulses - pulses[0], times_s - times_s[0], 1)[0]), True
    return PulseClock(float(np.median(times_s - pulses * period_s)), period_s, is_measured)


class Trigger:
    """Runs a trigger box and reports its button. If the box loses power, restarts it and keeps counting.

    While the host sleeps its monotonic clock stands still, but the count goes on. A new fit begins then.
    """

    def __init__(
        self,
        box: TriggerBox,
        fps: float,
        width_s: float,
        on_press: Callable[[int], None],
        on_waking: Callable[[int, float], None] = lambda *_: None,
        slept_s: Callable[[], float] = sleep.slept_s,
    ) -> None:
        """`on_waking` gets the last pulse before a sleep, and its length in seconds."""
        self.fault: str | None = None
        self.restarts = self.wakings = 0
        self.clock = PulseClock(math.inf, 1 / fps)
        self._box, self._timing, self._on_press = box, (1 / fps, width_s), on_press
        self._on_waking, self._slept_s, self._allowed_for_s = on_waking, slept_s, slept_s()
        self._samples: deque[tuple[float, float, float]] = deque(maxlen=_SAMPLES)
        self._first_pulse = self._presses = 0
        self._waking = threading.RLock()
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

    @property
    def measured_fps(self) -> float | None:
        return round(1 / clock.period_s, 4) if (clock := self.clock).is_measured else None

    def allow_for_sleep(self) -> int:
        """Corrects the clock after a sleep. Any thread that reads the clock calls it. Returns `wakings`."""
        with self._waking:
            if (length_s := self._slept_s() - self._allowed_for_s) > _JUMP_S:
                self._allowed_for_s += length_s
                self._wake(length_s)
            return self.wakings

    def _wake(self, length_s: float) -> None:
        self.wakings += 1
        self._samples.clear()
        if self.started:
            self._on_waking(math.floor(self.clock.pulse_at(time.monotonic())), length_s)
            self.clock = replace(self.clock, zero_s=self.clock.zero_s - length_s)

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
            wakings = self.allow_for_sleep()
            state = self._box.query(self._presses)
            # A camera that sees the first pulse waits in `allow_for_sleep` for the clock that numbers it.
            with self._waking:
                if not state.running or not self.started:
                    state = self._begin()
                self._refit_clock(state, wakings)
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

    def _refit_clock(self, state: BoxState, wakings: int) -> None:
        pulse = self._first_pulse + state.pulses - 1 + state.since_pulse_s / state.period_s
        with self._waking:
            if self.allow_for_sleep() != wakings:  # the answer may be from before the sleep
                return
            if self._samples:
                # A paused virtual machine also counts as asleep, though none of its clocks shows the pause.
                ahead_s = self.clock.time_of(pulse) - state.host_s
                if ahead_s > _JUMP_S + state.uncertainty_s + _DRIFT * (state.host_s - self._samples[-1][1]):
                    self._wake(ahead_s)
            self._samples.append((pulse, state.host_s, state.uncertainty_s))
            known = self.clock if self.clock.is_measured else PulseClock(0.0, state.period_s)
            self.clock = fit_clock(list(self._samples), known)
