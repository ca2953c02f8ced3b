"""The evidence for a verdict on one view's tracks, from a look at the picture about once a second."""

from collections import Counter
from collections.abc import Iterator

import numpy as np
from scipy.spatial import KDTree

from swarmscope.core.arrays import Flags, Floats, Ints
from swarmscope.core.language import N_
from swarmscope.offline.results.verdict import Finding, graded

_LOOK_S = 1.0
_UNSEEN = 0.1, 0.5  # shares of the tracks' time: doubtful, and failed
_UNTRACKED = 0.15, 0.6  # of all that is seen
_NEVER_PARTING, _LEAST_LOOKS = 0.95, 10  # a share of the looks
_MOVED_LENGTHS = 0.5


class Witness:
    def __init__(self, animals: int | None, length_px: float, rate_hz: float) -> None:
        self._animals, self._length_px, self._every = animals, length_px, max(round(_LOOK_S * rate_hz), 1)
        self._looks = self._points = self._seen = self._untracked = self._most = self._next_step = 0
        self._together, self._before_px = Counter[tuple[int, int]](), np.empty((0, 2))

    def is_due(self, step: int) -> bool:
        return step >= self._next_step

    def look(self, step: int, ids: Ints, places_px: Floats, is_seen: Flags, others_px: Floats) -> None:
        """`others_px` (n, 2) are the clear marks of any size that may have no track."""
        self._next_step, self._looks, self._most = (
            step + self._every,
            self._looks + 1,
            max(self._most, len(ids)),
        )
        self._points, self._seen = self._points + len(ids), self._seen + int(is_seen.sum())
        tracks = KDTree(places_px)
        self._together.update(
            (min(ids[a], ids[b]), max(ids[a], ids[b])) for a, b in tracks.query_pairs(self._length_px)
        )
        # A mark beside an animal is its limb or its shadow. One that was there before is dirt.
        is_new = KDTree(self._before_px).query(others_px)[0] > _MOVED_LENGTHS * self._length_px
        self._untracked += int(np.sum(is_new & (tracks.query(others_px)[0] > self._length_px))) * (
            self._looks > 1
        )
        self._before_px = others_px

    def findings(self) -> Iterator[Finding]:
        if not self._seen:
            yield "failed", N_("No animal was tracked.")
            return
        if self._animals and self._most < self._animals:
            reason = N_(
                "Only {most} of {count} animals were found. Check --animals.",
                most=self._most,
                count=self._animals,
            )
            yield from graded(self._most / self._animals, (1, 0.5), reason)
        unseen, untracked = 1 - self._seen / self._points, self._untracked / (self._untracked + self._seen)
        text = N_("Animals were unseen for {share:.0%} of the time. Check --animals.", share=unseen)
        yield from graded(unseen, _UNSEEN, text)
        text = N_("{share:.0%} of what is seen moves and has no track. Check --animals.", share=untracked)
        yield from graded(untracked, _UNTRACKED, text)
        for (first, second), looks in self._together.most_common(1):
            if looks >= max(_NEVER_PARTING * self._looks, _LEAST_LOOKS):
                text = N_(
                    "Tracks {first} and {second} never part. They may be on one animal. Check --animals.",
                    first=first,
                    second=second,
                )
                yield "doubtful", text

    def praise(self) -> str:
        return N_("About {count:.0f} animals were followed at once.", count=self._seen / max(self._looks, 1))
