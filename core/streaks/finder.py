"""Finding the streaks in each contrast image, while learning their typical shape in this footage."""

from collections import deque
from statistics import median

import numpy as np

from swarmscope.core.arrays import Floats, Image, Ints, Records, quantile
from swarmscope.core.kernels import kernel
from swarmscope.core.settings import DetectionSettings
from swarmscope.core.streaks.leaf_spots import LeafSpots
from swarmscope.core.streaks.patches import cut_patches, sensitivity_map
from swarmscope.core.streaks.pieces import join_bends, join_limbs, touching
from swarmscope.core.streaks.pursuit import SQUARE_CELLS, Looks, are_dots, find_all
from swarmscope.core.streaks.seeds import Picture, prepare
from swarmscope.core.streaks.streak import CELL_PX, PIXEL, STREAK, ImageStreaks
from swarmscope.core.streaks.streak_fit import DARKNESS, HALF_X, HALF_Y, WIDTH, X, Y, bounds, draw

_SAMPLES, _LEAST_SAMPLES = 400, 20  # the most and fewest recent streaks from which `Looks` is estimated
_ORDINARY_WIDTH = 1.6  # times the median width. Anything wider is a bird, a leaf, or an insect near the lens.
_SPECK = 0.25  # streaks below this share of the upper quartile of darkness are not learnt from
_NOISE_LEFT = 0.8  # the share of a pixel's noise variance that remains in the residual of a fit
_LEAST_WORK = 5e5  # the least work budget per image: several times what 20 mosquitoes need
_WORK_PER_STREAK = 4000.0  # the budget per streak in recent images: several times what one takes
# Bodies are not Gaussian spots. The misfit is the model's error, as a share of the peak contrast nearby.
_FIRST_MISFIT, _MISFIT_RANGE = 0.1, (0.04, 0.22)
_MISFIT_MARGIN = 2.5  # a factor on the measured misfit, which is spatially correlated and varies by body
# A faint streak can only continue a track, so it is sought only this long after a clear one, and within
# _NEAR_CELLS + _NEAR_HALVES half-lengths of it. Elsewhere faint ones are noise, and double the work.
_MEMORY_S, _NEAR_CELLS, _NEAR_HALVES = 0.2, 10, 3.5
_FIRST_IMAGES, _REVIEW_IMAGES = 16, 6  # `Looks` is updated in each of the first 16, then in every 6th


