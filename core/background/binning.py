"""Averaging an image over square cells."""

import numpy as np

from swarmscope.core.arrays import Image
from swarmscope.core.kernels import inlined, vectorised


def binned(image: Image, cell_px: int) -> Image:
    """As float32, for cells of 2, 3 or 4 pixels a side. A rim too narrow for a cell is left out."""
    is_narrow = image.dtype in (np.uint8, np.uint16)
    return _binned(np.ascontiguousarray(image, image.dtype if is_narrow else np.float32), cell_px)


@vectorised
def _binned(image: Image, cell_px: int) -> Image:
    cells = np.empty((image.shape[0] // cell_px, image.shape[1] // cell_px), np.float32)
    columns = np.empty(image.shape[1], np.float32)
    for y in range(len(cells)):
        # Spelt out, because only a size that the compiler knows is vectorised.
        if cell_px == 2:
            _bin_row(image, y, 2, columns, cells[y])
        elif cell_px == 3:
            _bin_row(image, y, 3, columns, cells[y])
        else:
            _bin_row(image, y, 4, columns, cells[y])
    return cells


@inlined
def _bin_row(image: Image, y: int, size: int, columns: Image, out: Image) -> None:
    a, b = image[y * size], image[y * size + 1]
    c, d = image[y * size + min(2, size - 1)], image[y * size + size - 1]
    for x in range(len(columns)):
        total = np.float32(a[x]) + np.float32(b[x])
        columns[x] = total + np.float32(size > 2) * c[x] + np.float32(size > 3) * d[x]
    for x in range(len(out)):
        total = np.float32(0)
        for offset in range(size):
            total += columns[size * x + offset]
        out[x] = total * np.float32(1 / size**2)
