"""Identity by appearance, after the tracking, as in idtracker.ai and TRex but with no network.

An encounter is a moment at which two tracks may have changed animals. Each animal's appearance is learnt from
its fragments (appearance.py), the encounters are settled by the fragments that follow them, and both steps
are repeated, outwards from the film's clearest moment.
"""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import linear_sum_assignment

from swarmscope.core.arrays import Flags, Floats, Image, Ints, Records, joined
from swarmscope.core.kernels import kernel
from swarmscope.offline.silhouettes.appearance import SAMPLE, SAMPLE_S, features_of, fragments_of

MOST_ANIMALS = 100  # beyond which appearances repeat
_LEAST_SAMPLE_FRAMES = 3
_LEAST_DISTINCT = 0.8  # below which appearance would spoil more identities than it mends
_ROUNDS = 7
_JUMP_LENGTHS = 2.0  # in a frame. A track that moves so far was fetched to another animal.
_MEETING_LENGTHS = 1.5  # within which two may change tracks
_PARTING_LENGTHS = 0.5  # beyond their closest, after which a second approach is another encounter
_MOST_DOUBT, _LEAST_DOUBT = 0.35, 1e-3  # that two changed animals: lying on each other, and barely touching
_ASTRAY_PROBABILITY = 1e-6  # that an identity changes tracks with no encounter


@dataclass(frozen=True)
class Relabelling:
    frames: Ints  # from which each of the rows below holds
    identities: Ints  # (changes + 1, tracks), from 0
    distinct: float | None  # None if they were too seldom alone to tell

    @property
    def is_used(self) -> bool:
        return self.distinct is not None and self.distinct >= _LEAST_DISTINCT

    def ids(self, frames: Ints, track_ids: Ints) -> Ints:
        """The right id of each of these points. Ids count from 1."""
        return np.asarray(
            self.identities[np.searchsorted(self.frames, frames, "right") - 1, track_ids - 1] + 1
        )


