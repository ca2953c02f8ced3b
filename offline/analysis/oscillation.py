"""Oscillation about the swarm's centre, modelled as the damped oscillator of Butail et al. (2013)."""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import least_squares

from swarmscope.core.arrays import Floats, Ints
from swarmscope.core.io.tables import Row
from swarmscope.core.io.track_table import TrackTable
from swarmscope.offline.analysis.swarm import AXES

LONGEST_LAG_S = 3.0
_LAGS, _MOST_STARTS, _LEAST_PAIRS, _LEAST_LAGS = 60, 30_000, 30, 5
_LEAST_PERIODS = 2  # that a track must hold, for an oscillation to be measured
_LEAST_SPECTRUM_POINTS = 8
_LEAST_SPECTRUM_SHARE = 0.25  # of a track's frames. With fewer, the spectrum is that of its gaps.
_ZERO_PADDING = 8  # times the track's length, so that the spectrum's peak can lie between its bins


@dataclass(frozen=True)
class Lagged:
    """Means over the pairs of one animal's points that lie each lag apart."""

    lag_s: Floats
    autocorrelation: Floats  # (lags, 3): of the velocity along each axis, about its mean
    squared_displacement_m2: Floats  # (lags, 3)

    @classmethod
    def of(cls, tracks: TrackTable, fps: float) -> "Lagged":
        """`tracks` is sorted by track and frame."""
        if len(tracks) < _LEAST_PAIRS:
            return cls(np.empty(0), np.empty((0, 3)), np.empty((0, 3)))
        stride, longest = tracks.frame_stride, round(LONGEST_LAG_S * fps)
        clock = np.cumsum(
            np.append(0, np.where(np.diff(tracks.track_id), longest + 1, np.diff(tracks.frame)))
        )
        starts = np.arange(0, len(tracks), len(tracks) // _MOST_STARTS + 1)
        swing_m_s, rows = tracks.velocity_m_s - tracks.velocity_m_s.mean(axis=0), []
        for lag in range(0, longest + 1, stride * max(longest // stride // _LAGS, 1)):
            ends = np.searchsorted(clock, clock[starts] + lag).clip(max=len(clock) - 1)
            is_there = clock[ends] == clock[starts] + lag
            if is_there.sum() >= _LEAST_PAIRS:
                first, second = starts[is_there], ends[is_there]
                scale = np.sqrt(
                    np.sum(swing_m_s[first] ** 2, axis=0) * np.sum(swing_m_s[second] ** 2, axis=0)
                )
                alike = np.sum(swing_m_s[first] * swing_m_s[second], axis=0) / np.where(
                    scale > 1e-12, scale, np.nan
                )
                moved_m2 = np.mean((tracks.position_m[second] - tracks.position_m[first]) ** 2, axis=0)
                rows.append([lag / fps, *alike, *moved_m2])
        table = np.reshape(rows, (-1, 7))
        return cls(table[:, 0], table[:, 1:4], table[:, 4:])

    def summary(self) -> Row:
        row: Row = {}
        for axis, values in zip(AXES, self.autocorrelation.T, strict=True):
            row[f"frequency_{axis}_hz"], row[f"damping_{axis}"] = _fitted(self.lag_s[1:], values[1:])
        return row


def oscillator(lag_s: Floats, frequency_hz: float, damping: float) -> Floats:
    """The velocity's autocorrelation where noise drives x'' + 2ξωx' + ω²x, with ω = 2πf and ξ the damping."""
    root = np.sqrt(complex(damping**2 - 1)) + 1e-6
    slow, fast = 2 * np.pi * frequency_hz * (root - damping), -2 * np.pi * frequency_hz * (root + damping)
    return np.asarray(((slow * np.exp(slow * lag_s) - fast * np.exp(fast * lag_s)) / (slow - fast)).real)


def _fitted(lag_s: Floats, autocorrelation: Floats) -> tuple[float | None, float | None]:
    """Frequency and damping, or None if the autocorrelation stays positive. The height is fitted too."""
    if len(lag_s) < _LEAST_LAGS or not (autocorrelation < 0).any():
        return None, None
    start = 1 / (4 * lag_s[np.argmax(autocorrelation < 0)]), 0.3, 0.9

    def misfit(values: Floats) -> Floats:
        frequency_hz, damping, height = values
        return np.asarray(height * oscillator(lag_s, frequency_hz, damping) - autocorrelation)

    fit = least_squares(misfit, start, bounds=(0, [np.inf, 10, 1]))
    return float(fit.x[0]), float(fit.x[1])


def period_s(frames: Ints, velocity_m_s: Floats, fps: float) -> float | None:
    """The period of the strongest oscillation in one axis's velocities, if the track spans two periods.

    Missing frames are filled with the mean. A table may also list only every nth frame.
    """
    if len(frames) < _LEAST_SPECTRUM_POINTS:
        return None
    stride = int(np.gcd.reduce(np.diff(frames)))
    slots = (frames - frames[0]) // stride
    if len(frames) < _LEAST_SPECTRUM_SHARE * slots[-1]:
        return None
    swings_m_s = np.bincount(slots, velocity_m_s - velocity_m_s.mean())
    window, length = np.hanning(len(swings_m_s) + 1)[:-1], _ZERO_PADDING * len(swings_m_s)
    rate_hz = float(abs(np.fft.rfft(window * swings_m_s, length)).argmax() * fps / stride / length)
    return 1 / rate_hz if rate_hz * len(frames) * stride / fps >= _LEAST_PERIODS else None
