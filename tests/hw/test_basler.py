"""The pypylon driver on pylon's emulator, and on doubles for what the emulator lacks."""

import os
import time
from functools import partial
from types import SimpleNamespace

import numpy as np
import psutil
import pytest
import tifffile

from swarmscope.edge.acquisition.numbering import Numbering
from swarmscope.hw.basler import BaslerCamera
from swarmscope.hw.camera import Exposure, Grab
from swarmscope.hw.errors import DeviceError
from swarmscope.hw.isolation import Isolated
from swarmscope.hw.trigger import PulseClock

os.environ["PYLON_CAMEMU"] = "2"
pytest.importorskip("pypylon.pylon", reason="needs the extra basler")
EXPOSURE = Exposure(0.002, 0.0)


@pytest.fixture
def emulated():
    driver = BaslerCamera("0815-0001", "emulator")
    yield driver
    driver.close()


def triggered(driver):
    driver.camera.WaitForFrameTriggerReady(10_000)
    driver.camera.ExecuteSoftwareTrigger()
    return driver.grab(10)


def test_it_arms_in_mono10_on_line1_and_waits_for_a_pulse(emulated):
    info, camera = emulated.open(EXPOSURE), emulated.camera
    assert (info.bits, info.size_px) == (10, (camera.WidthMax.Value, camera.HeightMax.Value))
    assert (camera.TriggerMode.Value, camera.TriggerSource.Value, camera.PixelFormat.Value) == (
        "On",
        "Line1",
        "Mono10",
    )
    assert emulated.grab(0.3) is None
    emulated.set_exposure(Exposure(0.004, 3.0))
    grab = triggered(emulated)
    assert (grab.image.shape, grab.image.dtype, grab.counter) == (info.size_px[::-1], np.uint16, 1)
    assert (grab.exposure.time_s, grab.exposure.gain_db) == pytest.approx((0.004, 3.0), abs=0.05)


def test_ten_bit_values_come_through_and_a_failed_buffer_is_not_trusted(emulated, tmp_path):
    image = np.random.default_rng(0).integers(0, 1024, (48, 64), np.uint16)
    tifffile.imwrite(tmp_path / "a.tif", image << 6)
    emulated.open(EXPOSURE)
    camera = emulated.camera
    camera.StopGrabbing()
    camera.Width.Value, camera.Height.Value = 64, 48
    camera.TestImageSelector.Value, camera.ImageFileMode.Value = "Off", "On"
    camera.ImageFilename.Value = str(tmp_path / "a.tif")
    camera.StartGrabbing()
    assert np.array_equal(triggered(emulated).image, image)
    camera.ForceFailedBufferCount.Value = 1
    camera.ForceFailedBuffer.Execute()
    assert triggered(emulated).image is None
    assert triggered(emulated).counter == 3


def node(value=None, symbolics=(), low=0, high=10**6, execute=None):
    facts = {"Value": value, "Symbolics": symbolics, "Min": low, "Max": high, "Execute": execute}
    return SimpleNamespace(**facts, IsReadable=lambda: True, IsWritable=lambda: True)


