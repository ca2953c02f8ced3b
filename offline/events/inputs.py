"""The paper's three inputs to a detector: grey frames, time surfaces, and intensity rebuilt from events."""

from collections.abc import Iterator
from itertools import takewhile
from pathlib import Path
from typing import Literal

import cv2
import numpy as np
from pydantic import Field

from swarmscope.core.arrays import Floats, Image
from swarmscope.core.errors import InputError
from swarmscope.core.events.pictures import (
    INTENSITY_DECAY_S,
    SURFACE_DECAY_S,
    IntensityFilter,
    Painter,
    TimeSurface,
    binned_shape,
)
from swarmscope.core.footage.event_footage import EventFootage
from swarmscope.core.footage.recording import View
from swarmscope.core.footage.sampling import spread_images
from swarmscope.core.footage.source import UnreadableFrame
from swarmscope.core.io.settings_files import StrictModel
from swarmscope.offline.events.networks import E2vid

_USUAL_WIDTH_PX = 400


class Input(StrictModel):
    """How pictures are made. A trained model carries the one that it was trained on."""

    kind: Literal["frames", "surface", "intensity"] = "intensity"
    bin_px: int | None = Field(default=None, ge=1, le=32)  # None: to about 400 pixels across
    decay_ms: float | None = Field(default=None, gt=0, le=60_000)


class Pictures:
    """One camera's pictures as uint8, binned so that detection is quick."""

    def __init__(self, view: View, chosen: Input, e2vid: Path | None = None) -> None:
        self.view, self.kind, self._e2vid = view, chosen.kind, e2vid
        self.bin_px = chosen.bin_px or max(round(view.size_px[0] / _USUAL_WIDTH_PX), 1)
        usual_s = SURFACE_DECAY_S if chosen.kind == "surface" else INTENSITY_DECAY_S
        self._decay_s = chosen.decay_ms / 1000 if chosen.decay_ms else usual_s
        # The time in which a still object fades from the pictures. It is unknown for E2VID.
        self.fading_s = self._decay_s if e2vid is None else None
        if isinstance(view.source, EventFootage) == (chosen.kind == "frames"):
            fitting = "surface or intensity" if chosen.kind == "frames" else "frames"
            raise InputError(
                f"Camera {view.name} cannot give the input {chosen.kind}. Give --input {fitting}."
            )
        if e2vid is not None and chosen.kind != "intensity":
            raise InputError("--e2vid makes intensity images. Give --input intensity with it.")
        self.samples: list[Image] = []
        self.step_s = 0.0  # between the pictures of events being streamed
        if chosen.kind == "frames":
            originals = spread_images(view)
            white = max(float(np.quantile(originals[len(originals) // 2], 0.999)), 1e-9)
            self._gain = 1.0 if originals[0].dtype == np.uint8 else 240 / white
            self.samples = [self._binned(image) for image in originals]

    def _binned(self, image: Image) -> Image:
        height, width = binned_shape(self.view.size_px, self.bin_px)
        whole = np.pad(
            image, ((0, height * self.bin_px - len(image)), (0, width * self.bin_px - image.shape[1])), "edge"
        )
        small = cv2.resize(
            whole if whole.dtype == np.uint8 else whole.astype(np.float32),
            (width, height),
            interpolation=cv2.INTER_AREA,
        )
        return cv2.convertScaleAbs(small, alpha=self._gain)

    def stream(self, per_frame: int = 1) -> Iterator[tuple[int, Image]]:
        """Pictures with their step numbers. Events can give several steps per frame."""
        source, size_px = self.view.source, self.view.size_px
        if not isinstance(source, EventFootage):
            if per_frame > 1:
                raise InputError(
                    "Frames come only at the frame rate. For faster updates give another --input."
                )
            return (
                (k, self._binned(image))
                for k, image in self.view.images()
                if not isinstance(image, UnreadableFrame)
            )
        self.step_s = 1 / ((source.fps or 1) * per_frame)
        painter: Painter
        if self._e2vid is not None:
            painter = E2vid(self._e2vid, size_px, self.bin_px)
        else:
            painter = (TimeSurface if self.kind == "surface" else IntensityFilter)(
                size_px, self.bin_px, self._decay_s
            )
        last = (source.numbers[-1] + 1) * per_frame
        return takewhile(lambda item: item[0] < last, source.pictures(painter, 0, per_frame))

    def to_sensor(self, found: Floats) -> Floats:
        """Converts the box at the start of each row from binned to sensor pixels."""
        return np.hstack([(found[:, :4] + 0.5) * self.bin_px - 0.5, found[:, 4:]])

    def to_picture(self, boxes_px: Floats) -> Floats:
        return (boxes_px + 0.5) / self.bin_px - 0.5
