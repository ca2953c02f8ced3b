"""Averaging an image over square cells."""

import numpy as np

from swarmscope.core.arrays import Image
from swarmscope.core.kernels import vectorised


def binned(image: Image, cell_px: int) -> Image:
    """As float32, for cells of 2, 3 or 4 pixels a side. A rim too narrow for a cell is left out."""
    is_narrow = image.dtype in (np.uint8, np.uint16)
    return _binned(np.ascontiguousarray(image, image.dtype if is_narrow else np.float32), cell_px)


@vectorised
def _binned(image: Image, cell_px: int) -> Image:
    cells = np.empty((image.shape[0] // cell_px, image.shape[1] // cell_px), np.float32)
    columns = np.empty(image.shape[1], np.float32)
    share = np.float32(1 / cell_px**2)
    for y in range(len(cells)):
        upper, lower, out = image[y * cell_px], image[y * cell_px + 1], cells[y]
        for x in range(len(columns)):
            columns[x] = np.float32(upper[x]) + np.float32(lower[x])
        for further in image[y * cell_px + 2 : (y + 1) * cell_px]:
            for x in range(len(columns)):
                columns[x] += further[x]
        if cell_px == 2:  # only a size that the compiler knows is vectorised
            for x in range(len(out)):
                out[x] = share * (columns[2 * x] + columns[2 * x + 1])
        else:
            for x in range(len(out)):
                at = cell_px * x
                last = columns[at + 3] if cell_px > 3 else np.float32(0)
                out[x] = share * (columns[at] + columns[at + 1] + columns[at + 2] + last)
    return cells
