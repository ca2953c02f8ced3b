"""Streaks near the noise limit: an unbiased background, matched filters, and a fit to the pixels.

All of it works on cells of 2x2 pixels. That is a quarter of the work, and costs a few percent of
precision, since a streak is wider than a cell.
"""

from collections import deque
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from itertools import chain, islice

import numpy as np

from swarmscope.core.arrays import Floats, Image
from swarmscope.core.background.contrast import Lighting
from swarmscope.core.background.first_guess import first_guess
from swarmscope.core.background.model import Background
from swarmscope.core.background.steadying import Steadier, shifted
from swarmscope.core.settings import DetectionSettings
from swarmscope.core.streaks.finder import StreakFinder
from swarmscope.core.streaks.streak import CELL_PX, ImageStreaks

WARM_UP_IMAGES, _LIVE_WARM_UP_IMAGES = 40, 25
_SETTLING_IMAGES = 12  # the last of the warm-up images, from which the finder learns the streaks' shape
_MOST_WORK, _MOST_LIVE_WORK = 8e6, 1e6  # per image, as pursuit.py counts it
_NEIGHBOUR_S = 0.04
_LONGEST_STRIDE = 8  # bounds the images held in memory
_READ_AT_ONCE = 8  # A search empties the processor's caches, and the next image takes twice as long to read.


def detect(
    read: Callable[[], Iterator[tuple[int, Image]]],
    frame_count: int,
    fps: float,
    settings: DetectionSettings,
    lighting: Lighting,
) -> Iterator[tuple[int, ImageStreaks]]:
    """Streaks of each numbered image of cells, in order. `read` gives them from the start."""
    cells, stride = read(), max(min(_stride(fps), frame_count // WARM_UP_IMAGES), 1)
    if not (known := deque(islice(cells, 0, stride * WARM_UP_IMAGES, stride))):
        return
    search = _Search(list(known), stride, lighting, fps, settings, _MOST_WORK)
    if stride > 1:
        known, cells = deque(), read()
    batches = chain.from_iterable(iter(lambda: list(islice(cells, _READ_AT_ONCE)), []))
    yield from search.through(chain((known.popleft() for _ in range(len(known))), batches))


def detect_live(
    cells: Iterator[tuple[int, Image]], fps: float, settings: DetectionSettings, own_level: float
) -> Iterator[tuple[int, ImageStreaks]]:
    """As `detect`, for images that can be read only once. The first ones only initialise the background."""
    # In reverse, so that the background ends up fitting the newest image.
    if opening := [(-frame, image) for frame, image in islice(cells, _LIVE_WARM_UP_IMAGES)][::-1]:
        search = _Search(opening, 1, Lighting(own_level), fps, settings, _MOST_LIVE_WORK)
        del opening
        yield from search.through(cells)


def _stride(fps: float) -> int:
    """Frames between an image and the neighbours that predict it: enough for an animal to move clear."""
    return int(np.clip(round(_NEIGHBOUR_S * fps), 1, _LONGEST_STRIDE))


class _Search:
    """One camera's steadier, background and finder, settled on the `opening` images `stride` frames apart."""

    def __init__(
        self,
        opening: list[tuple[int, Image]],
        stride: int,
        lighting: Lighting,
        fps: float,
        settings: DetectionSettings,
        most_work: float,
    ) -> None:
        self._fps = fps
        self._steadier, (rows, columns) = Steadier(fps / stride), opening[0][1].shape
        self._finder = StreakFinder(settings, (rows, columns), fps, most_work)
        for _, image in opening:  # first only to learn whether the rig shakes
            self._steadier.follow(image)
        self._steadier.restart(fps / stride)
        steady = [(frame, self._steadied(image)) for frame, image in opening]
        self._steadier.restart(fps)
        guess = first_guess([image for _, image in steady], lighting.sample, lighting.own_level)
        self._background = background = Background(guess, lighting, fps / stride)
        # Backwards, so that the background ends up fitting the first frame.
        backwards = ((-frame, background.level(image.copy())) for frame, image in reversed(steady))
        for count, (_, window) in enumerate(windows(backwards, stride)):
            subtracted = background.subtract(window)
            if count >= len(opening) - _SETTLING_IMAGES:
                self._finder.find(*subtracted)
        background.fps = fps

    def _steadied(self, image: Image) -> Image:
        self._steadier.follow(image)
        return shifted(image, self._steadier.shift)

    def through(self, cells: Iterable[tuple[int, Image]]) -> Iterator[tuple[int, ImageStreaks]]:
        moves: deque[tuple[Floats, Floats]] = deque()

        def prepared() -> Iterator[tuple[int, Image]]:
            for frame, image in cells:
                image = self._background.level(self._steadied(image))
                moves.append((self._steadier.shift, self._steadier.wander))
                yield frame, image

        for frame, window in windows(prepared(), _stride(self._fps)):
            (contrast, weight), (shift, wander) = self._background.subtract(window), moves.popleft()
            if rim := int(abs(shift).max() + 0.9):  # the border was shifted in from outside the picture
                weight[:rim] = weight[-rim:] = weight[:, :rim] = weight[:, -rim:] = 1e-6
            found = self._finder.find(contrast, weight)
            yield frame, replace(found, shift_px=CELL_PX * shift, wander_px=CELL_PX * wander)


def windows(images: Iterable[tuple[int, Image]], stride: int) -> Iterator[tuple[int, list[Image | None]]]:
    """Each frame with two before and two after it, `stride` frames apart; None where there is none."""
    recent: dict[int, Image] = {}
    waiting: deque[int] = deque()
    for item in chain(images, [None]):
        if item is not None:
            recent[item[0]] = item[1]
            waiting.append(item[0])
        while waiting and (item is None or waiting[0] <= item[0] - 2 * stride):
            frame = waiting.popleft()
            yield frame, [recent.get(frame + offset * stride) for offset in range(-2, 3)]
            recent = {number: image for number, image in recent.items() if number > frame - 2 * stride}
