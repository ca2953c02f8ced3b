"""Before the swarm: the checklist, the baseline helper, the ground frame and the phone."""

from textual.app import ComposeResult
from textual.containers import VerticalScroll
from textual.content import Content
from textual.screen import ModalScreen
from textual.widgets import Static

from swarmscope.core.cameras.baseline import StereoPlan
from swarmscope.core.cameras.ground import Ground
from swarmscope.core.errors import InputError
from swarmscope.core.io.settings_files import validated
from swarmscope.edge.rig import ServiceConfig
from swarmscope.edge.service.phone import phone_urls, qr_lines
from swarmscope.edge.status import Check
from swarmscope.tui.base import FieldScreen, Form, Words, as_numbers
from swarmscope.tui.link import Link

_SIGNS = {"ok": "✓", "warning": "!", "fault": "✗"}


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
        self.query_one("#keys", Words).say("b baseline  c calibrate  g ground  p phone  esc back")
        self.set_interval(1.5, self.on_screen_resume)

    def on_screen_resume(self) -> None:
        if self.app.screen is self:
            self.link.ask(
                lambda client: [Check(**check) for check in client.request("GET", "/checks").json()],
                self._list,
            )

    def _list(self, checks: list[Check]) -> None:
        checks.sort(key=lambda check: ("fault", "warning", "ok").index(check.verdict))
        self.query_one("#checks", Words).say(
            "\n".join(f"{_SIGNS[c.verdict]} {c.name:<13} {c.detail}" for c in checks)
        )

    def action_baseline(self) -> None:
        size_px = self.status.cameras[0].size_px if self.status and self.status.cameras else None
        fields = {
            "range_m": ("Range to the swarm, m", "2.0"),
            "lens_mm": ("Lens, mm", "12"),
            "pixel_um": ("Pixel size, µm", "6.45"),
            "width_px": ("Image width, px", str(size_px[0] if size_px else 1392)),
            "baseline_m": ("Baseline, m", "0.2"),
        }

        def describe(values: dict[str, str]) -> str:
            return "\n".join(validated(StereoPlan, as_numbers(values), "Check").lines())

        self.app.push_screen(Form("How far apart should the cameras be?", fields, describe, describe))

    def action_ground(self) -> None:
        fields = {
            "height_m": ("Height of the lens, m", ""),
            "azimuth_deg": ("Azimuth, ° from north", ""),
            "north": ("North: magnetic or true", "magnetic"),
            "elevation_deg": ("Elevation, ° upwards", ""),
            "sky": ("Side of the picture up", "top"),
        }

        def submit(values: dict[str, str]) -> None:
            north = values.pop("north").strip().lower()[:1]
            if north not in ("m", "t"):
                raise InputError("North must be magnetic or true.")
            chosen = {"magnetic": north == "m", "sky": values.pop("sky").strip().lower()}
            ground = validated(Ground, {**as_numbers(values), **chosen}, "Check")
            self.link.ask(
                lambda client: client.request("POST", "/ground", json=ground.model_dump()),
                lambda _: self.answer("Takes from now on are in east, north, up."),
            )

        self.app.push_screen(Form("The first camera, with the bar level", fields, submit))

    def action_phone(self) -> None:
        try:
            self.app.push_screen(PhoneCode(phone_urls(self._service)[0]))
        except InputError as error:
            self.answer(str(error), failed=True)
