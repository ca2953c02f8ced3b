"""Videos as phones and action cameras write them."""

import struct
from fractions import Fraction

import av
import numpy as np

# The track header's matrix (a, b, c, d) for a player's turn of so many quarters, anticlockwise.
_MATRICES = {1: (0, -1, 1, 0), 2: (-1, 0, 0, -1), 3: (0, 1, -1, 0)}
# Otherwise x264's output depends on the processor and on the number of its cores.
_REPEATABLE = "cpu-independent=1:threads=1"


def write_mp4(path, images, times_s, quarter_turns=0, crf=12, created=None):
    """`images` are as a player shows them."""
    with av.open(str(path), "w", format="mp4") as video:
        if created:
            video.metadata["creation_time"] = created
        rate = Fraction(1 / (times_s[1] - times_s[0])).limit_denominator(1001)
        options = {"crf": str(crf), "preset": "veryfast", "x264-params": _REPEATABLE}
        stream = video.add_stream("libx264", rate, options)
        stream.height, stream.width = np.rot90(images[0], -quarter_turns).shape
        stream.codec_context.time_base = Fraction(1, 90_000)
        for image, time_s in zip(images, times_s, strict=True):
            frame = av.VideoFrame.from_ndarray(np.ascontiguousarray(np.rot90(image, -quarter_turns)), "gray")
            frame.pts, frame.time_base = round(90_000 * time_s), Fraction(1, 90_000)
            video.mux(stream.encode(frame))
        video.mux(stream.encode())
    if quarter_turns:
        data, (a, b, c, d) = bytearray(path.read_bytes()), (n << 16 for n in _MATRICES[quarter_turns])
        struct.pack_into(">9i", data, data.rindex(b"tkhd") + 44, a, b, 0, c, d, 0, 0, 0, 1 << 30)
        path.write_bytes(data)


def write_video(path, images, fps, x264="", aspect=None, first_stamp=0):
    """In the container that the name asks for."""
    with av.open(str(path), "w") as video:
        stream = video.add_stream("libx264", fps, {"crf": "10", "x264-params": f"{_REPEATABLE}:{x264}"})
        stream.height, stream.width = images[0].shape
        if aspect:
            stream.codec_context.sample_aspect_ratio = aspect
        for number, image in enumerate(images):
            frame = av.VideoFrame.from_ndarray(np.ascontiguousarray(image, np.uint8), "gray")
            frame.pts = first_stamp + number
            video.mux(stream.encode(frame))
        video.mux(stream.encode())
    return path
