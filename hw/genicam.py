"""FLIR, IDS, Allied Vision, Daheng and other GenICam cameras, through Aravis.

Tested on Aravis's fake camera, never on a real one. Features have the names of the GenICam standard (SFNC),
or else those of its first version.
"""

import time
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any

import numpy as np

from swarmscope.core.language import N_
from swarmscope.hw.camera import CameraInfo, Exposure, Grab, Link
from swarmscope.hw.camera_parts import (
    FORMATS,
    PACED_SHARE,
    BlockCounter,
    CameraClock,
    depth_cautions,
    grey,
    require_format,
    voltage_cautions,
)
from swarmscope.hw.errors import DeviceError, not_connected

_INTERFACES = {"usb": "USB3Vision", "gige": "GigEVision", "emulator": "Fake"}
_BUFFERS = 12
_SOCKET_BYTES = 2**24
_ALIVE_EVERY_S = 1.0
_TRIAL = Exposure(0.05, 0.0)  # long enough to tell its start from its end


@cache
def _libraries() -> tuple[Any, Any]:
    try:
        import gi

        gi.require_version("Aravis", "0.8")
        from gi.repository import Aravis, GLib
    except (ImportError, ValueError) as error:
        text = N_("It needs Aravis. Install Debian's gir1.2-aravis-0.8, and swarmscope's extra genicam.")
        raise DeviceError(text) from error
    return Aravis, GLib


