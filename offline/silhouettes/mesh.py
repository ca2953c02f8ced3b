"""A mesh that trembles over the whole arena. It is taken out of each picture before anything is learnt.

Its threads are thinner than the animals, so a morphological closing (or opening, for pale threads) removes
them. The narrowest one is used that makes the pictures keep still.
"""

from dataclasses import dataclass
from itertools import product

import numpy as np

from swarmscope.core.arrays import Image
from swarmscope.core.background.netting import Netting
from swarmscope.offline.silhouettes.light import without_narrow
from swarmscope.offline.silhouettes.wires import THREAD_WIDTHS_PX, WIRE_CONTRAST, restless_pixels

_LEAST_SHARE = 0.15  # of the picture, that must be restless. A few threads are left to wires.py.
_CALMED_SHARE = 0.2  # of those pixels, that may stay restless, since the animals move too


@dataclass(frozen=True)
class Mesh:
    width_px: int  # which no thread reaches
    sign: int  # -1 for dark threads

    def removed(self, image: Image) -> Image:
        return without_narrow(image, self.sign, self.width_px)


def find_mesh(samples: list[Image]) -> Mesh | None:
    samples = [sample.astype(np.float32) for sample in samples[:: len(samples) // 16 + 1]]
    least_change = WIRE_CONTRAST * float(samples[0].mean())
    restless = restless_pixels(samples, least_change).mean()
    # A closing calms noise too, but noise is not periodic.
    if restless < _LEAST_SHARE or Netting.find(samples) is None:
        return None
    for width_px, sign in product(THREAD_WIDTHS_PX, (-1, 1)):
        mesh = Mesh(width_px, sign)
        if restless_pixels([*map(mesh.removed, samples)], least_change).mean() < _CALMED_SHARE * restless:
            return mesh
    return None
