"""What a few pictures show before the streaks are sought: polarity, body size, noise, a mesh, overexposure.

The survey of spots is quick, but birds, people and twinkling leaves make spots too. So any setting it
proposes that could lose animals is first tried with the detector, on a second or two of film.
"""

from collections.abc import Sequence
from dataclasses import replace
from itertools import islice
from statistics import median

import cv2
import numpy as np

from swarmscope.core.arrays import Floats, Image
from swarmscope.core.background.binning import binned
from swarmscope.core.background.contrast import DARK, OWN_LEVELS, Lighting
from swarmscope.core.background.netting import Netting
from swarmscope.core.background.noise import grey_step
from swarmscope.core.footage.recording import View
from swarmscope.core.footage.sampling import spread_images
from swarmscope.core.footage.source import UnreadableFrame
from swarmscope.core.kernels import parallel_map
from swarmscope.core.settings import DetectionSettings
from swarmscope.core.streaks import matched
from swarmscope.core.streaks.fliers import Fliers, marks_of
from swarmscope.core.streaks.streak import CELL_PX
from swarmscope.core.streaks.survey import find_spots, survey

_IMAGES = 9
_STEP_S = 0.04  # between the images of a burst, or of a trial
_BURST_IMAGES, _ENOUGH_SPOTS = 5, 60
_BURSTS_AT = 0.5, 0.25, 0.75, 0.1, 0.9, 0.4, 0.6  # shares of the film, since animals may show in only a part
_TRIAL_IMAGES, _KEPT_SHARE = 32, 0.4  # a proposal must keep this share of the fliers; the rest may be shadows
_FLYING_SHARE = 0.14  # the least share of bright streaks that must be fliers, for them to be animals
_USUAL_PX = 1.6  # the standard deviation across an animal, for which the limits in pixels are stated
_LEAST_SIDE_PX = 120  # of a picture that is reduced


class Look:
    """A survey of one camera's pictures, made `reduction` times smaller. `polarity` is the user's, if given.

    Slow animals show between images that are far apart. Quick, faint ones show best between neighbours.
    """

    def __init__(self, view: View, fps: float, polarity: str | None, reduction: int = 1) -> None:
        images = spread_images(view, _IMAGES)
        self.view, self.reduction, self._step = view, reduction, grey_step(images[0])
        self._stride = max(round(_STEP_S * fps), 1)
        self._fps, self.clipped_share = fps / self._stride, _clipped_share(images)
        self.netting = Netting.find([binned(self.reduced(image), CELL_PX) for image in images])
        self._sample = [self.cells(image) for image in images]
        spots = find_spots(self._sample, self._step)
        for share in _BURSTS_AT:
            spots = np.vstack([spots, find_spots(self._burst(share, _BURST_IMAGES), self._step)])
            if len(spots) >= _ENOUGH_SPOTS:
                break
        self.animals = animals = survey(spots, OWN_LEVELS.get(polarity))
        if not polarity and animals and animals.is_contested and animals.polarity != "dark":
            # Bright gaps that twinkle in a tree look like lit animals, but do not fly.
            lit = self.fliers(self.lighting(), darker_than=animals.own_level)
            is_unlit = lit.share <= _FLYING_SHARE
            if is_unlit and (animals.polarity == "both" or self.fliers(Lighting(DARK, self._step)).shown):
                self.animals = survey(spots, DARK)

    def lighting(self, polarity: str | None = None) -> Lighting:
        """The lighting that the survey found. `polarity` is used only if it found no animals."""
        if self.animals is None:
            return Lighting(OWN_LEVELS.get(polarity, DARK), self._step, 0.0, self._sample)
        return Lighting(self.animals.own_level, self._step, self.animals.least_noise, self._sample)

    def fliers(self, lighting: Lighting, darker_than: float = np.inf) -> Fliers:
        """The fliers in a trial run at mid-film, counting only those on background darker than a level."""
        cells, marks = self._burst(0.5, _TRIAL_IMAGES), list[Floats]()
        for k, found in matched.detect(
            lambda: enumerate(cells), len(cells), self._fps, DetectionSettings(), lighting
        ):
            own, ground = marks_of(found.streaks), cv2.medianBlur(cells[k], 5)
            x, y = np.clip(own[:, :2] // CELL_PX, 0, np.subtract(ground.shape[::-1], 1)).astype(int).T
            marks.append(own[ground[y, x] < darker_than])
        return Fliers.among(marks, self._fps)

    def _burst(self, share: float, count: int) -> list[Image]:
        last = self.view.source.numbers[-1] - self.view.first_number
        images = self.view.images(round(share * max(last - self._stride * count, 0)))
        wanted = islice(images, 0, self._stride * count, self._stride)
        return [self.cells(image) for _, image in wanted if not isinstance(image, UnreadableFrame)]

    def reduced(self, image: Image) -> Image:
        if self.reduction == 1:
            return image
        rows, columns = (length // self.reduction for length in image.shape)
        whole = image[: rows * self.reduction, : columns * self.reduction].astype(np.float32)
        return cv2.resize(whole, (columns, rows), interpolation=cv2.INTER_AREA)

    def cells(self, image: Image) -> Image:
        """The image reduced, binned into cells and without netting, as the matched filters take it."""
        cells = binned(self.reduced(image), CELL_PX)
        return self.netting.removed(cells) if self.netting else cells


def look_at(
    views: Sequence[View], rates: Sequence[float], polarity: str | None, may_reduce: bool
) -> list[Look]:
    """Survey each view, reducing its pictures and raising its noise floor unless that loses fliers."""

    def looks_at(reduction: int) -> list[Look]:
        return parallel_map(lambda k: Look(views[k], rates[k], polarity, reduction), range(len(views)))

    plain = looks_at(1)
    width_px = min((look.animals.width_px for look in plain if look.animals), default=0) * may_reduce
    reduction = min([round(width_px / _USUAL_PX), *(min(view.size_px) // _LEAST_SIDE_PX for view in views)])
    proposed = looks_at(reduction) if reduction > 1 else plain
    if changed := [k for k, look in enumerate(proposed) if reduction > 1 or look.lighting().least_noise]:
        with_it, without = proposed[changed[0]], plain[changed[0]]
        trials = (with_it, with_it.lighting()), (without, without.lighting()._replace(least_noise=0.0))
        kept, every = parallel_map(lambda trial: trial[0].fliers(trial[1]).per_frame, trials)
        if kept > _KEPT_SHARE * every:
            return proposed
    for look in plain:
        look.animals = look.animals and replace(look.animals, least_noise=0.0)
    return plain


def _clipped_share(sample: Sequence[Image]) -> float:
    """The share of saturated pixels. With noise, only saturation gives many pixels the maximum value."""
    sample = [image[::4, ::4] for image in sample]
    return round(
        float(median(np.mean(image == image.max()) * (image.min() < image.max()) for image in sample)), 3
    )
