"""A camera's picture: in terminal graphics where the terminal has them, else in half blocks."""

from collections.abc import Callable
from functools import cache
from itertools import groupby
from typing import Any

import numpy as np
from PIL import Image as Pillow
from rich.segment import Segment
from rich.style import Style
from textual.app import ComposeResult
from textual.content import Content
from textual.strip import Strip
from textual.widget import Widget

from swarmscope.core.arrays import Image

_LEVELS = 16  # few, so that runs of cells share a colour and SSH has less to send
_PIXELS_PER_CELL = 8  # asked for when there are terminal graphics
Graphics = Callable[[], Any]  # makes a widget with an `image` attribute


def terminal_graphics() -> Graphics | None:
    """Asks the terminal for Sixel or Kitty graphics, which can only be done before Textual starts."""
    from textual_image import renderable, widget

    return widget.Image if renderable.Image in (renderable.SixelImage, renderable.TGPImage) else None


@cache
def _style(upper: int, lower: int, night: bool) -> Style:
    top, bottom = (f"rgb({v},0,0)" if night else f"rgb({v},{v},{v})" for v in (17 * upper, 17 * lower))
    return Style(color=top, bgcolor=bottom)


class Picture(Widget):
    DEFAULT_CSS = """
    Picture { width: 1fr; height: 1fr; border-top: solid $primary; align-horizontal: center; }
    Picture > * { width: auto; height: auto; }
    """

    def __init__(self, camera: str, graphics: Graphics | None) -> None:
        super().__init__()
        self.camera, self.aspect = camera, 4 / 3
        self._graphics = graphics() if graphics else None
        self._levels: Image | None = None
        self._night = False
        self.border_title = Content(camera)

    def compose(self) -> ComposeResult:
        if self._graphics is not None:
            yield self._graphics

    @property
    def wanted_width_px(self) -> int:
        columns = min(self.content_size.width - 1, 2 * self.content_size.height * self.aspect)
        return max(int(columns) * (1 if self._graphics is None else _PIXELS_PER_CELL), 16)

    def show(self, picture: Image | None, remark: str, night: bool) -> None:
        self.border_title = Content(f"{self.camera} {remark}".strip())
        if self._graphics is not None:
            rest = picture if picture is None or not night else np.zeros_like(picture)
            self._graphics.image = (
                None
                if picture is None or rest is None
                else Pillow.fromarray(np.dstack([picture, rest, rest]))
            )
        else:
            self._levels, self._night = None if picture is None else picture // _LEVELS, night
            self.refresh()

    def render_line(self, y: int) -> Strip:
        width, levels = self.content_size.width, self._levels
        if levels is None or 2 * y + 1 >= len(levels):
            return Strip.blank(width, self.rich_style)
        cells = zip(levels[2 * y].tolist(), levels[2 * y + 1].tolist(), strict=True)
        segments = [Segment(" " * max((width - levels.shape[1]) // 2, 0), self.rich_style)]
        segments += [
            Segment("▀" * len(list(run)), _style(*pair, self._night)) for pair, run in groupby(cells)
        ]
        return Strip(segments).adjust_cell_length(width, self.rich_style)
