"""Which animal is which, from frame to frame (Correll et al. 2006, section IV).

Each frame, the tracks are predicted, matched with blobs (matching.py) and updated (body_tracks.py). A blob
that is left with room for another animal has a vacancy. One that lasts is filled by a track that is lost, or
that shares a blob too small for it, or else by a new track.
"""

import numpy as np
from scipy.spatial import KDTree

from swarmscope.core.arrays import Floats, Records
from swarmscope.offline.silhouettes.body_tracks import (
    SAME_SIZE_LOG_RATIO,
    TRACK,
    BodySize,
    measure,
    predict,
    update_motion,
)
from swarmscope.offline.silhouettes.matching import SIZE_SLACK_BODIES, match, squared_gaps
from swarmscope.offline.silhouettes.silhouette import Silhouettes, are_limbs, bodies_of
from swarmscope.offline.silhouettes.splitting import LONG

_EMPTY_VACANCY_BODIES = 0.4  # the least blob with no track that may be an animal
_SHARED_VACANCY_BODIES = 0.75  # where it has tracks, only a whole body's worth of room means a missing one
_OVERLAID_BODIES = 1.3  # in the first frame, a blob of this size may be two that lie on each other
_VACANCY_LENGTHS = 1.5  # by which a vacancy may move in a frame, and be the same one
_FASTEST_LENGTHS, _IN_LINE_LENGTHS = 8.0, 0.5  # a frame's step, and by how much it may change
_BIRTH_S = 0.1  # for which an empty blob must last, to take a lost or a new track
_PATIENCE_S = 0.4  # and any vacancy, to take a track that has a blob
_IDLE_S = 2.0  # and to take one that may be sitting on a speck of dirt
_NEAR_LENGTHS = 4.0  # from how far a track is fetched, if the vacancy may be another animal's
_GONE_S = 1.0
_DOUBLE_S = 3.0  # squeezed for so long, two tracks are on one animal
_MOST_ALONE_SCORE_S = 10.0
_MOST_BLOBS = 1000  # any more are noise. It bounds a frame's work.
_FOREIGN_BODIES = 3.0  # by which a blob must exceed twice the animals that can be in it
_FOREIGN_UNCOUNTED_BODIES = 8.0  # the same, where animals come and go
_LARGEST_HUDDLE = 100


