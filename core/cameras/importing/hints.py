"""What the user tells an import, and how it warns."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal

from swarmscope.core.cameras.calibration_file import METRES_PER_UNIT
from swarmscope.core.errors import InputError

Warn = Callable[[str], None]


@dataclass(frozen=True)
class Hints:
    """What some formats leave out."""

    units: Literal["m", "cm", "mm"] | None = None
    size_px: tuple[int, int] | None = None
    names: Sequence[str] = ()
    origin: Literal["top", "bottom"] | None = None

    def metres_per_unit(self, path: Path) -> float:
        if self.units is None:
            raise InputError(f"{path}: the file does not state its unit of length. Give --units mm, cm or m.")
        return METRES_PER_UNIT[self.units]

    def size(self, path: Path, stated: Any = None) -> tuple[int, int]:
        if self.size_px is None and stated is None:
            raise InputError(f"{path}: the file does not state the image size. Give it, as --size 1392x1040.")
        return self.size_px or (int(stated[0]), int(stated[1]))
