"""One file that tells a developer what a rig is and how it behaves. Whatever fails is itself reported."""

import os
import platform
import re
import subprocess
import sys
import tempfile
import zipfile
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager, suppress
from functools import partial
from importlib.metadata import distributions, version
from pathlib import Path
from urllib.parse import quote

import cv2
import psutil

from swarmscope.core.cameras.calibration_file import CALIBRATION_NAME
from swarmscope.core.io.files import read_text, replacing
from swarmscope.core.take.frame_file import frame_files
from swarmscope.core.take.locate import camera_folder
from swarmscope.core.take.manifest import MANIFEST_NAME, read_manifest
from swarmscope.core.take.seal import SIDE_FILES
from swarmscope.edge.acquisition.devices import Devices
from swarmscope.edge.appliance.capture import Capture
from swarmscope.edge.recording.storage import Storage
from swarmscope.edge.rig import Rig
from swarmscope.edge.service.client import Client, ServiceAbsent
from swarmscope.edge.setup.doctor import run_checks, try_devices

_FRAMES = 3  # of each camera, in a row, so that what flies can be told from what does not
_LOG_BYTES = 500_000
_LOGS = 4
_REMOVED = "(removed)"
_JOURNAL = ("journalctl", "--no-pager", "--lines=2000")
_COMMANDS = {
    "logs/services.txt": (*_JOURNAL, "--unit=swarmscope.service", "--unit=swarmscope-night.service"),
    "logs/kernel.txt": (*_JOURNAL, "--dmesg", "--grep=usb|tty|suspend|i/o error|out of memory"),
    "machine/usb.txt": ("lsusb", "--tree"),
    "machine/drives.txt": ("findmnt", "--df", "--real"),
}
_TOKEN_ENTRY = r"""(?i:token)["']?[ \t]*[=:]"""


class BugReport:
    def __init__(self) -> None:
        self.problems: list[str] = []
        self._texts: dict[str, str] = {}
        self._pictures: dict[str, bytes] = {}
        self._tokens: set[str] = set()

    @contextmanager
    def _trying(self, what: str) -> Iterator[None]:
        try:
            yield
        except Exception as error:  # the report is most needed where things fail
            self.problems.append(f"{what}: {error}")

    def gather(self, rig_path: Path, load_rig: Callable[[], Rig], devices: Callable[[Rig], Devices]) -> None:
        """The devices are opened only if no service has them."""
        self._texts["versions.txt"] = _versions()
        with self._trying("rig.toml"):
            self._add_rig(read_text(rig_path))
        with self._trying("The rig"):
            rig = load_rig()
            self._tokens.add(rig.service.token)
            with self._trying("The doctor"):
                self._add_devices(rig, partial(devices, rig))
            with self._trying("The calibration"):
                self._texts[CALIBRATION_NAME] = read_text(rig.capture.calibration)
            with self._trying("The latest take"):
                self._add_take(rig)
        for name, command in _COMMANDS.items():
            with self._trying(name):
                done = subprocess.run(command, capture_output=True, timeout=30, check=False)
                self._texts[name] = (done.stdout + done.stderr).decode(errors="replace")
        with self._trying("The interface's logs"):
            self._add_logs()

    def _add_rig(self, text: str) -> None:
        """Removes tokens by pattern, not by parsing, so that a broken file or a comment leaks none."""
        self._tokens.update(re.findall(_TOKEN_ENTRY + r"""[\s"']*([\w.~-]{8,})""", text))
        self._texts["rig.toml"] = re.sub(f"({_TOKEN_ENTRY}).*", rf'\1 "{_REMOVED}"', text)

    def _add_devices(self, rig: Rig, devices: Callable[[], Devices]) -> None:
        with closing(Client(rig.service)) as client:
            try:
                status = client.status()
            except ServiceAbsent:
                status = try_devices(rig, devices(), self._add_frames)
            else:
                for camera in (*status.cameras, *status.event_cameras):
                    with self._trying(f"Camera {camera.name}"):
                        query = {"zoom": True, "width": 4096}
                        answer = client.request(
                            "GET", f"/preview/{quote(camera.name, safe='')}", params=query
                        )
                        self._pictures[f"now/{camera.name}.png"] = answer.content
        self._texts["status.json"] = status.model_dump_json(indent=2)
        self._texts["doctor.txt"] = "".join(f"{check.line()}\n" for check in run_checks(rig, status))

    def _add_frames(self, capture: Capture) -> None:
        array = capture.array
        frames = {name: worker.latest.image for name, worker in array.workers.items() if worker.latest}
        events = {name: worker.picture() for name, worker in array.event_workers.items()}
        for name, image in (frames | events).items():
            if image is not None:
                self._pictures[f"now/{name}.png"] = cv2.imencode(".png", image)[1].tobytes()

    def _add_take(self, rig: Rig) -> None:
        takes = Storage(rig).takes().values()
        take = max(takes, key=lambda take: (take / MANIFEST_NAME).stat().st_mtime, default=None)
        if take is None:
            return
        for name in (MANIFEST_NAME, *SIDE_FILES):
            with suppress(FileNotFoundError):
                self._texts[f"take/{name}"] = _tail(take / name)
        manifest = read_manifest(take)
        for camera in manifest.cameras:
            files = [path for _, path in sorted(frame_files(camera_folder(take, manifest, camera)).items())]
            for path in files[len(files) // 2 :][:_FRAMES]:
                self._pictures[f"take/{camera.name}/{path.name}"] = path.read_bytes()

    def _add_logs(self) -> None:
        """The logs of services that `field` started. Only our own files, since the folder is public."""
        found = {path: path.lstat() for path in Path(tempfile.gettempdir()).glob("swarmscope-*.log")}
        own = [path for path, facts in found.items() if facts.st_uid == os.getuid() and not path.is_symlink()]
        for path in sorted(own, key=lambda path: found[path].st_mtime)[-_LOGS:]:
            self._texts[f"logs/{path.name}"] = _tail(path)

    def without_tokens(self, text: str) -> str:
        for token in sorted(filter(None, self._tokens), key=len, reverse=True):
            text = text.replace(token, _REMOVED)
        return re.sub(r"(?i)(token=|bearer )[\w.~%-]+", rf"\1{_REMOVED}", text)

    def write(self, out: Path) -> list[str]:
        """Returns the names of what it holds."""
        texts = self._texts | ({"problems.txt": "\n".join(self.problems)} if self.problems else {})
        with replacing(out) as file, zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED) as archive:
            for name, text in texts.items():
                archive.writestr(name, self.without_tokens(text).encode(errors="replace"))
            for name, picture in self._pictures.items():
                archive.writestr(name, picture)
        return [*texts, *self._pictures]


def _versions() -> str:
    lines = [f"swarmscope {version('swarmscope')}", f"Python {sys.version}", platform.platform()]
    with suppress(OSError):
        lines.append(platform.freedesktop_os_release()["PRETTY_NAME"])
    lines.append(f"{os.cpu_count()} processors, {psutil.virtual_memory().total / 1e9:.1f} GB")
    return "\n".join([*lines, "", *sorted({f"{found.name} {found.version}" for found in distributions()})])


def _tail(path: Path) -> str:
    """Whole lines, since half of a token would not be recognised."""
    with path.open("rb") as file:
        if file.seek(max(path.stat().st_size - _LOG_BYTES, 0)):
            file.readline()
        return file.read().decode(errors="replace")
