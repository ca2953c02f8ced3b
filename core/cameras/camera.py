"""A calibrated camera: OpenCV's pinhole, rational and fisheye models, usable from kernels."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from swarmscope.core.arrays import Flags, Floats, Records
from swarmscope.core.cameras.water import Water, seen_height
from swarmscope.core.kernels import kernel, lean

OPTICS = np.dtype(
    [
        ("rotation", "f8", (3, 3)),
        ("translation_m", "f8", (3,)),
        ("matrix", "f8", (3, 3)),
        ("warp", "f8", (3, 3)),
        ("distortion", "f8", (8,)),
        ("size_px", "f8", (2,)),
        ("radius_limit", "f8"),
        ("fisheye", "i8"),
        ("delay_s", "f8"),  # by which the image's middle row was exposed later than the frame's time
        ("readout_s", "f8"),  # by which its last row was later than its first
        ("water_z_m", "f8"),  # of the surface; minus infinity where there is none
        ("water_index", "f8"),
    ]
)
_FAR_PX = 1e5


@dataclass(frozen=True, eq=False)
class Camera:
    """A world point X lies at rotation @ X + translation_m in the camera's own axes."""

    name: str
    size_px: tuple[int, int]  # width, height
    matrix: Floats
    distortion: Floats  # k1, k2, p1, p2, k3, k4, k5, k6 or fewer; k1 to k4 for a fisheye
    rotation: Floats
    translation_m: Floats
    fisheye: bool = False
    # An affine map of the plane z = 1, before the distortion, for some imports. It may mirror x.
    warp: Floats = field(default_factory=lambda: np.eye(3))
    is_event: bool = False
    water: Water | None = None

    @classmethod
    def facing_its_picture(cls, name: str, size_px: tuple[int, int]) -> "Camera":
        """For tracks in pixels: the point (x, y, 0) appears at the pixel (x, y)."""
        matrix, translation = np.diag([_FAR_PX, _FAR_PX, 1]), np.array([0, 0, _FAR_PX])
        return cls(name, size_px, matrix, np.zeros(0), np.eye(3), translation)

    @property
    def centre_m(self) -> Floats:
        return -self.rotation.T @ self.translation_m

    @cached_property
    def focal_px(self) -> float:
        return float(abs(np.diag(self.matrix @ self.warp)[:2]).mean())

    @cached_property
    def optics(self) -> Records:
        """This camera as one OPTICS record."""
        distortion = np.pad(self.distortion, (0, 8 - len(self.distortion)))
        limit = np.inf if self.fisheye else _radius_limit(distortion)
        fields = (self.rotation, self.translation_m, self.matrix, self.warp, distortion, self.size_px, limit)
        return np.array([(*fields, self.fisheye, 0, 0, *(self.water or (-np.inf, 1)))], OPTICS)

    def shrunk(self, factor: float) -> "Camera":
        """The camera for its images reduced by `factor`."""
        scale = 1 / factor
        to_small = np.array([[scale, 0, (scale - 1) / 2], [0, scale, (scale - 1) / 2], [0, 0, 1]])
        width, height = (int(length / factor) for length in self.size_px)
        return replace(self, size_px=(width, height), matrix=to_small @ self.matrix)

    def widened(self, width_px: int) -> "Camera":
        """The camera for its images stretched to that width."""
        scale = width_px / self.size_px[0]
        to_wide = np.array([[scale, 0, (scale - 1) / 2], [0, 1, 0], [0, 0, 1]])
        return replace(self, size_px=(width_px, self.size_px[1]), matrix=to_wide @ self.matrix)

    def turned(self) -> "Camera":
        """The camera for its images rotated 90° anticlockwise. It must have no skew and no warp."""
        (fx, _, cx), (_, fy, cy), _ = self.matrix
        turn, distortion = np.array([[0.0, 1, 0], [-1, 0, 0], [0, 0, 1]]), self.distortion.copy()
        if not self.fisheye and len(distortion) > 3:
            distortion[2:4] = -distortion[3], distortion[2]
        return replace(
            self,
            size_px=self.size_px[::-1],
            matrix=np.array([[fy, 0, cy], [0, fx, self.size_px[0] - 1 - cx], [0, 0, 1]]),
            distortion=distortion,
            rotation=turn @ self.rotation,
            translation_m=turn @ self.translation_m,
        )

    def project(self, points_m: Floats) -> Floats:
        """Pixels (n, 2) of world points (n, 3); NaN for those behind the camera."""
        return _project_all(self.optics, np.ascontiguousarray(points_m, np.float64))

    def sees(self, points_m: Floats, margin_px: float = 0.0) -> Flags:
        pixels = self.project(points_m)
        inside = (pixels >= margin_px) & (pixels <= np.subtract(self.size_px, 1 + margin_px))
        return np.asarray(inside.all(axis=1))

    def undistort(self, pixels: Floats) -> Floats:
        """Points (n, 3) on the plane z = 1 of the camera's axes that appear at `pixels` (n, 2)."""
        return undistort_all(self.optics, np.ascontiguousarray(pixels, np.float64))


def rig_optics(cameras: Sequence[Camera]) -> Records:
    return np.concatenate([camera.optics for camera in cameras])


def _radius_limit(k: Floats) -> float:
    """The radius at which the distortion stops increasing. Beyond it, points would fold into the image."""
    radius = np.linspace(0, 10, 2001)
    powers = radius[:, None] ** np.array([2, 4, 6])
    with np.errstate(all="ignore"):
        bent = radius * (1 + powers @ k[[0, 1, 4]]) / (1 + powers @ k[5:])
    turning = np.flatnonzero(~(np.diff(bent) > 0))
    return float(radius[turning[0] - 1] if len(turning) else radius[-1])


