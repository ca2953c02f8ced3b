"""One event camera's stream, cut into chunks that are labelled with the trigger pulses they span."""

import itertools
import math
import time
from collections import deque
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from swarmscope.core.arrays import Image, Records
from swarmscope.core.events.batch import EDGE, EVENT
from swarmscope.core.events.clock import EventClock, fit_clock, pulse_times_us
from swarmscope.core.events.pictures import event_counts
from swarmscope.core.events.raw import RawDecoder, parse_format
from swarmscope.core.language import N_
from swarmscope.edge.acquisition.supervision import Supervised
from swarmscope.hw.errors import DeviceError
from swarmscope.hw.event_camera import READ_S, EventDriver, RawPiece
from swarmscope.hw.trigger import Trigger

_SILENT_S = 3.0
_LATENCY_S = 0.03  # the longest delay from a trigger edge to its arrival at the host
_LEAST_BYTES_S = 4e6  # the least data rate for which storage is planned, even in a still scene
_RECENT = 40  # how many of the latest pieces are remembered
_KEPT_EDGES = 200  # the camera's clock is fitted to this many trigger edges
_PERIOD_TOLERANCE = 0.05  # edges at another rate than the trigger's are noise
_EARLY_PERIODS = 0.2  # by which the host's clock may put an edge too early


@dataclass(frozen=True)
class Chunk:
    header: dict[str, str]
    data: bytes  # whole words
    number: tuple[int, int]  # the run of unbroken pulse numbering, and the chunk's index in it
    start_us: int  # on the camera's clock
    start_pulse: float
    end_pulse: float

    @property
    def pulse(self) -> int:
        return math.floor(self.end_pulse)


class EventWorker(Supervised[EventDriver]):
    def __init__(
        self,
        name: str,
        new_driver: Callable[[], EventDriver],
        trigger: Trigger,
        deliver: Callable[[str, Chunk], None],
    ) -> None:
        super().__init__(name, new_driver)
        self.slaves: Sequence[EventWorker] = ()
        self.size_px: tuple[int, int] | None = None
        self.header: dict[str, str] = {}
        self.missed_edges = 0  # among the last _KEPT_EDGES
        self.most_events_per_s: float | None = None
        self._trigger, self._deliver, self._runs = trigger, deliver, itertools.count()
        self._events: Records = np.empty(0, EVENT)
        self._recent: deque[tuple[float, int, int]] = deque(maxlen=_RECENT)  # when, events, bytes
        self._edge_heard_s = self._started_s = -math.inf
        # Kernels are loaded before any byte waits, and compiling them must not count as a slow opening.
        for encoding in ("EVT2", "EVT21", "EVT3"):
            RawDecoder(parse_format({"format": encoding}, name)).decode(b"")
        fit_clock(np.arange(3.0))

    @property
    def online(self) -> bool:
        recent = self._recent.copy()
        return self.fault is None and bool(recent) and time.monotonic() - recent[-1][0] < _SILENT_S

    @property
    def hears_trigger(self) -> bool | None:
        """None while it is too early to tell."""
        patience_s = 1 + 4 * self._trigger.clock.period_s
        latest_s = self._recent[-1][0] if self._recent else -math.inf
        if latest_s - self._edge_heard_s < patience_s:
            return True
        return False if latest_s - max(self._started_s, self._trigger.clock.zero_s) > patience_s else None

    def rates(self) -> tuple[float, float]:
        """Events per second, and the bytes per second to plan for."""
        recent = np.array(self._recent.copy()).reshape(-1, 3)
        events, size = (
            recent[1:, 1:].sum(axis=0) / max(np.ptp(recent[:, 0]), 1e-3) if len(recent) > 1 else (0, 0)
        )
        return float(events), max(float(size), _LEAST_BYTES_S)

    def picture(self) -> Image | None:
        """The latest events, white on grey."""
        if self.size_px is None or not self.online:
            return None
        return np.asarray(np.where(event_counts(self._events, *self.size_px).any(axis=0), 255, 40), np.uint8)

    def _work(self, driver: EventDriver) -> None:
        for slave in self.slaves:  # a slave that hangs gets a fault, so this loop ends
            while not slave.armed.wait(0.02) and slave.fault is None:
                if not self._put_off_opening(driver):
                    return
        wakings = self._trigger.allow_for_sleep()
        self.most_events_per_s = driver.open()
        heard_s = self._started_s = time.monotonic()
        run: _Run | None = None
        before_first_pulse = not self._trigger.started
        self.armed.set()
        while self._carry_on(driver):
            piece = driver.read()
            if self._trigger.allow_for_sleep() != wakings:
                return  # reopen it: after the sleep, its clock no longer matches the pulse count
            if piece is None:
                if not self._trigger.started:
                    heard_s = time.monotonic()
                elif time.monotonic() - heard_s > _SILENT_S:
                    text = N_("It sends nothing. Check its cable, and for a slave its sync wire and master.")
                    raise DeviceError(text)
                continue
            heard_s, self.fault = time.monotonic(), None
            run = run or _Run(piece, self._trigger, self._runs, before_first_pulse, self.name)
            self._events, chunks = run.take_in(piece)
            self.header, self.size_px = piece.header, run.decoder.form.size_px
            self._recent.append((piece.received_s, len(self._events), len(piece.data)))
            self._edge_heard_s, self.missed_edges = run.edge_heard_s, run.missed_edges
            for chunk in chunks:
                self._deliver(self.name, chunk)


