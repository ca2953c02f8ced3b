"""How closely cameras agree on a detector's points, whose errors may be a tenth of a pixel or ten."""

from collections.abc import Sequence
from itertools import combinations

import numpy as np

from swarmscope.core.arrays import Floats
from swarmscope.core.cameras.camera import Camera
from swarmscope.core.cameras.geometry import stereo_matches

SAMPLED_FRAMES = 400
_MOST_PER_IMAGE = 200
_SEARCH_SHARE = 0.04  # of a picture's width, within which a point's partner is sought
_WIDEST_PILE = 0.2  # the largest error scale that counts as agreement, as a share of that search range
_LEAST_SCALE_PX = 0.03
_LEAST_MATCHED = 0.2  # of the points that could have a partner


def agreement_px(frames: Sequence[Sequence[Floats]], cameras: Sequence[Camera]) -> float | None:
    """The error per camera, from points by frame and then camera. None if the cameras do not agree.

    True pairs lie near their epipolar lines, and false ones are uniform. EM fits that mixture.
    """
    reach_px = _SEARCH_SHARE * max(max(camera.size_px) for camera in cameras)
    parts, possible = [np.empty(0)], 0
    for seen in frames[:: len(frames) // SAMPLED_FRAMES + 1]:
        for a, b in combinations(range(len(cameras)), 2):
            first_px, second_px = seen[a][:_MOST_PER_IMAGE], seen[b][:_MOST_PER_IMAGE]
            if len(first_px) and len(second_px):
                parts.append(stereo_matches(cameras[a], cameras[b], first_px, second_px, reach_px)[2])
                possible += min(len(first_px), len(second_px))
    offsets_px = np.concatenate(parts)
    if len(offsets_px) < 10:
        return None
    share, scale_px = min(possible / len(offsets_px), 1) / 2, 1.0
    for _ in range(60):  # Student's t with 4 degrees of freedom
        squares = (offsets_px / scale_px) ** 2
        pile = share * 0.375 / scale_px * (1 + squares / 4) ** -2.5
        belonging = pile / (pile + (1 - share) / (2 * reach_px))
        share = min(float(belonging.mean()), 0.999)
        variance_px2 = belonging @ (5 / (4 + squares) * offsets_px**2) / (belonging.sum() + 1e-30)
        scale_px = max(float(variance_px2) ** 0.5, _LEAST_SCALE_PX)
    matched = share * len(offsets_px) / possible
    is_pile = matched > _LEAST_MATCHED and scale_px < _WIDEST_PILE * reach_px
    return 1.15 * scale_px / 2**0.5 if is_pile else None
