"""Basler cameras through pypylon. Tested on pylon's emulator and test doubles, never on a real camera.

USB and newer GigE models follow the SFNC names; first-generation GigE models have older ones. Each
feature therefore lists its names, and uses the first that the camera has.
"""

import math
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any, Literal

import numpy as np

from swarmscope.core.language import N_, join_phrases
from swarmscope.hw.basler_models import FIVE_VOLT_FAMILIES, GainScale, raw_gain_scale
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

_TRANSPORTS = {"usb": "BaslerUsb", "gige": "BaslerGigE", "emulator": "BaslerCamEmu"}
_BUFFERS = 12
_RATE_NODES = (
    "BslResultingAcquisitionFrameRate",
    "BslResultingTransferFrameRate",
    "ResultingFrameRate",
    "ResultingFrameRateAbs",
)
_PACKET_HEADERS_BYTES = 36  # IP, UDP and GigE Vision's own, which the packet's size includes
_ETHERNET_BYTES = 38  # not in the packet's size: header, checksum, preamble and gap
_RATE_MARGIN = 1.02  # a camera with packet delays must still reach this multiple of the trigger's rate
_DELAY_TRIALS = 51  # steps from the full inter-packet delay down to none
_SOCKET_KB = 1024  # with less, packets are lost whenever the driver is delayed


def _pylon() -> Any:
    try:
        from pypylon import pylon
    except ImportError as error:
        text = N_(
            "Basler cameras need pypylon. Install it with: pip install '.[basler]' in swarmscope's folder."
        )
        raise DeviceError(text) from error
    return pylon