@lean
def _through_lens(optics: Any, x: float, y: float) -> tuple[float, float]:
    k, matrix, warp = optics["distortion"], optics["matrix"], optics["warp"]
    x, y = warp[0, 0] * x + warp[0, 1] * y + warp[0, 2], warp[1, 1] * y + warp[1, 2]
    r2 = x * x + y * y
    if optics["fisheye"]:
        radius = max(np.sqrt(r2), 1e-12)
        angle = np.arctan(radius)
        a2 = angle * angle
        scale = angle * (1 + a2 * (k[0] + a2 * (k[1] + a2 * (k[2] + a2 * k[3])))) / radius
        u, v = x * scale, y * scale
    else:
        s = min(r2, optics["radius_limit"] ** 2)
        scale = (1 + s * (k[0] + s * (k[1] + s * k[4]))) / (1 + s * (k[5] + s * (k[6] + s * k[7])))
        u = x * scale + 2 * k[2] * x * y + k[3] * (r2 + 2 * x * x)
        v = y * scale + 2 * k[3] * x * y + k[2] * (r2 + 2 * y * y)
    return matrix[0, 0] * u + matrix[0, 1] * v + matrix[0, 2], matrix[1, 1] * v + matrix[1, 2]


@lean
def _lens_jacobian(optics: Any, x: float, y: float) -> tuple[float, float, float, float, float, float]:
    """u, v, du/dx, du/dy, dv/dx, dv/dy."""
    step = 1e-7
    u, v = _through_lens(optics, x, y)
    ux, vx = _through_lens(optics, x + step, y)
    uy, vy = _through_lens(optics, x, y + step)
    return u, v, (ux - u) / step, (uy - u) / step, (vx - v) / step, (vy - v) / step


@lean
def project_point(optics: Any, point_m: Floats, jacobian: Floats) -> tuple[float, float, float]:
    """Pixel and depth of point_m[:3]. Fills `jacobian` (2, 3), in pixels per metre."""
    r, t = optics["rotation"], optics["translation_m"]
    z_m, z_by_x, z_by_y, z_by_z = point_m[2], 0.0, 0.0, 1.0
    if z_m < optics["water_z_m"]:
        z_m, z_by_x, z_by_y, z_by_z = seen_height(optics, point_m)
    depth = r[2, 0] * point_m[0] + r[2, 1] * point_m[1] + r[2, 2] * z_m + t[2]
    x = (r[0, 0] * point_m[0] + r[0, 1] * point_m[1] + r[0, 2] * z_m + t[0]) / depth
    y = (r[1, 0] * point_m[0] + r[1, 1] * point_m[1] + r[1, 2] * z_m + t[1]) / depth
    u, v, u_x, u_y, v_x, v_y = _lens_jacobian(optics, x, y)
    for axis in range(3):
        dx, dy = (r[0, axis] - x * r[2, axis]) / depth, (r[1, axis] - y * r[2, axis]) / depth
        jacobian[0, axis] = u_x * dx + u_y * dy
        jacobian[1, axis] = v_x * dx + v_y * dy
    for row in range(2):
        jacobian[row, 0] += jacobian[row, 2] * z_by_x
        jacobian[row, 1] += jacobian[row, 2] * z_by_y
        jacobian[row, 2] *= z_by_z
    return u, v, depth


@lean
def project_flying(optics: Any, state: Floats, jacobian: Floats) -> tuple[float, float, float, float]:
    """As `project_point`, at the moment when this camera saw the animal. Also returns that moment's delay.

    `state` is position, velocity and perhaps acceleration, at the frame's time. The projection is linearised
    in the distance flown since then, which is much less than the range.
    """
    u, v, depth = project_point(optics, state, jacobian)
    delay_s = optics["delay_s"] + optics["readout_s"] * (min(max(v / optics["size_px"][1], 0.0), 1.0) - 0.5)
    if delay_s:
        for axis in range(3):
            way_m = delay_s * (state[3 + axis] + (delay_s / 2 * state[6 + axis] if len(state) > 6 else 0.0))
            u, v = u + jacobian[0, axis] * way_m, v + jacobian[1, axis] * way_m
    return u, v, depth, delay_s


@kernel
def _project_all(optics: Records, points_m: Floats) -> Floats:
    pixels, jacobian = np.full((len(points_m), 2), np.nan), np.empty((2, 3))
    for i in range(len(points_m)):
        u, v, depth = project_point(optics[0], points_m[i], jacobian)
        if depth > 0:
            pixels[i, 0], pixels[i, 1] = u, v
    return pixels


@kernel
def undistort_all(optics: Records, pixels: Floats) -> Floats:
    """Newton's method, from the centre of the distortion."""
    points = np.ones((len(pixels), 3))
    for i in range(len(pixels)):
        warp = optics[0]["warp"]
        y = -warp[1, 2] / warp[1, 1]
        x = -(warp[0, 2] + warp[0, 1] * y) / warp[0, 0]
        for _ in range(30):
            u, v, u_x, u_y, v_x, v_y = _lens_jacobian(optics[0], x, y)
            du, dv = pixels[i, 0] - u, pixels[i, 1] - v
            if abs(du) + abs(dv) < 1e-7:
                break
            determinant = u_x * v_y - u_y * v_x
            x += (v_y * du - u_y * dv) / determinant
            y += (u_x * dv - v_x * du) / determinant
        points[i, 0], points[i, 1] = x, y
    return points
