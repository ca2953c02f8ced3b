"""Following an arena through a knock or a zoom of the camera, by the edges of its walls and furniture.

A pose is the shift, turn and zoom that take a point of the arena's first picture into the present one.
Each edge tells only how far it has moved across itself, and least squares over all of them gives the pose.
"""

from functools import cache

import cv2
import numpy as np

from swarmscope.core.arrays import Flags, Floats, Image, Ints

_CELLS_ACROSS = 60  # with one edge at most in each, so that the edges are spread out
_MOST_EDGES, _LEAST_EDGES = 300, 20
_CLEAR_NOISE_SD = 8 / 3  # that an edge's gradient must reach, per pixel
_CLEAR_SHARE = 0.15  # of the sharpest edge, that an edge must reach
_LEAST_SPAN = 0.4  # of the picture, over which edges must lie. One animal's outline is not an arena.
_IN_PLACE_PX = 0.4  # by which noise may move an edge
_AGREEING_SHARE = 0.6  # of the edges, that a pose must put in place: a hand or a shadow hides some
_BETTER_SHARE = 0.15  # more of them in place, for a new pose to replace the old
_REACH_PX, _WIDE_REACH_PX = 3, 9  # to each side of an edge: to check a pose, and to find one
_REFINING_REACHES_PX = (_WIDE_REACH_PX,) * 3 + (_REACH_PX,) * 5
_RETRY_FRAMES = 5  # after a search that failed, since one costs as much as many frames
_FARTHEST_SHARE = 0.15  # of the picture, by which a knock may shift it
_SEARCH_WIDTH_PX = 320  # to which pictures are shrunk for the rough search
_CALM_SAMPLES = 8  # averaged into a reference picture
_STEADY_SHARE = 0.3  # of an edge's step, by which its pixels may vary among those samples
_ZOOMS: Floats = np.linspace(-0.24, 0.24, 13)  # as logarithms, tried in the rough search
_LEAST_ZOOM = 0.01  # for a first one. A smaller one would explain any animal that sways beside one mark.
STILL = np.zeros(4)  # x and y in pixels; then radians, and the logarithm of the zoom, about the pixel (0, 0)


def moved(points_px: Floats, pose: Floats, back: bool = False) -> Floats:
    """Points (n, 2) moved by one pose (4,), or by one each (n, 4). `back` undoes the move."""
    points, shift = points_px[..., 0] + 1j * points_px[..., 1], pose[..., 0] + 1j * pose[..., 1]
    turn = np.exp(1j * pose[..., 2] + pose[..., 3])
    points = (points - shift) / turn if back else points * turn + shift
    return np.stack([points.real, points.imag], axis=-1)


def _pose_about(centre_px: Floats, to_px: Floats, turn_and_zoom: Floats) -> Floats:
    """The pose with that turn and zoom which takes `centre_px` to `to_px`."""
    return np.append(to_px - moved(centre_px, np.append([0, 0], turn_and_zoom)), turn_and_zoom)


def steadied(image: Image, pose: Floats) -> Image:
    """As the camera would have seen it before it was knocked."""
    cosine, sine = np.exp(pose[3]) * np.array([np.cos(pose[2]), np.sin(pose[2])])
    warp = np.array([[cosine, -sine, pose[0]], [sine, cosine, pose[1]]])
    flags = cv2.INTER_CUBIC | cv2.WARP_INVERSE_MAP
    return cv2.warpAffine(
        image.astype(np.float32), warp, image.shape[::-1], None, flags, cv2.BORDER_REPLICATE
    )


def in_view(shape: tuple[int, ...], pose: Floats) -> Flags:
    """The pixels of the arena's first picture that the camera still sees."""
    pixels = moved(np.indices(shape, np.float64)[::-1].transpose(1, 2, 0), pose)
    return np.asarray(((pixels >= 0) & (pixels <= np.subtract(shape[::-1], 1))).all(axis=2))


def _gradients(image: Image) -> tuple[Image, Image]:
    smooth = cv2.GaussianBlur(image.astype(np.float32), (0, 0), 1)
    return cv2.Sobel(smooth, -1, 1, 0, scale=1 / 8), cv2.Sobel(smooth, -1, 0, 1, scale=1 / 8)


