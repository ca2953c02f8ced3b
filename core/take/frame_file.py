"""One frame as a plain TIFF. Each describes itself, so that a lost log can be rebuilt from the files."""

import io
import json
import re
from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np
import tifffile
import xxhash

from swarmscope.core.arrays import Image
from swarmscope.core.io.files import file_checksum, replacing
from swarmscope.core.take.frame_log import SAVED, FrameRow
from swarmscope.core.take.packing import original_header

_DESCRIPTION_BYTES = 256
_PLACEHOLDER = b"#" * _DESCRIPTION_BYTES
_UNSUMMED = b"?" * 16  # the placeholder for the header's checksum while that is computed
_FACTS = {"take", "frame", "exposure_s", "gain_db", "offset_s", "pixels_xxh3"}


def frame_name(frame: int) -> str:
    return f"{frame:06d}.tif"


def frame_files(folder: Path) -> dict[int, Path]:
    names = ((re.fullmatch(r"([0-9]{6,7})\.tif", path.name), path) for path in folder.iterdir())
    return dict(sorted((int(found[1]), path) for found, path in names if found))


@cache
def _header(shape: tuple[int, ...]) -> bytes:
    """What tifffile puts before the pixels. Making it once halves the cost of a frame."""
    file, blank = io.BytesIO(), np.zeros(shape, "<u2")
    offset, _ = tifffile.imwrite(
        file, blank, description=_PLACEHOLDER, metadata=None, software="swarmscope", returnoffset=True
    ) or (0, 0)
    assert offset + blank.nbytes == len(file.getvalue()), "tifffile no longer writes the pixels last"
    return file.getvalue()[:offset]


def write_frame(folder: Path, take_id: str, row: FrameRow, image: Image) -> FrameRow:
    """Returns the row with the file's size and checksum. The caller syncs the folder."""
    pixels = np.ascontiguousarray(image, "<u2").data
    facts = {"take": take_id, "frame": row.frame, "exposure_s": row.exposure_s, "gain_db": row.gain_db}
    facts |= {"offset_s": row.offset_s, "pixels_xxh3": xxhash.xxh3_64_hexdigest(pixels)}
    description = json.dumps(facts | {"header_xxh3": _UNSUMMED.decode()}).encode()
    header = _header(image.shape).replace(_PLACEHOLDER, description.ljust(_DESCRIPTION_BYTES))
    header = header.replace(_UNSUMMED, xxhash.xxh3_64_hexdigest(header).encode())
    with replacing(folder / frame_name(row.frame), sync_parent=False) as file:
        file.write(header)
        file.write(pixels)
    checksum = xxhash.xxh3_64(header)
    checksum.update(pixels)
    return replace(row, size_bytes=len(header) + pixels.nbytes, checksum=checksum.hexdigest())


def _has_whole_header(tiff: tifffile.TiffFile, checksum: str) -> bool:
    header = original_header(tiff)
    return (
        tiff.pages.first.description.encode() in header
        and xxhash.xxh3_64_hexdigest(header.replace(checksum.encode(), _UNSUMMED)) == checksum
    )


def inspect_frame(path: Path, take_id: str, camera: str, frame: int) -> FrameRow | None:
    """The log's row for a file, if it is whole and is this frame of this take."""
    try:
        with tifffile.TiffFile(path) as tiff:
            facts = json.loads(tiff.pages.first.description)
            # The header's checksum is optional, but a damaged key must not be taken for an absent one.
            if set(facts) != _FACTS and not _has_whole_header(tiff, facts["header_xxh3"]):
                return None
            image = tiff.pages.first.asarray()
        if (facts["take"], facts["frame"], facts["pixels_xxh3"]) != (
            take_id,
            frame,
            xxhash.xxh3_64_hexdigest(image.data),
        ):
            return None
        timing = facts["exposure_s"], facts["gain_db"], facts["offset_s"]
        return FrameRow(camera, frame, SAVED, *timing, path.stat().st_size, file_checksum(path))
    except Exception:  # decoders raise all kinds on damaged bytes
        return None