@pytest.mark.parametrize("family", ["usb", "gige"])
def test_node_families_chunks_and_clocks_on_a_double(family, monkeypatch):
    tick_s, powered_on_s = (1e-9 if family == "usb" else 8e-9), time.monotonic() - 500
    latched, results = node(), []

    def ticks(at_s):
        return round((at_s - powered_on_s) / tick_s)

    latch = node(execute=lambda: setattr(latched, "Value", ticks(time.monotonic())))
    nodes = {
        name: node(high=1280)
        for name in ("Width", "Height", "MaxNumBuffer", "ChunkModeActive", "ChunkEnable")
    }
    nodes |= {
        "PixelFormat": node(symbolics=["Mono8", "Mono12Packed", "Mono12"]),
        "TriggerSource": node(symbolics=["Line1"]),
        "TriggerMode": node("Off", ["Off"]),
        "BslChunkTimestampSelector": node("ExposureEnd", ["FrameStart", "ExposureEnd"]),
    }
    nodes |= {"ChunkSelector": node(symbolics=["Timestamp", "ExposureTime"]), "NumReadyBuffers": node(0)}
    if family == "usb":
        nodes |= {
            "ExposureTime": node(),
            "Gain": node(high=12),
            "TimestampLatch": latch,
            "TimestampLatchValue": latched,
        }
    else:
        nodes |= {"ExposureTimeAbs": node(), "GainRaw": node(low=100, high=500), "GevTimestampValue": latched}
        nodes |= {"GevTimestampControlLatch": latch, "GevTimestampTickFrequency": node(125_000_000)}
    calls = dict.fromkeys(("Open", "StartGrabbing", "IsCameraDeviceRemoved"), lambda *_: None)
    calls |= {
        "RetrieveResult": lambda *_: results.pop(),
        "GetDeviceInfo": lambda: SimpleNamespace(GetModelName=str),
    }
    driver = BaslerCamera("1", family)
    monkeypatch.setattr(driver, "_connect", lambda: SimpleNamespace(**nodes, **calls))
    with pytest.raises(DeviceError, match="does not accept a trigger"):
        driver.open(EXPOSURE)
    nodes["TriggerMode"].Symbolics.append("On")
    assert driver.open(Exposure(0.01, 6.0)).bits == 12
    assert nodes["BslChunkTimestampSelector"].Value == "FrameStart"
    assert (nodes["PixelFormat"].Value, nodes["ChunkEnable"].Value) == ("Mono12", True)
    exposed_s = time.monotonic() - 0.03
    for block in (65534, 65535, 2 if family == "gige" else 65537):
        methods = dict.fromkeys(("IsValid", "GrabSucceeded", "Release"), lambda: True) | {
            "GetArray": lambda: np.ones((2, 2))
        }
        results.append(
            SimpleNamespace(
                BlockID=block, ChunkTimestamp=node(ticks(exposed_s)), ChunkExposureTime=node(9990), **methods
            )
        )
        grab = driver.grab(1)
    assert (grab.counter, grab.exposure.time_s) == (4, 0.00999)
    assert grab.exposure.gain_db == pytest.approx(6, abs=0.02)
    assert grab.exposed_s == pytest.approx(exposed_s, abs=0.003)


def test_without_a_clock_queued_frames_are_numbered_by_the_counter():
    numbering, clock, image = Numbering(), PulseClock(0.0, 0.04), np.zeros((1, 1))
    arrivals = [(0.05, 1, True), (0.30, 2, False), (0.30, 3, False), (0.30, 5, False), (0.37, 6, True)]
    frames = [
        numbering.number(Grab(image, at_s, None, count, EXPOSURE, waited), clock)
        for at_s, count, waited in arrivals
    ]
    assert [frame.pulse for frame in frames] == [1, 2, 3, 5, 9]
    assert [set(frame.lost_before.values()) for frame in frames[3:]] == [{"dropped"}, {"missed_trigger"}]


@pytest.mark.parametrize("error_s", [3600, 0.5, -3600, float("nan")])
def test_one_bad_time_stamp_costs_only_its_own_frame(error_s):
    numbering, clock, image = Numbering(), PulseClock(0.0, 0.04), np.zeros((1, 1))
    grabs = [
        Grab(image, 0.04 * k + 0.05, 0.04 * k + (error_s if k == 3 else 0), k + 1, EXPOSURE, True)
        for k in range(7)
    ]
    frames = [frame for grab in grabs if (frame := numbering.number(grab, clock))]
    assert ([frame.pulse for frame in frames], frames[3].lost_before) == ([0, 1, 2, 4, 5, 6], {3: "damaged"})


