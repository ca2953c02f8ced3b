"""A frame compressed without loss. It stays a TIFF for Fiji, and gives back the original file bit for bit."""

import io

import numpy as np
import tifffile

_HEADER_TAG = 65000  # private: the original file's bytes before its pixels


def pack(original: bytes) -> bytes:
    """The compressed frame, or the original if compression saves nothing or could not be undone."""
    try:
        with tifffile.TiffFile(io.BytesIO(original)) as tiff:
            page = tiff.pages.first
            image, description, header = page.asarray(), page.description, original[: page.dataoffsets[0]]
    except Exception:  # decoders raise all kinds on damaged bytes
        return original
    if header + image.tobytes() != original:
        return original
    packed = io.BytesIO()
    tifffile.imwrite(
        packed,
        image,
        compression="zlib",
        compressionargs={"level": 1},
        predictor=True,
        description=description,
        metadata=None,
        software="swarmscope",
        extratags=[(_HEADER_TAG, "B", len(header), header, True)],
    )
    return min(original, packed.getvalue(), key=len)


def original_header(tiff: tifffile.TiffFile) -> bytes:
    """The bytes before the pixels in the file as recorded, whether or not it was packed since."""
    page = tiff.pages.first
    if _HEADER_TAG in page.tags:
        return bytes(page.tags[_HEADER_TAG].value)
    tiff.filehandle.seek(0)
    return tiff.filehandle.read(min(page.dataoffsets[0], tiff.filehandle.size))


def unpacked(stored: bytes, size_bytes: int) -> bytes:
    """The original of a packed frame that had this size. Any other bytes are returned as they are."""
    if len(stored) >= size_bytes:
        return stored
    try:
        with tifffile.TiffFile(io.BytesIO(stored)) as tiff:
            page = tiff.pages.first
            header = bytes(page.tags[_HEADER_TAG].value)
            if len(header) + page.nbytes != size_bytes:
                return stored
            return header + np.ascontiguousarray(page.asarray()).tobytes()
    except Exception:  # as above
        return stored
