"""A plate's wells or a rack's tubes: finding them, and keeping each animal to its own."""

from dataclasses import replace
from string import ascii_uppercase

import cv2
import numpy as np
from scipy.ndimage import distance_transform_edt, map_coordinates

from swarmscope.core.arrays import Floats, Image, Ints, Records
from swarmscope.core.errors import InputError
from swarmscope.offline.arena.regions import MOST_REGIONS, Regions
from swarmscope.offline.silhouettes.association import Association
from swarmscope.offline.silhouettes.body_tracks import TRACK, BodySize
from swarmscope.offline.silhouettes.motionless import are_compact, marks_on, painted_out
from swarmscope.offline.silhouettes.segmentation import Segmenter
from swarmscope.offline.silhouettes.silhouette import Silhouettes, bodies_of

PLATE_SIZES = (6, 12, 24, 48, 96)
_ALIKE_LOG_RATIO = 0.2  # of two wells' areas, which differ with the perspective
_CONVEX_SHARE = 0.75  # of its hull that a well fills, though animals lie against its wall
_LEAST_SHARE = 0.1  # of the picture, that all wells together cover
_WALL_SHARE = 0.1  # of a well's width: how far beyond its even floor an animal may reach
_EDGE_LEVELS = np.geomspace(0.04, 0.6, 9)  # of the sharpest edges: each is tried as the least for a wall
_OCCUPIED_SHARE = 0.8  # of a plate's wells: a dead larva may not show yet
_NEIGHBOURS = 8  # whose median shows a well without its animal
_MOSTLY = 0.8  # of the samples, in which a well's animals show if none is part of the background
_SOLID_PEAK = 0.6  # of an animal's contrast. A reflection in the wall is fainter.
_COVERED_SHARE = 1 / 3  # of a well. No animal fills so much, and a pipette or a hand does.
_MOVING_COST = 0.5  # in log units of a blob's clearness, for one that is a body length or more away


def find_wells(picture: Image) -> Regions:
    """The largest set of like, convex patches that edges enclose. They are named A1, A2 and so on."""
    smooth = cv2.GaussianBlur(picture.astype(np.float32), (0, 0), max(max(picture.shape) / 800, 1))
    edges = cv2.morphologyEx(smooth, cv2.MORPH_GRADIENT, np.ones((3, 3), np.uint8))
    levels = np.quantile(edges, 0.995) * _EDGE_LEVELS
    hulls = max(
        (_like_patches((edges < level).view(np.uint8)) for level in levels),
        key=lambda found: (len(found), sum(map(cv2.contourArea, found))),
    )
    if not 1 < len(hulls) <= MOST_REGIONS:
        raise InputError(
            "No set of like wells was found. Draw them white on black, and give that with --region."
        )
    labels = np.zeros(picture.shape, np.int32)
    for number, hull in enumerate(hulls, 1):
        cv2.fillConvexPoly(labels, hull, number)
    width_px = min(
        np.median([cv2.minAreaRect(hull)[1] for hull in hulls], axis=0).min(),
        np.sqrt(cv2.contourArea(hulls[0])),
    )
    outside_px, nearest = distance_transform_edt(labels == 0, return_indices=True)
    labels = labels[tuple(nearest)] * (outside_px <= max(_WALL_SHARE * width_px, 2))
    centres_px = np.array([cv2.minAreaRect(hull)[0] for hull in hulls])
    return {name: labels == k + 1 for name, k in _named(centres_px, width_px)}


def is_plate(segmenter: Segmenter, samples: list[Image], animals: int) -> bool:
    """Whether there are as many like wells as animals, and nearly each has one.

    Animals that roam over a floor of tiles would leave over a third of them empty.
    """
    if animals < min(PLATE_SIZES) or not segmenter.body_px2:
        return False
    try:
        wells = find_wells(segmenter.background)
    except InputError:
        return False
    if len(wells) != animals:
        return False
    numbers = well_numbers(wells)
    occupied = [len(set(_wells_of(segmenter.find(image), numbers).tolist()) - {-1}) for image in samples]
    return bool(np.mean(occupied) > _OCCUPIED_SHARE * animals)


