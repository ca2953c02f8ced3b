"""An event camera's files as footage: events by frame number, and reconstructed images in place of frames."""

from collections.abc import Iterator, Sequence
from itertools import chain, tee
from pathlib import Path

import numpy as np

from swarmscope.core.arrays import Floats, Image, Records
from swarmscope.core.errors import InputError
from swarmscope.core.events.clock import EventClock
from swarmscope.core.events.pictures import IntensityFilter, Painter
from swarmscope.core.events.raw import checked_size
from swarmscope.core.events.segment import ANCHOR_KEY, Segment
from swarmscope.core.footage.source import UnreadableFrame
from swarmscope.core.language import N_


class EventFootage:
    def __init__(self, paths: Sequence[Path]) -> None:
        self.files = list(paths)
        self.segments = [segment for segment in map(Segment, paths) if segment.span_us]
        if not self.segments:
            raise InputError(f"{paths[0]}: holds no events. Check the camera's lens cap and light.")
        if len(self.segments) > 1 and not all(ANCHOR_KEY in s.file.fields for s in self.segments):
            raise InputError(f"{paths[0].parent}: holds several event files. Keep one for each camera.")
        self.size_px = checked_size(self.segments[0].survey.size_px, paths[0])
        self.notes = [warning for segment in self.segments for warning in segment.file.warnings]
        self.notes += [
            N_("{path}: has no trigger edges, so its frames are counted by its own clock.", path=s.file.path)
            for s in self.segments
            if not s.edge_count
        ]
        self.delay_frames = 0.0  # from a pulse to the moment that its frame stands for
        self._count()

    def _count(self) -> None:
        clock = self.segments[0].clock
        self.fps: float | None = None if clock is None else round(1e6 / clock.period_us, 6)
        self.times_s: Floats | None = None
        self.numbers = sorted({frame for segment in self.segments for frame in segment.frames})

    @property
    def first_us(self) -> float:
        return min(segment.span_us[0] for segment in self.segments if segment.span_us)

    def count_frames_from(self, origin_us: float, fps: float) -> None:
        """Give the files that have no trigger edges a steady clock, with frame 0 at `origin_us`."""
        for segment in self.segments:
            segment.clock = segment.clock or EventClock.steady(0, origin_us, fps)
        self._count()

    def windows(
        self, start: int, per_frame: int, lead_s: float, shift_frames: float = 0.0
    ) -> Iterator[tuple[int, float, Records]]:
        """Steps of 1 / `per_frame` frames from frame `start`: number, time, and the events since the last.

        The first has those of `lead_s` before it.
        """
        for segment in self.segments:
            if (clock := segment.clock) is not None:
                steps = range(max(start, segment.frames.start) * per_frame, segment.frames.stop * per_frame)
                start = max(start, segment.frames.stop)
                moments = (
                    clock.time_us(step / per_frame + self.delay_frames + shift_frames) for step in steps
                )
                if steps:
                    first_us = next(moments)
                    ahead, behind = tee(chain([first_us], moments))
                    yield from zip(steps, behind, segment.slices(first_us - 1e6 * lead_s, ahead), strict=True)

    def pictures(self, painter: Painter, start: int = 0, per_frame: int = 1) -> Iterator[tuple[int, Image]]:
        for step, time_us, events in self.windows(start, per_frame, painter.memory_s):
            yield step, painter.paint(events, time_us)

    def images(self, start: int = 0) -> Iterator[tuple[int, Image | UnreadableFrame]]:
        return self.pictures(IntensityFilter(self.size_px), start)

    def exposures(self, length_frames: float, start: int = 0) -> Iterator[tuple[int, Records]]:
        """The events of a time this long, about each frame's moment."""
        length_us = length_frames * 1e6 / (self.fps or 1)
        for frame, time_us, events in self.windows(start, 1, length_us / 1e6, length_frames / 2):
            yield frame, events[np.searchsorted(events["t_us"], time_us - length_us) :]
