"""From an event camera's time to frame numbers, by the trigger edges that it stamped.

Each edge is numbered from the last good one, so drift never adds up, a missed edge leaves a gap, and one that
noise put between two pulses is dropped. Between good edges time is interpolated.
"""

from dataclasses import dataclass

import numpy as np
import scipy

from swarmscope.core.arrays import Floats, Records
from swarmscope.core.kernels import kernel

_ON_BEAT = 0.03  # an edge may be this share of a period from its expected time
_WANDER = 2e-4  # further tolerance per period without an edge, for clock drift
_STEADY_US = 40.0  # edges within this of the running median are always kept
_LOST_AFTER = 8  # after this many rejected edges in a row, a new phase is accepted


@dataclass(frozen=True)
class EventClock:
    frames: Floats  # ascending
    times_us: Floats
    period_us: float

    @staticmethod
    def steady(frame: float, time_us: float, fps: float) -> "EventClock":
        return EventClock(np.array([frame]), np.array([time_us]), 1e6 / fps)

    def time_us(self, frame: float) -> float:
        beyond = frame - min(max(frame, self.frames[0]), self.frames[-1])
        near = slice(max(int(np.searchsorted(self.frames, frame)) - 1, 0), None)
        return float(
            np.interp(frame, self.frames[near][:2], self.times_us[near][:2]) + beyond * self.period_us
        )

    def frame_at(self, time_us: float) -> float:
        beyond_us = time_us - min(max(time_us, self.times_us[0]), self.times_us[-1])
        return float(np.interp(time_us, self.times_us, self.frames) + beyond_us / self.period_us)

    @property
    def missed_edges(self) -> int:
        return int(self.frames[-1] - self.frames[0]) + 1 - len(self.frames)


def pulse_times_us(edges: Records) -> Floats:
    """When each pulse began, on the busiest channel.

    Some boards invert their input. So where the two levels last unequally, the pulse is the shorter.
    """
    if not len(edges):
        return np.empty(0)
    edges = edges[edges["channel"] == np.bincount(edges["channel"]).argmax()]
    rising, lasts_us = edges["rising"] > 0, np.diff(edges["t_us"])
    begins = rising if rising.any() else ~rising
    if rising[:-1].any() and not rising[:-1].all():
        high_us, low_us = np.median(lasts_us[rising[:-1]]), np.median(lasts_us[~rising[:-1]])
        begins = ~rising if low_us < 0.8 * high_us else rising
    return np.unique(edges["t_us"][begins]).astype(np.float64)


def fit_clock(pulses_us: Floats, anchor: tuple[float, float] | None = None) -> EventClock | None:
    """The first good edge is frame 0, unless `anchor` gives a time near it and that time's frame."""
    if len(pulses_us) < 3:
        return None
    steps_us = np.diff(pulses_us)
    # Ringing and noise make short steps, and losses long ones, but only true steps agree with each other.
    ordered = np.sort(steps_us)
    alike = np.searchsorted(ordered, ordered * (1 + _ON_BEAT)) - np.arange(len(ordered))
    period_us = float(ordered[alike.argmax() :][: alike.max()].mean())
    beats = steps_us / period_us
    first = int(np.argmax((abs(beats - np.rint(beats)) < _ON_BEAT) & (beats > 0.5)))
    frames, times_us = _numbered(pulses_us[first:], period_us)
    if len(frames) < 2:
        return None
    period_us = float((times_us[-1] - times_us[0]) / frames[-1])
    for early_us in pulses_us[:first][::-1].tolist():
        back = (times_us[0] - early_us) / period_us
        if back > 0.5 and abs(back - round(back)) < _ON_BEAT:
            frames, times_us = np.append(0, frames + round(back)), np.append(early_us, times_us)
    late_us = times_us - frames * period_us
    wobble_us = abs(late_us - scipy.ndimage.median_filter(late_us, 7, mode="nearest"))
    # Drop outliers in time: noise can also fall close to a lost pulse.
    steady = wobble_us <= max(_STEADY_US, 8 * np.median(wobble_us))
    frames, times_us = frames[steady], times_us[steady]
    shift = 0 if anchor is None else round(anchor[1] + (times_us[0] - anchor[0]) / period_us - frames[0])
    return EventClock(frames + shift, times_us, period_us)


@kernel
def _numbered(pulses_us: Floats, period_us: float) -> tuple[Floats, Floats]:
    frames, times_us, count, strays = np.zeros(len(pulses_us)), pulses_us.copy(), 1, 0
    for index in range(1, len(pulses_us)):
        time_us = pulses_us[index]
        beats = (time_us - times_us[count - 1]) / period_us
        whole = np.rint(beats)
        following = (pulses_us[min(index + 1, len(pulses_us) - 1)] - time_us) / period_us
        # After a gap the phase is uncertain, so the next edge must confirm this one.
        is_borne_out = 0.5 < following < 3.5 and abs(following - np.rint(following)) < _ON_BEAT
        may_have_moved = abs(beats - whole) < _ON_BEAT + _WANDER * whole or strays >= _LOST_AFTER
        if whole >= 1 and (
            (abs(beats - whole) < _ON_BEAT and whole < 50) or (may_have_moved and is_borne_out)
        ):
            frames[count], times_us[count] = frames[count - 1] + whole, time_us
            count, strays = count + 1, 0
            if count > 200:
                period_us = (time_us - times_us[count - 200]) / (frames[count - 1] - frames[count - 200])
        elif whole >= 1:
            strays += 1
        elif count > 1:  # two edges for one pulse: keep the one nearer to the expected time
            due_us = times_us[count - 2] + (frames[count - 1] - frames[count - 2]) * period_us
            if abs(time_us - due_us) < abs(times_us[count - 1] - due_us):
                times_us[count - 1] = time_us
    return frames[:count], times_us[:count]
