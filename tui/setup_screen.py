"""Before the swarm: the checklist, the baseline helper, the ground frame and the phone."""

import textwrap

from textual.app import ComposeResult
from textual.containers import VerticalScroll
from textual.content import Content
from textual.screen import ModalScreen
from textual.widgets import Static

from swarmscope.core.cameras.baseline import StereoPlan
from swarmscope.core.cameras.ground import Ground
from swarmscope.core.errors import InputError
from swarmscope.core.io.settings_files import validated
from swarmscope.core.language import N_, _, localised
from swarmscope.edge.rig import ServiceConfig
from swarmscope.edge.service.phone import phone_urls, qr_lines
from swarmscope.edge.status import Check, Status
from swarmscope.tui.base import FieldScreen, Form, Words, as_numbers
from swarmscope.tui.link import Link

_SIGNS = {"ok": "✓", "warning": "!", "fault": "✗"}
_NAME_WIDTH, _LEAST_DETAIL_WIDTH = 13, 40  # characters


def _as_lines(check: Check, width: int) -> str:
    """Wraps with a hanging indent, so that the signs and names stand out."""
    label = f"{_SIGNS[check.verdict]} {check.name:<{_NAME_WIDTH}} "
    detail = textwrap.wrap(check.detail, max(width - len(label), _LEAST_DETAIL_WIDTH))
    return label + f"\n{' ' * len(label)}".join(detail)


class PhoneCode(ModalScreen[None]):
    def __init__(self, url: str) -> None:
        super().__init__()
        self._url = url

    def compose(self) -> ComposeResult:
        yield Static(Content("\n".join(qr_lines(self._url))), id="code")
        yield Static(Content(self._url), id="address")

    def on_key(self) -> None:
        self.dismiss()


class SetupScreen(FieldScreen):
    KEYS = N_("b baseline  c calibrate  g ground  p phone  esc back")
    GUIDE = N_("""Before the swarm: mend each ✗, and read each !. Then, in this order:

b    work out how far apart the cameras should be
c    calibrate, once the lenses are focused and the cameras fixed
g    enter the rig's height and bearing, so that up is known
p    show the code that opens the page on a phone
esc  go back to the cameras""")
    BINDINGS = [  # noqa: RUF012
        ("escape,s", "app.switch_mode('capture')"),
        ("c", "app.switch_mode('calibration')"),
        ("b", "baseline"),
        ("g", "ground"),
        ("p", "phone"),
    ]
    AUTO_FOCUS = "VerticalScroll"

    def __init__(self, link: Link, service: ServiceConfig) -> None:
        super().__init__(link)
        self._service = service

    def body(self) -> ComposeResult:
        yield VerticalScroll(Words(id="checks"))

    def on_mount(self) -> None:
        self.set_interval(1.5, self.on_screen_resume)

    def on_screen_resume(self) -> None:
        if self.app.screen is self and self.status is not None:
            self.link.ask(
                lambda client: [Check(**check) for check in client.request("GET", "/checks").json()],
                self._list,
            )

    def show_silence(self) -> None:
        super().show_silence()
        self.query_one("#checks", Words).say(_("Nothing is known until the service answers."))

    def show_status(self, status: Status) -> None:
        is_first = self.status is None
        super().show_status(status)
        if is_first:
            self.on_screen_resume()

    def _list(self, checks: list[Check]) -> None:
        checks.sort(key=lambda check: ("fault", "warning", "ok").index(check.verdict))
        words = self.query_one("#checks", Words)
        words.say("\n".join(_as_lines(check, words.content_size.width) for check in checks))

    def action_baseline(self) -> None:
        size_px = self.status.cameras[0].size_px if self.status and self.status.cameras else None
        fields = {
            "range_m": (_("Range to the swarm, m"), "2.0"),
            "lens_mm": (_("Lens, mm"), "12"),
            "pixel_um": (_("Pixel size, µm"), "6.45"),
            "width_px": (_("Image width, px"), str(size_px[0] if size_px else 1392)),
            "baseline_m": (_("Baseline, m"), "0.2"),
        }

        def describe(values: dict[str, str]) -> str:
            return "\n".join(map(localised, validated(StereoPlan, as_numbers(values), _("Check")).lines()))

        self.app.push_screen(Form(_("How far apart should the cameras be?"), fields, describe, describe))

    def action_ground(self) -> None:
        fields = {
            "height_m": (_("Height of the lens, m"), ""),
            "azimuth_deg": (_("Azimuth, ° from north"), ""),
            "north": (_("North: magnetic or true"), _("magnetic")),
            "elevation_deg": (_("Elevation, ° upwards"), ""),
            "sky": (_("Side of the picture up"), _("top")),
        }

        def submit(values: dict[str, str]) -> None:
            north = values.pop("north").strip().lower()[:1]
            if north not in {"m", "t", _("true")[0]}:
                raise InputError(_("North must be magnetic or true."))
            sides = {_("top"): "top", _("right"): "right", _("bottom"): "bottom", _("left"): "left"}
            sky = values.pop("sky").strip().lower()
            chosen = {"magnetic": north == "m", "sky": sides.get(sky, sky)}
            ground = validated(Ground, {**as_numbers(values), **chosen}, _("Check"))
            self.link.ask(
                lambda client: client.request("POST", "/ground", json=ground.model_dump()),
                lambda _unused: self.answer(
                    _("Takes from now on are in east, north, up. Next: esc, for the cameras.")
                ),
            )

        self.app.push_screen(Form(_("The first camera, with the bar level"), fields, submit))

    def action_phone(self) -> None:
        try:
            self.app.push_screen(PhoneCode(phone_urls(self._service)[0]))
        except InputError as error:
            self.answer(localised(str(error)), failed=True)
