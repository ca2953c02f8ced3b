"""From one contrast image to streaks, learning on the way what they look like in this footage."""

from collections import deque

import cv2
import numpy as np

from swarmscope.core.arrays import Floats, Image, Records
from swarmscope.core.kernels import kernel, vectorised
from swarmscope.core.settings import DetectionSettings
from swarmscope.core.streaks.haunts import Haunts
from swarmscope.core.streaks.noise import smoothed
from swarmscope.core.streaks.patches import cut_patches, sensitivity_map
from swarmscope.core.streaks.pieces import join_bends, join_limbs
from swarmscope.core.streaks.pursuit import Looks, are_dots, find_all
from swarmscope.core.streaks.streak import CELL_PX, PIXEL, STREAK, ImageStreaks
from swarmscope.core.streaks.streak_fit import DARKNESS, HALF_X, HALF_Y, WIDTH, X, Y, draw, overlap

_SAMPLES, _LEAST_SAMPLES = 400, 20
_LEAST_WORK = 5e5  # that any image may take: several times what 20 mosquitoes need
_WORK_PER_STREAK = 4000.0  # that the last images had: several times what one takes
# No body is a round spot. What the streak model leaves over is a share of the contrast nearby.
_FIRST_MISFIT, _MISFIT_RANGE = 0.1, (0.04, 0.22)
_MISFIT_MARGIN = 2.5  # it lies in patches and not in single pixels, and varies from body to body
_NEARBY = np.ones((3, 3), np.uint8)


class StreakFinder:
    """Knowing a streak's usual width, length and misfit, it can tell two close animals from one."""

    def __init__(
        self, settings: DetectionSettings, haunts: Haunts, most_work: float, review_images: int
    ) -> None:
        """What streaks look like is brought up to date every `review_images`."""
        self._review_images, self._done = review_images, 0
        self._haunts = haunts
        self._settings, self._most_work = settings, most_work
        self._widths: deque[float] = deque(maxlen=_SAMPLES)
        self._halves: deque[float] = deque(maxlen=_SAMPLES)
        self._darknesses: deque[float] = deque(maxlen=_SAMPLES)
        self._counts: deque[int] = deque(maxlen=25)
        self._misfits: deque[float] = deque(maxlen=_SAMPLES)

    def find(self, contrast: Image, weight: Image) -> ImageStreaks:
        if self._done % self._review_images == 0:
            self._usual = self._looks(), np.float32(self._misfit())
        self._done += 1
        settings, (looks, misfit), residual = self._settings, self._usual, contrast.copy()
        peaks = cv2.dilate(smoothed(contrast), _NEARBY)
        fit_weight = _with_misfit(weight, peaks, misfit)
        # By streaks found and not by work done, or a scene that gives nothing would ask for ever more.
        wanted = _WORK_PER_STREAK * float(np.median(self._counts)) if self._counts else self._most_work
        budget = min(max(wanted, _LEAST_WORK), self._most_work)
        found, covariances, snrs, work = find_all(
            residual, fit_weight, looks, settings.faint_snr, settings.clear_snr, budget
        )
        self._counts.append(len(found))
        quiet, leaves = np.zeros((2, len(found)), bool)
        clear = snrs > settings.clear_snr
        quiet[clear], leaves[clear] = self._haunts.visit(CELL_PX * found[clear, :2])
        rows = np.flatnonzero(quiet)  # leaves must not set the standard
        self._learn(
            found[rows], covariances[rows], snrs[rows], _misfits(found[rows], residual, weight, peaks), looks
        )
        hiding, found, covariances, snrs = found[leaves], found[~leaves], covariances[~leaves], snrs[~leaves]
        usual_darkness = float(np.median(self._darknesses)) if len(self._darknesses) >= _LEAST_SAMPLES else 0
        if usual_darkness:
            found, covariances, snrs = join_limbs(found, covariances, snrs, usual_darkness)
        area = 5 * found[:, WIDTH] * (2 * np.hypot(found[:, HALF_X], found[:, HALF_Y]) + 4 * found[:, WIDTH])
        # A long, thin streak is a fast animal, however many pixels it has.
        kept = (area * CELL_PX**2 <= settings.max_area_px) | (found[:, WIDTH] < 1.6 * looks.width)
        kept &= ~_touching(found, found[~kept])  # a large one's outline fits badly, and leaves scraps
        whole = found[kept], covariances[kept], snrs[kept]
        if usual_darkness and not are_dots(looks):
            whole = join_bends(*whole, usual_darkness, settings.clear_snr)
        streaks = to_records(*whole)
        streaks["faint"] = streaks["snr"] < settings.clear_snr
        hiding = np.vstack([hiding, found[~kept]])
        patches = cut_patches(contrast, mask_out(fit_weight, hiding), found[kept])
        sensitivity = sensitivity_map(mask_out(weight, hiding))
        return ImageStreaks(streaks, np.empty(0, PIXEL), work >= budget, patches, sensitivity)

    def _learn(self, found: Floats, covariances: Floats, snrs: Floats, misfits: Floats, looks: Looks) -> None:
        clear_snr = self._settings.clear_snr
        # Only where the pixels, rather than the prior, decided it.
        sure = (covariances[:, WIDTH, WIDTH] < (0.7 * looks.width_sd) ** 2) | (snrs > 3 * clear_snr)
        self._widths.extend(found[sure, WIDTH].tolist())
        strong = (snrs > 1.3 * clear_snr) & (found[:, WIDTH] < 1.5 * looks.width)
        if not strong.any():
            return
        strongest = strong & (snrs >= np.median(snrs[strong]))
        self._misfits.extend(misfits[strongest].tolist())
        self._darknesses.extend(found[strongest, DARKNESS].tolist())
        # Several dots in a row would pass for one long streak, but it would fit badly.
        fitting = found[strong & (misfits <= np.median(misfits[strong]))]
        self._halves.extend(np.hypot(fitting[:, HALF_X], fitting[:, HALF_Y]).tolist())

    def _looks(self) -> Looks:
        width, width_sd = self._settings.smoothing_px / CELL_PX + 0.2, 0.4
        if len(self._widths) >= _LEAST_SAMPLES:
            low, width, high = np.quantile(self._widths, [0.25, 0.5, 0.75]).tolist()
            width_sd = max(high - low, 0.08 * width)
        half = float(np.median(self._halves)) if len(self._halves) >= _LEAST_SAMPLES else np.inf
        return Looks(width, width_sd, half)

    def _misfit(self) -> float:
        """By the better fits, since the worse ones may hold two animals."""
        if len(self._misfits) < _LEAST_SAMPLES:
            return _FIRST_MISFIT
        usual = max(float(np.quantile(self._misfits, 0.35)), 0) ** 0.5
        return float(np.clip(_MISFIT_MARGIN * usual, *_MISFIT_RANGE))


