"""SORT (Bewley et al. 2016): a Kalman filter per box, matched by overlap with the Hungarian method.

With `max_age` above 1 it has additions for fish: it keeps the track of a resting animal, finds it again by
distance, and carries tracks through a box that holds several animals.
"""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from swarmscope.core.arrays import Floats, Ints
from swarmscope.core.estimation.assignment import match_below
from swarmscope.core.kernels import inlined, kernel
from swarmscope.offline.events.boxes import Boxes, areas, centres, overlaps, shared_areas, sizes

# The state is the centre, the area and the aspect ratio, each with a rate. They are independent, so the
# filter is four of two states each. The aspect ratio's rate is held at zero.
# The noises are the paper's.
_MEASUREMENT_NOISE = np.array([1.0, 1, 10, 10])
_PROCESS_NOISE, _RATE_NOISE = np.ones(4), np.array([0.01, 0.01, 1e-4, 0])
# A track's rows: the values, their rates, and the variance, covariance and rate's variance of each.
_NEWBORN = np.array([np.zeros(4), np.zeros(4), np.full(4, 10.0), np.zeros(4), [1e4, 1e4, 1e4, 0]])
# A track's counts: its id, its boxes, and the updates since its last box, and since its last unshared one.
_ID, _HITS, _UNSEEN, _SHARED = range(4)
_SHARING = 7  # times min_hits, for which a track may live on a shared box

_COASTING = 0.9  # of the speed, kept per step without a box
_CONFIRMED_GAIN = 1.5  # on a confirmed track's overlaps, so that a newborn does not take its box
_SCRAP_SHARE = 0.3  # an unmatched box with more than this share inside a matched one is a fragment of it


@dataclass(frozen=True)
class SortSettings:
    """The defaults are the paper's. Times are in updates."""

    least_overlap: float = 0.3
    max_age: int = 1
    min_hits: int = 3

    @staticmethod
    def patient(updates_per_s: float, max_age_s: float) -> "SortSettings":
        return SortSettings(
            0.15, max(round(max_age_s * updates_per_s), 1), max(round(0.2 * updates_per_s), 3)
        )


@inlined
def _measured(box_px: Floats) -> tuple[float, float, float, float]:
    width, height = box_px[2] - box_px[0], box_px[3] - box_px[1]
    return box_px[0] + width / 2, box_px[1] + height / 2, width * height, width / height


@inlined
def _set_box(box_px: Floats, value: Floats) -> None:
    width = np.sqrt(value[2] * value[3])
    for axis, side in enumerate((width, value[2] / width)):
        box_px[axis], box_px[2 + axis] = value[axis] - side / 2, value[axis] + side / 2


@kernel
def _predict(filters: Floats, counts: Ints) -> Floats:
    """Moves every track on by a step, and gives its box."""
    boxes_px = np.empty((len(filters), 4))
    for track, (value, rate, variance, covariance, rate_variance) in enumerate(filters):
        rate[2] *= value[2] + rate[2] > 1
        for k in range(4):
            rate[k] *= _COASTING if counts[track, _UNSEEN] > 1 else 1
            value[k] += rate[k]
            variance[k] += 2 * covariance[k] + rate_variance[k] + _PROCESS_NOISE[k]
            covariance[k] += rate_variance[k]
            rate_variance[k] += _RATE_NOISE[k]
        counts[track, _UNSEEN] += 1
        counts[track, _SHARED] += 1
        _set_box(boxes_px[track], value)
    return boxes_px


@kernel
def _update(filters: Floats, counts: Ints, tracks: Ints, found: Floats, step: int) -> Floats:
    """Corrects each track by its row of `found`, and gives rows (step, id, box, score)."""
    rows = np.empty((len(tracks), 7))
    for row, track in enumerate(tracks):
        value, rate, variance, covariance, rate_variance = filters[track]
        for k, measured in enumerate(_measured(found[row])):
            innovation, total = measured - value[k], variance[k] + _MEASUREMENT_NOISE[k]
            if counts[track, _HITS] == 0:
                value[k] = measured
                continue
            value[k] += variance[k] / total * innovation
            rate[k] += covariance[k] / total * innovation
            rate_variance[k] -= covariance[k] ** 2 / total
            covariance[k] *= _MEASUREMENT_NOISE[k] / total
            variance[k] *= _MEASUREMENT_NOISE[k] / total
        counts[track, _HITS], counts[track, _UNSEEN] = counts[track, _HITS] + 1, 0
        rows[row, 0], rows[row, 1], rows[row, 6] = step, counts[track, _ID], found[row, 4]
        _set_box(rows[row, 2:6], value)
    return rows


