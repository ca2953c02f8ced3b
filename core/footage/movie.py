"""Writing an MP4 that any player opens."""

from collections.abc import Iterable
from fractions import Fraction
from pathlib import Path

import av
import numpy as np

from swarmscope.core.arrays import Image
from swarmscope.core.io.files import replacing


def write_movie(path: Path, pictures: Iterable[Image], fps: float) -> None:
    """RGB pictures of one size."""
    with replacing(path) as file, av.open(file, "w", "mp4") as container:
        rate = Fraction(fps).limit_denominator(1001)
        stream = container.add_stream("h264", rate, options={"crf": "22", "preset": "veryfast"})
        for number, picture in enumerate(pictures):
            even = np.pad(picture, ((0, len(picture) % 2), (0, picture.shape[1] % 2), (0, 0)))
            if not number:
                stream.height, stream.width = even.shape[:2]
            container.mux(stream.encode(av.VideoFrame.from_ndarray(even, "rgb24")))
        container.mux(stream.encode())
