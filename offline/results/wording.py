"""Phrases that the warnings of every kind of result share."""

from collections.abc import Sequence

import numpy as np

from swarmscope.core.arrays import runs
from swarmscope.core.language import N_, Nn_

NOTHING_FLIES = N_("No swarm was found: nothing is seen to move on from frame to frame in any camera.")
_MOST_RANGES = 6


def frame_ranges(frames: Sequence[int]) -> str:
    """As in '3, 7-9, 20'."""
    names = [f"{run[0]}-{run[-1]}" if len(run) > 1 else f"{run[0]}" for run in runs(np.array(frames))]
    shown = ", ".join(names[:_MOST_RANGES])
    return N_("{frames} and more", frames=shown) if len(names) > _MOST_RANGES else shown


def in_frames(frames: Sequence[int]) -> str:
    """As in 'frame 3' and 'frames 3, 7-9'."""
    return Nn_("frame {numbers}", "frames {numbers}", len(frames), numbers=frame_ranges(frames))