class _Run:
    """The stream since the camera was opened.

    The first trigger edges are numbered by the host's clock, and later ones by the camera's own.
    """

    def __init__(
        self,
        first: RawPiece,
        trigger: Trigger,
        runs: "itertools.count[int]",
        before_first_pulse: bool,
        name: str,
    ) -> None:
        self.decoder = RawDecoder(parse_format(first.header, name))
        self.edge_heard_s, self.missed_edges = -math.inf, 0
        self._trigger, self._runs, self._before_first_pulse = trigger, runs, before_first_pulse
        self._run, self._places, self._restarts = next(runs), itertools.count(), trigger.restarts
        self._offsets_s: deque[float] = deque(maxlen=_RECENT)  # host time minus camera time
        self._edges: Records = np.empty(0, EDGE)
        self._clock: EventClock | None = None
        self._held: list[tuple[RawPiece, bytes, int, int]] = []

    def take_in(self, piece: RawPiece) -> tuple[Records, list[Chunk]]:
        """Returns the piece's events, and the chunks that are ready. Pieces wait for the first edges."""
        start_us, data = self.decoder.time_us, self.decoder.leftover + piece.data
        batch, end_us = self.decoder.decode(piece.data), self.decoder.time_us
        if end_us is None:
            return batch.events, []
        self._offsets_s.append(piece.received_s - end_us / 1e6)
        if self._restarts != self._trigger.restarts:  # the restarted box pulses at another phase
            self._restarts, self._run = self._trigger.restarts, next(self._runs)
            self._before_first_pulse = False
            self._edges, self._clock = self._edges[:0], None
        if len(batch.edges):
            self.edge_heard_s = piece.received_s
            self._edges = np.concatenate([self._edges[-_KEPT_EDGES:], batch.edges])
        whole = data[: len(data) - len(self.decoder.leftover)]
        if start_us is None:
            start_us = end_us - round(1e6 * READ_S)
        self._held.append((piece, whole, start_us, end_us))
        if not self._trigger.started:
            del self._held[:-2]
            return batch.events, []
        self._follow_edges()
        waited_s = piece.received_s - max(self._held[0][0].received_s, self._trigger.clock.zero_s)
        if self._clock is None and waited_s < 4 * self._trigger.clock.period_s + 0.1:
            return batch.events, []
        held, self._held = self._held, []
        return batch.events, [
            Chunk(
                p.header,
                whole,
                (self._run, next(self._places)),
                start,
                self._pulse_at(start),
                self._pulse_at(end),
            )
            for p, whole, start, end in held
        ]

    def _pulse_at(self, time_us: float) -> float:
        if self._clock is not None:
            return self._clock.frame_at(time_us)
        return self._trigger.clock.pulse_at(time_us / 1e6 + min(self._offsets_s))

    def _follow_edges(self) -> None:
        pulses_us = pulse_times_us(self._edges)
        fitted = fit_clock(pulses_us)
        period_us = 1e6 * self._trigger.clock.period_s
        if fitted is None or abs(fitted.period_us / period_us - 1) > _PERIOD_TOLERANCE:
            return
        first = self._pulse_at(fitted.times_us[0])
        if self._clock is not None:
            first = round(first)
        elif self._before_first_pulse and first * self._trigger.clock.period_s < _LATENCY_S:
            first = 0  # at a high rate, the edge may reach the host several pulses late
        else:
            first = math.floor(first + _EARLY_PERIODS)  # an edge arrives late, never early
        self._clock, self.missed_edges = replace(fitted, frames=fitted.frames + first), fitted.missed_edges
