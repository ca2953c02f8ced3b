"""A camera's picture: in terminal graphics where the terminal has them, else in half blocks."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache
from itertools import groupby
from typing import Any

import numpy as np
from PIL import Image as Pillow
from rich.color import Color
from rich.segment import Segment
from rich.style import Style
from textual.app import ComposeResult
from textual.content import Content
from textual.events import Click
from textual.message import Message
from textual.strip import Strip
from textual.widget import Widget

from swarmscope.core.arrays import Image
from swarmscope.core.io.text import printable

_LEVELS = 16  # few, so that runs of cells share a colour and SSH has less to send
_PIXELS_PER_CELL = 8  # asked for when there are terminal graphics
Graphics = Callable[[], Any]  # makes a widget with an `image` attribute


def terminal_graphics() -> Graphics | None:
    """Asks the terminal for Sixel or Kitty graphics, which can only be done before Textual starts."""
    from textual_image import renderable, widget

    return widget.Image if renderable.Image in (renderable.SixelImage, renderable.TGPImage) else None


@lru_cache(8192)
def _style(upper: int, lower: int) -> Style:
    """Each colour is three hexadecimal digits."""
    top, bottom = (
        Color.from_rgb(*(17 * (code >> shift & 15) for shift in (8, 4, 0))) for code in (upper, lower)
    )
    return Style.from_color(top, bottom)


class Picture(Widget):
    DEFAULT_CSS = """
    Picture { width: 1fr; height: 1fr; border-top: solid $primary; align-horizontal: center; }
    Picture > * { width: auto; height: auto; }
    """

    class Resized(Message):
        pass

    @dataclass
    class Clicked(Message):
        camera: str
        position_px: tuple[float, float]  # in a picture that fills `room_px`

    def __init__(self, camera: str, graphics: Graphics | None) -> None:
        super().__init__()
        self.camera, self.aspect = camera, 4 / 3
        self._graphics = graphics() if graphics else None
        self._detail = _PIXELS_PER_CELL if graphics else 1
        self._codes: Image | None = None
        self.border_title = Content(camera)

    def compose(self) -> ComposeResult:
        if self._graphics is not None:
            yield self._graphics

    @property
    def room_px(self) -> tuple[int, int]:
        width, height = self.content_size
        return max(width - 1, 4) * self._detail, 2 * max(height, 2) * self._detail

    @property
    def wanted_width_px(self) -> int:
        width, height = self.room_px
        return max(int(min(width, height * self.aspect)), 16)

    def on_resize(self) -> None:
        self.post_message(self.Resized())

    def on_click(self, event: Click) -> None:
        x, y = event.screen_offset - self.content_region.offset
        self.post_message(
            self.Clicked(self.camera, ((x + 0.5) * self._detail - 0.5, (2 * y + 1) * self._detail - 0.5))
        )

    def show(self, picture: Image | None, remark: str, night: bool) -> None:
        """`picture` is grey or RGB."""
        self.border_title = Content(printable(f"{self.camera} {remark}".strip()))
        if picture is not None and picture.ndim == 2:
            picture = picture[:, :, None] * np.array([1, not night, not night], np.uint8)
        if self._graphics is not None:
            self._graphics.image = None if picture is None else Pillow.fromarray(picture)
        else:
            self._codes = None if picture is None else (picture // _LEVELS) @ np.array([256, 16, 1])
            self.refresh()

    def render_line(self, y: int) -> Strip:
        width, codes = self.content_size.width, self._codes
        if codes is None or 2 * y + 1 >= len(codes):
            return Strip.blank(width, self.rich_style)
        cells = zip(codes[2 * y].tolist(), codes[2 * y + 1].tolist(), strict=True)
        segments = [Segment(" " * max((width - codes.shape[1]) // 2, 0), self.rich_style)]
        segments += [Segment("▀" * len(list(run)), _style(*pair)) for pair, run in groupby(cells)]
        return Strip(segments).adjust_cell_length(width, self.rich_style)
