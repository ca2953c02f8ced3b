"""From pixels to the arena's floor, by a polynomial in both image coordinates.

Order 2 is equation 1 of Correll et al. (2006). A lens's radial distortion is cubic, so order 3 follows it.
"""

from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Literal
from xml.etree import ElementTree

import numpy as np
import tomli_w

from swarmscope.core.arrays import Floats
from swarmscope.core.cameras.calibration_file import METRES_PER_UNIT
from swarmscope.core.errors import InputError
from swarmscope.core.io.files import read_text, read_toml, write_text
from swarmscope.core.io.settings_files import StrictModel, validated
from swarmscope.core.io.tables import read_table

FORMAT_VERSION = 1
Unit = Literal["m", "cm", "mm"]
_XML_TAGS = ("ximage", "yimage", "xworld", "yworld")


class _Stored(StrictModel):
    format_version: int
    order: Literal[2, 3]
    units: Unit
    size_px: tuple[int, int] | None = None
    points: list[tuple[float, float, float, float]]


@dataclass(frozen=True)
class Plane:
    points: Floats  # (n, 4): x and y in pixels, then on the floor in `units`
    order: int
    units: str
    size_px: tuple[int, int] | None = None  # of the picture, where known

    def _terms(self, pixels: Floats) -> Floats:
        known_px = self.points[:, :2]
        u, v = ((pixels - known_px.mean(axis=0)) / max(known_px.std(axis=0).max(), 1e-9)).T
        return np.column_stack(
            [u**i * v**j for i in range(self.order + 1) for j in range(self.order + 1 - i)]
        )

    @cached_property
    def _coefficients(self) -> Floats:
        return np.asarray(np.linalg.lstsq(self._terms(self.points[:, :2]), self.points[:, 2:])[0], np.float64)

    def to_floor(self, pixels: Floats) -> Floats:
        """In `units`."""
        return self._terms(pixels) @ self._coefficients

    def to_metres(self, pixels: Floats) -> Floats:
        return self.to_floor(pixels) * METRES_PER_UNIT[self.units]

    @property
    def is_determined(self) -> bool:
        """Even with any one point left out."""
        terms = self._terms(self.points[:, :2]) if len(self.points) else np.empty((0, 1))
        # A lens bends a few rows of dots enough to hide that they are too few, so the floor is asked too.
        return bool(
            len(terms) > terms.shape[1]
            and np.linalg.cond(terms) < 1e5
            and np.linalg.cond(
                Plane(self.points[:, ::-1], self.order, self.units)._terms(self.points[:, :1:-1])
            )
            < 1e5
            and self._leverage().max() < 1 - 1e-9
        )

    def _leverage(self) -> Floats:
        return np.asarray((np.linalg.qr(self._terms(self.points[:, :2])).Q ** 2).sum(axis=1))

    def errors_mm(self) -> tuple[Floats, Floats]:
        """Of each point: in the fit, and in the fit made without it."""
        misses = np.linalg.norm(self.to_floor(self.points[:, :2]) - self.points[:, 2:], axis=1)
        fitted_mm = 1000 * METRES_PER_UNIT[self.units] * misses
        return fitted_mm, fitted_mm / (1 - self._leverage())


def best_plane(
    points: Floats, units: str, order: int | None, source: object, size_px: tuple[int, int] | None = None
) -> Plane:
    """Without an order, the one that predicts a left-out point better."""
    planes = [
        plane
        for k in ((order,) if order else (2, 3))
        if (plane := Plane(points, k, units, size_px)).is_determined
    ]
    if not planes:
        raise InputError(
            f"{source}: its {len(points)} points do not fix the model. Order 2 needs 7 and order 3 needs 11, "
            "spread over the floor and not along a few lines or circles."
        )
    return min(planes, key=lambda plane: plane.errors_mm()[1].mean())


def read_points(path: Path, units: str | None) -> tuple[Floats, str]:
    """SwisTrack's XML, in mm unless told, or a table of x_px, y_px and x_mm, y_mm (or _cm, or _m)."""
    text = read_text(path)
    if not text.lstrip().startswith("<"):
        table = read_table(path, ("x_px", "y_px"))
        if (
            stated := next((u for u in METRES_PER_UNIT if f"x_{u}" in table and f"y_{u}" in table), None)
        ) is None:
            raise InputError(
                f"{path}: no columns x_mm and y_mm (or _cm, or _m). Add the positions on the floor."
            )
        return np.column_stack(
            [table.numbers(name) for name in ("x_px", "y_px", f"x_{stated}", f"y_{stated}")]
        ), stated
    try:
        if "<!ENTITY" in text:
            raise ValueError("it defines entities")
        rows = [
            [float((point.findtext(tag) or "").replace(",", ".")) for tag in _XML_TAGS]
            for point in ElementTree.fromstring(text).iter("point")
        ]
        if not np.isfinite(rows).all():
            raise ValueError("a value is not finite")
    except (ElementTree.ParseError, ValueError) as error:
        raise InputError(
            f"{path}: not a SwisTrack point list ({error}). Each point needs {', '.join(_XML_TAGS)}."
        ) from error
    # SwisTrack puts the middle of the first pixel at 0.5.
    return np.array(rows).reshape(-1, 4) - [0.5, 0.5, 0, 0], units or "mm"


def write_plane(path: Path, plane: Plane) -> None:
    """The points themselves are stored, and fitted again on reading."""
    facts = {"format_version": FORMAT_VERSION, "order": plane.order, "units": plane.units}
    rows = "".join(f"    {row},\n" for row in plane.points.tolist())
    size = {"size_px": list(plane.size_px)} if plane.size_px else {}
    write_text(
        path, f"{tomli_w.dumps(facts | size)}# x and y in pixels, then on the floor\npoints = [\n{rows}]\n"
    )


def read_plane(path: Path) -> Plane:
    """Ours, or a point list."""
    if path.suffix.lower() != ".toml":
        return best_plane(*read_points(path, None), None, path)
    values = read_toml(path)
    if isinstance(version := values.get("format_version"), int) and version > FORMAT_VERSION:
        raise InputError(f"{path}: format version {version} is from a newer swarmscope. Upgrade to use it.")
    if "points" not in values:
        raise InputError(f"{path}: not an arena's calibration. Make one with: swarmscope arena-calibrate")
    stored = validated(_Stored, values, path)
    return best_plane(
        np.array(stored.points).reshape(-1, 4), stored.units, stored.order, path, stored.size_px
    )