def _strongest_edges(strength: Image, least: float) -> tuple[Ints, Ints]:
    """The rows and columns of the strongest pixel in each cell of a grid."""
    cell_px = max(max(strength.shape) // _CELLS_ACROSS, 3) | 1
    y, x = np.nonzero(strength > least)
    strongest_first = np.argsort(-strength[y, x], kind="stable")
    cells = (y // cell_px) * strength.shape[1] + x // cell_px
    first_of_cell = np.unique(cells[strongest_first], return_index=True)[1]
    chosen = strongest_first[np.sort(first_of_cell)][:_MOST_EDGES]
    return y[chosen], x[chosen]


class Landmarks:
    """The sharpest edges of a reference picture, among its `usable` pixels, and the pose that they show."""

    def __init__(self, reference: Image, noise: float, usable: Flags) -> None:
        self.pose, self.is_lost = STILL, False
        self._reference, self._frames_to_retry = reference, 0
        across, down = _gradients(reference)
        strength = np.hypot(across, down) * usable
        y, x = _strongest_edges(strength, max(_CLEAR_NOISE_SD * noise, _CLEAR_SHARE * strength.max()))
        self._points_px = np.column_stack([x, y]).astype(np.float64)
        self._normals = np.column_stack([across[y, x], down[y, x]]) / strength[y, x, None]
        reaches_px = (_REACH_PX, _WIDE_REACH_PX) if len(x) else ()
        self._in_reference = {reach_px: self._edges(reference, STILL, reach_px) for reach_px in reaches_px}
        self._is_usable = len(x) > 0 and self._are_enough(np.isfinite(self._in_reference[_REACH_PX][0]))

    def _are_enough(self, edges: Flags) -> bool:
        if edges.sum() < _LEAST_EDGES:
            return False
        low, high = np.quantile(self._points_px[edges], [0.1, 0.9], axis=0)
        return bool(((high - low) / self._reference.shape[::-1]).max() > _LEAST_SPAN)

    def _edges(self, image: Image, pose: Floats, reach_px: int) -> tuple[Floats, Floats]:
        """Where across its landmark each edge lies, and its contrast. NaN outside the picture."""
        along = np.arange(-reach_px, reach_px + 1)
        places = moved(self._points_px[:, None] + along[:, None] * self._normals[:, None], pose)
        image = image if image.dtype in (np.uint8, np.uint16, np.float32) else image.astype(np.float32)
        x, y = places.astype(np.float32).transpose(2, 0, 1)
        profiles = cv2.remap(image, x, y, cv2.INTER_LINEAR).astype(np.float64)
        rises = np.maximum(np.diff(profiles, axis=1), 0) ** 2
        offsets_px = rises @ (along[1:] - 0.5) / np.maximum(rises.sum(axis=1), 1e-12)
        ends = places[:, [0, -1]]
        inside = ((ends >= 0) & (ends <= np.subtract(image.shape[::-1], 1))).all(axis=(1, 2))
        contrast = np.sqrt(rises.sum(axis=1)) / np.maximum(profiles.max(axis=1), 1e-9)
        return np.where(inside, offsets_px, np.nan), contrast

    def _misses_px(self, image: Image, pose: Floats, reach_px: int = _REACH_PX) -> Floats:
        """Infinite where there is no such edge, and NaN where it is out of view."""
        offsets_px, contrast = self._edges(image, pose, reach_px)
        usual_px, usual_contrast = self._in_reference[reach_px]
        return np.asarray(offsets_px - usual_px + np.where(contrast > usual_contrast / 2, 0, np.inf))

    @staticmethod
    def _agreement(misses_px: Floats) -> float:
        """The share of the edges in view that are in place."""
        return float(np.sum(abs(misses_px) < _IN_PLACE_PX) / max(np.sum(~np.isnan(misses_px)), _LEAST_EDGES))

    def follow(self, image: Image, patient: bool = True) -> bool:
        """Whether the pose has changed. While `patient`, a search that failed is not repeated at once."""
        self._frames_to_retry -= 1
        before = self._agreement(self._misses_px(image, self.pose)) if self._is_usable else 1.0
        if before > _AGREEING_SHARE + _BETTER_SHARE:
            self.is_lost = False
            return False
        if patient and self._frames_to_retry > 0:
            return False
        rough = self._rough_pose(image, _ZOOMS if before < _AGREEING_SHARE / 2 else self.pose[3:])
        poses = [self._refined(image, start) for start in (self.pose, rough)]
        pose = max(poses, key=lambda each: self._agreement(self._misses_px(image, each)))
        if abs(pose[3]) < _LEAST_ZOOM and not self.pose[3]:
            pose = self._refined(image, np.append(pose[:3], 0), may_zoom=False)
        misses_px = self._misses_px(image, pose)
        is_better = self._agreement(misses_px) > max(_AGREEING_SHARE, before + _BETTER_SHARE)
        if is_better and self._are_enough(abs(misses_px) < _IN_PLACE_PX):
            self.pose, self.is_lost = pose, False
            return True
        self.is_lost = before < _AGREEING_SHARE / 3
        self._frames_to_retry = _RETRY_FRAMES if self.is_lost else 0
        return False

    def _rough_pose(self, image: Image, zooms: Floats) -> Floats:
        """The shift, and the one of these zooms, at which the two pictures' gradients agree most."""
        shrink = max(max(image.shape) // _SEARCH_WIDTH_PX, 1)
        now, then = (
            cv2.resize(p.astype(np.float32), None, None, 1 / shrink, 1 / shrink, cv2.INTER_AREA)
            for p in (image, self._reference)
        )
        reach, middle_px, found = round(_FARTHEST_SHARE * min(now.shape)), np.divide(now.shape[::-1], 2), []
        wanted = _gradients(then)
        for zoom in zooms:
            zoomed = _pose_about(middle_px, middle_px, np.array([0, zoom]))
            likeness = sum(
                cv2.matchTemplate(np.pad(ours, reach), theirs, cv2.TM_CCORR)
                for ours, theirs in zip(_gradients(steadied(now, zoomed)), wanted, strict=True)
            )
            _, most, _, at = cv2.minMaxLoc(np.asarray(likeness))
            found.append((most, np.append(shrink * moved(np.subtract(at, reach), zoomed), zoomed[2:])))
        return max(found, key=lambda each: each[0])[1]

    def _refined(self, image: Image, pose: Floats, may_zoom: bool = True) -> Floats:
        """Gauss-Newton steps from a rough pose, with Cauchy weights against edges that are hidden."""
        middle_px = self._points_px.mean(axis=0)
        arms_px, lever_px = self._points_px - middle_px, max(self._reference.shape) / 2
        turning = (self._normals[:, 1] * arms_px[:, 0] - self._normals[:, 0] * arms_px[:, 1]) / lever_px
        zooming = may_zoom * (self._normals * arms_px).sum(axis=1) / lever_px
        jacobian = np.column_stack([self._normals, turning, zooming])
        for reach_px in _REFINING_REACHES_PX:
            misses_px = self._misses_px(image, pose, reach_px)
            seen = np.isfinite(misses_px)
            rows, misses_px = jacobian[seen], misses_px[seen]
            step, weights = np.zeros(4), np.ones(len(rows))
            for _ in range(4):
                weighted = rows.T * weights
                damping = 0.1 * np.eye(4)  # what no edge tells stays as it is
                step = np.linalg.solve(weighted @ rows + damping, weighted @ misses_px)
                weights = 1 / (1 + ((misses_px - rows @ step) / (0.1 * reach_px)) ** 2)
            pose = _pose_about(middle_px, moved(middle_px + step[:2], pose), pose[2:] + step[2:] / lever_px)
        return pose


def steadied_samples(samples: list[Image], noise: float, empty: Image | None) -> list[Image]:
    """All as the first sees the arena, or as a picture of it `empty` does."""
    reference, usable = _calmest(samples) if empty is None else (empty, np.ones(empty.shape, bool))
    landmarks, poses = Landmarks(reference, noise, usable), []
    for sample in samples:
        landmarks.follow(sample, patient=False)
        poses.append(landmarks.pose)
    if empty is None and (first := poses[0]).any():
        origin_px, reference = moved(np.zeros(2), first, back=True), samples[0]
        poses = [np.append(moved(origin_px, pose), pose[2:] - first[2:]).round(9) for pose in poses]
    seen = cache(lambda *pose: in_view(reference.shape, np.array(pose)))
    return [
        np.where(seen(*pose), steadied(sample, pose), reference) if pose.any() else sample
        for sample, pose in zip(samples, poses, strict=True)
    ]


def _calmest(samples: list[Image]) -> tuple[Image, Flags]:
    """The picture of a few early samples, and the edges that stay put in them: no animal's or wire's do."""
    around, choices = np.ones((5, 5), np.uint8), []
    for first in range(0, min(len(samples), 3 * _CALM_SAMPLES), _CALM_SAMPLES):
        few = np.array(samples[first : first + _CALM_SAMPLES], np.float32)
        picture = few.mean(axis=0)
        edges = cv2.morphologyEx(picture, cv2.MORPH_GRADIENT, around)
        steady = cv2.dilate(cv2.blur(np.ptp(few, axis=0), (3, 3)), around) < _STEADY_SHARE * edges
        choices.append((float(edges[steady].sum()) * len(few), picture, steady))
    return max(choices, key=lambda choice: choice[0])[1:]
