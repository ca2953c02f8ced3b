"""Writing EVT3, for simulated cameras."""

import numpy as np

from swarmscope.core.arrays import Records
from swarmscope.core.events.batch import Batch
from swarmscope.core.kernels import kernel


def evt3_header(size_px: tuple[int, int]) -> dict[str, str]:
    width, height = size_px
    return {"evt": "3.0", "format": f"EVT3;height={height};width={width}", "geometry": f"{width}x{height}"}


def header_bytes(fields: dict[str, str]) -> bytes:
    lines = [*(f"% {key} {value}\n" for key, value in fields.items()), "% end\n"]
    return "".join(lines).encode("latin-1", "replace")


def encode_evt3(batch: Batch, start_us: int, end_us: int) -> bytes:
    """Events and edges, each in order of time. Time words go on through silence, as a camera's do."""
    return _encode(batch.events, batch.edges, start_us, end_us).astype("<u2").tobytes()


@kernel
def _encode(events: Records, edges: Records, start_us: int, end_us: int) -> Records:
    words = np.empty(3 * (len(events) + len(edges)) + (end_us - start_us) // 4096 + 4, np.uint16)
    high, low, row, count, event, edge = (start_us >> 12) - 1, -1, -1, 0, 0, 0
    while True:
        event_us = events[event]["t_us"] if event < len(events) else end_us + 1
        edge_us = edges[edge]["t_us"] if edge < len(edges) else end_us + 1
        time_us = max(min(event_us, edge_us, end_us), start_us)
        while high < time_us >> 12:
            high, low = high + 1, -1
            words[count] = 0x8000 | high & 0xFFF
            count += 1
        if low != time_us & 0xFFF:
            low = time_us & 0xFFF
            words[count] = 0x6000 | low
            count += 1
        if min(event_us, edge_us) > end_us:
            return words[:count]
        if edge_us <= event_us:
            words[count] = 0xA000 | np.int64(edges[edge]["channel"]) << 8 | edges[edge]["rising"]
            edge += 1
        else:
            if row != events[event]["y"]:
                words[count] = row = int(events[event]["y"])
                count += 1
            words[count] = 0x2000 | np.int64(events[event]["on"]) << 11 | events[event]["x"]
            event += 1
        count += 1
