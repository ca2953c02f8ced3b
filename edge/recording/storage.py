"""Where takes go: one folder per evening, and for each camera a drive of its own if it has one."""

import re
import unicodedata
from collections import defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from datetime import timedelta
from pathlib import Path

from swarmscope.core.errors import InputError
from swarmscope.core.language import N_
from swarmscope.core.take.manifest import MANIFEST_NAME, TakeSource
from swarmscope.edge.recording.drives import check_present, free_bytes, measure_write_speed
from swarmscope.edge.recording.wall_clock import WallClock, boot_id, uptime_s
from swarmscope.edge.rig import Rig

_NIGHT_S = 6 * 3600  # takes this soon after midnight, or after each other, belong to one evening
_LABELS = {"cameras": "", "simulation": "simulated", "replay": "replay"}  # in an evening's name
_LEAST_S = 3.0  # a take is refused with room for less than this


@dataclass(frozen=True)
class Drive:
    folder: Path
    needed_bytes_s: float
    free_bytes: int = 0
    speed_bytes_s: float | None = None
    fault: str | None = None

    @property
    def room_s(self) -> float:
        return self.free_bytes / self.needed_bytes_s if self.needed_bytes_s else float("inf")


@dataclass(frozen=True)
class TakePlaces:
    take: Path
    external: dict[str, Path]  # by camera, for those with a drive

    def of(self, camera: str) -> Path:
        return self.external.get(camera, self.take / camera)


class Storage:
    def __init__(self, rig: Rig, source: TakeSource = "cameras", keeps_time: bool = True) -> None:
        self.data, self._label = rig.capture.data, _LABELS[source]
        self.clock = WallClock(keeps_time, self.data)
        self.drives: list[Drive] = []
        self._rig = rig
        self._speeds: dict[int, float] = {}
        self._evening: tuple[str, float] | None = None

    def survey(self, frame_bytes: Mapping[str, int], measure: bool) -> list[Drive]:
        """One entry per device. With `measure`, a drive not yet timed is timed, which takes a moment."""
        wanted: dict[tuple[Path, bool], list[int]] = defaultdict(list, {(self.data, False): []})
        for camera in self._rig.all_cameras:
            wanted[camera.drive or self.data, camera.drive is not None].append(
                frame_bytes.get(camera.name, 0)
            )
        drives, devices = [], dict[int, tuple[Path, list[int]]]()
        for (folder, own_drive), sizes in wanted.items():
            try:
                check_present(folder, own_drive)
                devices.setdefault(folder.stat().st_dev, (folder, []))[1].extend(sizes)
            except (InputError, OSError) as error:
                drives.append(Drive(folder, 0, fault=str(error)))
        self._speeds = {device: speed for device, speed in self._speeds.items() if device in devices}
        for device, (folder, sizes) in devices.items():
            try:
                needed_bytes_s, free = sum(sizes) * self._rig.capture.fps, free_bytes(folder)
                if measure and any(sizes) and device not in self._speeds and free > 30 * max(sizes):
                    self._speeds[device] = measure_write_speed(folder, max(sizes))
                drives.append(Drive(folder, needed_bytes_s, free, self._speeds.get(device)))
            except OSError as error:
                text = N_(
                    "{folder}: {cause}. Replug or replace the drive.", folder=folder, cause=error.strerror
                )
                drives.append(Drive(folder, 0, fault=text))
        self.drives = drives
        return drives

    def check(self, frame_bytes: Mapping[str, int], measure: bool) -> None:
        """Refuses a take that cannot be stored. A slow drive is accepted, since it saves some frames."""
        for drive in self.survey(frame_bytes, measure):
            if drive.fault:
                raise InputError(drive.fault)
            if drive.room_s < _LEAST_S or drive.free_bytes < 2**21:
                raise InputError(
                    N_("{folder}: the drive is full. Change it, or move takes off it.", folder=drive.folder)
                )

    def places(self, take: Path | None, taken: Iterable[str] = ()) -> TakePlaces:
        """The folders of the evening's next take, or of the given take. Nothing is created yet."""
        if take is None:
            evening = self.evening_name()
            roots = [self.data, *(camera.drive for camera in self._rig.all_cameras if camera.drive)]
            names = [*taken, *(p.name for root in roots for p in (root / evening).glob("take-*"))]
            used = [name.removeprefix("take-") for name in names]
            last_number = max((int(name) for name in used if name.isdecimal()), default=0)
            take = self.data / evening / f"take-{last_number + 1:03d}"
        elif take.exists() and any(take.iterdir()):
            text = N_(
                "{take}: is not empty, and a take is never overwritten. Give a new folder to --out.",
                take=take,
            )
            raise InputError(text)
        take = take.absolute()
        external = {
            c.name: c.drive / take.parent.name / take.name / c.name for c in self._rig.all_cameras if c.drive
        }
        for folder in external.values():
            if folder.exists():
                raise InputError(
                    N_("{folder}: holds another take's frames. Give this take another name.", folder=folder)
                )
        return TakePlaces(take, {name: folder for name, folder in external.items() if folder != take / name})

    def evening_name(self, keep: bool = True) -> str:
        """The evening's folder name. It is cached, so that a jump of the clock cannot split an evening."""
        now_s = uptime_s()
        if self._evening is None or now_s - self._evening[1] > _NIGHT_S:
            site = unicodedata.normalize("NFKD", self._rig.site.name).encode("ascii", "ignore").decode()
            day = self.clock.now() - timedelta(seconds=_NIGHT_S)
            # An unsure clock may show yesterday's date, and tonight's takes must not go into that folder.
            doubt = "" if self.clock.is_sure else f"undated {boot_id()[:4]}"
            words = f"{day:%Y-%m-%d} {self._label} {site[:40].lower()} {doubt}"
            name = re.sub(r"[^a-z0-9]+", "-", words).strip("-")
        else:
            name = self._evening[0]
        if keep:
            self._evening = name, now_s
        return name

    def forget_evening(self) -> None:
        self._evening = None

    def takes(self) -> dict[str, Path]:
        """By the name "evening/take". Links that lead out of the data folder are not followed."""
        found = (path.parent for path in sorted(self.data.glob(f"*/*/{MANIFEST_NAME}")))
        inside = (take for take in found if take.resolve().is_relative_to(self.data.resolve()))
        return {take.relative_to(self.data).as_posix(): take for take in inside}


def kept_apart(rig: Rig) -> Rig:
    """The rig for a simulation, whose takes touch neither its data folder nor its drives."""
    data = rig.capture.data
    apart = data.parent / f"{data.name}-simulated"
    try:
        check_present(data.parent, own_drive=False)
    except InputError:  # the data folder is a drive's root, or its drive is not mounted
        apart = Path.home() / "swarmscope-simulated"
    cameras = {
        kind: [camera.model_copy(update={"drive": None}) for camera in getattr(rig, kind)]
        for kind in ("cameras", "event_cameras")
    }
    return rig.with_capture(data=apart).model_copy(update=cameras)
