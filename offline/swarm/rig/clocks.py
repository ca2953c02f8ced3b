"""Finding each camera's clock from the animals.

Two cameras and an animal span a plane, whose angle about the line between the cameras is the same from both.
So two cameras' angles rise and fall alike, but for their clocks' offset. Every pair of fliers votes for the
offset at which its angles would agree (as a Hough transform does). Least squares on the pairs that agree
then gives the offset to a small part of a frame, its drift, and a rolling shutter's readout time.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import cv2
import numpy as np

from swarmscope.core.arrays import Floats, Ints
from swarmscope.core.cameras.camera import Camera
from swarmscope.core.cameras.clock import Clock
from swarmscope.core.kernels import kernel
from swarmscope.core.sorting import between
from swarmscope.core.streaks.fliers import Paths

_STRETCH_S, _STRETCHES = 2.0, 8  # short enough that no drift blurs the vote
_VOTERS, _LEAST_VOTERS = 600, 40
_LEAST_IMAGES = 20  # in fewer, each place has had one velocity, and a lag cannot be told from a lens's error
_STEPS_PER_FRAME = 4
_SKEW_PX, _SKEW_STEP_PX = 42.0, 1.5  # by which the calibration may put the angles apart
_ALIKE_RATES = 0.25  # of their spread
_LEAST_SHARE, _PLAIN_SHARE = 0.08, 0.3  # of the voters, for an offset to count, and to end the search
_LEAST_SD = 9.0  # above chance, among some hundred thousand bins
_NEAR_FRAMES = 6
_MOST_FITTED = 4000
_SURE_SD = 5.0  # for a drift or a readout time to be believed
_CLEAR_GAIN = 1.05  # in pairs that agree, for a part of a frame to be believed
_LESS_SCATTER = 0.8  # of their variance, for a readout time to be believed
_USUAL_DRIFT, _MOST_DRIFT = 1e-3, 2.5e-3  # 30 frames/s for 29.97. A crystal is a twentieth of that.
# A calibration's small errors bias a clock by about this much, and it does the tracks no harm.
_HARMLESS_PX, _HARMLESS_FRAMES = 0.15, 0.02
_OFFSET, _DRIFT, _READOUT, _READOUT_EXCESS, _SKEW = range(5)


class _Angles(NamedTuple):
    """One camera's fliers, in order of time. Angles are in pixels at the middle of the picture."""

    time_s: Floats
    angle_px: Floats
    rate_px_s: Floats
    curve_px_s2: Floats
    place: Floats  # (n, 2), from -0.5 to 0.5 across and down the picture

    def select(self, rows: Ints) -> "_Angles":
        return _Angles(*(column[rows] for column in self))


@dataclass(frozen=True)
class Match:
    clock: Clock
    first_readout_s: float


def match_clocks(
    cameras: tuple[Camera, Camera],
    paths: tuple[Paths, Paths],
    fps: float,
    hint_s: float,
    reach_s: float,
    readout_s: float | None,
) -> Match | None:
    """The second camera's clock, within `reach_s` of `hint_s`. None if the animals do not show it.

    `fps` is the second camera's. A `readout_s` that is given holds for both.
    """
    if _are_too_few(paths):
        return None
    first, second = _angles(cameras, paths)
    found = _vote(first, second, 1 / fps, hint_s, _NEAR_FRAMES / fps)
    if found is None or found.share < _PLAIN_SHARE:
        far = _vote(first, second, 1 / fps, hint_s, reach_s)
        found = far if found is None or (far and far.share > 1.5 * found.share) else found
    if found is None:
        return None
    alike = cameras[0].size_px == cameras[1].size_px
    fit = _Fit(first, second, 1 / fps, found, readout_s)
    free = [_DRIFT, *([_READOUT] * alike + [_READOUT_EXCESS] if readout_s is None else [])]
    return fit.settle(free, paths[1].usual(order=1))