class StreakFinder:
    """Finds one camera's streaks. Their learnt width, length and misfit help to separate close animals."""

    def __init__(
        self, settings: DetectionSettings, shape: tuple[int, int], fps: float, most_work: float
    ) -> None:
        """`shape` is that of the images, in cells."""
        self._leaf_spots, self._done = LeafSpots((CELL_PX * shape[1], CELL_PX * shape[0]), fps), 0
        self._picture = Picture(*np.empty((len(Picture._fields), *shape), np.float32))
        self._settings, self._most_work = settings, most_work
        # For how many more images a faint streak is worth seeking in each square.
        self._expecting = np.zeros([length // SQUARE_CELLS + 1 for length in shape], np.int64)
        self._memory_images = max(round(_MEMORY_S * fps), 1)
        self._widths: deque[float] = deque(maxlen=_SAMPLES)
        self._halves: deque[float] = deque(maxlen=_SAMPLES)
        self._darknesses: deque[float] = deque(maxlen=_SAMPLES)
        self._counts: deque[int] = deque(maxlen=25)
        self._misfits: deque[float] = deque(maxlen=_SAMPLES)

    def find(self, contrast: Image, weight: Image) -> ImageStreaks:
        """Both are (rows, columns) of cells, as `Background.subtract` gives them. `weight` is modified."""
        if self._done < _FIRST_IMAGES or self._done % _REVIEW_IMAGES == 0:
            self._usual = self._looks(), np.float32(self._misfit())
        self._done += 1
        settings, picture, (looks, misfit) = self._settings, self._picture, self._usual
        prepare(contrast, weight, misfit, picture)
        # Based on streaks found, not work done, or the budget would grow without end in an empty scene.
        wanted = _WORK_PER_STREAK * median(self._counts) if self._counts else self._most_work
        budget = min(max(wanted, _LEAST_WORK), self._most_work)
        found, covariances, snrs, work = find_all(
            picture, self._expecting > 0, looks, settings.faint_snr, settings.clear_snr, budget
        )
        self._counts.append(len(found))
        quiet, leaves = np.zeros((2, len(found)), bool)
        clear = snrs > settings.clear_snr
        quiet[clear], leaves[clear] = self._leaf_spots.visit(CELL_PX * found[clear, :2])
        least_darkness = _SPECK * quantile(found[clear, DARKNESS], 0.75) if clear.any() else 0
        # Learn from neither leaves nor specks.
        rows = np.flatnonzero(quiet & (found[:, DARKNESS] > least_darkness))
        misfits = _misfits(found[rows], picture, weight, misfit)
        self._learn(found[rows], covariances[rows], snrs[rows], misfits, looks)
        hiding, found, covariances, snrs = found[leaves], found[~leaves], covariances[~leaves], snrs[~leaves]
        if looks.darkness:
            found, covariances, snrs = join_limbs(found, covariances, snrs, looks.darkness)
        area = 5 * found[:, WIDTH] * (2 * np.hypot(found[:, HALF_X], found[:, HALF_Y]) + 4 * found[:, WIDTH])
        # A long, thin streak is a fast animal, however many pixels it has.
        kept = (area * CELL_PX**2 <= settings.max_area_px) | (found[:, WIDTH] < _ORDINARY_WIDTH * looks.width)
        kept &= ~touching(found, found[~kept])  # a large object fits badly, and leaves fragments
        whole = found[kept], covariances[kept], snrs[kept]
        if looks.darkness and not are_dots(looks):
            whole = join_bends(*whole, looks.darkness, settings.clear_snr)
        streaks = to_records(*whole)
        streaks["faint"] = streaks["snr"] < settings.clear_snr
        _expect_near(whole[0], np.where(streaks["faint"], 1, self._memory_images), self._expecting)
        _mask_out(np.vstack([hiding, found[~kept]]), weight, picture.weight)
        patches = cut_patches(contrast, picture.weight, found[kept])
        return ImageStreaks(streaks, np.empty(0, PIXEL), work >= budget, patches, sensitivity_map(weight))

    def _learn(self, found: Floats, covariances: Floats, snrs: Floats, misfits: Floats, looks: Looks) -> None:
        clear_snr = self._settings.clear_snr
        # Learn widths only from fits that the pixels, not the prior, determined.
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
        darkness = quantile(self._darknesses, 0.5) if len(self._darknesses) >= _LEAST_SAMPLES else 0.0
        return Looks(width, width_sd, half, darkness)

    def _misfit(self) -> float:
        """The relative model error, estimated from the better fits, since the worse may hold two animals."""
        if len(self._misfits) < _LEAST_SAMPLES:
            return _FIRST_MISFIT
        usual = max(quantile(self._misfits, 0.35), 0) ** 0.5
        return float(np.clip(_MISFIT_MARGIN * usual, *_MISFIT_RANGE))


@kernel
def _expect_near(streaks: Floats, images: Ints, expecting: Ints) -> None:
    expecting -= 1
    for k in range(len(streaks)):
        x, y = streaks[k, X], streaks[k, Y]
        reach = _NEAR_CELLS + _NEAR_HALVES * np.hypot(streaks[k, HALF_X], streaks[k, HALF_Y])
        rows, columns = expecting.shape
        for row in range(
            max(int(y - reach) // SQUARE_CELLS, 0), min(int(y + reach) // SQUARE_CELLS + 1, rows)
        ):
            for column in range(
                max(int(x - reach) // SQUARE_CELLS, 0), min(int(x + reach) // SQUARE_CELLS + 1, columns)
            ):
                expecting[row, column] = max(expecting[row, column], images[k])


@kernel
def _misfits(streaks: Floats, picture: Picture, weight: Image, allowed: np.float32) -> Floats:
    """The mean squared residual in excess of noise around each midpoint, over the squared peak contrast.

    The peak is recovered from how far `prepare` lowered the weight, given the misfit `allowed`.
    """
    misfits = np.zeros(len(streaks))
    for k in range(len(streaks)):
        column, row, beyond, scale = round(streaks[k, X]), round(streaks[k, Y]), 0.0, 1e-30
        for y in range(max(row - 2, 0), min(row + 3, weight.shape[0])):
            for x in range(max(column - 2, 0), min(column + 3, weight.shape[1])):
                beyond += picture.residual[y, x] ** 2 * weight[y, x] - _NOISE_LEFT
                scale += max(weight[y, x] / (picture.weight[y, x] + 1e-30) - 1, 0) / float(allowed) ** 2
        misfits[k] = beyond / scale
    return misfits


@kernel
def _mask_out(large: Floats, weight: Image, fit_weight: Image) -> None:
    """Lower both weights under large objects, such as birds and leaves, which hide what is behind them."""
    for k in range(len(large)):
        streak = large[k]
        left, right, top, bottom = bounds(streak, 1.0, weight.shape)
        shade, moved = np.zeros((max(bottom - top, 0), max(right - left, 0)), np.float32), streak.copy()
        moved[X], moved[Y] = streak[X] - left, streak[Y] - top
        draw(shade, moved, 1.0)
        for image in (weight, fit_weight):
            for y in range(top, bottom):
                row, shades = image[y, left:right], shade[y - top]
                for x in range(len(row)):
                    row[x] /= np.float32(1) + row[x] * shades[x] * shades[x]


@kernel
def to_records(found: Floats, covariances: Floats, snrs: Floats) -> Records:
    """STREAK records, in pixels, of fitted streaks in cells."""
    streaks = np.zeros(len(found), STREAK)
    for k in range(len(found)):
        streak = streaks[k]
        for p in range(2):
            streak["mid_px"][p] = CELL_PX * found[k, X + p] + (CELL_PX - 1) / 2
            streak["half_px"][p] = CELL_PX * found[k, HALF_X + p]
        for i, (p, q) in enumerate(((0, 0), (0, 1), (1, 1))):
            streak["mid_covariance_px2"][i] = CELL_PX**2 * covariances[k, X + p, X + q]
            streak["half_covariance_px2"][i] = CELL_PX**2 * covariances[k, HALF_X + p, HALF_X + q]
        streak["darkness_px2"], streak["width_px"] = (
            CELL_PX**2 * found[k, DARKNESS],
            CELL_PX * found[k, WIDTH],
        )
        streak["snr"] = snrs[k]
    return streaks


@kernel
def from_records(streaks: Records) -> Floats:
    found = np.empty((len(streaks), 6))
    for k, streak in enumerate(streaks):
        for p in range(2):
            found[k, X + p] = (streak["mid_px"][p] - (CELL_PX - 1) / 2) / CELL_PX
            found[k, HALF_X + p] = streak["half_px"][p] / CELL_PX
        found[k, DARKNESS], found[k, WIDTH] = (
            streak["darkness_px2"] / CELL_PX**2,
            streak["width_px"] / CELL_PX,
        )
    return found
