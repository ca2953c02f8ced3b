"""Prophesee's event cameras, through the Metavision SDK. Tested only against a double of that SDK.

The SDK's Python buffers do not give up their bytes. So it logs each piece to a file in memory, which is read
back. Bytes reach that file only as we fetch their buffer, so none falls between two pieces.
"""

import shutil
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from swarmscope.core.events.raw import MAX_HEADER_BYTES, split_header
from swarmscope.hw.errors import DeviceError
from swarmscope.hw.event_camera import READ_S, RawPiece, Sync

_INSTALL = (
    "The Metavision SDK is not installed. Install it or OpenEB from docs.prophesee.ai, "
    "with its udev rules, and "
    "create swarmscope's environment with --system-site-packages. PyPI's `metavision` is something else."
)
_MEMORY = Path("/dev/shm")


@contextmanager
def _sdk_errors() -> Iterator[None]:
    try:
        yield
    except (RuntimeError, OSError) as error:
        raise DeviceError(
            f"{str(error).strip()} Check its USB 3 cable, and close other programs that use it."
        ) from error


class PropheseeCamera:
    def __init__(self, serial: str, sync: Sync) -> None:
        self._serial, self._sync = serial, sync
        self._device: Any = None  # its facilities live only as long as it does
        self._stream: Any = None
        self._spool: Path | None = None

    def open(self) -> None:
        try:
            import metavision_hal as hal
        except ImportError:
            raise DeviceError(_INSTALL) from None
        with _sdk_errors():
            self._device = device = hal.DeviceDiscovery.open(self._serial)
            if device is None:
                present = ", ".join(hal.DeviceDiscovery.list()) or "none"
                raise DeviceError(
                    f"No event camera {self._serial!r} is connected (found: {present}). Check rig.toml."
                )
            trigger = device.get_i_trigger_in()
            if trigger is None or not trigger.enable(hal.I_TriggerIn.Channel.MAIN):
                raise DeviceError(
                    "It has no trigger input, so it cannot follow the trigger box. Use another model."
                )
            synchronisation = device.get_i_camera_synchronization()
            done = synchronisation is not None and getattr(synchronisation, f"set_mode_{self._sync}")()
            if not done and self._sync != "standalone":
                raise DeviceError(f'It cannot be a {self._sync}. Set sync = "standalone" in rig.toml.')
            if (stream := device.get_i_events_stream()) is None:
                raise DeviceError("It offers no stream of events. Check the SDK's plugin for this model.")
            self._spool = Path(
                tempfile.mkdtemp(prefix="swarmscope-", dir=_MEMORY if _MEMORY.is_dir() else None)
            )
            self._stream = stream
            stream.start()

    def read(self) -> RawPiece | None:
        if self._spool is None or (stream := self._stream) is None:
            raise DeviceError("It is closed.")
        path, deadline_s, received_s = self._spool / "piece.raw", time.monotonic() + READ_S, None
        with _sdk_errors():
            if not stream.log_raw_data(str(path)):
                raise DeviceError(f"{path} cannot be written. Check the free memory.")
            while time.monotonic() < deadline_s and (ready := stream.poll_buffer()) >= 0:
                if ready:
                    stream.get_latest_raw_data()
                    received_s = time.monotonic()
                else:
                    time.sleep(0.001)  # wait_next_buffer would wait for ever on a slave with no master
            stream.stop_log_raw_data()
            logged = path.read_bytes()
            if received_s is None and stream.poll_buffer() < 0:
                raise DeviceError("Its stream has ended. Check its USB cable.")
        header, length = split_header(logged[:MAX_HEADER_BYTES], "The event camera")
        return None if received_s is None else RawPiece(header, logged[length:], received_s)

    def close(self) -> None:
        stream, self._stream = self._stream, None
        try:
            with _sdk_errors():
                if stream is not None:
                    stream.stop()
                    stream.stop_log_raw_data()
        finally:
            self._device = None
            if self._spool is not None:
                shutil.rmtree(self._spool, ignore_errors=True)
