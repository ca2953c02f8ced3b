"""rig.toml. The template beside this file explains every entry."""

import os
import re
from importlib import resources
from pathlib import Path
from typing import Annotated, Literal

from pydantic import AfterValidator, Field, model_validator

from swarmscope.core.errors import InputError
from swarmscope.core.io.files import read_toml, write_text
from swarmscope.core.io.settings_files import StrictModel, validated
from swarmscope.core.take.evening_marks import KINDS
from swarmscope.core.take.manifest import CameraName

FORMAT_VERSION = 1
MOST_EVENTS_PER_S = 10e6  # some 30 MB/s, and far more than a swarm makes
MarkKind = Annotated[str, Field(pattern=r"^[a-z_]{1,32}$")]


def _not_reserved(name: str) -> str:
    """Checked here and not in the manifest, so that stored takes with such a name still open."""
    if re.fullmatch(r"(con|prn|aux|nul|(com|lpt)[0-9¹²³]) *(\..*)?", name, re.IGNORECASE):
        raise ValueError(f"Windows reserves the name {name!r} and could not open its folder: choose another")
    return name


NewCameraName = Annotated[CameraName, AfterValidator(_not_reserved)]


class Site(StrictModel):
    name: str = ""
    team: list[str] = Field(default_factory=list)
    notes: str = ""
    latitude_deg: float | None = Field(default=None, ge=-90, le=90)
    longitude_deg: float | None = Field(default=None, ge=-180, le=180)
    declination_deg: float = Field(default=0.0, ge=-180, le=180)


class CaptureConfig(StrictModel):
    fps: float = Field(default=25.0, ge=1, le=1000)
    exposure_ms: float = Field(default=25.0, gt=0)
    auto_exposure: bool = True
    gain_db: float = Field(default=0.0, ge=0)
    max_gain_db: float = Field(default=12.0, ge=0)
    preroll_s: float = Field(default=10.0, ge=0, le=600)
    longest_take_s: float = Field(default=0.0, ge=0, le=6 * 3600)  # 0: no limit
    data: Path = Path("data")
    calibration: Path = Path("calibration.toml")

    @model_validator(mode="after")
    def _exposure_fits(self) -> "CaptureConfig":
        if self.exposure_ms * self.fps > 1000:
            raise ValueError(f"exposure_ms must be at most {1000 / self.fps:.3g} at {self.fps:g} frames/s")
        return self


class CameraConfig(StrictModel):
    name: NewCameraName
    serial: str = Field(default="", coerce_numbers_to_str=True)
    driver: Literal["basler", "genicam"] = "basler"
    transport: Literal["usb", "gige", "emulator"] = "usb"
    trigger_line: str = "Line1"
    packet_bytes: int = Field(default=1500, ge=576, le=16404)
    drive: Path | None = None


class EventCameraConfig(StrictModel):
    name: NewCameraName
    serial: str = Field(default="", coerce_numbers_to_str=True)
    behind: str | None = None
    sync: Literal["standalone", "master", "slave"] = "standalone"
    most_events_per_s: float = Field(default=MOST_EVENTS_PER_S, ge=0, le=1e10)
    drive: Path | None = None


class LiveConfig(StrictModel):
    enabled: bool = True
    auto_start_s: float = Field(default=0.0, ge=0, le=3600)


class MarksConfig(StrictModel):
    kinds: list[MarkKind] = Field(default_factory=list, max_length=12)


class TriggerConfig(StrictModel):
    port: str = "/dev/ttyUSB0"
    pulse_us: float = Field(default=200.0, ge=20)


class WeatherConfig(StrictModel):
    meter: Literal["none", "kestrel", "nmea"] = "none"
    port: str = "/dev/ttyUSB1"
    baud: int | None = Field(default=None, gt=0)
    heading_deg: float = 0.0


class PowerConfig(StrictModel):
    source: Literal["none", "sysfs", "nut"] = "sysfs"
    low_pct: float = Field(default=8.0, ge=0, le=100)
    night_pct: float = Field(default=30.0, ge=0, le=100)
    ups: str = Field(default="ups", pattern=r"^[\w.-]+$")
    host: str = "127.0.0.1"
    port: int = Field(default=3493, gt=0, lt=65536)


