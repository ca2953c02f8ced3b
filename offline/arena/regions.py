"""Masks and regions of interest, from bitmaps or polygons."""

from collections.abc import Sequence
from pathlib import Path

import cv2
import numpy as np
from matplotlib.path import Path as Outline

from swarmscope.core.arrays import Flags, Image
from swarmscope.core.errors import InputError
from swarmscope.core.footage.image_files import IMAGE_SUFFIXES, read_picture
from swarmscope.core.io.tables import read_table

Regions = dict[str, Flags]
MOST_REGIONS = 400


def read_fitting(path: Path, size_px: tuple[int, int]) -> Image:
    picture = read_picture(path)
    if picture.shape[::-1] != size_px:
        raise InputError(
            f"{path}: is {picture.shape[1]}x{len(picture)}, but the footage is {size_px[0]}x{size_px[1]}. "
            "Make it from a frame of this footage."
        )
    return picture


def _read(path: Path, size_px: tuple[int, int]) -> Regions:
    if path.suffix.lower() in IMAGE_SUFFIXES:
        picture = read_fitting(path, size_px)
        return {path.stem: picture > picture.max() / 2}
    table = read_table(path, ("x_px", "y_px"))
    corners_px, regions = np.column_stack([table.numbers("x_px"), table.numbers("y_px")]), {}
    names = np.array(
        [name or path.stem for name in (table.texts("region") if "region" in table else [""] * len(table))]
    )
    pixels = np.indices(size_px[::-1])[::-1].reshape(2, -1).T
    for name in list(dict.fromkeys(names.tolist()))[: MOST_REGIONS + 1]:
        if np.count_nonzero(names == name) < 3:
            raise InputError(
                f"{path}: region {name!r} has fewer than three corners. Give one row per corner."
            )
        regions[name] = Outline(corners_px[names == name]).contains_points(pixels).reshape(size_px[::-1])
    return regions


def _checked(path: Path, regions: Regions) -> Regions:
    if not regions or not all(inside.any() for inside in regions.values()):
        raise InputError(
            f"{path}: marks nothing within the picture. White, or a polygon, must cover the inside."
        )
    return regions


def read_mask(path: Path, size_px: tuple[int, int]) -> Flags:
    """Where animals are looked for."""
    return np.asarray(np.any(list(_checked(path, _read(path, size_px)).values()), axis=0))


def read_regions(paths: Sequence[Path], size_px: tuple[int, int]) -> Regions:
    """Each white patch of a bitmap is a region, numbered from the top if there are several."""
    regions: Regions = {}
    for path in paths:
        found = _checked(path, _read(path, size_px))
        if path.suffix.lower() in IMAGE_SUFFIXES:
            count, labels = cv2.connectedComponents(found[path.stem].view(np.uint8))
            if count > 2:
                found = {f"{path.stem}_{k}": labels == k for k in range(1, min(count, MOST_REGIONS + 2))}
        if twice := set(found) & set(regions):
            raise InputError(f"{path}: the region {twice.pop()!r} is given twice. Rename one.")
        regions |= found
        if len(regions) > MOST_REGIONS:
            raise InputError(f"{path}: makes more than {MOST_REGIONS} regions. Use plain white on black.")
    return regions