def remaining_offset_s(cameras: tuple[Camera, Camera], paths: tuple[Paths, Paths], fps: float) -> float:
    """By how much the second is late, if their times are right to within a frame. 0 unless that is shown."""
    if _are_too_few(paths):
        return 0.0
    first, second = _angles(cameras, paths)
    middle_s = float(np.median(first.time_s))
    fit = _Fit(first, second, 1 / fps, _Peak(middle_s, 0.0, 0.0, 0.0), 0.0)
    clock = fit.settle([_DRIFT], paths[1].usual(order=1)).clock
    return clock.offset_s + clock.drift * middle_s


def _are_too_few(paths: Sequence[Paths]) -> bool:
    return any(len(each.image) < _LEAST_VOTERS or np.ptp(each.image) < _LEAST_IMAGES for each in paths)


def _angles(cameras: Sequence[Camera], paths: Sequence[Paths]) -> list[_Angles]:
    rays = [
        (camera.undistort(own.pixels.reshape(-1, 2)) @ camera.rotation).reshape(-1, 3, 3)
        for camera, own in zip(cameras, paths, strict=True)
    ]
    bar = cameras[1].centre_m - cameras[0].centre_m
    bar /= np.linalg.norm(bar)
    sight = np.median(rays[1][:, 1], axis=0)
    ahead = sight - (sight @ bar) * bar
    scale_px = cameras[1].focal_px * np.linalg.norm(ahead) / np.linalg.norm(sight)
    ahead /= np.linalg.norm(ahead) + 1e-30
    found = []
    for camera, own, ray in zip(cameras, paths, rays, strict=True):
        angles_px = scale_px * np.arctan2(ray @ np.cross(bar, ahead), ray @ ahead)
        place = own.pixels[:, 1] / camera.size_px - 0.5
        found.append(_Angles(own.time_s, angles_px[:, 1], *own.derivatives(angles_px), place))
    return found


@dataclass(frozen=True)
class _Peak:
    time_s: float  # of the stretch, on the first clock
    offset_s: float
    skew_px: float
    share: float


