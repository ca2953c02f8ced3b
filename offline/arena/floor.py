"""What a result keeps of its arena, so that its report can be made again: floor.npz."""

from dataclasses import dataclass, field, replace
from pathlib import Path
from zipfile import BadZipFile

import numpy as np

from swarmscope.core.arrays import Flags, Floats, Image, Ints
from swarmscope.core.errors import InputError
from swarmscope.core.io.files import replacing
from swarmscope.core.io.track_table import TrackTable
from swarmscope.offline.arena.plane import Plane, read_plane, write_plane
from swarmscope.offline.arena.regions import Regions
from swarmscope.offline.results.folder import FLOOR_NAME, PLANE_NAME
from swarmscope.offline.silhouettes.knocks import STILL, moved


@dataclass(frozen=True)
class Floor:
    background: Image
    mask: Flags
    regions: Regions = field(default_factory=dict)
    plane: Plane | None = None
    per_well: int = 0  # animals in each region, if those are wells
    # Rows of a first frame, and the pose from then on, as in offline/silhouettes/knocks.py.
    knocks: Floats = field(default_factory=lambda: np.empty((0, 5)))

    def poses(self, frames: Ints) -> Floats:
        return np.vstack([STILL, self.knocks[:, 1:]])[np.searchsorted(self.knocks[:, 0], frames, "right")]

    def in_arena(self, tracks: TrackTable) -> TrackTable:
        """With the positions that the camera would have seen, had it never been knocked."""
        if not len(self.knocks):
            return tracks
        steady_px = moved(tracks.position_m[:, :2], self.poses(tracks.frame), back=True)
        return replace(tracks, position_m=np.pad(steady_px, ((0, 0), (0, 1))))

    def write(self, folder: Path) -> None:
        regions = np.array(list(self.regions.values()), bool).reshape(-1, *self.mask.shape)
        with replacing(folder / FLOOR_NAME) as file:
            np.savez_compressed(
                file,
                background=self.background,
                mask=self.mask,
                regions=regions,
                names=np.array(list(self.regions), str),
                per_well=self.per_well,
                knocks=self.knocks,
            )
        if self.plane is not None:
            write_plane(folder / PLANE_NAME, self.plane)


def read_floor(folder: Path) -> Floor | None:
    """None for tracks that came from elsewhere."""
    if not (path := folder / FLOOR_NAME).is_file():
        return None
    plane = read_plane(folder / PLANE_NAME) if (folder / PLANE_NAME).is_file() else None
    try:
        with path.open("rb") as file, np.load(file) as stored:
            knocks = stored.get("knocks", np.empty((0, 5)))
            return Floor(
                stored["background"],
                stored["mask"],
                dict(zip(stored["names"].tolist(), stored["regions"], strict=True)),
                plane,
                int(stored.get("per_well", 0)),
                np.pad(knocks, ((0, 0), (0, 5 - knocks.shape[1]))),  # earlier releases stored no zoom
            )
    except (ValueError, KeyError, EOFError, BadZipFile) as error:
        raise InputError(f"{path}: the file is damaged ({error}). Track the footage again.") from error
