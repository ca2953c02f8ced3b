"""Are the things that move darker or brighter than their background?"""

from collections.abc import Sequence
from typing import Literal

import cv2
import numpy as np

from swarmscope.core.arrays import Image
from swarmscope.core.background.noise import grey_step, matching_gain


def likely_polarity(images: Sequence[Image]) -> Literal["dark", "bright"] | None:
    """From a few consecutive images; None unless one kind clearly prevails."""
    if len(images) < 3:
        return None
    smooth = [cv2.pyrDown(image.astype(np.float32)) for image in images]
    stack = np.stack([image * matching_gain(image, smooth[0]) for image in smooth])
    background = np.median(stack, axis=0)
    residual = stack - background
    edge = cv2.morphologyEx(background, cv2.MORPH_GRADIENT, np.ones((9, 9), np.uint8))
    limit = edge + 5 * np.quantile(abs(residual[:, ::4, ::4]), 0.75) + grey_step(images[0])
    darker, brighter = np.count_nonzero(residual < -limit), np.count_nonzero(residual > limit)
    if max(darker, brighter) < 10 * min(darker, brighter) + 50:
        return None
    return "dark" if darker > brighter else "bright"