class GenicamCamera:
    def __init__(
        self,
        serial: str,
        transport: str = "usb",
        trigger_line: str = "Line1",
        packet_bytes: int = 1500,
        paced_fps: float | None = None,
    ) -> None:
        self._serial, self._transport, self._trigger_line = serial, transport, trigger_line
        self._packet_bytes, self._paced_fps = packet_bytes, paced_fps
        self.camera: Any = None
        self.stream: Any = None
        self._exposure, self._format = Exposure(0.0, 0.0), ""
        self._clock, self._blocks = CameraClock(), BlockCounter(transport)
        self._stamps_the_end, self._answered_s = False, time.monotonic()

    @contextmanager
    def _translated(self) -> Iterator[None]:
        try:
            yield
        except _libraries()[1].Error as error:
            text = N_("{message}. Check its cable, and that no other program has it.", message=error.message)
            raise DeviceError(text) from error

    def _connect(self) -> Any:
        """Only the configured transport is asked, so that a USB rig never broadcasts on the network."""
        aravis, _ = _libraries()
        for transport, interface in _INTERFACES.items():
            (aravis.enable_interface if transport == self._transport else aravis.disable_interface)(interface)
        aravis.update_device_list()
        ids = {
            aravis.get_device_serial_nbr(k): aravis.get_device_id(k) for k in range(aravis.get_n_devices())
        }
        if self._serial not in ids:
            raise not_connected(self._serial, ids)
        return aravis.Camera.new(ids[self._serial])

    def _named(self, *names: str) -> str | None:
        return next(filter(self.camera.is_feature_available, names), None)

    def _choose(self, name: str, *values: str) -> str | None:
        """Sets the first of the values that the camera offers, and returns it."""
        offered = self.camera.dup_available_enumerations_as_strings(name) if self._named(name) else []
        value = next((value for value in values if value in offered), None)
        if value is not None and self.camera.get_string(name) != value:
            self.camera.set_string(name, value)
        return value

    def open(self, exposure: Exposure) -> CameraInfo:
        with self._translated():
            camera = self.camera = self._connect()
            if self._choose("UserSetSelector", "Default") and self._named("UserSetLoad"):
                camera.execute_command("UserSetLoad")
            self._format = require_format(
                self._choose("PixelFormat", *(name for name in FORMATS if name[-1].isdigit()))
            )
            camera.set_region(0, 0, *camera.get_region()[2:])
            camera.set_region(0, 0, camera.get_width_bounds().max, camera.get_height_bounds().max)
            for name in ("ExposureAuto", "GainAuto", "BalanceWhiteAuto"):
                self._choose(name, "Off")
            for name in filter(self._named, ("GammaEnable", "AcquisitionFrameRateEnable")):
                camera.set_boolean(name, False)
            self._choose("ExposureMode", "Timed")
            self._choose("AcquisitionMode", "Continuous")
            shutter = self._choose("SensorShutterMode", "Global", "Rolling")
            link = self._open_stream()
            self._latch_clock()
            if self._clock.is_tied:
                self._try_stamps()
            self._await(self._trigger_line)
            self.set_exposure(exposure)
            rate = self._named("AcquisitionResultingFrameRate", "ResultingFrameRate")
            camera.start_acquisition()
            return CameraInfo(
                model=f"{camera.get_vendor_name()} {camera.get_model_name()}",
                serial=self._serial,
                size_px=tuple(camera.get_region()[2:]),
                bits=FORMATS[self._format],
                max_gain_db=camera.get_float_bounds("Gain").max if self._named("Gain") else 0.0,
                most_fps=camera.get_float(rate) if rate else None,
                link=link,
                shutter="unknown" if shutter is None else "global" if shutter == "Global" else "rolling",
                cautions=(*depth_cautions(self._format), *self._check_voltage()),
            )

    def _open_stream(self) -> Link | None:
        camera, limit = self.camera, self._named("DeviceLinkThroughputLimit")
        if self._transport == "gige":
            camera.gv_set_packet_size_adjustment(_libraries()[0].GvPacketSizeAdjustment.NEVER)
            camera.gv_set_packet_size(self._packet_bytes)
        frame_bytes = camera.get_payload()
        if limit and self._paced_fps:  # lower it for a shared network; raise it if a USB camera's is too low
            wanted = frame_bytes * self._paced_fps / PACED_SHARE
            if self._transport == "gige" or camera.get_integer(limit) < wanted:
                self._choose("DeviceLinkThroughputLimitMode", "On")
                (least, most), step = camera.get_integer_bounds(limit), camera.get_integer_increment(limit)
                camera.set_integer(limit, least + int(np.clip(wanted, least, most) - least) // step * step)
        self.stream = camera.create_stream(None, None)
        if self._transport == "gige":
            self.stream.set_property("socket-buffer", _libraries()[0].GvStreamSocketBuffer.FIXED)
            self.stream.set_property("socket-buffer-size", _SOCKET_BYTES)
        for _ in range(_BUFFERS):
            self.stream.push_buffer(_libraries()[0].Buffer.new_allocate(frame_bytes))
        return (
            Link(
                N_("cable of {serial}", serial=self._serial),
                camera.get_integer_bounds(limit).max,
                frame_bytes,
            )
            if limit
            else None
        )

    def _await(self, source: str) -> None:
        self._choose("TriggerSelector", "FrameStart", "ExposureStart")
        self._choose("TriggerMode", "Off")  # some cameras let the source be changed only while off
        if self._choose("LineSelector", source):
            self._choose("LineMode", "Input")
        if not self._choose("TriggerSource", source):
            raise DeviceError(N_("It has no input {line}. Correct trigger_line in rig.toml.", line=source))
        self._choose("TriggerActivation", "RisingEdge")
        self._choose("TriggerOverlap", "ReadOut")
        if not self._choose("TriggerMode", "On"):  # it would run free, unnoticed
            raise DeviceError(N_("It does not accept a trigger. Replug it, or use another model."))

    def _check_voltage(self) -> Iterator[str]:
        line_format = self.camera.get_string("LineFormat") if self._named("LineFormat") else None
        return voltage_cautions(self._trigger_line, line_format)

    def _try_stamps(self) -> None:
        """Tests whether the camera stamps the start or the end of an exposure. The standard allows both."""
        self._await("Software")
        self.set_exposure(_TRIAL)
        self.camera.start_acquisition()
        self.camera.software_trigger()
        fired_s, grab = time.monotonic(), self.grab(2.0)
        self.camera.stop_acquisition()
        if grab is None or grab.exposed_s is None:
            raise DeviceError(N_("It sent no trial picture. Check its cable."))
        self._stamps_the_end = grab.exposed_s - fired_s > self._exposure.time_s / 2
        self._blocks = BlockCounter(self._transport)

    def set_exposure(self, exposure: Exposure) -> None:
        with self._translated():
            camera, gain_db = self.camera, 0.0
            camera.set_exposure_time(
                float(np.clip(exposure.time_s * 1e6, *camera.get_exposure_time_bounds()))
            )
            if self._named("Gain"):  # the older GainRaw has no stated scale, and is left alone
                camera.set_float("Gain", float(np.clip(exposure.gain_db, *camera.get_float_bounds("Gain"))))
                gain_db = camera.get_float("Gain")
            self._exposure = Exposure(camera.get_exposure_time() / 1e6, gain_db)

    def _latch_clock(self) -> None:
        latch = self._named("TimestampLatch", "GevTimestampControlLatch")
        value, rate = (
            self._named("TimestampLatchValue", "GevTimestampValue"),
            self._named("GevTimestampTickFrequency"),
        )
        if latch and value:
            tick_s = 1 / self.camera.get_integer(rate) if rate else 1e-9
            self._clock.tie(
                lambda: self.camera.execute_command(latch), lambda: self.camera.get_integer(value) * tick_s
            )

    def grab(self, timeout_s: float) -> Grab | None:
        with self._translated():
            waited = self.stream.get_n_buffers()[1] == 0
            if waited and self._clock.is_due:
                self._latch_clock()
            if (buffer := self.stream.timeout_pop_buffer(round(timeout_s * 1e6))) is None:
                if time.monotonic() - self._answered_s > _ALIVE_EVERY_S:
                    self.camera.get_string("TriggerMode")  # which fails if it is unplugged
                    self._answered_s = time.monotonic()
                return None
            try:
                return self._unpack(buffer, waited)
            finally:
                self.stream.push_buffer(buffer)

    def _unpack(self, buffer: Any, waited: bool) -> Grab:
        received_s, exposure = time.monotonic(), self._exposure
        if buffer.get_status() != _libraries()[0].BufferStatus.SUCCESS:
            return Grab(None, received_s, None, None, exposure, waited)
        height, width = buffer.get_image_height(), buffer.get_image_width()
        pixels = np.frombuffer(
            buffer.get_data(), "u1" if FORMATS[self._format] == 8 else "<u2", height * width
        )
        exposed_s = self._clock.host_s(buffer.get_timestamp() * 1e-9 - self._stamps_the_end * exposure.time_s)
        image = grey(pixels.reshape(height, width).astype(np.uint16), self._format)
        return Grab(image, received_s, exposed_s, self._blocks.count(buffer.get_frame_id()), exposure, waited)

    def close(self) -> None:
        camera, self.camera, self.stream = self.camera, None, None
        if camera is not None:
            with self._translated():
                camera.stop_acquisition()
