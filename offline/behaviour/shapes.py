"""Regions in 3D, as a user's TOML file gives them: boxes, spheres, cylinders and planes."""

from itertools import combinations, product
from pathlib import Path
from typing import Annotated, Self

import numpy as np
from pydantic import Field, PositiveFloat, model_validator
from scipy.linalg import null_space

from swarmscope.core.arrays import Floats
from swarmscope.core.errors import InputError
from swarmscope.core.io.files import read_toml
from swarmscope.core.io.settings_files import StrictModel, validated

Length = Annotated[float, Field(gt=-1e7, lt=1e7)]  # large enough for map coordinates
Point = tuple[Length, Length, Length]
MOST_REGIONS = 50
_SHAPES = [{"box_m"}, {"centre_m", "radius_m"}, {"axis_m", "radius_m"}, {"point_m", "normal"}]


class Region(StrictModel):
    name: str = Field(min_length=1, max_length=100)
    box_m: tuple[Point, Point] | None = None  # opposite corners
    centre_m: Point | None = None  # of a sphere
    axis_m: tuple[Point, Point] | None = None  # the middles of a cylinder's two ends
    radius_m: Annotated[Length, Field(gt=0)] | None = None
    point_m: Point | None = None  # on a plane
    normal: Point | None = None  # of the plane. It points outwards.
    near_m: PositiveFloat = 0.1  # from the surface, where an approach begins
    contact_m: PositiveFloat = 0.015  # a mosquito's size with legs, plus its flight between frames
    swarm: bool = False  # whether it is a swarm's boundary

    @model_validator(mode="after")
    def _has_one_shape(self) -> Self:
        if {name for shape in _SHAPES for name in shape if getattr(self, name) is not None} not in _SHAPES:
            raise ValueError(
                "give box_m; or centre_m and radius_m; or axis_m and radius_m; or point_m and normal"
            )
        if self.normal == (0, 0, 0) or (self.axis_m and self.axis_m[0] == self.axis_m[1]):
            raise ValueError("a normal or an axis must have a length")
        return self

    def distance_m(self, position_m: Floats) -> Floats:
        """From points (n, 3) to the surface, and negative inside."""
        if self.box_m:
            beyond_m = np.maximum(
                np.min(self.box_m, axis=0) - position_m, position_m - np.max(self.box_m, axis=0)
            )
        elif self.axis_m:
            axis_m, offset_m = np.subtract(*self.axis_m), position_m - np.mean(self.axis_m, axis=0)
            along_m, across_m = offset_m @ _unit(axis_m), np.linalg.norm(offset_m @ _across(axis_m).T, axis=1)
            beyond_m = np.column_stack([abs(along_m) - np.linalg.norm(axis_m) / 2, across_m - self.radius_m])
        elif self.centre_m:
            beyond_m = np.linalg.norm(position_m - self.centre_m, axis=1, keepdims=True) - self.radius_m
        else:
            beyond_m = (position_m - np.array(self.point_m)) @ _unit(np.array(self.normal))[:, None]
        return np.asarray(np.linalg.norm(beyond_m.clip(min=0), axis=1) + beyond_m.max(axis=1).clip(max=0))

    def outline_m(self, middle_m: Floats, reach_m: float) -> list[Floats]:
        """Lines (points, 3) that draw it. A plane is drawn as a square, centred nearest to `middle_m`."""
        angles = np.linspace(0, 2 * np.pi, 37)
        circle_m = (self.radius_m or 0) * np.column_stack([np.cos(angles), np.sin(angles)])
        if self.box_m:
            corners_m = np.array([*product(*np.transpose(self.box_m))])
            edges = [(i, j) for i, j in combinations(range(8), 2) if (i ^ j).bit_count() == 1]
            return [np.linspace(corners_m[i], corners_m[j], 9) for i, j in edges]
        if self.axis_m:
            ends_m = [end_m + circle_m @ _across(np.subtract(*self.axis_m)) for end_m in self.axis_m]
            return [*ends_m, *np.stack(ends_m, axis=1)[:-1:9]]
        if self.centre_m:
            return [self.centre_m + circle_m @ _across(normal) for normal in np.eye(3)]
        normal = _unit(np.array(self.normal))
        foot_m = middle_m - normal * self.distance_m(middle_m[None])
        return [foot_m + reach_m * np.array([[1, 1], [1, -1], [-1, -1], [-1, 1], [1, 1]]) @ _across(normal)]


def outlines_m(regions: list[Region], position_m: Floats) -> dict[str, list[Floats]]:
    """Each region's outline, by name. A plane is drawn about as wide as the points (n, 3) are spread."""
    if not regions or not len(position_m):
        return {}
    middle_m = np.median(position_m, axis=0)
    reach_m = 2 * float(np.median(np.linalg.norm(position_m - middle_m, axis=1)))
    return {region.name: region.outline_m(middle_m, reach_m) for region in regions}


def _unit(vector: Floats) -> Floats:
    return np.asarray(vector / np.linalg.norm(vector))


def _across(vector: Floats) -> Floats:
    """(2, 3): unit vectors at right angles to it, and to each other."""
    return np.asarray(null_space(vector[None]).T, np.float64)


class _RegionsFile(StrictModel):
    region: list[Region] = Field(default=[], max_length=MOST_REGIONS)


def read_regions(path: Path) -> list[Region]:
    regions = validated(_RegionsFile, read_toml(path), path).region
    if twice := [a.name for a, b in combinations(regions, 2) if a.name == b.name]:
        raise InputError(f"{path}: the region {twice[0]!r} is given twice. Rename one.")
    return regions
