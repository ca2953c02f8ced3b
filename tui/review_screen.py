"""The review screen: one question at a time, answered with single keys."""

from collections.abc import Callable

import numpy as np
from textual.app import ComposeResult
from textual.binding import Binding
from textual.containers import Horizontal
from textual.content import Content
from textual.screen import Screen
from textual.widgets import Static

from swarmscope.core.arrays import Floats
from swarmscope.core.errors import InputError
from swarmscope.core.language import N_, _, localised
from swarmscope.offline.results.footage import Shot, open_shots
from swarmscope.offline.review import pictures
from swarmscope.offline.review.asking import question
from swarmscope.offline.review.desk import Desk
from swarmscope.tui import review_words
from swarmscope.tui.base import Form, Notice, Words
from swarmscope.tui.picture import Graphics, Picture

_PLAY_STEP_S = 0.12
_SPAN_STEPS = 9.0  # a crop's width, in the distance that an animal usually moves per frame
_SPAN_BODIES = 3.5  # body lengths across a crop, at least
_COARSEST_PX = 5  # the most sensor pixels per picture pixel. With more, a streak is only a dot.
_PLOTS = ((N_("from above"), (0, 1)), (N_("from the side"), (0, 2)))


class ReviewScreen(Screen[None]):
    AUTO_FOCUS = ""
    BINDINGS = [  # noqa: RUF012
        ("left", "arrow(-1, 0)"),
        ("right", "arrow(1, 0)"),
        ("up", "arrow(0, -1)"),
        ("down", "arrow(0, 1)"),
        ("shift+left,pageup", "arrow(-10, 0)"),
        ("shift+right,pagedown", "arrow(10, 0)"),
        ("comma", "play(-1)"),
        ("full_stop", "play(1)"),
        ("n", "do('skip', 1)"),
        ("p", "do('skip', -1)"),
        ("j", "do('join')"),
        ("x", "do('reject')"),
        ("y", "do('accept')"),
        ("s", "do('split')"),
        ("w", "do('swap')"),
        ("d", "do('delete')"),
        ("i", "do('call', 'animal')"),
        ("o", "do('call', 'other')"),
        ("f", "do('name', 'female')"),
        ("m", "do('name', 'male')"),
        ("c", "do('new_couple')"),
        ("u", "do('undo')"),
        ("r", "do('redo')"),
        ("k", "do('next_mark')"),
        ("a,home", "do('go_to_edge', 0)"),
        ("e,end", "do('go_to_edge', -1)"),
        ("b", "follow_back"),
        ("g", "go_to"),
        ("h", "begin_placing"),
        Binding("tab", "next_camera", priority=True),
        ("enter", "enter"),
        ("plus,equals_sign", "zoom(0.7)"),
        ("minus", "zoom(1.43)"),
        ("v", "toggle_enhanced"),
        ("question_mark", "help"),
        ("escape,q", "leave"),
    ]

    def __init__(self, desk: Desk, graphics: Graphics | None) -> None:
        super().__init__()
        self.desk, self._graphics, self._enhanced = desk, graphics, desk.result.facts.length_px is None
        self._shots: list[Shot] = []
        self._opening_remark = ""
        try:
            self._shots = open_shots(desk.result)
        except InputError as error:
            self._opening_remark = str(error)
        step_m = np.linalg.norm(desk.result.tracks.velocity_m_s, axis=1).mean() / desk.result.fps
        self._span_m = _SPAN_STEPS * max(float(step_m), 1e-6)
        # Large, slow animals are shown whole and without motion enhancement, since they may be at rest.
        self._least_span_px = _SPAN_BODIES * (desk.result.facts.length_px or 0)
        self._plots = _PLOTS[:1] if desk.result.tracks.in_pixels else _PLOTS
        self._crops: list[pictures.Crop] = []
        self._direction, self._stop_frame = 0, -1
        self._cursor_m: Floats | None = None  # of a point being placed
        self._aiming_view, self._zoom = 0, 1.0

    def compose(self) -> ComposeResult:
        yield Words(id="state")
        yield Words(id="question")
        crops = [Picture(shot.camera.name, self._graphics) for shot in self._shots]
        if crops:
            yield Horizontal(*crops, id="crops")
        with Horizontal(id="plots"):
            yield from (Picture(_(name), self._graphics) for name, _axes in self._plots)
            yield Static(id="candidates")
        yield Words(id="answer")
        yield Words(id="keys")

    def on_mount(self) -> None:
        self.set_interval(_PLAY_STEP_S, self._play_on)
        self._say(self._opening_remark)

    def on_picture_resized(self) -> None:
        self.redraw()

    def redraw(self) -> None:
        desk, centre_m = self.desk, self.desk.centre_m()
        self.query_one("#state", Words).say(review_words.headline(desk))
        placing = self._cursor_m is not None
        self.query_one("#question", Words).say(_(review_words.PLACING) if placing else question(desk))
        self.query_one("#keys", Words).say(
            _(review_words.PLACING_KEYS) if placing else review_words.keys(desk)
        )
        self.query_one("#candidates", Static).update(
            Content("\n").join(review_words.cast(desk)), layout=False
        )
        self._crops = []
        for view, (shot, widget) in enumerate(
            zip(self._shots, self.query("#crops Picture").results(Picture), strict=True)
        ):
            range_m = max(float(np.linalg.norm(centre_m - shot.camera.centre_m)), 1e-9)
            span_px = float(
                np.clip(self._span_m * shot.camera.focal_px / range_m, 12, min(shot.camera.size_px))
            )
            span_px = max(min(span_px, _COARSEST_PX * min(widget.room_px)), self._least_span_px) * self._zoom
            self._crops.append(pictures.Crop(shot, desk.frame, centre_m, widget.room_px, span_px))
            picture, has_frame = self._crops[-1].draw(desk, self._enhanced, self._cursor_m)
            remark = "" if has_frame else _("(frame lost)")
            if placing and view == self._aiming_view:
                remark += f" {_('AIMING')}"
            widget.show(picture, remark, False)
        for (_name, axes), widget in zip(
            self._plots, self.query("#plots Picture").results(Picture), strict=True
        ):
            widget.show(pictures.plot(desk, axes, widget.room_px, 1.5 * self._span_m * self._zoom), "", False)

    def _say(self, text: str, failed: bool = False) -> None:
        line = self.query_one("#answer", Words)
        line.say(localised(text))
        line.set_class(failed, "fault")

    def _attempt(self, action: Callable[[], str | None]) -> bool:
        self._direction, self._cursor_m = 0, None
        try:
            self._say(action() or "")
        except InputError as error:
            self._say(str(error), failed=True)
            return False
        finally:
            self.redraw()
        return True

    def action_do(self, name: str, *arguments: object) -> None:
        self._attempt(lambda: getattr(self.desk, name)(*arguments))

    def action_arrow(self, across: int, down: int) -> None:
        self._direction = 0
        if self._cursor_m is not None:
            crop = self._crops[self._aiming_view]
            nudge = np.array([across, down]) * np.minimum(1, 2 / crop.scale)
            self._aim(self._aiming_view, crop.to_picture(self._cursor_m[None])[0] + nudge)
            return
        self.desk.step(across)
        self.desk.choose(down)
        self.redraw()

    def action_play(self, direction: int) -> None:
        self._direction, self._stop_frame = (0 if self._direction == direction else direction), -1
        self._cursor_m = None

    def _play_on(self) -> None:
        if self._direction:
            if not self.desk.step(self._direction) or self.desk.frame == self._stop_frame:
                self._direction = 0
            self.redraw()

    def action_follow_back(self) -> None:
        if self._attempt(self.desk.follow_couple_back) and self.desk.frame > self.desk.doubt.frame:
            self._direction, self._stop_frame = -1, self.desk.doubt.frame

    def action_go_to(self) -> None:
        def submit(values: dict[str, str]) -> None:
            try:
                track, frame = int(values["track"]) if values["track"].strip() else None, int(values["frame"])
            except ValueError:
                raise InputError(_("Give whole numbers. The track may be left blank.")) from None
            self.desk.go_to(track, frame)
            self._attempt(lambda: None)

        fields = {"track": (_("Track"), ""), "frame": (_("Frame"), str(self.desk.frame))}
        self.app.push_screen(Form(_("Go to"), fields, submit))

    def action_zoom(self, factor: float) -> None:
        self._zoom = min(max(self._zoom * factor, 0.1), 8)
        self.redraw()

    def action_toggle_enhanced(self) -> None:
        self._enhanced = not self._enhanced
        self._say(_("Movement only.") if self._enhanced else _("The plain image."))
        self.redraw()

    def action_begin_placing(self) -> None:
        if not self._shots or self.desk.doubt.track is None:
            self._say(_("Placing a point needs the footage, and a track in view."), failed=True)
            return
        self._direction, self._cursor_m, self._aiming_view = 0, self.desk.centre_m(), 0
        self.redraw()

    def action_next_camera(self) -> None:
        self._aiming_view = (self._aiming_view + 1) % max(len(self._shots), 1)
        self.redraw()

    def on_picture_clicked(self, message: Picture.Clicked) -> None:
        names = [shot.camera.name for shot in self._shots]
        if self._cursor_m is not None and message.camera in names:
            self._aim(names.index(message.camera), np.array(message.position_px))

    def _aim(self, view: int, picture_px: Floats) -> None:
        assert self._cursor_m is not None
        sensor_px = self._crops[view].to_sensor(picture_px)
        self._cursor_m, self._aiming_view = pictures.aimed(self._crops, view, self._cursor_m, sensor_px), view
        self.redraw()

    def action_enter(self) -> None:
        if (cursor_m := self._cursor_m) is None:
            self._attempt(self.desk.follow_chosen)
        else:
            sd_m = pictures.aim_sd_m([crop.camera for crop in self._crops], cursor_m)
            self._attempt(lambda: self.desk.place(cursor_m, sd_m))

    def action_help(self) -> None:
        self.app.push_screen(Notice(_(review_words.HELP)))

    def action_leave(self) -> None:
        if self._cursor_m is None:
            self.dismiss()
        else:
            self._attempt(lambda: _("No point was placed."))