def _like_patches(even: Image) -> list[Image]:
    """The convex hulls of the patches of `even` that are of one size, and together cover the most."""
    count, labels, boxes, _ = cv2.connectedComponentsWithStats(even, connectivity=4)
    hulls = []
    for k in range(1, count):
        left, top, width, height, area = boxes[k].tolist()
        is_inside = left > 0 and top > 0 and left + width < even.shape[1] and top + height < len(even)
        if is_inside and area > _LEAST_SHARE * even.size / MOST_REGIONS:
            own = (labels[top : top + height, left : left + width] == k).view(np.uint8)
            hull = cv2.convexHull(cv2.findNonZero(own)) + np.array([left, top], np.int32)
            if area > _CONVEX_SHARE * cv2.contourArea(hull) > 0:
                hulls.append(hull)
    areas = np.array([cv2.contourArea(hull) for hull in hulls])
    alike = abs(np.log(areas[:, None] / areas)) < _ALIKE_LOG_RATIO
    covered = (alike @ areas) * (alike.sum(axis=1) > 1)
    if covered.max(initial=0) < _LEAST_SHARE * even.size:
        return []
    return [hull for hull, kept in zip(hulls, alike[covered.argmax()], strict=True) if kept]


def _named(centres_px: Floats, width_px: float) -> list[tuple[str, int]]:
    """Each name with its index. The plate may lie a little askew."""
    places = centres_px @ [1, 1j]
    apart = places[:, None] - places
    np.fill_diagonal(apart, np.inf)
    to_nearest = apart[np.arange(len(places)), abs(apart).argmin(axis=1)]
    # Neighbours lie along the rows or the columns, so four times their direction is the same for all.
    skew_rad = np.angle(np.sum(np.exp(4j * np.angle(to_nearest)))) / 4
    places = places * np.exp(-1j * skew_rad)

    def ranks(values: Floats) -> Ints:
        order = np.argsort(values)
        return np.append(0, np.cumsum(np.diff(values[order]) > width_px / 2))[np.argsort(order)]

    rows, columns = ranks(places.imag), ranks(places.real)
    order = np.lexsort((columns, rows)).tolist()
    if rows.max() >= len(ascii_uppercase) or len(set(zip(rows, columns, strict=True))) < len(rows):
        return [(f"well_{number}", k) for number, k in enumerate(order, 1)]
    return [(f"{ascii_uppercase[rows[k]]}{columns[k] + 1}", k) for k in order]


def well_numbers(wells: Regions) -> Ints:
    """Each pixel's well, or -1. Wells that touch are parted, so that no blob lies in two."""
    numbers = np.full(next(iter(wells.values())).shape, -1, np.int16)
    for number, inside in enumerate(wells.values()):
        numbers[inside] = number
    return np.where(cv2.dilate(numbers, np.ones((3, 3), np.uint8)) == numbers, numbers, -1).astype(np.int64)


def _wells_of(found: Silhouettes, numbers: Ints) -> Ints:
    first = found.pixels[found.blobs["first_pixel"]]
    return np.asarray(numbers[first["y"], first["x"]])


