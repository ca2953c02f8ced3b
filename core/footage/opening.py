"""Finding one camera's footage in a recording, and opening it by its kind."""

from itertools import pairwise
from pathlib import Path
from typing import TYPE_CHECKING

from swarmscope.core.errors import InputError
from swarmscope.core.events.files import EVENT_SUFFIXES
from swarmscope.core.footage.chapters import (
    Chapters,
    are_chapters,
    check_that_it_follows,
    in_order,
    other_chapters,
)
from swarmscope.core.footage.event_footage import EventFootage
from swarmscope.core.footage.image_files import IMAGE_SUFFIXES, TIFF_SUFFIXES, ImageFolder
from swarmscope.core.footage.seq import Seq
from swarmscope.core.footage.source import Source
from swarmscope.core.footage.stacks import TiffStack, stacks_among
from swarmscope.core.io.text import folded
from swarmscope.core.language import N_

if TYPE_CHECKING:
    from swarmscope.core.footage.shown import Shown

_VIDEO_SUFFIXES = {".avi", ".m2ts", ".m4v", ".mkv", ".mov", ".mp4", ".mpg", ".mts", ".ts", ".webm", ".wmv"}
_VIDEO_SUFFIXES |= {".264", ".h264", ".h265", ".hevc"}
_WHOLE_FILM_SUFFIXES = _VIDEO_SUFFIXES | TIFF_SUFFIXES | EVENT_SUFFIXES | {".seq"}
FOOTAGE_SUFFIXES = IMAGE_SUFFIXES | _WHOLE_FILM_SUFFIXES


def _entries(folder: Path) -> list[Path]:
    return sorted(path for path in folder.iterdir() if not path.name.startswith("."))


def _named(recording: Path) -> dict[Path, str]:
    return {
        path: path.name if path.is_dir() else path.stem
        for path in _entries(recording)
        if path.is_dir() or path.suffix.lower() in _WHOLE_FILM_SUFFIXES
    }


def footage_names(recording: Path) -> list[str]:
    """The cameras of a folder that has no calibration to name them."""
    names = [
        name
        for path, name in _named(recording).items()
        if path.is_file() or any(file.suffix.lower() in FOOTAGE_SUFFIXES for file in _entries(path))
    ]
    if not names:
        raise InputError(f"{recording}: holds no footage. It needs a folder, stack or video for each camera.")
    return names


def holds_own_footage(folder: Path) -> bool:
    """Whether the folder holds one camera's footage, rather than a recording of several."""
    suffixes = [path.suffix.lower() for path in _entries(folder) if path.is_file()]
    films = list(_named(folder))
    is_one_film = len(films) == 1 and films[0].is_file()
    is_split = all(f.suffix.lower() in _VIDEO_SUFFIXES | TIFF_SUFFIXES for f in films) and are_chapters(films)
    return sum(s in IMAGE_SUFFIXES for s in suffixes) > 4 or is_one_film or is_split


def find_footage(recording: Path, camera_name: str) -> Path:
    """The folder, stack or video that bears the camera's name, in either letter case."""
    named = _named(recording)
    found = [path for path, name in named.items() if folded(name) == folded(camera_name)]
    found = [path for path in found if path.is_dir()] or found
    if not found:
        present = ", ".join(path.name for path in list(named)[:8]) or "nothing"
        raise InputError(
            f"{recording}: no folder, stack or video for camera {camera_name!r} (found {present}). "
            "Name the footage as the cameras are named in the calibration."
        )
    if len(found) > 1:
        raise InputError(f"{recording}: {found[0].name} and {found[1].name} are one camera. Move one away.")
    return found[0]


def open_footage(path: Path) -> Source:
    """A folder of numbered images, a stack, a video or a sequence, or a folder that holds one of those,
    or a video's chapters."""
    if path.is_dir():
        files = _entries(path)
        images = [file for file in files if file.suffix.lower() in IMAGE_SUFFIXES]
        films = [file for file in files if file.suffix.lower() in _WHOLE_FILM_SUFFIXES]
        films = [file for file in films if file.suffix.lower() not in IMAGE_SUFFIXES] or films
        if len(images) > 1 or (images and not films):
            stacks = stacks_among(path, images)
            return Chapters(stacks) if stacks else ImageFolder(path, images)
        if films and all(film.suffix.lower() in EVENT_SUFFIXES for film in films):
            return EventFootage(films)
        if len(films) > 1 and all(film.suffix.lower() in _VIDEO_SUFFIXES for film in films):
            videos = [_open_video(film) for film in in_order(path, films)]
            for earlier, later in pairwise(videos):
                check_that_it_follows(earlier.stored, later.stored)
            return Chapters([video.source for video in videos])
        if len(films) != 1:
            problem = "holds several films" if films else "holds no images"
            raise InputError(f"{path}: {problem}. It needs numbered images, or one stack or video.")
        path = films[0]
    if path.suffix.lower() in TIFF_SUFFIXES:
        return TiffStack(path)
    if path.suffix.lower() in EVENT_SUFFIXES:
        return EventFootage([path])
    if path.suffix.lower() == ".seq":
        return Seq(path)
    video = _open_video(path).source
    if others := other_chapters(path):
        text = N_(
            "{name} is one chapter, and {other} another. Give their folder for all.",
            name=path.name,
            other=others[0].name,
        )
        video.notes.append(text)
    return video


def _open_video(path: Path) -> "Shown":
    from swarmscope.core.footage.shown import Shown  # FFmpeg is slow to load
    from swarmscope.core.footage.video import Video

    return Shown(Video(path))
