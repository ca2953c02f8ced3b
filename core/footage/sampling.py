"""Images from all over a film, for learning its background."""

import numpy as np

from swarmscope.core.arrays import Image
from swarmscope.core.errors import InputError
from swarmscope.core.footage.recording import View
from swarmscope.core.footage.source import UnreadableFrame

_MOST = 60
_MOST_PIXELS = 10**8
_READ_ON_FRAMES = 150  # within which a video is quicker to read on in than to seek in


def spread_images(view: View) -> list[Image]:
    numbers = np.array(view.source.numbers) - view.first_number
    count = min(_MOST, max(_MOST_PIXELS // (view.size_px[0] * view.size_px[1]), 8), len(numbers))
    reach = _READ_ON_FRAMES if len(view.source.files) < len(numbers) else 0
    images, stream, reached = [], view.images(), -1
    for wanted in numbers[np.linspace(0, len(numbers) - 1, count).round().astype(int)].tolist():
        if wanted - reached > reach:
            stream = view.images(wanted)
        reached, image = next(((k, image) for k, image in stream if k >= wanted), (wanted, UnreadableFrame()))
        if not isinstance(image, UnreadableFrame):
            images.append(image)
    if not images:
        raise InputError(f"{view.source.files[0]}: has no readable image. Copy it again.")
    return images
