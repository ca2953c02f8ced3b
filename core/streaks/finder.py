"""From one contrast image to streaks, learning on the way what they look like in this footage."""

from collections import deque
from statistics import median

import numpy as np

from swarmscope.core.arrays import Floats, Image, Records, quantile
from swarmscope.core.kernels import kernel
from swarmscope.core.settings import DetectionSettings
from swarmscope.core.streaks.haunts import Haunts
from swarmscope.core.streaks.patches import cut_patches, sensitivity_map
from swarmscope.core.streaks.pieces import join_bends, join_limbs
from swarmscope.core.streaks.pursuit import Looks, are_dots, find_all
from swarmscope.core.streaks.seeds import prepare
from swarmscope.core.streaks.streak import CELL_PX, PIXEL, STREAK, ImageStreaks
from swarmscope.core.streaks.streak_fit import DARKNESS, HALF_X, HALF_Y, WIDTH, X, Y, bounds, draw, overlap

_SAMPLES, _LEAST_SAMPLES = 400, 20
_LEAST_WORK = 5e5  # that any image may take: several times what 20 mosquitoes need
_WORK_PER_STREAK = 4000.0  # that the last images had: several times what one takes
# No body is a round spot. What the streak model leaves over is a share of the contrast nearby.
_FIRST_MISFIT, _MISFIT_RANGE = 0.1, (0.04, 0.22)
_MISFIT_MARGIN = 2.5  # it lies in patches and not in single pixels, and varies from body to body
_FIRST_IMAGES, _REVIEW_IMAGES = 16, 6  # the usual looks are renewed in each of the first, then every few


class StreakFinder:
    """Knowing a streak's usual width, length and misfit, it can tell two close animals from one."""

    def __init__(self, settings: DetectionSettings, haunts: Haunts, most_work: float) -> None:
        self._haunts, self._done = haunts, 0
        self._settings, self._most_work = settings, most_work
        self._widths: deque[float] = deque(maxlen=_SAMPLES)
        self._halves: deque[float] = deque(maxlen=_SAMPLES)
        self._darknesses: deque[float] = deque(maxlen=_SAMPLES)
        self._counts: deque[int] = deque(maxlen=25)
        self._misfits: deque[float] = deque(maxlen=_SAMPLES)

    def find(self, contrast: Image, weight: Image) -> ImageStreaks:
        """`weight` is used up."""
        if self._done < _FIRST_IMAGES or self._done % _REVIEW_IMAGES == 0:
            self._usual = self._looks(), np.float32(self._misfit())
        self._done += 1
        settings, (looks, misfit) = self._settings, self._usual
        picture, peaks = prepare(contrast, weight, misfit)
        # By streaks found and not by work done, or a scene that gives nothing would ask for ever more.
        wanted = _WORK_PER_STREAK * median(self._counts) if self._counts else self._most_work
        budget = min(max(wanted, _LEAST_WORK), self._most_work)
        found, covariances, snrs, work = find_all(
            picture, looks, settings.faint_snr, settings.clear_snr, budget
        )
        self._counts.append(len(found))
        quiet, leaves = np.zeros((2, len(found)), bool)
        clear = snrs > settings.clear_snr
        quiet[clear], leaves[clear] = self._haunts.visit(CELL_PX * found[clear, :2])
        rows = np.flatnonzero(quiet)  # leaves must not set the standard
        misfits = _misfits(found[rows], picture.residual, weight, peaks)
        self._learn(found[rows], covariances[rows], snrs[rows], misfits, looks)
        hiding, found, covariances, snrs = found[leaves], found[~leaves], covariances[~leaves], snrs[~leaves]
        usual_darkness = quantile(self._darknesses, 0.5) if len(self._darknesses) >= _LEAST_SAMPLES else 0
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
        _mask_out(np.vstack([hiding, found[~kept]]), weight, picture.weight)
        patches = cut_patches(contrast, picture.weight, found[kept])
        return ImageStreaks(streaks, np.empty(0, PIXEL), work >= budget, patches, sensitivity_map(weight))

    def _learn(self, found: Floats, covariances: Floats, snrs: Floats, misfits: Floats, looks: Looks) -> None:
        clear_snr = self._settings.clear_snr
        # Only where the pixels, rather than the prior, decided it.
        sure = (covariances[:, WIDTH, WIDTH] < (0.7 * looks.width_sd) ** 2) | (snrs > 3 * clear_snr)
        self._widths.extend(found[sure, WIDTH].tolist())
        strong = (snrs > 1.3 * clear_snr) & (found[:, WIDTH] < 1.5 * looks.width)
        if not strong.any():
            return
        strongest = strong & (snrs >= quantile(snrs[strong], 0.5))
        self._misfits.extend(misfits[strongest].tolist())
        self._darknesses.extend(found[strongest, DARKNESS].tolist())
        # Several dots in a row would pass for one long streak, but it would fit badly.
        fitting = found[strong & (misfits <= quantile(misfits[strong], 0.5))]
        self._halves.extend(np.hypot(fitting[:, HALF_X], fitting[:, HALF_Y]).tolist())

    def _looks(self) -> Looks:
        width, width_sd = self._settings.smoothing_px / CELL_PX + 0.2, 0.4
        if len(self._widths) >= _LEAST_SAMPLES:
            low, width, high = (quantile(self._widths, share) for share in (0.25, 0.5, 0.75))
            width_sd = max(high - low, 0.08 * width)
        half = quantile(self._halves, 0.5) if len(self._halves) >= _LEAST_SAMPLES else np.inf
        return Looks(width, width_sd, half)

    def _misfit(self) -> float:
        """By the better fits, since the worse ones may hold two animals."""
        if len(self._misfits) < _LEAST_SAMPLES:
            return _FIRST_MISFIT
        usual = max(quantile(self._misfits, 0.35), 0) ** 0.5
        return float(np.clip(_MISFIT_MARGIN * usual, *_MISFIT_RANGE))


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


@kernel
def _mask_out(large: Floats, weight: Image, fit_weight: Image) -> None:
    """Nothing can be seen behind a bird or a leaf."""
    for streak in large:
        left, right, top, bottom = bounds(streak, 1.0, weight.shape)
        shade, moved = np.zeros((max(bottom - top, 0), max(right - left, 0)), np.float32), streak.copy()
        moved[X], moved[Y] = streak[X] - left, streak[Y] - top
        draw(shade, moved, 1.0)
        for image in (weight, fit_weight):
            for y in range(top, bottom):
                row, shades = image[y, left:right], shade[y - top]
                for x in range(len(row)):
                    row[x] /= np.float32(1) + row[x] * shades[x] * shades[x]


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
