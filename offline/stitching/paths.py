"""The link model, for callers that have only positions that were never smoothed."""

from collections.abc import Sequence

import numpy as np
from scipy.ndimage import gaussian_filter1d

from swarmscope.core.arrays import Floats, Ints, Records
from swarmscope.core.io.track_table import TrackTable, time_derivatives
from swarmscope.offline.stitching.body_size import BodySizes, TipSizes
from swarmscope.offline.stitching.model import Candidates, LinkModel, Links
from swarmscope.offline.stitching.pieces import Pieces, Tips

_FRAYED = 2  # points ignored at each tip, where bodies touch; also the SD of velocity smoothing


def as_table(frames: Sequence[Ints], positions_m: Sequence[Floats], fps: float) -> TrackTable:
    """A table of paths, numbered from 0. Each path has its frames, and positions (n, 3)."""
    velocities_m_s = [
        gaussian_filter1d(time_derivatives(path_m, own / fps), _FRAYED, axis=0, mode="nearest")
        for own, path_m in zip(frames, positions_m, strict=True)
    ]
    numbers, frame = np.repeat(np.arange(len(frames)), [*map(len, frames)]), np.concatenate(frames)
    return TrackTable(
        numbers, frame, frame / fps, np.concatenate(positions_m), np.concatenate(velocities_m_s)
    )


def link_paths(
    points: TrackTable, fps: float, sizes: BodySizes | TipSizes, continuations: Records, prior: float = 0.0
) -> Links:
    """`points` is as `as_table` gives it."""
    lengths = np.bincount(points.track_id)
    frayed, step, in_view = np.minimum((lengths - 1) // 2, _FRAYED), lengths > 1, np.zeros(len(lengths))
    firsts, lasts = lengths.cumsum() - lengths + frayed, lengths.cumsum() - 1 - frayed
    starts = Tips.at(points, firsts, firsts + step, fps, in_view, frayed)
    ends = Tips.at(points, lasts, lasts - step, fps, in_view, frayed)
    model = LinkModel(points, fps, range(int(points.frame.min()), int(points.frame.max()) + 1))
    return Candidates(model, Pieces(starts, ends, sizes, continuations, np.ones(len(lengths), bool))).weigh(
        prior
    )
