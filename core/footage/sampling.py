"""Images from all over a film, for learning its background and its faults."""

from itertools import islice, pairwise
from typing import TYPE_CHECKING, cast

import numpy as np

from swarmscope.core.arrays import Image
from swarmscope.core.errors import InputError
from swarmscope.core.footage.recording import View
from swarmscope.core.footage.source import UnreadableFrame

if TYPE_CHECKING:
    from swarmscope.core.footage.video import Video

_MOST = 60
_MOST_PIXELS = 10**8
_READ_ON_FRAMES = 150  # within this many frames, reading on in a video is quicker than seeking
_LONG_FRAMES = 2000
_LEAST_KEY_FRAMES = 20
_BLOCK_PX, _COMPARED_IMAGES = 8, 12


def spread_images(view: View, most: int = _MOST) -> list[Image]:
    numbers = np.array(view.source.numbers) - view.first_number
    count = min(most, max(_MOST_PIXELS // (view.size_px[0] * view.size_px[1]), 8), len(numbers))
    if key_frames := _key_frames(view, count):
        return key_frames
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


def _key_frames(view: View, count: int) -> list[Image]:
    """Up to `count` key frames of a long video, if it has enough. They are the quickest to decode."""
    keys, frames = len(getattr(view.source, "key_numbers", ())), len(view.source.numbers)
    if keys < _LEAST_KEY_FRAMES or frames < _LONG_FRAMES or view.turned_back:
        return []
    if keys > 2 * count * frames / keys:  # then seeking decodes fewer
        return []
    wanted = set(np.linspace(0, keys - 1, count).round().astype(int).tolist())
    stream = cast("Video", view.source).images(keys_only=True)
    decoded = (image for k, (_, image) in enumerate(stream) if k in wanted)
    images = [i for i in decoded if not isinstance(i, UnreadableFrame) and i.shape[::-1] == view.size_px]
    return images if len(images) >= min(_LEAST_KEY_FRAMES, count) else []


def frozen_share(view: View) -> float:
    """The share of a video's blocks that are identical to the frame before, despite sensor noise.

    If it is high, the encoder has discarded small changes, and faint animals with them.
    """
    if not hasattr(view.source, "quarter_turns"):
        return 0.0
    read = islice(view.images(view.source.numbers[len(view.source.numbers) // 2]), _COMPARED_IMAGES)
    shares = []
    for before, after in pairwise(image for _, image in read if not isinstance(image, UnreadableFrame)):
        rows, columns = (length // _BLOCK_PX for length in after.shape)
        clipped = (after == 0) | (after == np.iinfo(after.dtype).max)
        same, white_or_black = (
            flags[: rows * _BLOCK_PX, : columns * _BLOCK_PX]
            .reshape(rows, _BLOCK_PX, -1)
            .all(axis=1)
            .reshape(rows, columns, _BLOCK_PX)
            .all(axis=2)
            for flags in (before == after, clipped)
        )
        shares.append(np.sum(same & ~white_or_black) / max(np.sum(~white_or_black), 1))
    return round(float(np.mean(shares)), 3) if shares else 0.0
