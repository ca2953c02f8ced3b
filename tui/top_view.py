"""The swarm from above, with the cameras below its lower edge. Drawn in Braille dots, eight to a cell."""

import numpy as np
from PIL import Image as Pillow
from PIL import ImageDraw
from textual.content import Content
from textual.widgets import Static

from swarmscope.core.language import _
from swarmscope.edge.status import LiveStatus

_DOT_BITS = np.array([[1, 8], [2, 16], [4, 32], [64, 128]])
_BRAILLE = 0x2800


class TopView(Static):
    DEFAULT_CSS = """
    TopView { width: 24%; height: 1fr; border-top: solid $primary; text-wrap: nowrap; display: none; }
    """
    _drawn: object = None

    def show(self, live: LiveStatus) -> None:
        self.display = live.calibrated
        if (drawn := (live.trails_m, live.top_view_m, self.content_size)) != self._drawn:
            self._drawn = drawn
            self.border_title = _("above") + (f", {live.top_view_m[2]:g} m" if live.top_view_m else "")
            self.update(Content(dots(live, *self.content_size)), layout=False)


def dots(live: LiveStatus, columns: int, rows: int) -> str:
    """Draws the square `live.top_view_m`, as large as fits."""
    if live.top_view_m is None or not columns * rows:
        return ""
    rows = min(rows, -(-columns // 2))  # a square, level with the cameras' pictures
    picture = Pillow.new("1", (2 * columns, 4 * rows))
    pen, (right_m, ahead_m, side_m) = ImageDraw.Draw(picture), live.top_view_m
    scale = min(picture.size) / side_m
    for trail_m in live.trails_m:
        trail = [(columns + scale * (x - right_m), 2 * rows - scale * (y - ahead_m)) for x, y in trail_m]
        pen.line(trail, 1)
        pen.rectangle([trail[-1], (trail[-1][0] + 1, trail[-1][1] + 1)], 1)
    codes = np.einsum("rycx,yx->rc", np.array(picture, int).reshape(rows, 4, columns, 2), _DOT_BITS)
    return "\n".join("".join(chr(_BRAILLE + code) if code else " " for code in row) for row in codes.tolist())
