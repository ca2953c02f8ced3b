"""The review screen on its own, with no capture service."""

from textual.app import App

from swarmscope.offline.review.desk import Desk
from swarmscope.tui.base import DAY
from swarmscope.tui.picture import Graphics
from swarmscope.tui.review_screen import ReviewScreen


class ReviewApp(App[None]):
    CSS_PATH = "field.tcss"
    ENABLE_COMMAND_PALETTE = False
    ALLOW_SELECT = False

    def __init__(self, desk: Desk, graphics: Graphics | None = None) -> None:
        super().__init__()
        self._review = ReviewScreen(desk, graphics)

    def on_mount(self) -> None:
        self.register_theme(DAY)
        self.theme = DAY.name
        self.push_screen(self._review, lambda _: self.exit())
