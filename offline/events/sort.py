"""SORT (Bewley et al. 2016): a Kalman filter per box, matched by overlap with the Hungarian method.

With patience it also does what fish need: it waits for one that rests, finds it by nearness, and carries
tracks through a box that holds several.
"""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from swarmscope.core.arrays import Floats, Ints
from swarmscope.core.assignment import match_below
from swarmscope.offline.events.boxes import Boxes, areas, centres, from_centres, overlaps, shared_areas, sizes

# The state is the centre, the area and the aspect ratio, each with a rate. They are independent, so the
# filter
# is four of two states each. The aspect ratio's rate is held at zero.
_MEASUREMENT = np.array([1.0, 1, 10, 10])
_DISTURBANCE, _RATE_DISTURBANCE = np.ones(4), np.array([0.01, 0.01, 1e-4, 0])
_NEWBORN = np.array([np.zeros(4), np.zeros(4), np.full(4, 10.0), np.zeros(4), [1e4, 1e4, 1e4, 0]])
_VALUE, _RATE, _VARIANCE, _COVARIANCE, _RATE_VARIANCE = range(5)
_SHARING = 7  # times min_hits, for which a track may live on a shared box
_MENDING_LENGTHS = 1.5
_COASTING = 0.9  # of the speed, kept per step without a box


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


def _measured(boxes_px: Floats) -> Floats:
    sides = sizes(boxes_px)
    return np.column_stack([centres(boxes_px), sides[:, 0] * sides[:, 1], sides[:, 0] / sides[:, 1]])


def _boxes(values: Floats) -> Floats:
    width = np.sqrt(values[:, 2] * values[:, 3])
    return from_centres(values[:, :2], np.column_stack([width, values[:, 2] / width]))


class Sort:
    def __init__(self, settings: SortSettings) -> None:
        self._settings, self._next_id = settings, 1
        self._filters: Floats = np.empty((0, 5, 4))
        self._counts: Ints = np.empty(
            (0, 4), np.int64
        )  # id, hits, updates since the last, and since one of its own

    def step(self, step: int, found: Floats) -> Floats:
        """From rows (box, score), rows (step, id, box, score) for every track that was seen."""
        patient, predicted = self._settings.max_age > 1, self._predict()
        confirmed = self._counts[:, 1] >= self._settings.min_hits
        whole = len(found)
        # A track must have earned its share of a box, or a fish that once broke in two would stay two.
        sharing = confirmed & (
            self._counts[:, 3] <= np.minimum(self._counts[:, 1] / 2, _SHARING * self._settings.min_hits)
        )
        sharing &= self._counts[:, 2] <= self._settings.min_hits
        if patient and sharing.sum() > 1 and len(found):
            found, whole = _divided(found, predicted[sharing])
        overlap = overlaps(predicted, found[:, :4])
        tracks, boxes = match_below(
            -overlap * (1 + 0.5 * patient * confirmed[:, None]), -self._settings.least_overlap
        )
        free = np.ones(len(found), bool)
        free[boxes] = False
        if patient and free.any():
            tracks, boxes = self._find_again(predicted, found, tracks, boxes)
            free[boxes] = False
            # A scrap beside an animal is its tail, not another animal.
            free &= ~(shared_areas(found[:, :4], found[boxes, :4]) > 0.3 * areas(found[:, :4])[:, None]).any(
                axis=1
            )
        self._update(tracks, found[boxes, :4])
        self._counts[tracks[boxes < whole], 3] = 0
        if free.any():
            tracks = np.append(tracks, np.arange(len(self._filters), len(self._filters) + free.sum()))
            boxes = np.append(boxes, np.flatnonzero(free))
            self._give_birth(found[free, :4])
        rows = np.empty((len(tracks), 7))
        rows[:, 0], rows[:, 1], rows[:, 6] = step, self._counts[tracks, 0], found[boxes, 4]
        rows[:, 2:6] = _boxes(self._filters[tracks, _VALUE])
        is_new = self._counts[:, 1] < self._settings.min_hits
        alive = self._counts[:, 2] <= np.where(is_new, min(self._settings.max_age, 2), self._settings.max_age)
        self._filters, self._counts = self._filters[alive], self._counts[alive]
        return rows

    def _predict(self) -> Floats:
        value, rate, variance, covariance, rate_variance = self._filters.swapaxes(0, 1)
        rate[:, 2] *= value[:, 2] + rate[:, 2] > 1
        rate[self._counts[:, 2] > 1] *= _COASTING
        value += rate
        variance += 2 * covariance + rate_variance + _DISTURBANCE
        covariance += rate_variance
        rate_variance += _RATE_DISTURBANCE
        self._counts[:, 2:] += 1
        return _boxes(value)

    def _update(self, tracks: Ints, boxes_px: Floats) -> None:
        filters = self._filters[tracks]
        value, rate, variance, covariance, rate_variance = filters.swapaxes(0, 1)
        surprise, total = _measured(boxes_px) - value, variance + _MEASUREMENT
        value += variance / total * surprise
        rate += covariance / total * surprise
        rate_variance -= covariance**2 / total
        covariance *= _MEASUREMENT / total
        variance *= _MEASUREMENT / total
        self._filters[tracks] = filters
        self._counts[tracks, 1] += 1
        self._counts[tracks, 2] = 0

    def _give_birth(self, boxes_px: Floats) -> None:
        filters = np.tile(_NEWBORN, (len(boxes_px), 1, 1))
        filters[:, _VALUE] = _measured(boxes_px)
        counts = np.array([[self._next_id + k, 1, 0, 0] for k in range(len(boxes_px))])
        self._filters, self._counts = (
            np.concatenate([self._filters, filters]),
            np.concatenate([self._counts, counts]),
        )
        self._next_id += len(boxes_px)

    def _find_again(self, predicted: Floats, found: Floats, tracks: Ints, boxes: Ints) -> tuple[Ints, Ints]:
        """A lost track takes a free box within a reach that grows, from one body length to three."""
        lost = np.setdiff1d(np.flatnonzero(self._counts[:, 1] >= self._settings.min_hits), tracks)
        free = np.setdiff1d(np.arange(len(found)), boxes)
        lengths_px = np.maximum(
            np.hypot(*sizes(predicted[lost]).T)[:, None], np.hypot(*sizes(found[free, :4]).T)
        )
        reach = np.minimum(1 + self._counts[lost, 2, None] / self._settings.min_hits / 2, 3)
        apart = (
            np.linalg.norm(centres(predicted[lost])[:, None] - centres(found[free, :4]), axis=2) / lengths_px
        )
        rows, columns = match_below(np.where(apart < reach, apart, np.inf), 3)
        return np.append(tracks, lost[rows]), np.append(boxes, free[columns])


