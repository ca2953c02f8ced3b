"""A wand's poses from each camera's film of it, though the cameras were started by hand."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from swarmscope.core.arrays import Floats
from swarmscope.core.cameras.wand.fit import LEAST_POSES, Sightings
from swarmscope.core.errors import InputError
from swarmscope.core.footage.in_step import Film, film_of, lag_of
from swarmscope.core.footage.opening import footage_names
from swarmscope.core.footage.recording import View, open_one_camera, open_recording
from swarmscope.core.footage.wand_ends import find_ends
from swarmscope.core.language import counted
from swarmscope.core.progress import Progress, no_progress
from swarmscope.core.take.manifest import is_take


def _views(paths: Sequence[Path]) -> list[View]:
    if len(paths) == 1:
        views = open_recording(paths[0], None if is_take(paths[0]) else footage_names(paths[0])).views
    else:  # pictures with the same number were taken together
        views = [replace(open_one_camera(path).views[0], first_number=0) for path in paths]
    if len(views) < 2 or len({view.name.casefold() for view in views}) < len(views):
        raise InputError(f"{paths[0]}: give the footage of two cameras or more, each named as its camera.")
    return views


def _film(view: View, first_fps: float | None, progress: Progress) -> Film:
    found: dict[int, Floats] = {}
    for done, (number, ends) in enumerate(find_ends(view), 1):
        progress(f"Finding the wand in {view.name}", done, len(view.source.numbers))
        if ends is not None:
            found[number] = ends
    if len(found) < LEAST_POSES:
        raise InputError(
            f"{view.source.files[0]}: two balls or lights were found in {counted(len(found), 'picture')}. "
            "They must move, and be the brightest or the darkest round things that do. Or click the ends, "
            "for --wand."
        )
    return film_of(view.source, found, first_fps)


def wand_in_films(paths: Sequence[Path], progress: Progress = no_progress) -> tuple[Sightings, list[float]]:
    """The wand's poses, from a recording or each camera's film; and each camera's lag in frames."""
    views = _views(paths)
    films = [_film(view, views[0].source.fps, progress) for view in views]
    is_triggered = is_take(paths[0])
    lags = [0.0, *(0.0 if is_triggered else lag_of(films[0], film) for film in films[1:])]
    times = np.unique(np.rint(np.concatenate([f.times - lag for f, lag in zip(films, lags, strict=True)])))
    ends = np.stack([film.at(times + lag) for film, lag in zip(films, lags, strict=True)], axis=1)
    if is_triggered:
        ends[..., 2:] = 0
    names, sizes_px = [view.name for view in views], [view.size_px for view in views]
    labels = [f"frame {time:.0f}" for time in times]
    return Sightings(str(paths[0]), names, sizes_px, ends, labels, is_ordered=False), lags