class Sort:
    def __init__(self, settings: SortSettings) -> None:
        self._settings, self._next_id = settings, 1
        self._filters: Floats = np.empty((0, 5, 4))
        self._counts: Ints = np.empty((0, 4), np.int64)

    def step(self, step: int, found: Floats) -> Floats:
        """From rows (box, score), rows (step, id, box, score) for every track that was seen."""
        patient, predicted = self._settings.max_age > 1, _predict(self._filters, self._counts)
        confirmed = self._counts[:, _HITS] >= self._settings.min_hits
        whole = len(found)
        # Limit sharing by a track's age, or an animal that was once detected as two would stay two.
        sharing = confirmed & (
            self._counts[:, _SHARED]
            <= np.minimum(self._counts[:, _HITS] / 2, _SHARING * self._settings.min_hits)
        )
        sharing &= self._counts[:, _UNSEEN] <= self._settings.min_hits
        if patient and sharing.sum() > 1 and len(found):
            found, whole = _divided(found, predicted[sharing])
        overlap = overlaps(predicted, found[:, :4])
        if patient:
            overlap[confirmed] *= _CONFIRMED_GAIN
        tracks, boxes = match_below(-overlap, -self._settings.least_overlap)
        free = np.ones(len(found), bool)
        free[boxes] = False
        if patient and free.any():
            tracks, boxes = self._find_again(predicted, found, tracks, boxes)
            free[boxes] = False
            covered = shared_areas(found[:, :4], found[boxes, :4]) / areas(found[:, :4])[:, None]
            free &= ~(covered > _SCRAP_SHARE).any(axis=1)
        self._counts[tracks[boxes < whole], _SHARED] = 0
        if free.any():
            tracks = np.append(tracks, self._start_tracks(free.sum()))
            boxes = np.append(boxes, free.nonzero())
        rows = _update(self._filters, self._counts, tracks, found[boxes], step)
        if len(tracks) < len(self._counts):
            is_new, max_age = self._counts[:, _HITS] < self._settings.min_hits, self._settings.max_age
            alive = self._counts[:, _UNSEEN] <= np.where(is_new, min(max_age, 2), max_age)
            self._filters, self._counts = self._filters[alive], self._counts[alive]
        return rows

    def _start_tracks(self, count: int) -> Ints:
        counts = np.zeros((count, 4), np.int64)
        counts[:, _ID], self._next_id = self._next_id + np.arange(count), self._next_id + count
        self._filters = np.concatenate([self._filters, np.tile(_NEWBORN, (count, 1, 1))])
        self._counts = np.concatenate([self._counts, counts])
        return np.arange(len(self._counts) - count, len(self._counts))

    def _find_again(self, predicted: Floats, found: Floats, tracks: Ints, boxes: Ints) -> tuple[Ints, Ints]:
        """A lost track takes a free box within a reach that grows, from one body length to three."""
        lost = np.setdiff1d(np.flatnonzero(self._counts[:, _HITS] >= self._settings.min_hits), tracks)
        free = np.setdiff1d(np.arange(len(found)), boxes)
        lengths_px = np.maximum(
            np.hypot(*sizes(predicted[lost]).T)[:, None], np.hypot(*sizes(found[free, :4]).T)
        )
        reach = np.minimum(1 + self._counts[lost, _UNSEEN, None] / self._settings.min_hits / 2, 3)
        apart = (
            np.linalg.norm(centres(predicted[lost])[:, None] - centres(found[free, :4]), axis=2) / lengths_px
        )
        rows, columns = match_below(np.where(apart < reach, apart, np.inf), 3)
        return np.append(tracks, lost[rows]), np.append(boxes, free[columns])


def _divided(found: Floats, predicted: Floats) -> tuple[Floats, int]:
    """A box that holds several tracks becomes one for each. Also counts the undivided, which come first."""
    homes = overlaps(predicted, found[:, :4]).argmax(axis=1)
    if np.bincount(homes).max() < 2:
        return found, len(found)
    homes[shared_areas(predicted, found[:, :4]).max(axis=1) <= areas(predicted) / 2] = -1
    is_shared = np.bincount(homes + 1, minlength=len(found) + 1)[1:] > 1
    parts = [_shares(found[index], predicted[homes == index]) for index in is_shared.nonzero()[0]]
    return np.concatenate([found[~is_shared], *parts]), len(found) - len(parts)


@kernel
def _shares(whole: Floats, members: Floats) -> Floats:
    """Each member's box, moved inside the shared box. The outermost ones are moved to its edges."""
    shares = np.full((len(members), 5), whole[4] / 2)
    for axis in range(2):
        low, high = whole[axis], whole[2 + axis]
        first, last = members[:, axis].argmin(), members[:, 2 + axis].argmax()
        for k, member in enumerate(members):
            side = high - low if first == k == last else min(member[2 + axis] - member[axis], high - low)
            start = min(max((member[axis] + member[2 + axis] - side) / 2, low), high - side)
            start = low if k == first else high - side if k == last else start
            shares[k, axis], shares[k, 2 + axis] = start, start + side
    return shares


def link(detections: Iterable[tuple[int, Floats]], settings: SortSettings) -> Boxes:
    """Tracks from each step's rows (box, score), numbered from 1. Confirmed ones are kept whole."""
    tracker, blocks, recent, last = Sort(settings), list[Floats](), list[Floats](), None
    for step, found in detections:
        for skipped in range(step if last is None else last + 1, step)[: settings.max_age + 1]:
            tracker.step(skipped, found[:0])
        recent.append(tracker.step(step, found))
        last = step
        if len(recent) == 1000:
            blocks, recent = [*blocks, np.concatenate(recent)], []
    tracks = Boxes.of(blocks + recent)
    return tracks.lasting(settings.min_hits)


def bridged(tracks: Boxes) -> Boxes:
    """With straight lines across each track's gaps."""
    blocks = []
    for track, rows in tracks.rows_by_track().items():
        known, steps = tracks.step[rows], np.arange(tracks.step[rows[0]], tracks.step[rows[-1]] + 1)
        scores = np.zeros(len(steps))
        scores[known - known[0]] = tracks.score[rows]
        sides = [np.interp(steps, known, side) for side in tracks.box_px[rows].T]
        blocks.append(np.column_stack([steps, np.full(len(steps), track), *sides, scores]))
    return Boxes.of(blocks)
