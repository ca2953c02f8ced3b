"""A video's pictures as the camera took them: deinterlaced, in square pixels, and without repeats."""

from collections.abc import Iterable, Iterator
from functools import lru_cache
from itertools import islice, pairwise
from pathlib import Path

import cv2
import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from swarmscope.core.arrays import Flags, Floats, Image, Ints
from swarmscope.core.footage.source import Source, UnreadableFrame, uneven_times_s
from swarmscope.core.footage.video import Video
from swarmscope.core.language import N_, Nn_

_BURSTS, _BURST_IMAGES = 4, 32  # in which repeats are first looked for
_REPEAT_REACH = 5  # images on each side, which must hold a new picture
_REPEAT_CHANGE = 0.3, 0.6  # a repeat's largest and mean pixel change, as shares of its neighbours'
_LEAST_REPEATS = 0.025  # of the images. From 24 to 25 frames/s there are 0.04.
_BEAT_IMAGES = 25  # over which the camera's own rate is taken to be steady


class Shown:
    """A source that corrects a video's interlacing, pixel shape or repeats. `notes` say what was done."""

    def __init__(self, video: Video, with_repeats: bool = False) -> None:
        self.stored, self.files, self.notes = video, video.files, [*video.notes]
        self.quarter_turns, name = video.quarter_turns, video.files[0].name
        numbers, self.fps, times_s = np.array(video.numbers), video.fps, video.times_s
        self._fields = video.field_rows if video.field_rows and _has_two_moments(video) else ()
        self.kept: Ints | None = None  # the video's numbers, where only some are kept
        self.taken_at = np.empty(0)  # of those, in the video's frames
        if video.aspect != 1:
            text = N_(
                "{name}: its pixels are not square, so it was widened {aspect:.3g} times.",
                name=name,
                aspect=video.aspect,
            )
            self.notes.append(text)
        if self._fields:
            self.notes.append(N_("{name}: is interlaced, so each field was taken for a frame.", name=name))
            numbers, self.fps = (2 * numbers[:, None] + [0, 1]).ravel(), self.fps and 2 * self.fps
            if times_s is not None:
                times_s = np.column_stack([times_s, times_s + np.gradient(times_s) / 2]).ravel()
        elif not with_repeats and (
            repeats := _repeats(video.files[0], video.files[0].stat().st_mtime_ns, video.key_numbers)
        ):
            self.kept = np.setdiff1d(numbers, repeats)
            numbers, frames = np.arange(len(self.kept)), _on_their_own_beat(self.kept)
            self.taken_at = frames
            self.fps = self.fps and self.fps / float(np.polyfit(numbers, frames, 1)[0])
            stored_s = np.arange(video.numbers[-1] + 1) / (video.fps or 1) if times_s is None else times_s
            times_s = uneven_times_s(numbers, np.interp(frames, np.arange(len(stored_s)), stored_s))
            text = Nn_(
                "{name}: {count} repeated picture was left out.",
                "{name}: {count} repeated pictures were left out.",
                len(repeats),
                name=name,
            )
            self.notes.append(text)
        self.numbers: list[int] = numbers.tolist()
        self.times_s: Floats | None = times_s

    @property
    def source(self) -> Source:
        """The video itself, if it needs no mending."""
        return self if self._fields or self.kept is not None or self.stored.aspect != 1 else self.stored

    def with_repeats(self) -> Source:
        return Shown(self.stored, with_repeats=True).source

    def images(self, start: int = 0) -> Iterator[tuple[int, Image | UnreadableFrame]]:
        first = start // 2 if self._fields else start
        if self.kept is not None:
            first = int(self.kept[min(max(start, 0), len(self.kept) - 1)])
        for stored, image in self.stored.images(first):
            for number, first_row in self._moments_of(stored):
                if number >= start:
                    yield (
                        number,
                        image if isinstance(image, UnreadableFrame) else self._mended(image, first_row),
                    )

    def _moments_of(self, stored: int) -> list[tuple[int, int | None]]:
        """The frames that one stored picture gives: each one's number and, for a field, its first row."""
        if self.kept is not None:
            number = int(np.searchsorted(self.kept, stored))
            return [(number, None)] * (stored in self.kept[number : number + 1])
        return [(2 * stored + k, row) for k, row in enumerate(self._fields)] or [(stored, None)]

    def _mended(self, image: Image, first_row: int | None) -> Image:
        image = np.ascontiguousarray(np.rot90(image, -self.quarter_turns))
        if first_row is not None:  # the other field's rows become the mean of those above and below
            between = cv2.filter2D(image, -1, np.array([[0.5], [0], [0.5]]))
            between[first_row::2], image = image[first_row::2], between
        if self.stored.aspect != 1:
            size_px = round(image.shape[1] * self.stored.aspect), len(image)
            image = cv2.resize(image, size_px, interpolation=cv2.INTER_CUBIC)
        return np.ascontiguousarray(np.rot90(image, self.quarter_turns))