class ServiceConfig(StrictModel):
    host: str = "127.0.0.1"
    port: int = Field(default=8470, ge=0, lt=65536)
    token: str = Field(default="", pattern=r"^([A-Za-z0-9_.~-]{16,200})?$")


class Rig(StrictModel):
    format_version: int = FORMAT_VERSION
    site: Site = Field(default_factory=Site)
    capture: CaptureConfig = Field(default_factory=CaptureConfig)
    event_cameras: list[EventCameraConfig] = Field(default_factory=list)
    cameras: list[CameraConfig] = Field(
        default_factory=lambda given: (
            [] if given.get("event_cameras") else [CameraConfig(name="left"), CameraConfig(name="right")]
        )
    )
    live: LiveConfig = Field(default_factory=LiveConfig)
    marks: MarksConfig = Field(default_factory=MarksConfig)
    trigger: TriggerConfig = Field(default_factory=TriggerConfig)
    weather: WeatherConfig = Field(default_factory=WeatherConfig)
    power: PowerConfig = Field(default_factory=PowerConfig)
    service: ServiceConfig = Field(default_factory=ServiceConfig)

    @property
    def all_cameras(self) -> list[CameraConfig | EventCameraConfig]:
        return [*self.cameras, *self.event_cameras]

    @property
    def evening_kinds(self) -> list[str]:
        """The kinds of mark that start no take."""
        return [kind for kind in dict.fromkeys([*KINDS, *self.marks.kinds]) if kind != "mating"]

    @model_validator(mode="after")
    def _event_cameras_fit(self) -> "Rig":
        shared = [camera.behind for camera in self.event_cameras if camera.behind]
        roles = [camera.sync for camera in self.event_cameras]
        if len(set(shared)) < len(shared) or set(shared) - {camera.name for camera in self.cameras}:
            raise ValueError("behind must name a frame camera that no other event camera is behind")
        if "slave" in roles and "master" not in roles:
            raise ValueError('an event camera with sync = "slave" needs one with sync = "master"')
        return self

    @model_validator(mode="after")
    def _consistent(self) -> "Rig":
        if not self.all_cameras:
            raise ValueError("the rig needs a camera")
        names = [camera.name.casefold() for camera in self.all_cameras]
        serials = [camera.serial for camera in self.all_cameras if camera.serial]
        if len(set(names)) < len(names) or len(set(serials)) < len(serials):
            raise ValueError("every camera needs a name and a serial of its own")
        if self.trigger.pulse_us * self.capture.fps > 500_000:
            raise ValueError("trigger.pulse_us must be at most half a frame")
        return self

    def with_capture(self, **changes: object) -> "Rig":
        values = self.capture.model_dump() | {
            name: value for name, value in changes.items() if value is not None
        }
        return self.model_copy(update={"capture": validated(CaptureConfig, values, "Options")})


def default_rig_path() -> Path:
    return Path(os.environ.get("SWARMSCOPE_RIG", "rig.toml"))


def read_rig(path: Path) -> Rig:
    """Relative paths in it start from its own folder."""
    if not path.exists():
        raise InputError(f"{path}: no such rig file. Write one with `swarmscope init`, or try --simulate.")
    values = read_toml(path)
    if isinstance(version := values.get("format_version"), int) and version > FORMAT_VERSION:
        raise InputError(f"{path}: format version {version} is from a newer swarmscope. Upgrade to use it.")
    rig = validated(Rig, values, path)

    def anchored(entry: Path) -> Path:
        return path.absolute().parent / os.path.expanduser(entry)  # noqa: PTH111 (it never raises)

    cameras = {
        kind: [c.model_copy(update={"drive": c.drive and anchored(c.drive)}) for c in getattr(rig, kind)]
        for kind in ("cameras", "event_cameras")
    }
    rig = rig.with_capture(data=anchored(rig.capture.data), calibration=anchored(rig.capture.calibration))
    return rig.model_copy(update=cameras)


def write_rig_template(path: Path) -> None:
    if path.exists():
        raise InputError(f"{path}: exists already. Edit it, or move it away first.")
    (path.parent / "data").mkdir(parents=True, exist_ok=True)
    write_text(path, resources.files("swarmscope.edge").joinpath("rig.toml").read_text("utf-8"))
