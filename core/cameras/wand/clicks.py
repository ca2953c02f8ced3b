"""Clicked points in easyWand's layout: in a row, x and y in each camera for one end, then the other."""

import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from swarmscope.core.arrays import Floats
from swarmscope.core.errors import InputError
from swarmscope.core.io.files import read_text
from swarmscope.core.io.tables import Table, find_table
from swarmscope.core.language import counted

_CELL = re.compile(r"[-+\N{MINUS SIGN}]?[0-9]*[.,]?[0-9]+\.?(e[-+]?[0-9]+)?|nan|na|#?n/a", re.IGNORECASE)
_TITLE = re.compile(
    r"(?=.*(?:pt|point|end)\D?(\d{1,9}))(?=.*cam(?:era)?\D?(\d{1,9})).*([xyuv])(?:_px)?", re.IGNORECASE
)
_MOST_OUTSIDE = 0.1  # of a camera's points. A few may have been moved there by undistortion.


def read_clicks(path: Path, ends: int) -> Floats:
    """Pixels (poses, cameras, ends, 2), NaN where unseen. Background points have one end."""

    def is_data(cells: list[str]) -> bool:
        return len(cells) >= 4 and sum(map(bool, map(_CELL.fullmatch, cells))) > sum(map(bool, cells)) / 2

    layout = "x and y in each camera" + " for the first end, then for the second" * (ends == 2)
    if (table := find_table(path, is_data, is_data=True)) is None:
        raise InputError(f"{path}: holds no rows of numbers. Each row needs {layout}.")
    values = np.column_stack([table.numbers(k, allow_blank=True) for k in _columns(table, 2 * ends)])
    if values.shape[1] % (2 * ends) or values.shape[1] < 4 * ends:
        raise InputError(
            f"{path}: has {values.shape[1]} columns. Each row needs {layout}, for two cameras or more, and "
            "nothing else."
        )
    pixels = values.reshape(len(values), ends, -1, 2).transpose(0, 2, 1, 3).copy()
    # Programs also write 0, 0 or -1, -1 for a point that was not clicked.
    pixels[np.isnan(pixels).any(axis=3) | (pixels <= 0).all(axis=3)] = np.nan
    return pixels


def is_from_dltdv(path: Path) -> bool:
    """Or from Argus. Their titles are alike, but their versions count rows from either edge."""
    return bool(re.search(r"_cam_?\d+_[xy]\b", read_text(path).partition("\n")[0], re.IGNORECASE))


def stated_origin(path: Path, origin: str | None) -> str:
    if origin is None and is_from_dltdv(path):
        raise InputError(
            f"{path}: give --origin top (DLTdv8) or --origin bottom (DLTdv7 and earlier, Argus)."
        )
    return origin or "top"


def _columns(table: Table, per_camera: int) -> list[int]:
    """The column order: by title if the titles name end and camera, as DLTdv's do, or else as in the file."""
    titles = next((row for row in reversed(table.above) if any(row)), [])
    named = sorted(
        (int(found[1]), int(found[2]), found[3].lower(), place)
        for place, title in enumerate(titles)
        if (found := _TITLE.fullmatch(title))
    )
    if named:
        if (count := len({end for end, *_ in named})) != per_camera // 2:
            raise InputError(
                f"{table.path}: has columns for {counted(count, 'point')}, and needs them for "
                f"{per_camera // 2}. Export only those."
            )
        return [place for *_, place in named]
    width = len(table.rows[0])
    is_padded = width % per_camera and not any(table.texts(width - 1))  # by a separator at each line's end
    return list(range(width - bool(is_padded)))


def from_top(path: Path, pixels: Floats, sizes_px: Sequence[tuple[int, int]], origin: str) -> Floats:
    """The pixels with rows counted from the top. Raises InputError if too many lie outside the images."""
    if pixels.shape[1] != len(sizes_px):
        raise InputError(f"{path}: has columns for {pixels.shape[1]} cameras, not {len(sizes_px)}. Check it.")
    pixels = pixels.copy()
    for number, (own, (width, height)) in enumerate(zip(pixels.swapaxes(0, 1), sizes_px, strict=True), 1):
        outside = (own > (width + 1, height + 1)).any(axis=2).sum()
        if outside > _MOST_OUTSIDE * np.isfinite(own[..., 0]).sum():
            x, y = np.nanmax(own, axis=(0, 1))
            raise InputError(
                f"{path}: {outside} points of camera {number} lie outside a picture of {width}x{height}, as "
                f"far as x = {x:.0f} and y = {y:.0f}. Check --size."
            )
        if origin == "bottom":
            own[..., 1] = height - own[..., 1]
    return pixels
