"""What a result keeps of its arena, so that its report can be made again: floor.npz."""

from dataclasses import dataclass, field
from pathlib import Path
from zipfile import BadZipFile

import numpy as np

from swarmscope.core.arrays import Flags, Image
from swarmscope.core.errors import InputError
from swarmscope.core.io.files import replacing
from swarmscope.offline.arena.plane import Plane, read_plane, write_plane
from swarmscope.offline.arena.regions import Regions
from swarmscope.offline.results.folder import FLOOR_NAME, PLANE_NAME


@dataclass(frozen=True)
class Floor:
    background: Image
    mask: Flags
    regions: Regions = field(default_factory=dict)
    plane: Plane | None = None

    def write(self, folder: Path) -> None:
        regions = np.array(list(self.regions.values()), bool).reshape(-1, *self.mask.shape)
        with replacing(folder / FLOOR_NAME) as file:
            np.savez_compressed(
                file,
                background=self.background,
                mask=self.mask,
                regions=regions,
                names=np.array(list(self.regions), str),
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
            return Floor(
                stored["background"],
                stored["mask"],
                dict(zip(stored["names"].tolist(), stored["regions"], strict=True)),
                plane,
            )
    except (ValueError, KeyError, EOFError, BadZipFile) as error:
        raise InputError(f"{path}: the file is damaged ({error}). Track the footage again.") from error
