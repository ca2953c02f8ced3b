"""An animal's size, from the darkness or brightness of its streaks.

A silhouette's area falls with the square of the range. A lit animal also fades as it leaves the lamp, by a
power that depends on where the lamp stands, and each camera has its own gain. Both are measured.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from swarmscope.core.arrays import Floats, Records
from swarmscope.core.tracking.appearance import pixels_per_metre
from swarmscope.core.tracking.tracklet import Tracklet

_POWER_SD = 1.5  # the prior SD of `Sizing.power`. A lamp at the rig gives a power of 2.
_STRAY = 1.0  # log sizes are clipped to within this of their track's median, against outliers


@dataclass(frozen=True)
class Sizing:
    power: float = 0.0  # darkness grows as (pixels per metre) ** (2 + power)
    usual_px_m: float = 1.0
    gains: Floats | float = 1.0  # per camera

    @classmethod
    def learn(cls, tracklets: Sequence[Tracklet], optics: Sequence[Records]) -> "Sizing":
        """Fit by regression within tracks, so that a large insect near the lens does not bias the power."""
        log_sizes, log_scales, middles = [], [], []
        for tracklet, own in zip(tracklets, optics, strict=True):
            rows = tracklet.unaided.all(axis=1) & (tracklet.streaks["darkness_px2"] > 0).all(axis=1)
            if rows.sum() > 1:
                sizes = np.log(cls().view_sizes_m2(tracklet, own)[rows])
                scales = np.log(pixels_per_metre(own, tracklet.states[:, :3])[rows])
                log_sizes.append(np.clip(sizes - np.median(sizes), -_STRAY, _STRAY))
                log_scales.append(scales - scales.mean())
                middles.append(scales.mean(axis=1))
        if not log_sizes:
            return cls()
        size, scale = np.concatenate(log_sizes), np.concatenate(log_scales)
        size_changes, scale_changes = size - size.mean(axis=0), scale - scale.mean(axis=0)
        prior = size_changes.var() / _POWER_SD**2 + 1e-12
        power = float((size_changes * scale_changes).sum() / ((scale_changes**2).sum() + prior))
        offsets = np.median(size - power * scale, axis=0)
        usual_px_m = float(np.exp(np.median(np.concatenate(middles))))
        return cls(power, usual_px_m, np.exp(offsets - offsets.mean()))

    def view_sizes_m2(self, tracklet: Tracklet, optics: Records) -> Floats:
        """(frames, cameras), 0 where a camera did not see it. `optics` is per camera, or per frame too."""
        scale = pixels_per_metre(optics, tracklet.states[:, :3])
        fading = (scale / self.usual_px_m) ** self.power * self.gains
        return np.asarray(np.maximum(tracklet.streaks["darkness_px2"], 0) / scale**2 / fading)

    def log_sizes(self, tracklet: Tracklet, optics: Records) -> Floats:
        """(frames, cameras). NaN unless a streak was found unaided."""
        sizes_m2 = self.view_sizes_m2(tracklet, optics)
        return np.log(np.where(tracklet.unaided & (sizes_m2 > 0), sizes_m2, np.nan))

    def sizes_m2(self, tracklet: Tracklet, optics: Records) -> Floats:
        """The size in each frame, as the mean over the cameras that saw it."""
        return np.asarray(self.view_sizes_m2(tracklet, optics).sum(axis=1) / np.maximum(tracklet.views, 1))
