"""Prophesee's event cameras, through the Metavision SDK. Tested only against a double of that SDK.

The SDK's Python buffers do not expose their bytes. So the SDK logs each piece to a file in memory, which is
read back. It logs a buffer only when we fetch it, so no bytes are lost between two pieces.
"""

import os
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from swarmscope.core.events.raw import MAX_HEADER_BYTES, split_header
from swarmscope.hw.errors import DeviceError, not_connected
from swarmscope.hw.event_camera import READ_S, RawPiece, Sync
from swarmscope.hw.metavision import import_sdk


@contextmanager
def _sdk_errors() -> Iterator[None]:
    try:
        yield
    except (RuntimeError, OSError) as error:
        raise DeviceError(
            f"{str(error).strip()} Check its USB 3 cable, and close other programs that use it."
        ) from error


class PropheseeCamera:
    def __init__(self, serial: str, sync: Sync, most_events_per_s: float = 0, is_alone: bool = True) -> None:
        """Only a camera that `is_alone` in its rig may go without a serial. A rate of 0 is no limit."""
        self._serial, self._sync, self._most_events_per_s = serial, sync, most_events_per_s
        self._is_alone = is_alone
        self._device: Any = None  # its facilities live only as long as it does
        self._stream: Any = None
        self._spool: int | None = None  # a file in memory

    def _connect(self, discovery: Any) -> Any:
        """For a blank serial the SDK opens whichever comes first, and two cameras could change places."""
        serial, list_present = self._serial, getattr(discovery, "list_local", discovery.list)
        if not serial and len(present := list_present()) == 1 and self._is_alone:
            serial = present[0]
        if not serial or (device := discovery.open(serial)) is None:
            if present := list_present():
                raise not_connected(self._serial, present)
            raise DeviceError(
                "The SDK finds no event camera. Check its cable, and that its maker's plugin is in "
                f"MV_HAL_PLUGIN_PATH, which is {os.environ.get('MV_HAL_PLUGIN_PATH', '')!r}."
            )
        return device

    def _limit_rate(self, device: Any) -> float | None:
        """The sensor itself drops events beyond the limit. Otherwise flicker would swamp the USB link, and
        the trigger's edges would be lost with the rest."""
        if not self._most_events_per_s or (control := device.get_i_erc_module()) is None:
            return None
        least, most = control.get_min_supported_cd_event_rate(), control.get_max_supported_cd_event_rate()
        rate = min(max(round(self._most_events_per_s), least), most)
        control.set_cd_event_rate(rate)
        control.enable(True)
        return float(rate)

    def open(self) -> float | None:
        hal = import_sdk()
        with _sdk_errors():
            self._device = device = self._connect(hal.DeviceDiscovery)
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
            limit = self._limit_rate(device)
            self._spool, self._stream = os.memfd_create("events"), stream
            stream.start()
            return limit

    def read(self) -> RawPiece | None:
        if self._spool is None or (stream := self._stream) is None:
            raise DeviceError("It is closed, and is being reopened.")
        path, deadline_s, received_s = Path(f"/proc/self/fd/{self._spool}"), time.monotonic() + READ_S, None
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
                os.close(self._spool)
                self._spool = None
