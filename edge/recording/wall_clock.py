"""The time of day. Without a clock battery, a computer starts at the time of its last shutdown."""

import time
from contextlib import suppress
from datetime import UTC, datetime
from pathlib import Path

from swarmscope.core.errors import InputError
from swarmscope.core.io.files import read_versioned_json, write_json
from swarmscope.hw.sleep import slept_s

_TOLD_NAME = ".time-of-boot.json"  # in the data folder, so that a restart of the service need not ask again


def uptime_s() -> float:
    return time.monotonic() + slept_s()


def boot_id() -> str:
    return Path("/proc/sys/kernel/random/boot_id").read_text().strip()


class WallClock:
    """The service has no right to set the system clock, so it keeps the entered time separately."""

    def __init__(self, keeps_time: bool, data: Path) -> None:
        self.is_sure = self.is_the_systems = keeps_time
        self._booted_s, self._path = time.time() - uptime_s(), data / _TOLD_NAME

    def now(self, age_s: float = 0.0) -> datetime:
        now_s = time.time() if self.is_the_systems else self._booted_s + uptime_s()
        return datetime.fromtimestamp(now_s - age_s, UTC).astimezone()

    def recall(self) -> float | None:
        """The present time, from a time entered since the machine started. None if none was."""
        with suppress(InputError, KeyError):
            return float(read_versioned_json(self._path, 1)[boot_id()]) + uptime_s()
        return None

    def tell(self, now_s: float) -> None:
        self._booted_s, self.is_sure = now_s - uptime_s(), True
        with suppress(OSError):  # the operator is then asked again after a restart
            write_json(self._path, {"format_version": 1, boot_id(): self._booted_s})
