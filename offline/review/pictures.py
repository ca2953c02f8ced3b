"""What the reviewer sees: a crop from each camera, and plots from above and from the side."""

from collections.abc import Callable, Iterator

import cv2
import numpy as np

from swarmscope.core.arrays import Floats, Image
from swarmscope.core.cameras.camera import Camera
from swarmscope.core.cameras.geometry import triangulate
from swarmscope.core.footage.browsing import as_shades
from swarmscope.offline.results.footage import Colour, Shot, draw_path
from swarmscope.offline.review.desk import Desk

OWN, CHOSEN, OFFERED, CURSOR = (0, 255, 85), (255, 85, 255), (255, 187, 0), (255, 0, 0)
_BYSTANDER = (34, 68, 153)
_TRAIL_S = 0.4
_FINE_PX = 120  # from this width there is room for smooth lines, rings and numbers
_AIM_SD_PX = 1.5
Size = tuple[int, int]
Projection = Callable[[Floats], Floats]


def _cast(desk: Desk) -> dict[int, Colour]:
    """The tracks to draw, the most important last."""
    points = desk.draft.points
    colours = {
        t: _BYSTANDER for t in points.track_id[points.frame == desk.frame].tolist() if t in desk.draft.tracks
    }
    wanted = [(c.track, OFFERED) for c in desk.candidates]
    wanted += [(desk.chosen.track, CHOSEN)] if desk.chosen else []
    for track, colour in wanted + ([] if desk.doubt.track is None else [(desk.doubt.track, OWN)]):
        colours.pop(track, None)
        colours[track] = colour
    return colours


def _trails(desk: Desk) -> Iterator[tuple[int, Colour, Floats, Floats]]:
    """Each track's points near the frame, with how many frames ahead of it they are."""
    points, reach = desk.draft.points, _TRAIL_S * desk.draft.fps
    for track, colour in _cast(desk).items():
        rows = desk.draft.tracks[track]
        ahead = points.frame[rows] - desk.frame
        # One that ended a while ago, or has yet to begin, shows its nearest stretch.
        near = abs(ahead - ahead[abs(ahead).argmin()]) <= (reach if colour in (OWN, CHOSEN) else 0)
        yield track, colour, points.position_m[rows[near]], ahead[near].astype(np.float64)


