"""Footage as one file a frame."""

import logging
import re
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path

import cv2
import numpy as np
import PIL.Image
import tifffile

from swarmscope.core.arrays import Floats, Image
from swarmscope.core.errors import InputError
from swarmscope.core.footage.source import MAX_IMAGE_PIXELS, UnreadableFrame, as_grey
from swarmscope.core.io.files import replacing
from swarmscope.core.language import Nn_

TIFF_SUFFIXES = {".tif", ".tiff"}
IMAGE_SUFFIXES = TIFF_SUFFIXES | {".png", ".bmp", ".pgm", ".jpg", ".jpeg"}

# Damage is reported once, with its frame number, by whoever reads the frame.
logging.getLogger("tifffile").addHandler(logging.NullHandler())


def read_image(path: Path) -> Image:
    try:
        if path.suffix.lower() in TIFF_SUFFIXES:
            with tifffile.TiffFile(path) as tiff:
                return page_image(tiff, 0)
        with PIL.Image.open(path) as header:  # OpenCV tells the size only by decoding
            if header.width * header.height > MAX_IMAGE_PIXELS:
                raise UnreadableFrame(f"claims to be {header.size} pixels")
        image = cv2.imdecode(np.fromfile(path, np.uint8), cv2.IMREAD_UNCHANGED)
    except Exception as error:  # decoders raise all kinds on damaged bytes
        raise UnreadableFrame(f"{path.name}: {str(error).strip()}") from error
    if image is None:
        raise UnreadableFrame(f"{path.name}: not a readable image")
    return as_grey(image)


def read_picture(path: Path) -> Image:
    """One grey image that the user named, such as a mask."""
    try:
        return read_image(path)
    except UnreadableFrame as error:
        raise InputError(f"{path}: not a readable picture ({error}). Save it as PNG.") from error


def read_colour(path: Path) -> Image:
    """8-bit RGB, from any picture."""
    grey = read_picture(path)
    colour = (
        cv2.imdecode(np.fromfile(path, np.uint8), cv2.IMREAD_COLOR_RGB) if grey.dtype == np.uint8 else None
    )
    return (
        np.dstack([cv2.convertScaleAbs(grey, alpha=240 / max(float(grey.max()), 1e-9))] * 3)
        if colour is None
        else colour
    )


def write_png(path: Path, picture: Image) -> None:
    """Grey or RGB."""
    with replacing(path) as file:
        file.write(cv2.imencode(".png", picture[..., ::-1] if picture.ndim == 3 else picture)[1].tobytes())


def page_image(tiff: tifffile.TiffFile, index: int) -> Image:
    page = tiff.pages[index]
    if page.size > MAX_IMAGE_PIXELS:
        raise UnreadableFrame(f"claims to be {page.shape} pixels")
    image = as_grey(page.asarray(maxworkers=1))
    inverted = page.keyframe is not None and page.keyframe.photometric == tifffile.PHOTOMETRIC.MINISWHITE
    return ~image if inverted else image


class ImageFolder:
    """Numbered files. Those whose names break the pattern of the majority are left out."""

    fps: float | None = None
    times_s: Floats | None = None

    def __init__(self, folder: Path, paths: list[Path]) -> None:
        patterns = defaultdict(list)
        for path in paths:
            if re.search(r"[0-9]", path.stem):
                kind = path.suffix.lower().replace("tiff", "tif").replace("jpeg", "jpg")
                patterns[re.sub(r"[0-9]+", "#", path.stem.casefold()), kind].append(path)
        if not patterns:
            raise InputError(f"{folder}: the image names hold no frame numbers. Number them, as 000001.tif.")
        series = max(patterns.values(), key=len)
        numbered = sorted(zip(_frame_numbers(folder, series), series, strict=True))
        self.numbers = [number for number, _ in numbered]
        self.files = [path for _, path in numbered]
        strays = sorted(set(paths) - set(series))
        self.notes = []
        if strays:
            text = Nn_(
                "{folder}: left out {count} image not named like the rest, as {name}.",
                "{folder}: left out {count} images not named like the rest, as {name}.",
                len(strays),
                folder=folder,
                name=strays[0].name,
            )
            self.notes.append(text)

    def images(self, start: int = 0) -> Iterator[tuple[int, Image | UnreadableFrame]]:
        for number, path in zip(self.numbers, self.files, strict=True):
            if number >= start:
                try:
                    yield number, read_image(path)
                except UnreadableFrame as problem:
                    yield number, problem


def _frame_numbers(folder: Path, paths: list[Path]) -> list[int]:
    """The frame numbers: of the numbers in the names, the one that is unique and has the least range."""
    fields = list(zip(*([int(n) for n in re.findall(r"[0-9]+", p.stem)] for p in paths), strict=True))
    counters = [field for field in reversed(fields) if len(set(field)) == len(paths)]
    if not counters:
        field = max(fields, key=lambda values: len(set(values)))
        twice = next(number for number in field if field.count(number) > 1)
        names = [path.name for path, number in zip(paths, field, strict=True) if number == twice]
        raise InputError(f"{folder}: {names[0]} and {names[1]} are both frame {twice}. Move one away.")
    return list(min(counters, key=lambda field: max(field) - min(field)))
