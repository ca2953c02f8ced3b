"""The footage of all cameras side by side, with the tracks drawn on."""

from collections.abc import Iterator
from pathlib import Path

import cv2
import numpy as np

from swarmscope.core.arrays import Image, Ints
from swarmscope.core.footage.movie import write_movie
from swarmscope.core.io.track_table import TrackTable
from swarmscope.core.progress import Progress
from swarmscope.offline.results.footage import Shot, draw_path, open_shots, track_colour
from swarmscope.offline.results.reading import Reconstruction

_TRAIL_S = 0.4
_WIDEST_PX = 1920
_FONT = cv2.FONT_HERSHEY_SIMPLEX


def write_video(path: Path, result: Reconstruction, progress: Progress) -> None:
    shots, by_frame = open_shots(result), result.tracks.rows_by_frame()
    sizes_px = np.array([shot.browser.view.size_px for shot in shots])
    height_px = round(min(sizes_px[:, 1].max(), _WIDEST_PX / (sizes_px[:, 0] / sizes_px[:, 1]).sum()))
    painters = [_Painter(shot, height_px) for shot in shots]

    def pictures() -> Iterator[Image]:
        for done, frame in enumerate(result.frames, 1):
            rows = by_frame.get(frame, np.empty(0, np.int64))
            yield np.hstack([painter.paint(frame, result.tracks, rows) for painter in painters])
            progress("Drawing", done, len(result.frames))

    write_movie(path, pictures(), result.fps)


class _Painter:
    def __init__(self, shot: Shot, height_px: int) -> None:
        self._shot, self._scale = shot, height_px / shot.browser.view.size_px[1]
        self._size_px = round(shot.browser.view.size_px[0] * self._scale), height_px
        self._white = 0.0

    def paint(self, frame: int, tracks: TrackTable, rows: Ints) -> Image:
        """`rows` are the frame's points in the sorted table."""
        image = self._shot.browser.image(self._shot.image_number(frame))
        picture = np.zeros((*self._size_px[::-1], 3), np.uint8)
        if image is not None:
            small = cv2.resize(image.astype(np.float32), self._size_px, interpolation=cv2.INTER_AREA)
            # Follows the fading light slowly, so that the film does not flicker.
            white = max(float(np.quantile(small[::4, ::4], 0.999)), 1e-9)
            self._white += (white - self._white) * (0.05 if self._white else 1)
            picture[:] = cv2.convertScaleAbs(small, alpha=235 / self._white)[:, :, None]
        reach, camera = round(_TRAIL_S * self._shot.result.fps), self._shot.camera_at(frame)
        for row in rows.tolist():
            track, trail = int(tracks.track_id[row]), np.arange(max(row - reach, 0), row + 1)
            trail = trail[(tracks.track_id[trail] == track) & (tracks.frame[trail] >= frame - reach)]
            path_px = (camera.project(tracks.position_m[trail]) + 0.5) * self._scale - 0.5
            draw_path(picture, path_px[:-1], track_colour(track))
            if (abs(path_px[-1]) < 10 * _WIDEST_PX).all():
                x, y = np.rint(path_px[-1]).astype(int).tolist()
                cv2.circle(picture, (x, y), 9, track_colour(track), 1, cv2.LINE_AA)
                cv2.putText(
                    picture, str(track), (x + 9, y - 9), _FONT, 0.45, track_colour(track), 1, cv2.LINE_AA
                )
        label = f"{self._shot.browser.view.name}  frame {frame}" + "  lost" * (image is None)
        picture[:22, : cv2.getTextSize(label, _FONT, 0.5, 1)[0][0] + 12] = 0
        cv2.putText(picture, label, (6, 16), _FONT, 0.5, (255, 255, 255), 1, cv2.LINE_AA)
        return picture
