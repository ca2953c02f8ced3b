"""A simulated event camera's RAW bytes: moving discs, its own drifting clock, and trigger edges."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from swarmscope.core.arrays import Floats, Image
from swarmscope.core.events.batch import EDGE, Batch
from swarmscope.core.events.encoding import encode_evt3, evt3_header
from swarmscope.core.simulator.discs import shaded
from swarmscope.core.simulator.event_sensor import EventSensor, SensorModel

_PULSE_US = 200
_DRIFT_PPM = 30.0  # by which the camera's clock runs fast


@dataclass(frozen=True)
class Stage:
    """What an event camera looks at."""

    background: Image
    discs: Callable[[Floats], Floats]  # (times, n, 3) at the given times in seconds
    opacity: float
    step_s: float  # short enough for nothing to move more than a pixel or two


class EventStream:
    def __init__(
        self, stage: Stage, start_s: float, seed: int, zero_us: int = 0, model: SensorModel | None = None
    ) -> None:
        """The camera's clock reads `zero_us` at the stage's time `start_s`."""
        self._stage, self._start_s, self._zero_us = stage, start_s, zero_us
        self.time_s, self.header = start_s, evt3_header(stage.background.shape[::-1])
        light = shaded(stage.background, stage.discs(np.array([start_s])), stage.opacity)
        self._sensor = EventSensor(light, model or SensorModel(), np.random.default_rng(seed), zero_us)
        self._edges: list[tuple[int, int, int]] = []

    def clock_us(self, time_s: float) -> int:
        return round(self._zero_us + (time_s - self._start_s) * (1e6 + _DRIFT_PPM))

    def advance(self, until_s: float, pulses_s: Sequence[float]) -> bytes:
        """The bytes up to a time, with the trigger pulses that began since the last call."""
        stage, start_us, end_us = self._stage, self.clock_us(self.time_s), self.clock_us(until_s)
        times_s = np.linspace(self.time_s, until_s, int((until_s - self.time_s) / stage.step_s) + 2)[1:]
        events = self._sensor.watch_discs(stage.background, stage.discs(times_s), stage.opacity, end_us)
        self._edges += [(self.clock_us(s) + late, 0, not late) for s in pulses_s for late in (0, _PULSE_US)]
        due = [edge for edge in self._edges if edge[0] <= end_us]
        self.time_s, self._edges = until_s, self._edges[len(due) :]
        return encode_evt3(Batch(events, np.array(due, EDGE)), start_us, end_us)