def _vote(first: _Angles, second: _Angles, period_s: float, hint_s: float, reach_s: float) -> _Peak | None:
    """Stretch by stretch, since the cameras may share only some of their time."""
    second = second.select(np.argsort(second.rate_px_s, kind="stable"))
    tolerance, step_s = _ALIKE_RATES * float(np.std(first.rate_px_s)), period_s / _STEPS_PER_FRAME
    steps = 2 * int(reach_s / step_s) + 1
    earliest_s, best = hint_s - steps // 2 * step_s, None
    middles_s = np.quantile(first.time_s, (np.arange(_STRETCHES) + 0.5) / _STRETCHES)
    for middle_s in sorted(middles_s.tolist(), key=lambda each_s: abs(each_s - np.median(middles_s))):
        rows = np.flatnonzero(abs(first.time_s - middle_s) < _STRETCH_S / 2)
        rows = rows[:: len(rows) // _VOTERS + 1]
        if len(rows) < _LEAST_VOTERS:
            continue
        votes = np.zeros((steps, 2 * round(_SKEW_PX / _SKEW_STEP_PX) + 1))
        _count_votes(first.select(rows), second, tolerance, earliest_s, step_s, votes)
        piles = cv2.boxFilter(votes, -1, (3, 1), normalize=False, borderType=cv2.BORDER_REFLECT)
        chance = np.median(piles, axis=1, keepdims=True)
        step, column = np.unravel_index((piles - chance).argmax(), piles.shape)
        excess = piles[step, column] - chance[step, 0]
        if excess > max(_LEAST_SHARE * len(rows), _LEAST_SD * (chance[step, 0] + 1) ** 0.5):
            skew_px = (column - votes.shape[1] // 2) * _SKEW_STEP_PX
            peak = _Peak(middle_s, earliest_s + step * step_s, skew_px, excess / len(rows))
            best = peak if best is None or peak.share > best.share else best
            if peak.share > _PLAIN_SHARE:
                break
    return best


@kernel
def _count_votes(
    first: _Angles, second: _Angles, tolerance: float, earliest_s: float, step_s: float, votes: Floats
) -> None:
    """`second` is in order of its rates. `votes` has a row for each offset, and a column for each skew."""
    for i in range(len(first.time_s)):
        rate_px_s = first.rate_px_s[i]
        for j in range(*between(second.rate_px_s, rate_px_s - tolerance, rate_px_s + tolerance)):
            # The offset, in steps, at which these two were seen at once. Each image speaks for its frame.
            meeting = (first.time_s[i] - second.time_s[j] - earliest_s) / step_s
            start = int(np.floor(meeting - _STEPS_PER_FRAME / 2)) + 1
            for step in range(max(start, 0), min(start + _STEPS_PER_FRAME, len(votes))):
                angle_px = second.angle_px[j] + second.rate_px_s[j] * (meeting - step) * step_s
                column = round((first.angle_px[i] - angle_px) / _SKEW_STEP_PX) + votes.shape[1] // 2
                if 0 <= column < votes.shape[1]:
                    votes[step, column] += 1


class _Fit:
    """The terms are the offset at the peak's time, the drift, the first camera's readout time, by how much
    the second's is longer, and then a skew that may vary over the pictures."""

    def __init__(
        self, first: _Angles, second: _Angles, period_s: float, peak: _Peak, readout_s: float | None
    ) -> None:
        self._first, self._second, self._period_s, self._middle_s = first, second, period_s, peak.time_s
        self._terms = np.array([peak.offset_s, 0, readout_s or 0, 0, peak.skew_px, 0, 0, 0, 0, 0, 0])
        self._prior_sd = np.array([period_s, _USUAL_DRIFT, period_s, period_s, 100, *[20] * 6])
        self._sd = np.zeros(len(self._terms))
        self._scatter_px2 = np.inf  # of the pairs that agree
        self._rows_apart = 0.0  # the spread of one animal's row between the cameras, in picture heights

    def settle(self, free: list[int], speed_px_s: float) -> Match:
        """Of the `free` terms, those that are not shown go back to zero."""
        reach_s, whole_s = _STRETCH_S / 2, np.abs(self._first.time_s - self._middle_s).max()
        plain = self._terms.copy()
        self._improve([], reach_s)
        plain[_OFFSET] = round(self._terms[_OFFSET] / self._period_s) * self._period_s
        while reach_s < whole_s:  # over ever more of the recording
            reach_s *= 3
            self._improve([_DRIFT], reach_s)
        self._improve(free, reach_s)
        harmless_s = max(_HARMLESS_PX / speed_px_s, _HARMLESS_FRAMES * self._period_s)
        # A term shows only by the delay that it makes between the cameras. Like cameras side by side see an
        # animal in the same row, and then a readout time that they share would be fitted to anything.
        levers = {_DRIFT: whole_s, _READOUT: max(self._rows_apart, 1e-9), _READOUT_EXCESS: 0.5}
        shown = [k for k in free if self._is_shown(k, harmless_s / levers[k])]
        # Errors that last for seconds, as a body's shape gives, make any term look surer than it is. So the
        # readout times must clearly lessen the pairs' scatter, and the rest bring clearly more to agree.
        fitted, scatter_px2, without_readout = (
            self._terms.copy(),
            self._scatter_px2,
            [k for k in shown if k == _DRIFT],
        )
        self._terms[[k for k in free if k not in without_readout]] = 0
        self._improve(without_readout, reach_s)
        if scatter_px2 < _LESS_SCATTER * self._scatter_px2:
            self._terms = np.where([k in free and k not in shown for k in range(len(fitted))], 0, fitted)
        else:
            shown = without_readout
        agreeing, fitted = self._improve(shown, reach_s), self._terms
        self._terms = plain
        if _CLEAR_GAIN * self._improve(None, reach_s) < agreeing or shown != without_readout:
            self._terms = fitted
        offset_s, drift, readout_s, excess_s = self._terms[:_SKEW].tolist()
        if excess_s < 0 and _READOUT_EXCESS in free and _READOUT not in shown:
            readout_s = -excess_s
        offset_s -= drift * (self._middle_s - offset_s)
        whole_offset_s = round(offset_s / self._period_s) * self._period_s
        if not drift and abs(offset_s - whole_offset_s) < max(harmless_s, _SURE_SD * self._sd[_OFFSET]):
            offset_s = whole_offset_s
        return Match(Clock(offset_s, drift, readout_s + excess_s), readout_s)

    def _is_shown(self, term: int, harmless: float) -> bool:
        """A steeper drift is a frame that slipped. And an image is read in no more than about a frame."""
        most = _MOST_DRIFT if term == _DRIFT else 1.2 * self._period_s
        return bool(max(_SURE_SD * self._sd[term], harmless) < abs(self._terms[term]) < most)

    def _improve(self, free: list[int] | None, reach_s: float) -> float:
        """The offset and the skew too; with None, the skew alone. Returns how many pairs then agree."""
        rows = np.flatnonzero(abs(self._first.time_s - self._middle_s) <= reach_s)
        first, second = self._pairs(self._first.select(rows[:: len(rows) // _MOST_FITTED + 1]))
        (x, y), (other_x, other_y) = first.place.T, second.place.T
        since_s = first.time_s - self._middle_s
        by_time = np.column_stack([np.ones_like(y), since_s, other_y - y, other_y])
        by_skew = np.column_stack([np.ones_like(y), x, y, other_x, other_x * y, x * y, y * y])
        terms = [*([] if free is None else [_OFFSET, *free]), *range(_SKEW, len(self._terms))]
        for width_px in (3.0, 2.0, 1.5, 1.0, 1.0, 0.7):
            late_s = first.time_s - second.time_s - by_time @ self._terms[:_SKEW]
            rate_px_s = second.rate_px_s + second.curve_px_s2 * late_s
            angle_px = second.angle_px + (second.rate_px_s + rate_px_s) / 2 * late_s
            misses_px = first.angle_px - angle_px - by_skew @ self._terms[_SKEW:]
            jacobian = np.hstack([-rate_px_s[:, None] * by_time, by_skew])[:, terms]
            weights = np.exp(-0.5 * (misses_px / width_px) ** 2)
            # Twice the scatter, since one animal's misses in neighbouring frames are alike.
            variance_px2 = 4 * (weights @ misses_px**2 + width_px**2) / (weights.sum() + 1)
            information = (jacobian.T * weights) @ jacobian / variance_px2 + np.diag(
                self._prior_sd[terms] ** -2
            )
            covariance = np.linalg.inv(information)
            self._terms[terms] += covariance @ (jacobian.T * weights) @ misses_px / variance_px2
            self._sd[terms] = np.sqrt(np.diag(covariance))
        self._scatter_px2 = variance_px2
        if weights.sum() > 1:
            self._rows_apart = float(np.cov(other_y - y, aweights=weights, ddof=0)) ** 0.5
        return float(weights.sum())

    def _pairs(self, first: _Angles) -> tuple[_Angles, _Angles]:
        """Each of `first` with those that the second camera saw in its nearest image, and that move alike."""
        offset_s, drift = self._terms[:_READOUT]
        own_s, second = first.time_s - offset_s - drift * (first.time_s - self._middle_s), self._second
        starts, stops = (
            np.searchsorted(second.time_s, own_s + side * self._period_s) for side in (-0.5, 0.5)
        )
        i = np.repeat(np.arange(len(own_s)), stops - starts)
        j = np.arange(len(i)) + (stops - np.cumsum(stops - starts))[i]
        rate_px_s = second.rate_px_s[j] + second.curve_px_s2[j] * (own_s[i] - second.time_s[j])
        alike = abs(first.rate_px_s[i] - rate_px_s) < _ALIKE_RATES * np.std(second.rate_px_s)
        angle_px = second.angle_px[j] + rate_px_s * (own_s[i] - second.time_s[j]) + self._terms[_SKEW]
        alike &= abs(first.angle_px[i] - angle_px) < _SKEW_PX
        return first.select(i[alike]), second.select(j[alike])
