"""Saved detections together with the geometry and timing that go with each frame."""

from bisect import bisect_right
from collections.abc import Sequence
from copy import copy
from dataclasses import replace
from functools import cached_property, lru_cache

import numpy as np

from swarmscope.core.arrays import Floats, Ints, Records
from swarmscope.core.cameras.camera import rig_optics
from swarmscope.core.cameras.clock import NO_IMAGE, Clock
from swarmscope.core.cameras.correction import Correction
from swarmscope.core.io.track_table import TrackTable
from swarmscope.core.tracking.frame import FrameDetections, Viewing, combine_views
from swarmscope.core.tracking.measurement import StreakErrors
from swarmscope.core.tracking.sizing import Sizing
from swarmscope.core.tracking.tracklet import Tracklet, as_table, placing_views
from swarmscope.offline.swarm.detection.store import CHUNK_FRAMES
from swarmscope.offline.swarm.inputs import Inputs
from swarmscope.offline.swarm.rig.knocks import Knock, with_knocks
from swarmscope.offline.swarm.rig.timing import Timing

_KEPT_BYTES, _KEPT_CHUNKS = 100_000_000, 400  # of detections, which several stages go through
_BY_FRAME = (
    "exposures_s",
    "moved_px",
    "shakes_px",
    "is_lost",
    "has_image",
    "can_place",
    "_images",
    "_delays_s",
)