def first_generation_gige(monkeypatch, model, paced_fps=None, **more):
    """Its rate follows from its packets and their delay, as in Basler's manual."""
    size, delay = node(1500, low=220, high=16404), node(0)
    nodes = {name: node(high=1280) for name in ("Width", "Height", "MaxNumBuffer")}
    nodes |= {"PixelFormat": node(symbolics=["Mono12"]), "ExposureTimeAbs": node()}
    nodes |= {"TriggerSource": node(symbolics=["Line1"]), "TriggerMode": node("Off", ["On"])}
    nodes |= {"GainRaw": node(low=36, high=512), "GevTimestampTickFrequency": node(125_000_000)}
    nodes |= {"GevSCPSPacketSize": size, "GevSCPD": delay, "PayloadSize": node(2_000_000)}

    class Rate(SimpleNamespace):
        @property
        def Value(self):
            packets, reserve = 2_000_000 / (size.Value - 36), 1.2
            return 125e6 / (packets * (size.Value + 38 + delay.Value) * reserve)

    nodes |= {"ResultingFrameRateAbs": Rate(IsReadable=lambda: True)} | more
    info = SimpleNamespace(GetModelName=lambda: model, GetInterface=lambda: "192.0.2.1")
    camera = SimpleNamespace(**nodes, Open=list, StartGrabbing=str, GetDeviceInfo=lambda: info)
    driver = BaslerCamera("1", "gige", packet_bytes=8192, paced_fps=paced_fps)
    monkeypatch.setattr(driver, "_connect", lambda: camera)
    return driver, camera


@pytest.mark.parametrize(
    ("model", "raw"), [("acA2040-25gm", 72), ("acA2000-50gmNIR", 72), ("acA1300-30gm", 204)]
)
def test_six_decibels_double_the_signal_by_each_models_own_law(monkeypatch, model, raw):
    driver, camera = first_generation_gige(monkeypatch, model)
    assert driver.open(Exposure(0.01, 6.02)).cautions == ()
    assert camera.GainRaw.Value == raw


def test_cameras_on_one_link_spread_their_packets_as_far_as_the_rate_allows(monkeypatch):
    driver, camera = first_generation_gige(monkeypatch, "acA2040-25gm", paced_fps=25)
    info = driver.open(EXPOSURE)
    assert camera.GevSCPSPacketSize.Value == 8192
    assert camera.GevSCPD.Value > 8192  # the other camera's packet fits between two of its own
    assert 25.5 <= info.most_fps < 30
    assert (info.link.name, info.link.bytes_s) == ("network port 192.0.2.1", 125e6)
    assert info.link.frame_bytes == pytest.approx(2.02e6, rel=0.01)


def test_a_low_throughput_limit_is_lifted_and_a_small_socket_buffer_is_named(monkeypatch):
    grabber = SimpleNamespace(SocketBufferSize=node(64, high=208))
    more = {"DeviceLinkThroughputLimit": node(20e6, high=125e6), "StreamGrabber": grabber}
    driver, camera = first_generation_gige(monkeypatch, "acA2040-25gm", paced_fps=25, **more)
    assert "only 208 kB" in driver.open(EXPOSURE).cautions[-1]
    assert 50e6 < camera.DeviceLinkThroughputLimit.Value < 60e6


@pytest.mark.parametrize(("modes", "shutter"), [(["Rolling"], "rolling"), (["Rolling", "Global"], "global")])
def test_the_shutter_and_an_input_that_may_not_take_five_volts_are_reported(monkeypatch, modes, shutter):
    more = {"ShutterMode": node("Rolling", modes), "Gain": node(high=12), "LineFormat": node("LVTTL")}
    info = first_generation_gige(monkeypatch, "daA1920-30um", **more)[0].open(EXPOSURE)
    assert info.shutter == shutter
    assert ["3.3 V" in caution for caution in info.cautions] == [True]


def test_a_camera_without_a_usable_pixel_format_is_refused(monkeypatch):
    driver, _ = first_generation_gige(monkeypatch, "acA2040-25gc", PixelFormat=node(symbolics=["RGB8"]))
    with pytest.raises(DeviceError, match="neither grey pictures nor raw colour"):
        driver.open(EXPOSURE)


def test_in_its_own_process_it_sends_frames_and_a_stalled_one_is_replaced():
    cameras = Isolated(partial(BaslerCamera, "0815-0000", "emulator", free_fps=20))
    driver = cameras()
    size_px = driver.open(EXPOSURE).size_px
    driver.set_exposure(Exposure(0.004, 0))
    assert driver.grab(10).image.shape == size_px[::-1]
    stalled = psutil.Process(driver._child._process.pid)
    stalled.suspend()
    driver.close()
    assert not stalled.is_running()
    (again := cameras()).open(EXPOSURE)
    assert again.grab(10).counter == 1
    again.close()
