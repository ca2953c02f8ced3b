"""What the scores of 3D tracks and of boxes share."""

from collections import Counter

import numpy as np

from swarmscope.core.estimation.assignment import match_below

Figures = dict[str, float | None]


def best_overlap(frames_near: Counter[tuple[int, int]]) -> float:
    """Frames kept by the best one-to-one pairing of whole tracks with animals (Ristani et al. 2016)."""
    pairs = np.array(list(frames_near), np.int64).reshape(-1, 2)
    rows, columns = (np.unique(ids, return_inverse=True)[1] for ids in pairs.T)
    overlap = np.zeros((rows.max(initial=0) + 1, columns.max(initial=0) + 1))
    overlap[rows, columns] = list(frames_near.values())
    return float(overlap[match_below(-overlap, 0)].sum())