class Relabeller:
    """Takes in the tracks a stretch of frames at a time, and keeps only their samples and encounters."""

    def __init__(self, animals: int, length_px: float, fps: float) -> None:
        self._animals, self._length_px, self._fps = animals, length_px, fps
        self._samples: list[Records] = [np.empty(0, SAMPLE)]
        self._encounters: list[Floats] = []  # rows: frame, two tracks, the probability of a swap
        self._fragment, self._was_alone = np.zeros(animals, np.int64), np.zeros(animals, bool)

    def add(self, frames: Ints, tracks: Records, blobs: Records, light: Floats) -> None:
        """A TRACK record for each track and frame. For each that is alone, its blob and the light there."""
        if not len(frames):
            return
        numbers, slots = np.unique(frames, return_inverse=True)

        def by_frame(values: Records, absent: float) -> Records:
            table = np.full((len(numbers), self._animals, *values.shape[1:]), absent, values.dtype)
            table[slots, tracks["id"] - 1] = values
            return table

        alone, blob = by_frame(tracks["sharing"], 0) == 1, by_frame(tracks["blob"], -2)
        position_lengths = by_frame(tracks["body"][:, :2], np.nan) / self._length_px
        # A track that was fetched from afar begins anew, and may have any lost track's animal.
        fetched = by_frame(np.hypot(*tracks["moved_px"].T), 0) > _JUMP_LENGTHS * self._length_px
        begins = alone & (fetched | ~np.vstack([self._was_alone, alone[:-1]]))
        fragment = self._fragment + np.cumsum(begins, axis=0)
        self._fragment, self._was_alone = fragment[-1], alone[-1]
        self._encounters.append(_encounters(numbers, blob, fetched, position_lengths))
        own = tracks["sharing"] == 1
        track = tracks["id"][own] - 1
        self._add_samples(frames[own], track, fragment[slots[own], track], blobs, light)

    def _add_samples(self, frames: Ints, track: Ints, fragment: Ints, blobs: Records, light: Floats) -> None:
        keys = np.column_stack([track, fragment, frames // max(round(SAMPLE_S * self._fps), 1)])
        _, first, sample, counts = np.unique(keys, True, True, True, axis=0)
        values = np.column_stack([blobs["centre_px"], np.log(light), features_of(blobs)])
        sums = np.zeros((len(first), values.shape[1]))
        np.add.at(sums, sample.ravel(), values)
        means, samples = sums / counts[:, None], np.empty(len(first), SAMPLE)
        samples["track"], samples["fragment"] = track[first], fragment[first]
        samples["first_frame"], samples["frames"] = frames[first], counts
        samples["position_px"], samples["log_light"], samples["features"] = (
            means[:, :2],
            means[:, 2],
            means[:, 3:],
        )
        self._samples.append(samples[counts >= _LEAST_SAMPLE_FRAMES])

    def relabelling(self) -> Relabelling:
        fragments = fragments_of(joined(self._samples), self._length_px, self._fps)
        found = Relabelling(
            np.array([-1]), np.arange(self._animals)[None], None if fragments is None else fragments.distinct
        )
        if fragments is None or not found.is_used:
            return found
        encounters = np.concatenate(self._encounters)
        encounters = encounters[np.argsort(encounters[:, 0], kind="stable")]
        firsts, half_frames = fragments.first_frame, fragments.frames / 2
        away_frames = np.maximum(abs(firsts + half_frames - fragments.clearest_frame()) - half_frames, 0)
        # Identities are trusted for a second from the clearest frame at first, and in the end throughout.
        for reach_frames in np.geomspace(self._fps, 4 * max(float(np.ptp(firsts)), self._fps), _ROUNDS):
            identity = found.ids(firsts, fragments.track + 1) - 1
            odds = fragments.odds(identity, self._animals, np.exp(-away_frames / reach_frames) + 1e-9)
            found = Relabelling(*_settled(encounters, firsts, fragments.track, odds), fragments.distinct)
        return found


@kernel
def _encounters(frames: Ints, blob: Ints, fetched: Flags, position: Floats) -> Floats:
    """Rows of a frame, two tracks and a doubt, for the closest moments of each stay together.

    The arguments are (frames, tracks), and `position` is in body lengths. A blob of -1 is an unseen track.
    """
    found = [(0.0, 0.0, 0.0, 0.0)][:0]  # empty, but typed
    for a in range(blob.shape[1]):
        for b in range(a):
            closest, when = np.inf, -1
            for k in range(len(frames)):
                if k > 0 and min(blob[k - 1, a], blob[k - 1, b]) < 0:
                    doubt = _doubt_of_return(blob[k - 1 : k + 1], fetched[k], position[k - 1 : k + 1], a, b)
                    if doubt > 0:
                        found.append((float(frames[k]), float(a), float(b), doubt))
                apart = np.hypot(position[k, a, 0] - position[k, b, 0], position[k, a, 1] - position[k, b, 1])
                is_together = blob[k, a] == blob[k, b] >= 0 or (
                    min(blob[k, a], blob[k, b]) == -1 and apart < _MEETING_LENGTHS
                )
                if is_together and apart < closest:
                    closest, when = apart, k
                if when >= 0 and (
                    not is_together or k == len(frames) - 1 or apart > closest + _PARTING_LENGTHS
                ):
                    if closest < _MEETING_LENGTHS:
                        doubt = max(_MOST_DOUBT * np.exp(-4 * closest**2), _LEAST_DOUBT)
                        found.append((float(frames[when]), float(a), float(b), doubt))
                    closest, when = np.inf, -1
    rows = np.empty((len(found), 4))
    for k, row in enumerate(found):
        rows[k] = row
    return rows


@kernel
def _doubt_of_return(blob: Ints, fetched: Flags, position: Floats, a: int, b: int) -> float:
    """That what one track has just found is the animal that the other had lost. The rows are two frames."""
    doubt = 0.0
    for finder, loser in ((a, b), (b, a)):
        if blob[0, loser] == -1 and blob[1, finder] >= 0 and (fetched[finder] or blob[0, finder] == -1):
            apart = np.hypot(
                position[1, finder, 0] - position[0, loser, 0], position[1, finder, 1] - position[0, loser, 1]
            )
            doubt = max(doubt, _MOST_DOUBT / (2 + (0 if fetched[finder] else apart**4)))
    return doubt if doubt > _LEAST_DOUBT else 0.0


def _settled(encounters: Floats, firsts: Ints, tracks: Ints, odds: Floats) -> tuple[Ints, Ints]:
    """A Relabelling's frames and identities. Each animal keeps the number that it began with."""
    order = np.argsort(firsts, kind="stable")
    start, ahead = _backward_pass(encounters, firsts[order].astype(np.float64), tracks[order], odds[order])
    identity = linear_sum_assignment(-np.log(start))[1]
    changed, identities = _forward_pass(encounters, ahead, identity)
    frames = np.append(-1, encounters[changed, 0]).astype(np.int64)
    return frames, np.argsort(identity)[identities]


@kernel
def _backward_pass(encounters: Floats, firsts: Floats, tracks: Ints, odds: Floats) -> tuple[Floats, Image]:
    """The backward pass of a hidden Markov model for each identity, whose state is the track that it is on.

    Returns how well all later fragments suit each (track, identity): at the start, and for the two tracks of
    each encounter just after it.
    """
    count, last = odds.shape[1], len(firsts) - 1
    likelihoods, ahead = np.ones((count, count)), np.empty((len(encounters), 2, count), np.float32)
    for k in range(len(encounters) - 1, -2, -1):
        while last >= 0 and (k < 0 or firsts[last] >= encounters[k, 0]):
            likelihoods[tracks[last]] *= odds[last]
            for identity in range(count):
                total = likelihoods[:, identity].sum()
                for track in range(count):
                    likelihoods[track, identity] = max(
                        likelihoods[track, identity] / total, _ASTRAY_PROBABILITY
                    )
            last -= 1
        if k >= 0:
            a, b, doubt = int(encounters[k, 1]), int(encounters[k, 2]), encounters[k, 3]
            for identity in range(count):
                ahead[k, 0, identity], ahead[k, 1, identity] = (
                    likelihoods[a, identity],
                    likelihoods[b, identity],
                )
                shared = doubt * (likelihoods[b, identity] - likelihoods[a, identity])
                likelihoods[a, identity] += shared
                likelihoods[b, identity] -= shared
    return likelihoods, ahead


def _forward_pass(encounters: Floats, ahead: Image, identity: Ints) -> tuple[list[int], Ints]:
    """The encounters at which to swap, and each track's identity before the first and after each."""
    changed, identities, now = [], [identity], identity.tolist()
    for k, (_frame, a, b, doubt) in enumerate(encounters.tolist()):
        (on_a, on_b), i, j = ahead[k], now[int(a)], now[int(b)]
        if doubt * on_b[i] * on_a[j] > (1 - doubt) * on_a[i] * on_b[j]:
            now[int(a)], now[int(b)] = j, i
            changed.append(k)
            identities.append(np.array(now))
    return changed, np.array(identities)
