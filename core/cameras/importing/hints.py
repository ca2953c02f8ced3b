"""What the user tells an import, and how it warns."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal

from swarmscope.core.arrays import Floats
from swarmscope.core.cameras.calibration_file import METRES_PER_UNIT
from swarmscope.core.errors import InputError

Warn = Callable[[str], None]


@dataclass(frozen=True)
class Hints:
    """The facts that some formats leave out, as the user gives them."""

    units: Literal["m", "cm", "mm"] | None = None
    size_px: tuple[int, int] | None = None
    names: Sequence[str] = ()
    origin: Literal["top", "bottom"] | None = None
    lens: Literal["pinhole", "fisheye"] | None = None

    def is_fisheye(self, path: object, distortion: Floats) -> bool:
        """For a file that names no model. OpenCV's pinhole and its fisheye may both have four terms."""
        if self.lens is None and distortion.size == 4 and distortion.any():
            raise InputError(
                f"{path}: four terms of distortion may be a fisheye's (k1 to k4) or a pinhole's (k1, k2, p1, "
                "p2). Give --lens fisheye if cv::fisheye made them, and otherwise --lens pinhole."
            )
        return self.lens == "fisheye"

    def metres_per_unit(self, path: Path) -> float:
        if self.units is None:
            raise InputError(f"{path}: the file does not state its unit of length. Give --units mm, cm or m.")
        return METRES_PER_UNIT[self.units]

    def size(self, path: Path, stated: Any = None) -> tuple[int, int]:
        if self.size_px is None and stated is None:
            raise InputError(f"{path}: the file does not state the image size. Give it, as --size 1392x1040.")
        return self.size_px or (int(stated[0]), int(stated[1]))