@vectorised
def _with_misfit(weight: Image, peaks: Image, misfit: np.float32) -> Image:
    lowered = np.empty_like(weight)
    for y in range(weight.shape[0]):
        for x in range(weight.shape[1]):
            error = misfit * max(peaks[y, x], np.float32(0))
            lowered[y, x] = weight[y, x] / (np.float32(1) + weight[y, x] * error * error)
    return lowered


@kernel
def _misfits(streaks: Floats, residual: Image, weight: Image, peaks: Image) -> Floats:
    """The mean square left over around each midpoint beyond the noise, as a share of the peak's."""
    misfits = np.zeros(len(streaks))
    for k in range(len(streaks)):
        column, row, beyond, scale = round(streaks[k, X]), round(streaks[k, Y]), 0.0, 1e-30
        for y in range(max(row - 2, 0), min(row + 3, weight.shape[0])):
            for x in range(max(column - 2, 0), min(column + 3, weight.shape[1])):
                beyond += residual[y, x] ** 2 * weight[y, x] - 0.8  # the fit took up some of the noise
                scale += peaks[y, x] ** 2 * weight[y, x]
        misfits[k] = beyond / scale
    return misfits


@kernel
def _touching(streaks: Floats, others: Floats) -> Image:
    touching = np.zeros(len(streaks), np.bool_)
    for k in range(len(streaks)):
        for other in others:
            touching[k] |= overlap(streaks[k], other)
    return touching


def mask_out(weight: Image, large: Floats) -> Image:
    """Nothing can be seen behind a bird or a leaf."""
    if len(large):
        shade = np.zeros_like(weight)
        for streak in large:
            draw(shade, streak, 1.0)
        weight = weight / (1 + weight * shade**2)
    return weight


def to_records(found: Floats, covariances: Floats, snrs: Floats) -> Records:
    """STREAK records, in pixels, of fitted streaks in cells."""
    streaks = np.zeros(len(found), STREAK)
    streaks["mid_px"], streaks["half_px"] = (
        CELL_PX * found[:, :2] + (CELL_PX - 1) / 2,
        CELL_PX * found[:, 2:4],
    )
    streaks["mid_covariance_px2"] = CELL_PX**2 * covariances[:, [0, 0, 1], [0, 1, 1]]
    streaks["half_covariance_px2"] = CELL_PX**2 * covariances[:, [2, 2, 3], [2, 3, 3]]
    streaks["darkness_px2"], streaks["width_px"] = CELL_PX**2 * found[:, DARKNESS], CELL_PX * found[:, WIDTH]
    streaks["snr"] = snrs
    return streaks


def from_records(streaks: Records) -> Floats:
    mid, darkness = (streaks["mid_px"] - (CELL_PX - 1) / 2), streaks["darkness_px2"] / CELL_PX
    return (
        np.column_stack([mid, streaks["half_px"], darkness, streaks["width_px"]]).astype(np.float64) / CELL_PX
    )