def without_resting(segmenter: Segmenter, samples: list[Image], numbers: Ints, each: int) -> Segmenter:
    """An animal that never moves is what its well has, and the wells around it have not."""
    count = numbers.max() + 1
    solid = (
        found.select(found.blobs["peak"] > _SOLID_PEAK * segmenter.body_peak)
        for found in map(segmenter.find, samples)
    )
    seen = np.array([np.bincount(_wells_of(found, numbers), minlength=count) for found in solid])
    # Several in a well often touch, and then show as one blob.
    usually_seen = np.quantile(seen, 1 - _MOSTLY if each == 1 else _MOSTLY, axis=0, method="nearest")
    missing = (each - usually_seen).clip(0)
    background, behind = segmenter.background, segmenter.background.copy()
    centres_px = np.array([np.argwhere(numbers == k).mean(axis=0)[::-1] for k in range(count)])
    for k in np.flatnonzero(missing):
        y, x = np.nonzero(numbers == k)
        others = np.argsort(np.linalg.norm(centres_px - centres_px[k], axis=1))[1 : _NEIGHBOURS + 1]
        places = np.column_stack([x, y]) + (centres_px[others] - centres_px[k])[:, None]
        theirs = np.array([map_coordinates(background, p.T[::-1], order=1, mode="nearest") for p in places])
        usual = np.median(theirs, axis=0)
        behind[y, x] = usual * np.median(background[y, x]) / max(np.median(usual), 1e-6)
    # Wells are seen from slightly different angles, so a wall may be a pixel off.
    widen = cv2.erode if segmenter.sign < 0 else cv2.dilate
    lenient = np.where(behind != background, widen(behind, np.ones((3, 3), np.uint8)), background)
    marks = marks_on(segmenter, lenient)
    # On a plate where none moves, the clearest marks show what an animal is like.
    body_peak = segmenter.body_peak or np.median(np.sort(np.append(0, marks.blobs["peak"]))[-count // 2 :])
    marks = marks.select(marks.blobs["peak"] > _SOLID_PEAK * body_peak)
    if segmenter.body_px2:
        bodies = np.maximum(marks.blobs["area_px2"] / segmenter.body_px2, 1)
        marks = marks.select(are_compact(segmenter, marks.blobs, bodies))
    homes, order = _wells_of(marks, numbers), np.argsort(-marks.blobs["area_px2"] * marks.blobs["peak"])
    chosen = [index for k in range(count) for index in order[homes[order] == k][: int(missing[k])]]
    return painted_out(segmenter, marks, np.array(chosen, np.int64), behind)


class WellTracks:
    """Stands in for an Association. Well k's animals have the ids from k * `each` + 1."""

    def __init__(self, numbers: Ints, each: int, size: BodySize, fps: float) -> None:
        self._numbers, self._each, self._size = numbers, each, size
        count = int(numbers.max()) + 1
        alike = replace(size, each_px2=())
        self._groups = [Association(each, alike, fps) for _ in range(count)] if each > 1 else []
        self._alone = np.zeros(count, TRACK)
        self._room_px2 = _COVERED_SHARE * np.bincount(numbers.ravel() + 1)[1:]
        self.tracks: Records = np.empty(0, TRACK)
        self.vacancies: Floats = np.empty((0, 3))
        self.found, self.is_intruded = Silhouettes.none(), False

    def step(self, found: Silhouettes, frames: int = 1) -> Records:
        homes = _wells_of(found, self._numbers)
        covered = np.bincount(homes, found.blobs["area_px2"], len(self._alone)) > self._room_px2
        self.is_intruded, clear = bool(covered.any()), ~covered[homes]
        self.found, homes = found.select(clear), homes[clear]
        self.tracks = self._step_groups(homes, frames) if self._groups else self._step_alone(homes, frames)
        return self.tracks

    def _step_groups(self, homes: Ints, frames: int) -> Records:
        parts = []
        for k, group in enumerate(self._groups):
            own = np.flatnonzero(homes == k)
            parts.append(tracks := group.step(self.found.select(own), frames).copy())
            kept = own[np.isin(self.found.blobs["first_pixel"][own], group.found.blobs["first_pixel"])]
            tracks["id"], tracks["blob"] = tracks["id"] + k * self._each, np.append(kept, -1)[tracks["blob"]]
        return np.concatenate(parts)

    def _step_alone(self, homes: Ints, frames: int) -> Records:
        """Each well's clearest blob is its animal. Nearness decides only between blobs that are alike."""
        tracks, blobs, bodies = self._alone, self.found.blobs, bodies_of(self.found.blobs)
        apart = np.hypot(*(bodies[:, :2] - tracks["body"][homes, :2]).T) / self._size.length_px
        is_known = tracks["id"][homes] > 0
        merit = np.log(blobs["area_px2"] * blobs["peak"]) - _MOVING_COST * np.minimum(apart, 1) * is_known
        order = np.argsort(-merit)
        wells, first = np.unique(homes[order], return_index=True)
        best, was_seen = order[first], (tracks["id"][wells] > 0) & (tracks["blob"][wells] >= 0)
        tracks["moved_px"], tracks["blob"], tracks["sharing"] = 0, -1, 0
        tracks["moved_px"][wells] = (
            (bodies[best, :2] - tracks["body"][wells, :2]) / frames * was_seen[:, None]
        )
        tracks["id"][wells], tracks["blob"][wells], tracks["sharing"][wells] = wells + 1, best, 1
        tracks["body"][wells], tracks["area_px2"][wells] = bodies[best], blobs["area_px2"][best]
        return np.asarray(tracks[tracks["id"] > 0])
