"""SwisTrack's own track files, in either of its layouts."""

from datetime import datetime, timedelta
from pathlib import Path

import numpy as np

from swarmscope.core.arrays import Floats, Ints
from swarmscope.core.io.track_table import group_rows
from swarmscope.offline.arena.swistrack import nmea

_CLASSIC = (
    "%Frame Number\tx (image)\ty (image)\tx (world)\ty "
    "(world)\tArea\tOrientation\tCompactness\tTimeStamp (ms)\n"
)
_TRACK = "% Frame number\tx\ty\n"
_PARTICLES = (
    "% Frame number\tTime\tX (image)\tY (image)\tX (world)\tY (world)\tArea\tOrientation\tCompactness\t\n"
)


def _append(path: Path, header: str, lines: list[str]) -> None:
    with path.open("a", newline="") as file:
        file.writelines([header] * (not file.tell()) + lines)


def append_files(
    folder: Path, layout: nmea.Layout, frames: Ints, particles: Floats, started: datetime, fps: float
) -> None:
    """`frames` has each particle's frame."""
    folder.mkdir(exist_ok=True)
    numbers = frames.tolist()
    cells = [[f"{value:.6g}" for value in row] for row in particles[:, nmea.X :].tolist()]
    for track, rows in group_rows(particles[:, nmea.ID].astype(np.int64), frames).items():
        if track >= 0 and layout == "classic":
            stamps_ms = (1000 * (started.timestamp() + frames / fps)).astype(np.int64)
            lines = ["\t".join([str(numbers[k]), *cells[k], f"{stamps_ms[k]}\n"]) for k in rows.tolist()]
            _append(folder / f"track_{track:08d}.txt", _CLASSIC, lines)
        elif track >= 0:
            _append(
                folder / f"track{track:08d}.csv",
                _TRACK,
                [f"{numbers[k]}\t{cells[k][0]}\t{cells[k][1]}\n" for k in rows.tolist()],
            )
    if layout == "current":
        times = {
            k: (started + timedelta(seconds=k / fps)).replace(tzinfo=None).isoformat(timespec="milliseconds")
            for k in set(numbers)
        }
        _append(
            folder / "particles.csv",
            _PARTICLES,
            ["\t".join([str(k), times[k], *row]) + "\n" for k, row in zip(numbers, cells, strict=True)],
        )
