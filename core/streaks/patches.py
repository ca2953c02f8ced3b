"""The parts of a contrast image that hold streaks, kept so that tracks can be fitted to pixels later."""

import numpy as np

from swarmscope.core.arrays import Floats, Image, Records
from swarmscope.core.kernels import kernel, vectorised
from swarmscope.core.streaks.streak import PATCH, PATCH_CELLS
from swarmscope.core.streaks.streak_fit import X, Y, axis, bounds

_LEVELS_PER_OCTAVE, _LEVEL_OF_ONE = 12, 64
ROOT_WEIGHTS = np.append(0, 2 ** ((np.arange(1, 256) - _LEVEL_OF_ONE) / _LEVELS_PER_OCTAVE)).astype(
    np.float32
)
_STEPS_PER_SD = 16


# The level of each weight, looked up by the upper half of its bits. A logarithm would take far longer.
_WEIGHTS = (np.arange(1, 0x7F80, dtype=np.uint32) << 16 | 0x8000).view(np.float32).astype(np.float64)
_LEVELS = np.zeros(2**16, np.uint8)
_LEVELS[1:0x7F80] = np.clip(_LEVEL_OF_ONE + _LEVELS_PER_OCTAVE / 2 * np.log2(_WEIGHTS) + 0.5, 0, 255)


@vectorised
def sensitivity_map(weight: Image) -> Image:
    """One byte per patch, an index into ROOT_WEIGHTS: how well a streak would show there."""
    height, width = weight.shape
    levels = np.empty((-(-height // PATCH_CELLS), -(-width // PATCH_CELLS)), np.uint8)
    columns, means = np.empty(width + PATCH_CELLS, np.float32), np.empty(levels.shape[1], np.float32)
    bits = means.view(np.uint32)
    for row in range(len(levels)):
        columns[:] = 0
        for y in range(row * PATCH_CELLS, (row + 1) * PATCH_CELLS):
            weights = weight[min(y, height - 1)]
            for x in range(width):
                columns[x] += weights[x]
        columns[width:] = columns[width - 1]
        for k in range(len(means)):
            total = np.float32(0)
            for x in range(PATCH_CELLS):
                total += columns[k * PATCH_CELLS + x]
            means[k] = total / np.float32(PATCH_CELLS**2)
        for k in range(len(means)):
            levels[row, k] = _LEVELS[bits[k] >> 16]
    return levels


@kernel
def cut_patches(contrast: Image, weight: Image, streaks: Floats) -> Records:
    height, width = contrast.shape
    wanted = np.zeros((-(-height // PATCH_CELLS), -(-width // PATCH_CELLS)), np.bool_)
    for streak in streaks:
        ux, uy, _ = axis(streak)
        left, right, top, bottom = bounds(streak, 2.0, contrast.shape)
        for y in range(top, bottom):
            for x in range(left, right):
                if abs((y - streak[Y]) * ux - (x - streak[X]) * uy) < 3 * streak[5] + 1:
                    wanted[y // PATCH_CELLS, x // PATCH_CELLS] = True
    rows, columns = np.nonzero(wanted)
    patches, bits = np.zeros(len(rows), PATCH), weight.view(np.uint32)
    for k in range(len(rows)):
        patch = patches[k]
        patch["row"], patch["column"] = rows[k], columns[k]
        levels, scores = patch["level"], patch["score"]
        for i in range(min(PATCH_CELLS, height - rows[k] * PATCH_CELLS)):
            for j in range(min(PATCH_CELLS, width - columns[k] * PATCH_CELLS)):
                y, x = rows[k] * PATCH_CELLS + i, columns[k] * PATCH_CELLS + j
                levels[i, j] = index = _LEVELS[bits[y, x] >> 16]
                steps = contrast[y, x] * ROOT_WEIGHTS[index] * _STEPS_PER_SD
                scores[i, j] = np.rint(min(max(steps, -32767), 32767))
    return patches


@kernel
def restore(
    sensitivity: Image, patches: Records, streaks: Floats, margin: float, contrast: Image, weight: Image
) -> None:
    """Fill the two images around `streaks`. Where no patch was kept, nothing stood out: that is zero."""
    wanted = np.zeros(sensitivity.shape, np.bool_)
    weight.reshape(-1)[:] = 0
    for streak in streaks:
        left, right, top, bottom = bounds(streak, margin, contrast.shape)
        for row in range(top // PATCH_CELLS, -(-bottom // PATCH_CELLS)):
            for column in range(left // PATCH_CELLS, -(-right // PATCH_CELLS)):
                if not wanted[row, column]:
                    wanted[row, column] = True
                    for y in range(row * PATCH_CELLS, (row + 1) * PATCH_CELLS):
                        for x in range(column * PATCH_CELLS, (column + 1) * PATCH_CELLS):
                            contrast[y, x], weight[y, x] = 0, ROOT_WEIGHTS[sensitivity[row, column]] ** 2
    for patch in patches:
        if wanted[patch["row"], patch["column"]]:
            for i in range(PATCH_CELLS):
                for j in range(PATCH_CELLS):
                    y, x, root = (
                        patch["row"] * PATCH_CELLS + i,
                        patch["column"] * PATCH_CELLS + j,
                        ROOT_WEIGHTS[patch["level"][i, j]],
                    )
                    contrast[y, x] = patch["score"][i, j] / (_STEPS_PER_SD * root) if root else 0
                    weight[y, x] = root * root
