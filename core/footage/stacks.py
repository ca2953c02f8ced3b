"""Footage as TIFF files of many pages."""

import re
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

import numpy as np
import tifffile

from swarmscope.core.arrays import Floats, Image, Ints
from swarmscope.core.errors import InputError
from swarmscope.core.footage.image_files import TIFF_SUFFIXES, page_image
from swarmscope.core.footage.source import UnreadableFrame, as_grey
from swarmscope.core.language import N_

_SECONDS = {"sec": 1.0, "s": 1.0, "ms": 1e-3, "msec": 1e-3, "min": 60.0}  # by ImageJ's unit of time


class TiffStack:
    """The channels of a frame are averaged, as colours are."""

    times_s: Floats | None = None

    def __init__(self, path: Path) -> None:
        self.files = [path]
        try:
            with tifffile.TiffFile(path, is_mmstack=False, _multifile=False) as tiff:
                count, first, stated = len(tiff.pages), tiff.pages.first, tiff.imagej_metadata or {}
                # Beyond 4 GB, ImageJ writes one page header and then all images back to back.
                listed = int(stated.get("images", 1))
                self._headerless = count == 1 and listed > 1 and first.is_contiguous
                if self._headerless:
                    count = min(listed, (path.stat().st_size - first.dataoffsets[0]) // first.nbytes)
                self._pages, axes = _pages_by_frame(tiff, count)
                interval_s = float(stated.get("finterval", 0)) * _SECONDS.get(stated.get("tunit", "sec"), 0)
        except Exception as error:  # decoders raise all kinds on damaged bytes
            raise InputError(f"{path}: not a readable TIFF ({error}). Copy it again.") from error
        if len(axes.replace("C", "")) > 1:
            raise InputError(f"{path}: is a hyperstack of {axes}, and not one film. Save one slice's frames.")
        channels = self._pages.shape[1]
        text = N_("{name}: its {channels} channels were averaged.", name=path.name, channels=channels)
        self.notes = [text] * (channels > 1)
        self.numbers, self.fps = list(range(len(self._pages))), 1 / interval_s if interval_s > 0 else None

    def images(self, start: int = 0) -> Iterator[tuple[int, Image | UnreadableFrame]]:
        with tifffile.TiffFile(self.files[0]) as tiff:
            for number in self.numbers[max(start, 0) :]:
                try:
                    channels = [self._read(tiff, page) for page in self._pages[number].tolist()]
                    yield (
                        number,
                        np.mean(channels, axis=0).astype(channels[0].dtype) if channels[1:] else channels[0],
                    )
                except Exception as error:  # as above
                    yield number, UnreadableFrame(f"page {number} of {self.files[0].name}: {error}")

    def _read(self, tiff: tifffile.TiffFile, page: int) -> Image:
        if not self._headerless:
            return page_image(tiff, page)
        first = tiff.pages.first
        stored = np.dtype(first.dtype).newbyteorder(tiff.byteorder)
        offset = first.dataoffsets[0] + page * first.nbytes
        return as_grey(np.fromfile(self.files[0], stored, first.size, offset=offset).reshape(first.shape))


def _pages_by_frame(tiff: tifffile.TiffFile, count: int) -> tuple[Ints, str]:
    """(frames, channels), and the axes that ImageJ or OME state. A lone axis is time, by any name."""
    pages = np.arange(count)
    if tiff.is_imagej or tiff.is_ome:
        sizes = {
            axis: n
            for axis, n in zip(tiff.series[0].axes, tiff.series[0].shape, strict=True)
            if axis not in "YXS"
        }
        if len(sizes) > 1 and np.prod([*sizes.values()]) == count:
            pages = pages.reshape([*sizes.values()])
            pages = np.moveaxis(pages, [*sizes].index("C"), -1) if "C" in sizes else pages[..., None]
            return pages.reshape(-1, pages.shape[-1]), "".join(sizes)
    # Some programs add a thumbnail.
    is_alone = count == 2 and tiff.pages[1].shape != tiff.pages.first.shape
    return pages[: 1 if is_alone else None, None], ""


def stacks_among(folder: Path, paths: list[Path]) -> list[TiffStack]:
    """The stacks in order, if the folder holds a film split over several, and not a file for each frame."""

    def place(path: Path) -> tuple[int, list[int]]:
        """Micro-Manager's first file lacks the number that the others have."""
        return len(numbers := [*map(int, re.findall(r"[0-9]+", path.name))]), numbers

    paths, frames = sorted(paths, key=place), 0
    with suppress(InputError):
        frames = all(path.suffix.lower() in TIFF_SUFFIXES for path in paths) and len(
            TiffStack(paths[0]).numbers
        )
    if frames < 2:
        return []
    counts = [place(path)[1][-1] for path in paths if place(path)[0] == place(paths[-1])[0] > 0]
    if (
        len({re.sub(r"[-_ @(]*[0-9]+\)?", "", path.name) for path in paths}) > 1
        or len(set(np.diff(counts))) > 1
    ):
        raise InputError(
            f"{folder}: its stacks ({paths[0].name} to {paths[-1].name}) are not numbered as the parts of "
            "one film. Copy what is missing, or move the others away."
        )
    return [TiffStack(path) for path in paths]
