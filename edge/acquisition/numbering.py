"""Giving each grabbed image the number of the pulse that exposed it, and explaining every gap."""

import math
from dataclasses import dataclass, field

from swarmscope.core.arrays import Image
from swarmscope.core.take.frame_log import DAMAGED, DROPPED, MISSED_TRIGGER, OFFLINE
from swarmscope.hw.camera import Exposure, Grab
from swarmscope.hw.trigger import PulseClock

_LONGEST_GAP = 15_000  # the most lost pulses listed one by one. A night's sleep would give a million.
# The phase is a camera's usual delay after the pulse, in periods: a running mean that ignores outliers.
_PHASE_GATE, _PHASE_WEIGHT, _LARGEST_PHASE = 0.3, 0.1, 0.4
_EARLY_PERIODS = 0.1  # by which the fitted clock may put a pulse too late


@dataclass(frozen=True)
class Frame:
    pulse: int
    image: Image
    exposure: Exposure
    offset_s: float | None  # from the pulse to the exposure, where the camera has a clock
    lost_before: dict[int, str] = field(default_factory=dict)  # why each pulse since the last frame has none


class Numbering:
    """Numbers images by the time of their exposure, never by their order of arrival.

    So frames lost at the start, or while the camera was disconnected, do not shift later numbers.
    """

    def __init__(self) -> None:
        self.last_pulse = -1
        self.extra_triggers = 0
        self._phase = 0.0  # in periods: the camera's delay, and the bias of the two clock fits
        self._counter: int | None = 0
        self._damaged = 0
        self._armed_at_pulse = 0

    def reopened(self, next_pulse: int) -> None:
        self._counter, self._damaged, self._armed_at_pulse = 0, 0, next_pulse
        self.last_pulse = max(self.last_pulse, next_pulse - _LONGEST_GAP)

    def number(self, grab: Grab, clock: PulseClock) -> Frame | None:
        """None for a damaged image, and for an extra one that no pulse triggered."""
        # A time stamp before the previous frame, or after the image's arrival, must be corrupt.
        earliest_s, latest_s = clock.time_of(self.last_pulse - 1), grab.received_s + clock.period_s
        if grab.image is None or not (grab.exposed_s is None or earliest_s <= grab.exposed_s <= latest_s):
            self._damaged += 1
            return None
        counted = grab.counter is not None and self._counter is not None
        exposures = (grab.counter or 0) - (self._counter or 0) if counted else None
        self._counter = grab.counter
        pulse = self._pulse(grab, clock, exposures)
        if pulse <= self.last_pulse:
            self.extra_triggers += 1
            return None
        lost = self._explain(range(self.last_pulse + 1, pulse), exposures)
        self.last_pulse, self._damaged = pulse, 0
        offset_s = None if grab.exposed_s is None else round(grab.exposed_s - clock.time_of(pulse), 6)
        return Frame(pulse, grab.image, grab.exposure, offset_s, lost)

    def _pulse(self, grab: Grab, clock: PulseClock, exposures: int | None) -> int:
        if grab.exposed_s is not None:
            exact = clock.pulse_at(grab.exposed_s)
            pulse = round(exact - self._phase)
            if abs(residual := exact - pulse - self._phase) < _PHASE_GATE:
                phase = self._phase + _PHASE_WEIGHT * residual
                self._phase = min(max(phase, -_LARGEST_PHASE), _LARGEST_PHASE)
            return pulse
        # Without a time stamp, the arrival gives the latest possible pulse. A queued image may be older.
        latest = math.floor(clock.pulse_at(grab.received_s - grab.exposure.time_s) + _EARLY_PERIODS)
        if grab.waited:
            return latest
        return min(max(self.last_pulse, self._armed_at_pulse - 1) + (exposures or 1 + self._damaged), latest)

    def _explain(self, gap: range, exposures: int | None) -> dict[int, str]:
        """Why each pulse was lost. The camera's counter says how many were exposed, but not which ones."""
        offline = min(max(self._armed_at_pulse - gap.start, 0), len(gap))
        dropped = len(gap) if exposures is None else min(exposures - 1 - self._damaged, len(gap))
        reasons = [OFFLINE] * offline + [DAMAGED] * self._damaged + [DROPPED] * dropped
        return dict(zip(gap, reasons + [MISSED_TRIGGER] * len(gap), strict=False))