def _divided(found: Floats, predicted: Floats) -> tuple[Floats, int]:
    """A box that holds several tracks becomes one for each, reaching its edges. Also counts the undivided."""
    inside = shared_areas(predicted, found[:, :4]) / areas(predicted)[:, None]
    homes = np.where(inside.max(axis=1) > 0.5, overlaps(predicted, found[:, :4]).argmax(axis=1), -1)
    shared = np.flatnonzero(np.bincount(homes + 1)[1:] > 1)
    parts = [np.delete(found, shared, axis=0)] if len(shared) else [found]
    for index in shared:
        members, (low, high) = predicted[homes == index], found[index, :4].reshape(2, 2)
        sides = np.minimum(sizes(members), high - low)
        middles = centres(members).clip(low + sides / 2, high - sides / 2)
        for axis in range(2):
            first, last = members[:, axis].argmin(), members[:, 2 + axis].argmax()
            middles[first, axis] = low[axis] + sides[first, axis] / 2
            middles[last, axis] = high[axis] - sides[last, axis] / 2
            if first == last:
                middles[first, axis], sides[first, axis] = (
                    (low[axis] + high[axis]) / 2,
                    high[axis] - low[axis],
                )
        parts.append(
            np.column_stack([from_centres(middles, sides), np.full(len(members), found[index, 4] / 2)])
        )
    return np.concatenate(parts), len(parts[0])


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
    tracks = tracks.select(np.bincount(tracks.track_id)[tracks.track_id] >= settings.min_hits)
    return Boxes(
        tracks.step, np.unique(tracks.track_id, return_inverse=True)[1] + 1, tracks.box_px, tracks.score
    )


def mended(tracks: Boxes, settings: SortSettings) -> Boxes:
    """In a crossing a new track can take an animal over, so one that ends beside a newborn goes on as it."""
    by_track, middles_px = tracks.rows_by_track(), centres(tracks.box_px)
    starts, fits = np.array([tracks.step[rows[0]] for rows in by_track.values()]), []
    for early, own in by_track.items():
        first, last = tracks.step[own[[0, -1]]].tolist()
        length_px = np.median(sizes(tracks.box_px[own]).max(axis=1))
        for late in np.array(list(by_track))[
            (starts > first) & (abs(starts - last) <= settings.max_age)
        ].tolist():
            later = by_track[late][tracks.step[by_track[late]] > last]
            if len(later):
                # Compared where they meet: at the later one's birth if they overlap, else across the gap.
                born = by_track[late][0]
                meeting = own[min(int(np.searchsorted(tracks.step[own], tracks.step[born])), len(own) - 1)]
                pairs = ((meeting, born), (own[-1], later[0]))
                apart = (
                    min(float(np.linalg.norm(middles_px[a] - middles_px[b])) for a, b in pairs) / length_px
                )
                fits += [(apart, early, late)] * bool(apart < _MENDING_LENGTHS)
    following: dict[int, int] = {}
    for _, early, late in sorted(fits):
        if early not in following and late not in following.values():
            following[early] = late
    ids, kept = tracks.track_id.copy(), np.ones(len(tracks.step), bool)
    for early in sorted(following, key=lambda track: tracks.step[by_track[track][0]]):
        own, later = by_track[early], by_track[following[early]]
        ids[later], kept[later] = ids[own[0]], tracks.step[later] > tracks.step[own[-1]]
    return Boxes(tracks.step, np.unique(ids, return_inverse=True)[1] + 1, tracks.box_px, tracks.score).select(
        kept
    )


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
