"""Events and trigger edges, as every decoder gives them."""

from dataclasses import dataclass, field

import numpy as np

from swarmscope.core.arrays import Records

EVENT = np.dtype([("t_us", "i8"), ("x", "u2"), ("y", "u2"), ("on", "u1")], align=True)
EDGE = np.dtype([("t_us", "i8"), ("channel", "u1"), ("rising", "u1")], align=True)
MAX_SIDE_PX = 4096


@dataclass(frozen=True)
class Batch:
    events: Records  # EVENT
    edges: Records = field(default_factory=lambda: np.empty(0, EDGE))


def joined(parts: list[Records]) -> Records:
    """Concatenate EVENT arrays. NumPy would copy them field by field, which is several times slower."""
    whole = np.concatenate([np.empty(0, "V16"), *(np.ascontiguousarray(part).view("V16") for part in parts)])
    return whole.view(EVENT)