class CorrectedViews:
    """What a stage learns about the footage, it hands on in a copy. Copies share the detections."""

    def __init__(
        self,
        inputs: Inputs,
        timing: Timing,
        corrections: list[list[Correction]],
        offsets_px: Floats,
        shakes_px: Floats,
        knocks: Sequence[Knock] = (),
    ) -> None:
        """`offsets_px` (images, cameras, 2) is how far the stored streaks lie from a steady camera's, and
        `shakes_px` how far they lay from it in the pictures as taken."""
        self.frame_count, self.fps, self.timing = len(timing.images), inputs.fps, timing
        self.first_frame, self.refits, self.knocks = 0, corrections, knocks
        self.shake_px = float(np.sqrt(np.mean(shakes_px**2)))  # per axis
        self.corrections = corrections = with_knocks(corrections, knocks)
        self.errors = StreakErrors(1.0)  # until they are measured
        self.sizing = Sizing()  # likewise
        self.has_sizes = not any(camera.is_event for camera in inputs.cameras)  # events grow with speed
        self.detector = inputs.detections.detector(inputs.index)
        self.is_lit = (
            any(own.polarity == "bright" for own in inputs.index.pictures.values())
            or inputs.index.settings.polarity == "bright"
        )
        self.is_lone = len(inputs.cameras) == 1  # then lengths are in pixels, and z is 0
        self.has_sizes &= inputs.index.points is None or inputs.index.points.has_sizes
        self.streak_ends = self.detector.has_shapes  # whether they say anything of velocity
        self.exposures_s: Floats = inputs.exposures_s.take(range(self.frame_count), mode="clip")
        self._starts = sorted({correction.first_frame for history in corrections for correction in history})
        self._spans = [
            [[c for c in history if c.first_frame <= start][-1] for history in corrections]
            for start in self._starts
        ]
        self._cameras = [
            [c.apply(camera) for c, camera in zip(span, inputs.cameras, strict=True)] for span in self._spans
        ]
        lengths = self._find_usual()
        paired = np.arange(self.frame_count)[:, None] + np.repeat(
            [[c.frame_offset for c in span] for span in self._spans], lengths, axis=0
        )
        inside, cameras = (paired >= 0) & (paired < self.frame_count), np.arange(len(inputs.cameras))
        paired = paired.clip(0, self.frame_count - 1)
        self._images = np.where(inside, timing.images[paired, cameras], NO_IMAGE)
        self.moved_px = offsets_px[self._images.clip(0), cameras]  # by frame, beyond its correction
        self.shakes_px = shakes_px[self._images.clip(0), cameras]  # by frame
        self._delays_s = timing.delays_s[paired, cameras]
        missing = [inputs.index.missing_frames.get(name, []) for name in inputs.index.cameras]
        self.is_lost = np.column_stack([np.isin(*each) for each in zip(self._images.T, missing, strict=True)])
        self.has_image = (self._images != NO_IMAGE) & ~self.is_lost
        self.can_place = self.has_image.sum(axis=1) >= placing_views(len(cameras))  # by frame
        kept = min(max(_KEPT_BYTES // inputs.detections.chunk_bytes(), 2 + 2 * len(cameras)), _KEPT_CHUNKS)
        self._chunk = lru_cache(kept)(inputs.detections.read_chunk)

    def _find_usual(self) -> Ints:
        """The geometry that lasts longest. Returns the frames for which each lasts."""
        bounds = np.clip([*self._starts, self.frame_count], 0, self.frame_count)
        longest = int(np.diff(bounds).argmax())
        self.usual_cameras, self.usual_frames = self._cameras[longest], range(*bounds[longest : longest + 2])
        return np.diff(bounds)

    def during(self, frames: range) -> "CorrectedViews":
        """With those frames numbered from 0. `timing`, `corrections` and `knocks` stay the whole's."""
        part = copy(self)
        for name in _BY_FRAME:
            setattr(part, name, getattr(self, name)[frames.start : frames.stop])
        for name in ("optics", "shared_frames"):
            vars(part).pop(name, None)
        part.first_frame, part.frame_count = frames.start, len(frames)
        part._starts = [start - frames.start for start in self._starts]
        part._find_usual()
        return part

    @cached_property
    def optics(self) -> Records:
        """(frames, cameras)"""
        optics = np.repeat([rig_optics(cameras) for cameras in self._cameras], self._find_usual(), axis=0)
        optics["matrix"][..., :2, 2] += self.moved_px
        optics["delay_s"], optics["readout_s"] = self._delays_s, [c.readout_s for c in self.timing.clocks]
        return optics

    @classmethod
    def as_calibrated(cls, inputs: Inputs, timing: Timing | None = None) -> "CorrectedViews":
        offsets_px = np.zeros((inputs.index.frame_count, len(inputs.cameras), 2))
        timing = timing or Timing.of(inputs, [Clock()] * len(inputs.cameras))
        return cls(inputs, timing, [[Correction()] for _ in inputs.cameras], offsets_px, offsets_px)

    def viewing(self, frame: int) -> Viewing:
        cameras = self._cameras[bisect_right(self._starts, frame) - 1]
        matrices = self.optics["matrix"][frame]
        cameras = [
            camera if np.array_equal(camera.matrix, matrix) else replace(camera, matrix=matrix)
            for camera, matrix in zip(cameras, matrices, strict=True)
        ]
        return Viewing(
            cameras, self.optics[frame], float(self.exposures_s[frame]), self.errors, self.timing.speed_px_s
        )

    def optics_of(self, tracklet: Tracklet) -> Records:
        return self.optics[tracklet.first_frame : tracklet.first_frame + len(tracklet)]

    def sizes_m2(self, tracklet: Tracklet) -> Floats:
        return self.sizing.sizes_m2(tracklet, self.optics_of(tracklet))

    def view_sizes_m2(self, tracklet: Tracklet) -> Floats:
        return self.sizing.view_sizes_m2(tracklet, self.optics_of(tracklet))

    def log_sizes(self, tracklet: Tracklet) -> Floats:
        return self.sizing.log_sizes(tracklet, self.optics_of(tracklet))

    def with_errors(self, errors: StreakErrors, streak_ends: bool | None = None) -> "CorrectedViews":
        footage = copy(self)
        footage.errors = errors
        footage.streak_ends = self.streak_ends if streak_ends is None else streak_ends
        return footage

    def with_exposures(self, exposures_s: Floats) -> "CorrectedViews":
        footage = copy(self)
        footage.exposures_s = exposures_s
        return footage

    def with_sizing_of(self, tracklets: Sequence[Tracklet]) -> "CorrectedViews":
        footage = copy(self)
        footage.sizing = Sizing.learn(tracklets, [self.optics_of(tracklet) for tracklet in tracklets])
        return footage

    def table(self, tracklets: Sequence[Tracklet]) -> TrackTable:
        return as_table(tracklets, self.fps, [*map(self.sizes_m2, tracklets)] if self.has_sizes else None)

    @cached_property
    def shared_frames(self) -> range:
        """From the first frame that enough cameras have to place an animal, to the last."""
        frames = np.flatnonzero(self.can_place)
        return range(frames[0], frames[-1] + 1) if len(frames) else range(0)

    @property
    def is_exactly_timed(self) -> bool:
        """Whether every streak belongs to its frame's own moment."""
        return not self._delays_s.any() and not any(clock.readout_s for clock in self.timing.clocks)

    def frame_offsets(self, frame: int) -> list[int]:
        return [c.frame_offset for c in self._spans[bisect_right(self._starts, frame) - 1]]

    def stored_frames(self, frame: int) -> list[int]:
        """The number under which each camera's image of this moment was stored, or NO_IMAGE."""
        return list(self._images[frame].tolist())

    def frame(self, frame: int) -> FrameDetections:
        numbers = self.stored_frames(frame)
        if len(set(numbers)) == 1 and numbers[0] != NO_IMAGE:
            return replace(self._stored(numbers[0]), frame=frame)
        views = [None if k == NO_IMAGE else self._stored(k).view(camera) for camera, k in enumerate(numbers)]
        return combine_views(frame, views)

    def _stored(self, frame: int) -> FrameDetections:
        return self._chunk(frame - frame % CHUNK_FRAMES)[frame % CHUNK_FRAMES]