class Association:
    def __init__(
        self,
        animals: int | None,
        size: BodySize,
        fps: float,
        gone_s: float = _GONE_S,
        usual_count: int = _LARGEST_HUDDLE,
    ) -> None:
        """Without a number of animals, tracks begin and end as they come and go, after `gone_s` unseen.

        Their `usual_count` then tells a hand from a huddle in the first frame, which has no tracks to go by.
        """
        self._usual_count = min(max(usual_count, _FOREIGN_UNCOUNTED_BODIES / 2), _LARGEST_HUDDLE)
        self._animals, self._size, self._fps, self._gone_s = animals, size, fps, gone_s
        self._usual_px2 = np.array(size.each_px2 or [size.area_px2], float)
        self._largest_px2 = float(self._usual_px2.max())
        # Where area says little, only having been seen apart shows that a blob holds two.
        self._must_be_seen_alone = animals is None and size.area_spread > 1
        self._is_first, self._next_id = True, 1
        self.tracks: Records = np.empty(0, TRACK)
        self.vacancies: Floats = np.empty((0, 3))  # x, y, and frames in a row
        self._earlier_px: Floats = np.empty((0, 2))  # the vacancies of the frame before those
        self.found = Silhouettes.none()  # the last frame's, to which the tracks' `blob` refers
        self.is_intruded = False  # whether that held something far too large for the animals, such as a hand

    def step(self, found: Silhouettes, frames: int = 1) -> Records:
        """The TRACK records after a frame that came `frames` after the last."""
        length_px, lengths_px = float(self._size.length_px), self._lengths_px(self.tracks["own_px2"])
        before_px = predict(self.tracks, frames)
        found, gaps_px2 = self._without_foreign(found, float(lengths_px.max(initial=0)))
        self.found, sizes, shapes = found, self._in_bodies(found, gaps_px2), bodies_of(found.blobs)
        match(
            self.tracks, found.blobs, shapes, sizes, gaps_px2, lengths_px, frames, bool(self._size.each_px2)
        )
        recovered = self._fill_vacancies(sizes, shapes)
        measure(self.tracks, found.blobs, found.pixels, shapes, self._usual_px2, length_px)
        update_motion(self.tracks, before_px, frames, length_px)
        for track, step_px in recovered.items():
            self.tracks["step_px"][track] = step_px
        if self._animals is None:
            self._end_tracks()
        self._is_first = False
        return self.tracks

    def _lengths_px(self, areas_px2: Floats) -> Floats:
        """Of animals with these usual areas."""
        if not self._size.each_px2:
            return np.full(len(areas_px2), float(self._size.length_px))
        return np.asarray(self._size.length_px * np.sqrt(areas_px2 / self._size.area_px2))

    def _without_foreign(self, found: Silhouettes, reach_px: float) -> tuple[Silhouettes, Floats]:
        """Less the blobs that are too large for the animals near them, and `squared_gaps` to the rest."""
        tracks, count = self.tracks, len(found.blobs)
        beyond = (
            _FOREIGN_BODIES + 2 * (self._animals - len(tracks))
            if self._animals
            else _FOREIGN_UNCOUNTED_BODIES
        )
        most_animals = self._animals or (self._usual_count if self._is_first else _LARGEST_HUDDLE)
        most_px2 = (2 * most_animals + _FOREIGN_BODIES) * self._largest_px2
        largest_blob_px2 = found.blobs["area_px2"].max(initial=0)
        if largest_blob_px2 >= most_px2 or count > _MOST_BLOBS:
            found = found.select((found.blobs["area_px2"] < most_px2) & (count <= _MOST_BLOBS))
        gaps_px2 = squared_gaps(tracks, found.blobs, found.pixels, 2 * reach_px)
        if not self._is_first and largest_blob_px2 >= beyond * self._largest_px2:
            may_be_in = (gaps_px2 < reach_px**2) | (tracks["unseen"] > 0)[:, None]
            ours = found.blobs["area_px2"] < 2 * tracks["own_px2"] @ may_be_in + beyond * self._largest_px2
            if not ours.all():
                found, gaps_px2 = found.select(ours), np.ascontiguousarray(gaps_px2[:, ours])
        self.is_intruded = len(found.blobs) < count
        return found, gaps_px2

    def _in_bodies(self, found: Silhouettes, gaps_px2: Floats) -> Floats:
        """Each blob's size. Among unlike animals, a body is the mean of those at it, or else the likest."""
        areas_px2, each_px2 = found.blobs["area_px2"], self._usual_px2
        if not self._size.each_px2 or not len(areas_px2):
            sizes, spread = areas_px2 / self._size.area_px2, self._size.area_spread
            # As near to one body as the spread of areas allows.
            return np.asarray(np.minimum(np.maximum(sizes / spread, 1), sizes * spread**2))
        likest_px2 = each_px2[abs(np.log(areas_px2[:, None] / each_px2)).argmin(axis=1)]
        is_nearest = gaps_px2 == gaps_px2.min(axis=1, keepdims=True)
        at = is_nearest & (gaps_px2 < (self._lengths_px(self.tracks["own_px2"])[:, None] / 2) ** 2)
        counts, summed_px2 = at.sum(axis=0), self.tracks["own_px2"] @ at
        explained = (counts > 0) & (abs(np.log(areas_px2 / np.maximum(summed_px2, 1))) < SAME_SIZE_LOG_RATIO)
        return np.asarray(areas_px2 / np.where(explained, summed_px2 / np.maximum(counts, 1), likest_px2))

    def _fill_vacancies(self, sizes: Floats, shapes: Floats) -> dict[int, Floats]:
        """Returns the tracks that were moved or begun, with the step that each is expected to make."""
        tracks = self.tracks
        counts = np.bincount(tracks["blob"] + 1, minlength=len(sizes) + 1)[1:]
        spare = sizes - counts
        is_crowded = np.zeros(len(sizes) + 1, bool)  # the last is for unseen tracks
        is_crowded[:-1] = (counts > 1) & (spare < -SIZE_SLACK_BODIES)
        tracks["squeezed"] = (tracks["squeezed"] + 1) * is_crowded[tracks["blob"]]
        vacant = np.flatnonzero(spare > np.where(counts, _SHARED_VACANCY_BODIES, _EMPTY_VACANCY_BODIES))
        if len(vacant) and self._size.each_px2:  # a large one's leg may be the size of a small one
            vacant = vacant[~are_limbs(self.found.blobs)[vacant]]
        if not len(vacant):
            self.vacancies, self._earlier_px = self.vacancies[:0], self._earlier_px[:0]
            return {}
        lengths_px = self._lengths_px(self.found.blobs["area_px2"][vacant] / sizes[vacant])
        ages, steps_px = self._follow_vacancies(shapes[vacant, :2], lengths_px)
        recovered = dict[int, Floats]()
        # At the start, animals that are not to be seen apart must be lying on each other.
        may_be_overlaid = (sizes > _OVERLAID_BODIES) & (self._is_first and self._animals is not None)
        least_spare = np.where(may_be_overlaid, 0.0, _EMPTY_VACANCY_BODIES)
        waiting = dict(zip(vacant.tolist(), ages.tolist(), strict=True))
        while wanting := [blob for blob in waiting if spare[blob] > least_spare[blob]]:
            blob = max(wanting, key=lambda each: spare[each])
            body_px2 = self.found.blobs["area_px2"][blob] / sizes[blob]
            track = self._track_for(
                shapes[blob, :2], body_px2, waiting[blob], spare, spare[blob] == sizes[blob]
            )
            if track is None:
                del waiting[blob]
                continue
            if (left := self.tracks["blob"][track]) >= 0:
                spare[left] += 1
            self._place(track, blob, shapes[blob])
            spare[blob] -= 1
            recovered[track] = steps_px[np.searchsorted(vacant, blob)]
        return recovered

    def _follow_vacancies(self, places_px: Floats, lengths_px: Floats) -> tuple[Floats, Floats]:
        """For how many frames each has lasted, and its step (n, 2) if it is a fast animal.

        A slow one is near a vacancy of the last frame. A fast one is the third of three in an even line.
        """
        last, steps_px = self.vacancies, places_px[:, None] - self.vacancies[:, :2]
        apart = np.linalg.norm(steps_px, axis=2) / lengths_px[:, None]
        ages = np.where(apart < _VACANCY_LENGTHS, last[:, 2], 0).max(axis=1, initial=0) + 1
        fast_px = np.zeros_like(places_px)
        if self._animals is None and len(last) and len(self._earlier_px):
            misses = KDTree(self._earlier_px).query(last[:, :2] - steps_px)[0] / lengths_px[:, None]
            misses[apart > _FASTEST_LENGTHS] = np.inf
            is_fast = (misses.min(axis=1) < _IN_LINE_LENGTHS) & (ages < 3)
            fast_px[is_fast] = steps_px[is_fast, misses[is_fast].argmin(axis=1)]
            ages[is_fast] = np.ceil(max(_BIRTH_S * self._fps, 3))
        self._earlier_px, self.vacancies = last[:, :2], np.column_stack([places_px, ages])
        return ages, fast_px

    def _track_for(
        self, at_px: Floats, body_px2: float, age: float, spare: Floats, is_empty: bool
    ) -> int | None:
        """The track that fills a vacancy of `age` frames, which may be a new one."""
        tracks, patience = self.tracks, _PATIENCE_S * self._fps
        is_due = self._is_first or age >= (max(_BIRTH_S * self._fps, 2) if is_empty else patience)
        if not is_due and age < patience:
            return None
        squeeze = np.append(-spare, 0)[tracks["blob"]]
        is_lost = (tracks["blob"] < 0) & is_due
        is_surplus = (tracks["squeezed"] >= patience) & (squeeze > SIZE_SLACK_BODIES) & (age >= patience)
        # One that was put on a blob which has never moved since may be sitting on a speck of dirt.
        is_idle = np.isfinite(tracks["recovered_px"][:, 0]) & (is_empty and age >= _IDLE_S * self._fps)
        apart = np.hypot(*(tracks["body"][:, :2] - at_px).T) / self._size.length_px
        if self._animals is None or len(tracks) < self._animals or self.is_intruded:
            is_lost &= apart < _NEAR_LENGTHS
            is_surplus &= apart < _NEAR_LENGTHS
            is_idle[:] = False
        fits = np.ones(len(tracks), bool)
        if self._size.each_px2:  # a large animal's blob does not show whether a small one is in it
            fits = abs(np.log(tracks["own_px2"] / body_px2)) < SAME_SIZE_LOG_RATIO
            is_surplus |= (tracks["sharing"] > 1) & (is_empty and age >= patience)
        for is_offered in (is_lost & fits, is_surplus & fits, is_idle & fits):
            if is_offered.any():
                # The nearest, from the most crowded blob, and the one that fitted there worst.
                costs = np.log1p(apart) - 2 * np.minimum(squeeze, 1) - tracks["entry_lengths"]
                track = int(np.where(is_offered, costs, np.inf).argmin())
                tracks["recovered_px"][track], tracks["squeezed"][track] = at_px if is_empty else np.nan, 0
                return track
        if not is_due or len(tracks) == self._animals or (self._must_be_seen_alone and not is_empty):
            return None
        return self._start_track(body_px2)

    def _start_track(self, body_px2: float) -> int:
        size, track = self._size, np.zeros(1, TRACK)
        track["id"], track["own_px2"], track["blob"], track["recovered_px"] = (
            self._next_id,
            body_px2,
            -1,
            np.nan,
        )
        # The variances of an ellipse of the usual length and area.
        variances_px2 = np.array(
            [size.length_px**2 / 16, max((size.area_px2 / np.pi / size.length_px) ** 2, 0.3)]
        )
        track["body"][:, LONG:] = variances_px2 * body_px2 / size.area_px2
        self.tracks, self._next_id = np.concatenate([self.tracks, track]), self._next_id + 1
        return len(self.tracks) - 1

    def _place(self, track: int, blob: int, shape: Floats) -> None:
        """In a blob that has other tracks, it goes to the pixel that is furthest from them."""
        tracks = self.tracks
        tracks["blob"][track], tracks["body"][track, :LONG] = -1, shape[:LONG]
        if len(others := tracks["body"][tracks["blob"] == blob]):
            pixels = self.found.pixels_of(blob)
            points_px = np.column_stack([pixels["x"], pixels["y"]])
            nearest_px = np.linalg.norm(points_px[:, None] - others[:, :2], axis=2).min(axis=1)
            tracks["body"][track, :2] = points_px[nearest_px.argmax()]
        tracks["blob"][track] = blob

    def _end_tracks(self) -> None:
        """Those long unseen, and the youngest of those that seem to share one animal."""
        tracks = self.tracks
        gone = tracks["unseen"] > self._gone_s * self._fps
        if len(squeezed := np.flatnonzero(tracks["squeezed"] > _DOUBLE_S * self._fps)):
            gone[squeezed[-1]] = True
            tracks["squeezed"][tracks["blob"] == tracks["blob"][squeezed[-1]]] = 0
        if self._must_be_seen_alone:
            is_shared = tracks["sharing"] > 1
            scores = tracks["alone_score"] + (tracks["sharing"] == 1) - is_shared
            tracks["alone_score"] = np.minimum(scores, _MOST_ALONE_SCORE_S * self._fps)
            if len(doubtful := np.flatnonzero((scores < 0) & is_shared)):
                gone[doubtful[-1]] = True
        if gone.any():
            self.tracks = tracks[~gone]
