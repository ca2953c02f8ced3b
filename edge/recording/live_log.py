"""live.csv: what the live tracker saw, a row for each second of a take."""

from collections.abc import Callable
from pathlib import Path

from swarmscope.core.io.tables import write_table
from swarmscope.core.take.seal import LIVE_NAME
from swarmscope.edge.status import SwarmStatus

SwarmAt = Callable[[int], SwarmStatus | None]  # the status at a pulse; None if nothing was analysed then

_COLUMNS = "time_s", "count", "others", "range_m", "height_m", "advice"
_SETTLING_S = 1.5  # by which analysis may lag behind the cameras


class LiveLog:
    def __init__(self, swarm_at: SwarmAt, first_pulse: int, fps: float) -> None:
        self._swarm_at, self._first_pulse, self._fps = swarm_at, first_pulse, fps
        self._rows: list[tuple[object, ...]] = []

    def is_due(self, frame: int) -> bool:
        return frame >= (len(self._rows) + _SETTLING_S) * self._fps

    def write(self, take: Path, frame: int = -1, is_last: bool = False) -> None:
        """Adds a row for each second analysed by `frame`. With `is_last`, for every second up to it."""
        while self.is_due(frame) or (is_last and frame >= len(self._rows) * self._fps):
            time_s = len(self._rows)
            swarm = self._swarm_at(self._first_pulse + round(time_s * self._fps))
            self._rows.append((time_s, *_cells(swarm)))
        write_table(take / LIVE_NAME, _COLUMNS, self._rows)


def _cells(swarm: SwarmStatus | None) -> tuple[object, ...]:
    if swarm is None:  # not analysed, which differs from a count of zero
        return (None,) * (len(_COLUMNS) - 1)
    return swarm.insects, swarm.others, swarm.range_m, swarm.height_m, swarm.advice and swarm.advice.code