def _readable(video: Video, start: int, count: int | None) -> Iterator[tuple[int, Image]]:
    images = islice(video.images(start, from_key=True), count)
    return ((number, image) for number, image in images if not isinstance(image, UnreadableFrame))


def _has_two_moments(video: Video) -> bool:
    """Whether the two fields differ in time. Many camcorders store progressive pictures as two fields."""
    middle = video.key_numbers[len(video.key_numbers) // 2]
    images = [
        np.rot90(image, -video.quarter_turns).astype(np.float32) for _, image in _readable(video, middle, 8)
    ]
    if len(images) < 4:
        return True
    # Cubed, so that the few animal pixels outweigh the noise.
    changes = np.diff([image[: len(image) // 2 * 2] for image in images], axis=0) ** 3
    top, bottom = changes[:, ::2], changes[:, 1::2]

    def unlike(first: Image, second: Image) -> float:
        return 1 - float(np.sum(first * second) / (np.linalg.norm(first) * np.linalg.norm(second) + 1e-9))

    return unlike(top, bottom) > 0.5 * min(unlike(top[1:], bottom[:-1]), unlike(top[:-1], bottom[1:]))


@lru_cache
def _repeats(path: Path, _changed_ns: int, key_numbers: tuple[int, ...]) -> list[int]:
    """The numbers of the pictures that repeat the one before. Only a film that shows some is read whole."""
    video = Video(path)
    starts = dict.fromkeys(key_numbers[k * len(key_numbers) // _BURSTS] for k in range(_BURSTS))
    sampled = np.concatenate([_are_repeats(_readable(video, start, _BURST_IMAGES))[1] for start in starts])
    if sampled.sum() <= _LEAST_REPEATS * len(sampled):
        return []
    numbers, repeats = _are_repeats(_readable(video, 0, None))
    gaps = np.diff(np.flatnonzero(repeats))
    # Accept repeats only if evenly spaced, since compression may also copy a picture with little motion.
    is_regular = len(gaps) > 2 and np.median(abs(gaps - np.median(gaps))) <= 1
    return np.array(numbers)[repeats].tolist() if is_regular and repeats.mean() > _LEAST_REPEATS else []


def _are_repeats(images: Iterable[tuple[int, Image]]) -> tuple[list[int], Flags]:
    """Compression changes a repeated picture, but far less than motion and noise change a new one."""
    numbers, changes = [], []
    for (_, before), (number, after) in pairwise((k, cv2.pyrDown(image)) for k, image in images):
        if before.shape == after.shape:
            numbers.append(number)
            changes.append([cv2.norm(before, after, norm) for norm in (cv2.NORM_INF, cv2.NORM_L1)])
    if len(changes) <= _REPEAT_REACH:
        return numbers, np.zeros(len(numbers), bool)
    padded = np.pad(changes, ((_REPEAT_REACH, _REPEAT_REACH), (0, 0)), "reflect")
    greatest = sliding_window_view(padded, _REPEAT_REACH, axis=0).max(axis=2)
    around = np.minimum(greatest[: len(changes)], greatest[_REPEAT_REACH + 1 :])
    return numbers, np.asarray((np.array(changes) < around * _REPEAT_CHANGE).all(axis=1))


def _on_their_own_beat(stored: Ints) -> Floats:
    """When each picture was taken, in the file's frames. The file has it up to one frame late."""
    count = np.arange(len(stored))
    line = np.polyval(np.polyfit(count, stored, 1), count)
    if np.ptp(late := stored - line) <= 1.2:
        return np.asarray(line - line[0] + stored[0])
    window = np.hanning(min(_BEAT_IMAGES, len(stored) // 2 * 2 - 1))
    usual = np.convolve(np.pad(late, len(window) // 2, "edge"), window / window.sum(), "valid")
    return np.asarray(line + usual.clip(late - 0.45, late + 0.45))
