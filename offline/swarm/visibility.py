"""Where an animal of the usual size would be detected: in view, and against a quiet enough background."""

from collections.abc import Sequence

import numpy as np

from swarmscope.core.arrays import Flags, Floats
from swarmscope.core.tracking.appearance import expect
from swarmscope.core.tracking.sizing import Sizing
from swarmscope.core.tracking.tracklet import Tracklet, placing_views
from swarmscope.offline.swarm.rig.corrected_views import CorrectedViews

_AHEAD_S = np.array([0.05, 0.12, 0.2])  # times beyond a track's end at which visibility is tested


class Visibility:
    def __init__(self, tracks: Sequence[Tracklet], footage: CorrectedViews, least_snr: float) -> None:
        sizes_m2 = [Sizing().view_sizes_m2(t, footage.optics_of(t))[t.seen] for t in tracks]
        widths_px = [t.streaks["width_px"][t.seen] for t in tracks]
        self._looks = [float(np.median(np.concatenate(each))) for each in (sizes_m2, widths_px)]
        self._footage, self._least_snr = footage, least_snr

    def shows(self, frame: int, states: Floats) -> Flags:
        """Whether enough cameras would place an animal at each position and velocity (n, 6)."""
        viewing, certain = self._footage.viewing(frame), np.zeros((len(states), 6, 6))
        looks = (np.full((len(states), len(viewing.cameras)), usual) for usual in self._looks)
        snr = expect(self._footage.frame(frame), viewing, states, certain, *looks).snr
        return np.asarray((snr > self._least_snr).sum(axis=1) >= placing_views(len(viewing.cameras)))

    def hidden_share(self, frame: int, states: Floats, onwards: Floats) -> Floats:
        """The hidden share of the path ahead of each state (`onwards` is 1) or behind it (-1)."""
        ahead = np.repeat(states, len(_AHEAD_S), axis=0)
        ahead[:, :3] += np.outer(onwards, _AHEAD_S).reshape(-1, 1) * ahead[:, 3:]
        return np.asarray(1 - self.shows(frame, ahead).reshape(len(states), -1).mean(axis=1))
