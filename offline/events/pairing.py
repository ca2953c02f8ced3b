"""Which boxes in different views are one animal.

Each view's tracks are cut wherever two boxes meet. Pieces that keep to each other's epipolar lines are then
grouped, so that a view which keeps an animal clear carries its identity through a crossing in another.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from swarmscope.core.arrays import Floats, Ints
from swarmscope.core.cameras.camera import Camera
from swarmscope.core.cameras.geometry import epipolar_offsets_px, triangulate
from swarmscope.offline.events.boxes import Boxes, areas, centres, shared_areas, sizes
from swarmscope.offline.stitching.body_size import BodySizes
from swarmscope.offline.stitching.paths import as_table, link_paths
from swarmscope.offline.stitching.pieces import no_continuations

# Distances are in the animals' own lengths, so that nothing depends on the size of the tank.
BOX_SD = 0.07  # of a box's middle
_STRANGERS_SPREAD = 5.0  # a wrong partner's epipolar distance is taken as uniform over this range
_MEMORY_S = 0.15  # the correlation time of a box's error
_LEAST_EVIDENCE = 2.0  # the log likelihood ratio that pairs two pieces. Minus twice this forbids a pair.
_LONGEST_LAPSE_S = 0.2  # the longest gap within a piece
_CROWDED_SHARE = 0.1  # of a box that another covers
_MOST_AHEAD = 10  # how many later starts are searched for a continuation by a view's own tracker
_STAYING = 18.0  # log odds: an animal cannot leave a tank, so almost any link is likelier than none
_LAPSES = 2  # times max_age_s: the views may lose an animal one after the other


@dataclass(frozen=True)
class BoxView:
    camera: Camera
    boxes: Boxes

    @cached_property
    def centres_px(self) -> Floats:
        return centres(self.boxes.box_px)

    @cached_property
    def length_px(self) -> float:
        return float(np.quantile(sizes(self.boxes.box_px).max(axis=1), 0.75)) if len(self.boxes.step) else 1.0

    def centres_at(self, rows: Ints, steps: Ints) -> Floats:
        """(steps, 2): the middles of these boxes, and NaN at a step that has none of them."""
        centres_px = np.full((len(steps), 2), np.nan)
        _, ours, theirs = np.intersect1d(self.boxes.step[rows], steps, return_indices=True)
        centres_px[theirs] = self.centres_px[rows[ours]]
        return centres_px

    def pieces(self, rate_hz: float) -> list[Ints]:
        """Runs of rows in which a track is clear of the others."""
        boxes, clear, pieces = self.boxes, np.ones(len(self.boxes.step), bool), []
        for rows in boxes.rows_by_step().values():
            if len(rows) > 1:
                own_px = boxes.box_px[rows]
                smaller_px2 = np.minimum.outer(areas(own_px), areas(own_px))
                meets = shared_areas(own_px, own_px) > _CROWDED_SHARE * smaller_px2
                clear[rows] = meets.sum(axis=1) < 2  # each meets itself
        for rows in boxes.rows_by_track().values():
            good = np.flatnonzero(clear[rows])
            breaks = (np.diff(good) > 1) | (np.diff(boxes.step[rows[good]]) > _LONGEST_LAPSE_S * rate_hz + 1)
            pieces += [run for run in np.split(rows[good], np.flatnonzero(breaks) + 1) if len(run) > 2]
        return pieces


@dataclass(frozen=True)
class _Piece:
    view: int
    rows: Ints
    steps: Ints


@dataclass(frozen=True)
class Animal:
    rows: list[Ints]  # its clear boxes in each view
    steps: Ints  # at which two views have one
    positions_m: Floats  # triangulated at those


class _Groups:
    """Sets of pieces that are taken for one animal."""

    def __init__(self, count: int) -> None:
        self.of = [{index} for index in range(count)]

    def can_unite(self, first: int, second: int, clashes: set[tuple[int, int]]) -> bool:
        """False if one view would show the animal twice, or if two of the pieces are known to disagree."""
        ours, theirs = self.of[first], self.of[second]
        return ours is not theirs and not any((min(a, b), max(a, b)) in clashes for a in ours for b in theirs)

    def unite(self, first: int, second: int, clashes: set[tuple[int, int]]) -> None:
        if self.can_unite(first, second, clashes):
            ours, theirs = self.of[first], self.of[second]
            ours |= theirs
            for index in theirs:
                self.of[index] = ours

    def all(self) -> list[list[int]]:
        return [
            sorted(group) for index, group in enumerate(self.of) if len(group) > 1 and index == min(group)
        ]


def find_animals(views: Sequence[BoxView], rate_hz: float, max_age_s: float) -> list[Animal]:
    """Pieces are paired across the views, surest first. The groups are then joined across gaps in time."""
    pieces = [
        _Piece(k, rows, view.boxes.step[rows])
        for k, view in enumerate(views)
        for rows in view.pieces(rate_hz)
    ]
    pieces.sort(key=lambda piece: piece.steps[0])
    evidence, groups = _evidence(views, pieces, rate_hz), _Groups(len(pieces))
    clashes = {pair for pair, value in evidence.items() if value < -2 * _LEAST_EVIDENCE}
    likely = [pair for pair, value in evidence.items() if value > _LEAST_EVIDENCE]
    for pair in sorted(likely, key=lambda pair: -evidence[pair]):
        groups.unite(*pair, clashes)
    found = [(group[0], _animal(views, [pieces[k] for k in group])) for group in groups.all()]
    if not found:
        return []
    animals = [animal for _, animal in found]
    for early, late in _joins(views, animals, rate_hz).items():
        if animals[late].steps[0] - animals[early].steps[-1] <= _LAPSES * max_age_s * rate_hz:
            groups.unite(found[early][0], found[late][0], clashes)
    return [_animal(views, [pieces[k] for k in group]) for group in groups.all()]


def _evidence(views: Sequence[BoxView], pieces: list[_Piece], rate_hz: float) -> dict[tuple[int, int], float]:
    """For pieces that are there at the same time, the log likelihood ratio of their being one animal."""
    evidence = {}
    for index, first in enumerate(pieces):
        for other in range(index + 1, len(pieces)):
            if (second := pieces[other]).steps[0] > first.steps[-1]:
                break
            a, b = views[first.view], views[second.view]
            evidence[index, other] = -np.inf
            if a is not b:
                _, i, j = np.intersect1d(first.steps, second.steps, assume_unique=True, return_indices=True)
                centres_px = a.centres_px[first.rows[i]], b.centres_px[second.rows[j]]
                offsets_px = epipolar_offsets_px(a.camera, b.camera, *centres_px)
                misfits = (offsets_px / b.length_px / BOX_SD) ** 2 / 2
                each = np.log(_STRANGERS_SPREAD / BOX_SD / 3.5) - 3 * np.log1p(misfits / 2.5)  # Student's t
                evidence[index, other] = float(each.sum() / max(_MEMORY_S * rate_hz, 1))
    return evidence


def _animal(views: Sequence[BoxView], pieces: list[_Piece]) -> Animal:
    rows = [
        np.concatenate([np.empty(0, np.int64), *(p.rows for p in pieces if p.view == k)])
        for k in range(len(views))
    ]
    seen = np.concatenate([view.boxes.step[own] for view, own in zip(views, rows, strict=True)])
    steps, counts = np.unique(seen, return_counts=True)
    steps = steps[counts > 1]
    pixels = [view.centres_at(own, steps) for view, own in zip(views, rows, strict=True)]
    return Animal(rows, steps, triangulate([view.camera for view in views], pixels))


def length_m(view: BoxView, animals: Sequence[Animal]) -> float:
    """The length of a usual animal."""
    ranges_m = np.linalg.norm(np.concatenate([a.positions_m for a in animals]) - view.camera.centre_m, axis=1)
    return float(np.median(ranges_m)) * view.length_px / view.camera.focal_px


def _joins(views: Sequence[BoxView], animals: list[Animal], rate_hz: float) -> dict[int, int]:
    """For each animal, the index of the later one that continues it, by the link model."""
    tracked, starts = no_continuations(len(animals)), np.array([animal.steps[0] for animal in animals])
    for k, early in enumerate(animals):
        later = np.flatnonzero(starts > early.steps[-1])
        later = later[np.argsort(starts[later], kind="stable")][:_MOST_AHEAD]
        votes = [sum(map(_is_followed, views, early.rows, animals[late].rows)) for late in later]
        if any(votes):
            late = later[np.argmax(votes)]
            between_s = (starts[late] - early.steps[-1] - 1) / rate_hz
            tracked[k] = late, 0, between_s, between_s, between_s * (max(votes) < len(views))
    sizes = BodySizes([_log_sizes(views, animal) for animal in animals])
    points = as_table([a.steps for a in animals], [a.positions_m for a in animals], rate_hz)
    return link_paths(points, rate_hz, sizes, tracked, _STAYING).surer_than(0.5)


def _log_sizes(views: Sequence[BoxView], animal: Animal) -> Floats:
    """The log of its box diagonals in metres, in the view where it looks largest."""
    lengths_m = []
    for view, rows in zip(views, animal.rows, strict=True):
        rows = rows[np.isin(view.boxes.step[rows], animal.steps)]
        at_m = animal.positions_m[np.searchsorted(animal.steps, view.boxes.step[rows])]
        ranges_m = np.linalg.norm(at_m - view.camera.centre_m, axis=1)
        if len(rows):
            lengths_m.append(np.hypot(*sizes(view.boxes.box_px[rows]).T) * ranges_m / view.camera.focal_px)
    return np.asarray(np.log(max(lengths_m, key=np.median)))


def _is_followed(view: BoxView, early: Ints, late: Ints) -> bool:
    """Whether one view's own tracker went from the last of some boxes to the first of others."""
    steps, ids = view.boxes.step, view.boxes.track_id
    return bool(
        len(early) and len(late) and ids[early[steps[early].argmax()]] == ids[late[steps[late].argmin()]]
    )
