"""One recording that a camera has split into several files."""

import re
from collections.abc import Iterator, Sequence
from itertools import pairwise
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from swarmscope.core.arrays import Floats, Image
from swarmscope.core.errors import InputError
from swarmscope.core.footage.source import Source, UnreadableFrame
from swarmscope.core.language import N_

if TYPE_CHECKING:
    from swarmscope.core.footage.video import Video

# GX010042 and GX020042 are chapters of recording 42. Older GoPros begin with GOPR0042, then GP010042.
_GOPRO = re.compile(r"G(?:OPR|[A-Z]([0-9]{2}))([0-9]{4})", re.IGNORECASE)
_COUNTED = re.compile(r"(.*?(?:(?:part|chapter|segment)[ _-]*|(?=[0-9]{3})))([0-9]+)", re.IGNORECASE)
_LONGEST_SEAM_S = 0.5
_CLOCK_SLACK_S = 3.0  # files state their time in whole seconds, and a camera takes a moment to open one


def _place(path: Path) -> tuple[str, int] | None:
    """The recording that a name belongs to, and its place in it."""
    if found := _GOPRO.fullmatch(path.stem):
        return f"GoPro {found[2]}", int(found[1] or 0)
    found = _COUNTED.fullmatch(path.stem)
    return (found[1].casefold(), int(found[2])) if found else None


def are_chapters(paths: Sequence[Path]) -> bool:
    """Whether the names are those of one recording's chapters. cam1 and cam2 are not."""
    places = [_place(path) for path in paths]
    return len(paths) > 1 and all(places) and len({place[0] for place in places if place}) == 1


def other_chapters(path: Path) -> list[Path]:
    """The other chapters in a GoPro file's folder. Other cameras' names are too ambiguous."""
    if not _GOPRO.fullmatch(path.stem):
        return []
    siblings = (other for other in path.parent.iterdir() if other != path and other.suffix == path.suffix)
    return sorted(other for other in siblings if are_chapters([path, other]))


def in_order(folder: Path, paths: Sequence[Path]) -> list[Path]:
    if not are_chapters(paths):
        raise InputError(
            f"{folder}: holds several films ({paths[0].name}, {paths[1].name}) that are not named as "
            "chapters of one recording. Keep one, or name the chapters part1, part2 and so on."
        )
    numbered = sorted((place[1], path) for path in paths if (place := _place(path)))
    for (number, path), (later, following) in pairwise(numbered):
        if later != number + 1:
            raise InputError(
                f"{folder}: {following.name} is not the chapter after {path.name}. Copy what is missing, or "
                "move the others away."
            )
    return [path for _, path in numbered]


class Chapters:
    """Each chapter's first frame follows the last frame of the one before."""

    def __init__(self, videos: Sequence[Source]) -> None:
        self.parts, self.fps = videos, videos[0].fps
        self.quarter_turns = int(getattr(videos[0], "quarter_turns", 0))
        self.files = [video.files[0] for video in videos]
        self._firsts = np.cumsum([0, *(video.numbers[-1] + 1 for video in videos[:-1])]).tolist()
        self.numbers = [first + k for first, v in zip(self._firsts, videos, strict=True) for k in v.numbers]
        listed = [path.name for path in self.files]
        names = ", ".join(listed) if len(listed) < 5 else f"{listed[0]} to {listed[-1]}"
        text = N_("{names} were read as one recording.", names=names)
        self.notes = [text, *(note for v in videos for note in v.notes)]
        self.times_s = self._joined_times_s()

    def _joined_times_s(self) -> Floats | None:
        rates = [video.fps or 1.0 for video in self.parts]
        if all(video.times_s is None for video in self.parts) and max(rates) < 1.001 * min(rates):
            return None
        steps_s = []
        for video, fps in zip(self.parts, rates, strict=True):
            own_s = np.full(video.numbers[-1], 1 / fps) if video.times_s is None else np.diff(video.times_s)
            steps_s += [own_s, own_s[-1:] if len(own_s) else [1 / fps]]
        return np.concatenate([[0.0], *steps_s]).cumsum()[:-1]

    def images(self, start: int = 0) -> Iterator[tuple[int, Image | UnreadableFrame]]:
        for first, video in zip(self._firsts, self.parts, strict=True):
            if start <= first + video.numbers[-1]:
                yield from ((first + k, image) for k, image in video.images(max(start - first, 0)))


def check_that_it_follows(earlier: "Video", later: "Video") -> None:
    problem = None
    if (earlier.size_px, earlier.quarter_turns) != (later.size_px, later.quarter_turns):
        problem = "its pictures have another size or turn"
    elif earlier.is_transport and len(earlier.stamped_s) and len(later.stamped_s):
        # A camcorder's clock runs on into the next chapter, and starts again for a new clip.
        if not 0 < later.stamped_s[0] - earlier.stamped_s[-1] < _LONGEST_SEAM_S:
            problem = "its time stamps do not go on from that one's"
    elif earlier.created_s is not None and later.created_s is not None and earlier.fps:
        # Some cameras stamp every chapter with the recording's start, and some with their own start or end.
        apart_s = later.created_s - earlier.created_s
        lengths_s = [(video.numbers[-1] + 1) / (video.fps or earlier.fps) for video in (earlier, later)]
        if apart_s > max(lengths_s) + _CLOCK_SLACK_S:
            problem = f"it began {apart_s - lengths_s[0]:.0f} s after that ended"
    if problem:
        raise InputError(
            f"{later.files[0]}: is no chapter after {earlier.files[0].name}, since {problem}. "
            "Give each recording a folder of its own."
        )