def _draw_tracks(picture: Image, desk: Desk, project: Projection, leave_clear: bool) -> None:
    """The past is bright and the future dim. On footage the animal itself is left uncovered."""
    fine, gap = picture.shape[1] >= _FINE_PX, float(leave_clear)
    for track, colour, positions_m, ahead in _trails(desk):
        path_px, dim = project(positions_m), (colour[0] // 2, colour[1] // 2, colour[2] // 2)
        if colour in (OWN, CHOSEN):
            draw_path(picture, path_px[ahead >= gap], dim, soft=fine)
            draw_path(picture, path_px[ahead <= -gap], colour, soft=fine)
        for x, y in path_px[(ahead == 0) & (abs(path_px) < 1e5).all(axis=1)].round().astype(int).tolist():
            radius = max(picture.shape[1] // 22, 2)
            if not leave_clear:
                cv2.circle(
                    picture,
                    (x, y),
                    fine * radius // 3,
                    (255, 255, 255) if colour in (OWN, CHOSEN) else colour,
                    -1,
                )
            elif fine:
                cv2.circle(picture, (x, y), radius, colour, 1, cv2.LINE_AA)
            else:
                for side in (-radius, radius):
                    cv2.circle(picture, (x, y + side), 0, colour)
            if fine:
                corner = x + radius, y - radius
                cv2.putText(
                    picture, str(track), corner, cv2.FONT_HERSHEY_SIMPLEX, 0.4, colour, 1, cv2.LINE_AA
                )


class Crop:
    """A crop of one camera's image. `span_px` sensor pixels fill the picture's shorter side."""

    def __init__(self, shot: Shot, frame: int, centre_m: Floats, size: Size, span_px: float) -> None:
        self._shot, self._frame, self._size = shot, frame, size
        self.camera = shot.camera_at(frame)
        self._extent = np.maximum(np.rint(np.multiply(size, span_px / min(size))), 1).astype(int)
        centre_px = np.clip(np.nan_to_num(self.camera.project(centre_m[None])[0]), 0, self.camera.size_px)
        self._corner = np.rint(centre_px - self._extent / 2).astype(int)
        self.scale = self._extent / size

    def to_picture(self, points_m: Floats) -> Floats:
        return np.asarray((self.camera.project(points_m) - self._corner + 0.5) / self.scale - 0.5)

    def to_sensor(self, picture_px: Floats) -> Floats:
        return np.asarray((picture_px + 0.5) * self.scale - 0.5 + self._corner)

    def draw(self, desk: Desk, enhanced: bool, cursor_m: Floats | None) -> tuple[Image, bool]:
        """Also says whether the camera has this frame."""
        grey = self._grey(enhanced, desk.result.facts.animal_polarity)
        picture = np.zeros((*self._size[::-1], 3), np.uint8)
        if grey is not None:
            picture[:] = np.clip(255 * np.nan_to_num(grey), 0, 255)[:, :, None]
        _draw_tracks(picture, desk, self.to_picture, leave_clear=True)
        if cursor_m is not None:
            centre_px, arm = self.to_picture(cursor_m[None]), max(self._size[0] // 30, 1)
            for direction in ((1, 0), (-1, 0), (0, 1), (0, -1)):
                draw_path(picture, centre_px + np.outer([arm + 1, 3 * arm], direction), CURSOR, soft=False)
        return picture, grey is not None

    def _grey(self, enhanced: bool, polarity: str | None) -> Image | None:
        """Grey levels from 0 to 1. If `enhanced`, whatever moves is white on black."""
        browser, number = self._shot.browser, self._shot.image_number(self._frame)
        left, top, width, height = (int(px) for px in (*self._corner, *self._extent))
        crop = (browser.movement if enhanced else browser.crop)(number, (left, top, width, height))
        if crop is None or not np.isfinite(crop).any():
            return None
        crop = as_shades(crop, enhanced, polarity)
        if enhanced:  # averaging would erase a thin streak when many pixels make one
            crop = cv2.dilate(crop, np.ones((max(int(self.scale[0] / 2), 1),) * 2, np.uint8))
        return np.asarray(cv2.resize(crop, self._size, interpolation=cv2.INTER_AREA))


def plot(desk: Desk, axes: tuple[int, int], size: Size, span_m: float) -> Image:
    """`span_m` fills the shorter side."""
    picture, centre_m = np.zeros((size[1], size[0], 3), np.uint8), desk.centre_m()

    def project(points_m: Floats) -> Floats:
        offsets = (
            (points_m - centre_m)[:, list(axes)]
            * [1, 1 if desk.draft.points.in_pixels else -1]
            * min(size)
            / span_m
        )
        return np.asarray(offsets + np.divide(size, 2))

    _draw_tracks(picture, desk, project, leave_clear=False)
    return picture


def aimed(crops: list[Crop], view: int, cursor_m: Floats, sensor_px: Floats) -> Floats:
    """The cursor after a click. The first camera sets its line of sight, and any other its depth."""
    first = crops[0].camera
    if view == 0:
        depth_m = (cursor_m - first.centre_m) @ first.rotation[2]
        return np.asarray(first.centre_m + depth_m * first.undistort(sensor_px[None])[0] @ first.rotation)
    met_m = triangulate([first, crops[view].camera], [first.project(cursor_m[None]), sensor_px[None]])[0]
    sight = (cursor_m - first.centre_m) / np.linalg.norm(cursor_m - first.centre_m)
    range_m = (met_m - first.centre_m) @ sight
    return np.asarray(first.centre_m + range_m * sight) if range_m > 0 else cursor_m


def aim_sd_m(cameras: list[Camera], cursor_m: Floats) -> Floats:
    """The standard deviation (3,) of a point placed by hand, for a click error of _AIM_SD_PX."""
    step_m = 1e-4 * np.linalg.norm(cursor_m - cameras[0].centre_m)
    moved_m = cursor_m + step_m * np.eye(3)
    jacobian = np.hstack([c.project(moved_m) - c.project(cursor_m[None]) for c in cameras]) / step_m
    jacobian = np.nan_to_num(jacobian)
    return np.asarray(_AIM_SD_PX * np.sqrt(np.diag(np.linalg.pinv(jacobian @ jacobian.T))))