class BaslerCamera:
    def __init__(
        self,
        serial: str,
        transport: str = "usb",
        trigger_line: str = "Line1",
        free_fps: float | None = None,
        packet_bytes: int = 1500,
        paced_fps: float | None = None,
    ) -> None:
        """With `free_fps` it needs no trigger, and runs at that rate.

        With `paced_fps` it sends fast enough for that rate, and a GigE camera no faster, so that others can
        share its link.
        """
        self._free_fps, self._packet_bytes, self._paced_fps = free_fps, packet_bytes, paced_fps
        self._serial, self._transport, self._trigger_line = serial, transport, trigger_line
        self.camera: Any = None
        self._exposure = Exposure(0.0, 0.0)
        self._tick_s, self._format = 1e-9, ""
        self._clock, self._blocks = CameraClock(), BlockCounter(transport)
        self._gain: Any = None  # its node
        self._gain_scale = GainScale()

    @contextmanager
    def _translated(self) -> Iterator[None]:
        try:
            yield
        except _pylon().GenericException as error:
            cause = str(error).split(" : ")[0].strip()
            text = N_("{cause} Check its cable, and that no other program has it.", cause=cause)
            raise DeviceError(text) from error

    def _connect(self) -> Any:
        """Only the configured transport is asked, so that a USB rig never broadcasts on the network."""
        pylon = _pylon()
        layer = pylon.TlFactory.GetInstance().CreateTl(_TRANSPORTS[self._transport])
        devices = {device.GetSerialNumber(): device for device in layer.EnumerateDevices()} if layer else {}
        if self._serial not in devices:
            raise not_connected(self._serial, devices)
        return pylon.InstantCamera(layer.CreateDevice(devices[self._serial]))

    def _node(self, *names: str) -> Any:
        """The first of these nodes that works. pylon returns a placeholder for an absent one."""
        for name in names:
            with suppress(AttributeError, _pylon().GenericException):
                node = getattr(self.camera, name)
                if node.IsReadable() or node.IsWritable():
                    return node
        return None

    def _value(self, *names: str) -> Any:
        return None if (node := self._node(*names)) is None else node.Value

    def _set_nearest(self, name: str, value: float) -> None:
        """Sets an integer node, within its range and rounded down to its increment."""
        if (node := self._node(name)) is not None and node.IsWritable():
            step = getattr(node, "Inc", 1)
            node.Value = node.Min + int((min(max(value, node.Min), node.Max) - node.Min) // step) * step

    def _choose(self, name: str, *values: str) -> str | None:
        """Sets the first of the values that the camera offers, and returns it."""
        node = self._node(name)
        value = next((v for v in values if v in node.Symbolics), None) if node is not None else None
        if value is not None and node.IsWritable():
            node.Value = value
        return value

    def open(self, exposure: Exposure) -> CameraInfo:
        with self._translated():
            camera = self.camera = self._connect()
            camera.Open()  # which turns triggering off, so everything is set after it
            if self._choose("UserSetSelector", "Default") and (load := self._node("UserSetLoad")) is not None:
                load.Execute()
            self._format = require_format(self._choose("PixelFormat", *FORMATS))
            for name in ("OffsetX", "OffsetY"):
                if (offset := self._node(name)) is not None and offset.IsWritable():
                    offset.Value = 0
            camera.Width.Value, camera.Height.Value = camera.Width.Max, camera.Height.Max
            self._choose("GainSelector", "All")
            self._choose("ExposureMode", "Timed")
            for name in ("ExposureAuto", "GainAuto", "BalanceWhiteAuto"):
                self._choose(name, "Off")
            model, shutter = camera.GetDeviceInfo().GetModelName(), self._choose_shutter()
            self._configure_trigger()
            self._configure_chunks()
            cautions = [*self._find_gain(model), *self._check_voltage(model), *depth_cautions(self._format)]
            self.set_exposure(exposure)
            if frequency_hz := self._value("GevTimestampTickFrequency"):
                self._tick_s = 1 / frequency_hz
            self._lift_throughput_limit()
            if self._transport == "gige":
                self._configure_packets()
                cautions += self._widen_socket_buffer()
            self._latch_clock()
            camera.MaxNumBuffer.Value = _BUFFERS
            camera.StartGrabbing(_pylon().GrabStrategy_OneByOne)
            return CameraInfo(
                model=model,
                serial=self._serial,
                size_px=(camera.Width.Value, camera.Height.Value),
                bits=FORMATS[self._format],
                max_gain_db=0.0 if self._gain is None else self._gain_scale.db(self._gain.Max),
                most_fps=self._most_fps(),
                link=self._link(),
                shutter=shutter,
                cautions=tuple(cautions),
            )

    def _choose_shutter(self) -> Literal["global", "rolling", "unknown"]:
        for name in ("SensorShutterMode", "ShutterMode"):
            self._choose(name, "Global")
            if mode := self._value(name):
                return "global" if mode == "Global" else "rolling"
        return "unknown"

    def _check_voltage(self, model: str) -> Iterator[str]:
        if self._free_fps is None and not model.startswith(FIVE_VOLT_FAMILIES):
            yield from voltage_cautions(self._trigger_line, self._value("LineFormat"))

    def _most_fps(self) -> float | None:
        return min((float(rate) for name in _RATE_NODES if (rate := self._value(name))), default=None)

    def _lift_throughput_limit(self) -> None:
        """Raises the camera's bandwidth limit, whose default may be too low for the trigger's rate."""
        limit, frame_bytes = self._value("DeviceLinkThroughputLimit"), self._value("PayloadSize")
        if limit and frame_bytes and self._paced_fps:
            self._set_nearest(
                "DeviceLinkThroughputLimit", max(limit, frame_bytes * self._paced_fps / PACED_SHARE)
            )

    def _widen_socket_buffer(self) -> list[str]:
        """Raises the buffer from pylon's 64 kB to its maximum, which net.core.rmem_max sets."""
        with suppress(AttributeError, _pylon().GenericException):
            size_kb = self.camera.StreamGrabber.SocketBufferSize
            size_kb.Value = size_kb.Max
            if size_kb.Value < _SOCKET_KB:
                text = N_(
                    "Its socket buffer is only {size_kb} kB. Run: sudo swarmscope install",
                    size_kb=size_kb.Value,
                )
                return [text]
        return []

    def _link_bytes_s(self) -> float | None:
        if self._transport == "gige":
            return float(self._value("GevLinkSpeed") or 1000) * 1e6 / 8
        is_limited = self._value("DeviceLinkThroughputLimitMode") == "On"
        speeds = self._value("DeviceLinkSpeed"), is_limited and self._value("DeviceLinkThroughputLimit")
        return min((float(speed) for speed in speeds if speed), default=None)

    def _link(self) -> Link | None:
        bytes_s, frame_bytes = self._link_bytes_s(), self._value("PayloadSize")
        if not bytes_s or not frame_bytes:
            return None
        if self._transport != "gige":
            return Link(N_("USB cable of {serial}", serial=self._serial), bytes_s, frame_bytes)
        packets, wire_bytes = self._packets()
        port = getattr(self.camera.GetDeviceInfo(), "GetInterface", str)()  # the host's address
        return Link(join_phrases([N_("network port"), port]), bytes_s, packets * wire_bytes)

    def _packets(self) -> tuple[int, int]:
        """The packets per frame, and the bytes of each on the wire."""
        size = self._value("GevSCPSPacketSize") or self._packet_bytes
        payload_bytes = self._value("PayloadSize") or 2 * self.camera.Width.Value * self.camera.Height.Value
        return math.ceil(payload_bytes / (size - _PACKET_HEADERS_BYTES)), size + _ETHERNET_BYTES

    def _configure_packets(self) -> None:
        """Triggered cameras all send at once, and at full speed they would overflow a switch's buffer."""
        with suppress(AttributeError, _pylon().GenericException):
            self.camera.StreamGrabber.AutoPacketSize.Value = False  # it would undo the pacing
        self._set_nearest("GevSCPSPacketSize", self._packet_bytes)
        if self._paced_fps is None or (bytes_s := self._link_bytes_s()) is None:
            return
        packets, wire_bytes = self._packets()
        delay_s = max(PACED_SHARE / self._paced_fps / packets - wire_bytes / bytes_s, 0)
        # The camera reserves some bandwidth, so shorten the delay until the rate it reports is enough.
        for share in np.linspace(1, 0, _DELAY_TRIALS).tolist():
            self._set_nearest("GevSCPD", share * delay_s / self._tick_s)
            if (self._most_fps() or math.inf) >= _RATE_MARGIN * self._paced_fps:
                break

    def _configure_trigger(self) -> None:
        if (enable := self._node("AcquisitionFrameRateEnable")) is not None and enable.IsWritable():
            enable.Value = self._free_fps is not None  # it caps a triggered camera too
        if self._free_fps is not None:
            if (rate := self._node("AcquisitionFrameRate", "AcquisitionFrameRateAbs")) is not None:
                rate.Value = min(max(self._free_fps, rate.Min), rate.Max)
            return
        if self._choose("LineSelector", self._trigger_line):
            self._choose("LineMode", "Input")
        self._choose("TriggerSelector", "FrameStart")
        if not self._choose("TriggerSource", self._trigger_line):
            text = N_("It has no input {line}. Correct trigger_line in rig.toml.", line=self._trigger_line)
            raise DeviceError(text)
        self._choose("TriggerActivation", "RisingEdge")
        self._choose("TriggerMode", "On")
        if (mode := self._node("TriggerMode")) is None or mode.Value != "On":  # it would run free, unnoticed
            raise DeviceError(N_("It does not accept a trigger. Replug it, or use another model."))

    def _configure_chunks(self) -> None:
        # Some cameras accept ChunkModeActive without having chunks, and then refuse to grab.
        mode = self._node("ChunkModeActive")
        if mode is None or not mode.IsWritable():
            return
        mode.Value = True
        if self._node("ChunkSelector") is None:
            mode.Value = False
            return
        for chunk in ("Timestamp", "ExposureTime", "Gain", "GainAll"):
            if self._choose("ChunkSelector", chunk):
                self.camera.ChunkEnable.Value = True
        self._choose("BslChunkTimestampSelector", "FrameStart")  # the moment that older families stamp

    def _find_gain(self, model: str) -> Iterator[str]:
        """Yields a caution if its scale has to be guessed."""
        if (in_db := self._node("Gain")) is not None:
            self._gain, self._gain_scale = in_db, GainScale(in_db.Min)
        elif (raw := self._node("GainRaw")) is not None:
            self._gain, (self._gain_scale, is_known) = raw, raw_gain_scale(model, raw.Min)
            if not is_known:
                yield N_("The scale of its gain is a guess. If the picture pulses, set max_gain_db = 0.")

    def set_exposure(self, exposure: Exposure) -> None:
        with self._translated():
            timer, gain = self._node("ExposureTime", "ExposureTimeAbs"), self._gain
            if timer is None:
                raise DeviceError(N_("It does not let its exposure be set. Check its cable."))
            timer.Value = float(np.clip(exposure.time_s * 1e6, timer.Min, timer.Max))
            if gain is not None:
                wanted = min(self._gain_scale.value(exposure.gain_db), gain.Max)
                gain.Value = wanted if self._gain_scale.db_per_step == 1 else round(wanted)
            self._exposure = Exposure(
                timer.Value / 1e6, 0.0 if gain is None else self._gain_scale.db(gain.Value)
            )

    def _latch_clock(self) -> None:
        latch = self._node("TimestampLatch", "GevTimestampControlLatch")
        value = self._node("TimestampLatchValue", "GevTimestampValue")
        if latch is not None and value is not None:
            self._clock.tie(latch.Execute, lambda: value.Value * self._tick_s)

    def grab(self, timeout_s: float) -> Grab | None:
        pylon = _pylon()
        with self._translated():
            if self.camera.IsCameraDeviceRemoved():
                raise DeviceError(N_("It was unplugged. Plug it in again."))
            waited = self.camera.NumReadyBuffers.Value == 0
            if waited and self._clock.is_due:
                self._latch_clock()
            try:
                result = self.camera.RetrieveResult(round(timeout_s * 1000), pylon.TimeoutHandling_Return)
            except pylon.GenericException:
                if self.camera.IsCameraDeviceRemoved() or not self.camera.IsGrabbing():
                    raise
                # A buffer with a broken chunk layout: one frame is lost, not the camera.
                return Grab(None, time.monotonic(), None, None, self._exposure, waited)
            if not result.IsValid():
                return None
            try:
                return self._unpack(result, waited)
            finally:
                result.Release()

    def _unpack(self, result: Any, waited: bool) -> Grab:
        received_s = time.monotonic()
        if not result.GrabSucceeded():  # it still offers an array, and may have error code 0
            return Grab(None, received_s, None, None, self._exposure, waited)
        ticks = _chunk(result, "BslChunkTimestampValue", "ChunkTimestamp") or result.TimeStamp
        exposure_us, gain = _chunk(result, "ChunkExposureTime"), _chunk(result, "ChunkGain", "ChunkGainAll")
        exposure = Exposure(
            self._exposure.time_s if exposure_us is None else exposure_us / 1e6,
            self._exposure.gain_db if gain is None else self._gain_scale.db(gain),
        )
        exposed_s = self._clock.host_s(ticks * self._tick_s)
        image = grey(np.asarray(result.GetArray(), np.uint16), self._format)
        return Grab(image, received_s, exposed_s, self._blocks.count(result.BlockID), exposure, waited)

    def close(self) -> None:
        if self.camera is not None:
            with suppress(_pylon().GenericException):
                self.camera.StopGrabbing()
                self.camera.Close()
            with suppress(_pylon().GenericException):
                self.camera.DestroyDevice()


def _chunk(result: Any, *names: str) -> float | None:
    for name in names:
        with suppress(AttributeError, _pylon().GenericException):
            return float(getattr(result, name).Value)
    return None
