"""Cutting tracklets wherever the tracker may have switched animals, so that joining can decide again.

The tracker looked only one frame ahead. Joining sees both sides whole, and each animal's size. The parts that
are cut out are kept: they are evidence for the tracker's own link, and are restored if it is chosen.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.spatial import KDTree

from swarmscope.core.arrays import Flags, Ints
from swarmscope.core.streaks.streak import STREAK
from swarmscope.core.tracking.tracklet import Tracklet, by_tracklet, placing_views
from swarmscope.offline.swarm.rig.corrected_views import CorrectedViews

_CLOSE_WIDTHS = 4.5  # per camera: nearer than this in every view, two streaks can be confused
_ODD_SIZE_SD = 3.5
_LONGEST_LAPSE_S = 0.04


@dataclass(frozen=True)
class Offcuts:
    """The parts of tracklets that were cut out between and beyond the pieces, indexed by cut number."""

    parts: list[Tracklet]
    crowded: list[Flags]  # for each frame of each, whether another track was close in every view

    def add(self, part: Tracklet, crowded: Flags) -> int:
        self.parts.append(part)
        self.crowded.append(crowded)
        return len(self.parts) - 1

    def between(self, before: Tracklet, after: Tracklet) -> Tracklet | None:
        """The offcut between two pieces, or None if they were not consecutive in one tracklet."""
        cut = before.cuts[1]
        return self.parts[cut] if cut is not None and cut == after.cuts[0] else None

    def around(self, tracks: Sequence[Tracklet]) -> list[list[Tracklet]]:
        """Each track with the offcuts at its ends, to be concatenated. A shared offcut is split in half."""
        starts, ends = ({track.cuts[side] for track in tracks} for side in (0, 1))
        found = []
        for track in tracks:
            parts, (first, last) = [track], track.cuts
            if first is not None:
                offcut = self.parts[first]
                parts.insert(0, offcut.part(len(offcut) // 2 * (first in ends), len(offcut)))
            if last is not None:
                offcut = self.parts[last]
                end = offcut.part(0, len(offcut) // 2 if last in starts else len(offcut))
                parts.append(replace(end, enters_couple=track.enters_couple))
            found.append([part for part in parts if len(part)])
        return found


def close_pairs(tracklets: Sequence[Tracklet], footage: CorrectedViews, widths: float) -> Ints:
    """Pairs of rows (n, 2), among all points, that share a frame and are within `widths` in every view."""
    frames = np.concatenate([tracklet.frames for tracklet in tracklets])
    positions_m = np.concatenate([tracklet.states[:, :3] for tracklet in tracklets])
    cameras = footage.viewing(0).cameras
    width_px = np.median(np.concatenate([t.streaks["width_px"][t.seen] for t in tracklets]))
    reach_px = widths * width_px * len(cameras) ** 0.5
    pixels = np.nan_to_num(np.hstack([camera.project(positions_m) for camera in cameras]))
    return KDTree(np.column_stack([pixels, 2 * reach_px * frames])).query_pairs(
        reach_px, output_type="ndarray"
    )


def cut_at_doubts(tracklets: Sequence[Tracklet], footage: CorrectedViews) -> tuple[list[Tracklet], Offcuts]:
    """Cut the tracklets into runs that were placed unaided and clear of other tracks, and offcuts."""
    close = np.zeros(sum(map(len, tracklets)), bool)
    close[close_pairs(tracklets, footage, _CLOSE_WIDTHS)] = True
    pieces, offcuts, lapse = [], Offcuts([], []), max(round(_LONGEST_LAPSE_S * footage.fps), 1)
    for tracklet, crowded in zip(tracklets, by_tracklet(close, tracklets), strict=True):
        # A frame that a camera lost is no reason for doubt.
        needed = np.minimum(
            footage.has_image[tracklet.frames].sum(axis=1), placing_views(len(footage.usual_cameras))
        )
        vetted = _without_odd_sizes(tracklet, footage) if footage.detector.has_shapes else tracklet
        plain = vetted.plainly_placed
        good = np.flatnonzero((vetted.unaided.sum(axis=1) >= needed) & ~crowded)
        breaks = (np.diff(good) > lapse + 1) | (np.diff(np.cumsum(crowded)[good]) > 0)
        runs = [run[plain[run]] for run in np.split(good, np.flatnonzero(breaks) + 1)]
        done = 0
        for run in (run for run in runs if len(run) > 1):
            cut = offcuts.add(vetted.part(done, run[0]), crowded[done : run[0]])
            pieces.append(replace(tracklet.part(run[0], run[-1] + 1), cuts=(cut, cut + 1)))
            done = run[-1] + 1
        if done:
            offcuts.add(vetted.part(done, len(tracklet)), crowded[done:])
            pieces[-1] = replace(pieces[-1], enters_couple=tracklet.enters_couple)
        elif vetted.placed.sum() > 1:  # never clear of the others, so keep the tracker's version whole
            pieces.append(vetted.placed_part())
    return pieces, offcuts


def _without_odd_sizes(tracklet: Tracklet, footage: CorrectedViews) -> Tracklet:
    """Drop streaks of outlying size. A tracker that has lost its animal picks up leaves and noise."""
    if not tracklet.seen.any():
        return tracklet
    sizes = np.log(np.maximum(footage.view_sizes_m2(tracklet), 1e-30))
    odd = abs(sizes - np.median(sizes[tracklet.seen])) > _ODD_SIZE_SD * footage.errors.darkness_sd
    return replace(tracklet, streaks=np.where(odd, np.zeros((), STREAK), tracklet.streaks))
