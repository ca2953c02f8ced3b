"""An event camera's files as footage: events by frame number, and reconstructed images in place of frames."""

from bisect import bisect_left
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from itertools import chain, tee
from pathlib import Path

import numpy as np

from swarmscope.core.arrays import Image, Records
from swarmscope.core.errors import InputError
from swarmscope.core.events.batch import EVENT, joined
from swarmscope.core.events.clock import EventClock, fit_clock, pulse_times_us
from swarmscope.core.events.files import open_events, survey_events
from swarmscope.core.events.pictures import IntensityFilter, Painter
from swarmscope.core.events.raw import checked_size, parse_format
from swarmscope.core.recording.source import UnreadableFrame
from swarmscope.core.take.manifest import MAX_FRAMES

ANCHOR_KEY = "swarmscope_anchor"  # in a RAW header: a time in µs, the frame at that time, and the frame rate
_DISORDER_US = 1000  # by which events may be out of order


class Segment:
    """One file: a stretch in which the camera ran unbroken."""

    def __init__(self, path: Path) -> None:
        self.file = open_events(path)
        self.survey = survey_events(self.file)
        pulses_us, anchor = pulse_times_us(self.survey.edges), None
        stamps_us = [
            t
            for t in (self.survey.first_us, self.survey.last_us, *pulses_us[:1], *pulses_us[-1:])
            if t is not None
        ]
        self.span_us = (min(stamps_us), max(stamps_us)) if stamps_us else None
        self.clock: EventClock | None = None
        with suppress(ValueError, KeyError, OverflowError):
            time_us, frame, fps = map(float, self.file.fields[ANCHOR_KEY].split())
            if self.span_us and 0 < fps < np.inf and abs(frame) < MAX_FRAMES:
                wrap_us = parse_format(self.file.fields, path).wrap_us
                anchor = time_us + wrap_us * round((self.span_us[0] - time_us) / wrap_us), frame
                self.clock = EventClock.steady(frame, anchor[0], fps)
        fitted = fit_clock(pulses_us, anchor)
        self.clock, self.edge_count = fitted or self.clock, len(fitted.frames) if fitted else 0

    @property
    def frames(self) -> range:
        if self.clock is None or self.span_us is None:
            return range(0)
        first, last = (self.clock.frame_at(time_us) for time_us in self.span_us)
        if not last < MAX_FRAMES:
            raise InputError(
                f"{self.file.path}: its times span more frames than any recording has. Check --fps."
            )
        return range(max(int(np.ceil(first - 0.5)), 0), int(np.floor(last + 1e-6)) + 1)

    def slices(self, after_us: float, moments_us: Iterable[float]) -> Iterator[Records]:
        """The events up to each moment, since the one before."""
        index = bisect_left(self.survey.places, after_us - _DISORDER_US, key=lambda place: place[0])
        batches = (
            batch.events
            for batch, _ in self.file.batches(self.survey.places[index - 1][1] if index else None)
        )
        held, times_us = np.empty(0, EVENT), np.empty(0, np.int64)
        for number, moment_us in enumerate(chain([after_us], moments_us)):
            parts = []
            while (cut := int(np.searchsorted(times_us, np.int64(moment_us), "right"))) == len(held):
                parts += [held] * bool(number)
                if (more := next(batches, None)) is None:
                    held, times_us, cut = held[:0], times_us[:0], 0
                    break
                held, times_us = more, np.ascontiguousarray(more["t_us"])
            if number:
                yield joined([*parts, held[:cut]]) if parts else held[:cut]
            held, times_us = held[cut:], times_us[cut:]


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
            f"{s.file.path}: has no trigger edges, so its frames are counted by its own clock."
            for s in self.segments
            if not s.edge_count
        ]
        self.delay_frames = 0.0  # from a pulse to the moment that its frame stands for
        self._count()

    def _count(self) -> None:
        clock = self.segments[0].clock
        self.fps: float | None = None if clock is None else round(1e6 / clock.period_us, 6)
        self.numbers = sorted({frame for segment in self.segments for frame in segment.frames})

    @property
    def first_us(self) -> float:
        return min(segment.span_us[0] for segment in self.segments if segment.span_us)

    def count_frames_from(self, origin_us: float, fps: float) -> None:
        """For a file with no trigger edges."""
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
