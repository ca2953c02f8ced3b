"""The real service and commands, as processes on loopback."""

import json
import os
import random
import shutil
import signal
import socket
import subprocess
import time
from contextlib import contextmanager

import cv2
import httpx
import numpy as np
import pytest
import tifffile

from swarmscope.core.errors import InputError
from swarmscope.core.io.track_table import read_tracks
from swarmscope.core.take.frame_file import frame_files
from swarmscope.core.take.manifest import read_manifest
from swarmscope.core.take.marks import read_marks
from swarmscope.core.take.verify import verify
from swarmscope.edge.rig import Rig, ServiceConfig, read_rig, write_rig_template
from swarmscope.edge.service.serve import listen
from swarmscope.edge.setup import doctor, install

from helpers import COMMAND, PATIENCE_S, run, wait_until
from rigs import make_rig, numbered_devices

TOKEN = "a-token-for-the-tests"


@contextmanager
def service(folder, replay, token="", env=None):
    (folder / "rig.toml").write_text(
        f'[live]\nenabled = false\n[capture]\npreroll_s = 0.4\n[service]\nport = 0\ntoken = "{token}"\n'
    )
    command = [*COMMAND, "serve", "--rig", folder / "rig.toml", "--replay", replay]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True, env=env) as process:
        try:
            url = next(line for line in process.stdout if line.startswith("Listening")).split()[-1]
            with httpx.Client(base_url=url, trust_env=False, timeout=PATIENCE_S) as http:
                yield process, http
        finally:
            process.kill()


@pytest.fixture(scope="module")
def guarded(pristine, tmp_path_factory):
    folder = tmp_path_factory.mktemp("guarded")
    with service(folder, pristine, TOKEN) as (_, http):
        http.headers["Authorization"] = f"Bearer {TOKEN}"
        yield folder, http


def test_an_evening_over_http_with_a_client_that_crashes(pristine, tmp_path):
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as systemd:
        address = f"swarmscope-test-{os.getpid()}"
        systemd.bind("\0" + address)
        systemd.settimeout(PATIENCE_S)
        with service(tmp_path, pristine, env=os.environ | {"NOTIFY_SOCKET": "@" + address}) as (
            process,
            http,
        ):
            assert [systemd.recv(99), systemd.recv(99)] == [b"READY=1", b"WATCHDOG=1"]
            assert http.post("/stop").status_code == 409
            assert http.post("/start", json={"notes": "<b>wind</b>"}).json()["state"] == "recording"
            assert http.post("/start").status_code == 409
            with http.stream("GET", "/status/stream") as stream:
                seen = json.loads(next(stream.iter_lines()).removeprefix("data: "))
            wait_until(lambda: http.get("/status").json()["frame"] > seen["frame"] + 10)
            mark = http.post("/mark", json={"monotonic_s": seen["monotonic_s"]}).json()
            assert abs(mark["frame"] - seen["frame"]) <= 1
            # There is none while the drive is behind.
            png = wait_until(lambda: (got := http.get("/preview/left?width=120")).is_success and got.content)
            picture = cv2.imdecode(np.frombuffer(png, np.uint8), 0)
            assert picture.shape == (90, 120)
            http.post("/stop").raise_for_status()
            http.post("/start").raise_for_status()
            wait_until(lambda: http.get(f"/takes/{mark['take']}").json()["state"] != "recording")
            take = http.get(f"/takes/{mark['take']}").json()
            assert (take["state"], take["notes"], len(take["marks"])) == ("closed", "<b>wind</b>", 1)
            process.send_signal(signal.SIGTERM)
            assert process.wait(PATIENCE_S) == 0
    takes = sorted(tmp_path.glob("data/*/take-*"))
    assert [(verify(t), read_manifest(t).stop_reason) for t in takes] == [([], "stopped"), ([], "shut down")]


def last_frame_once_the_drives_keep_up(http):
    """On a busy machine they may not, and what waits for a drive is lost in a kill."""

    def kept_up():
        status = http.get("/status").json()
        is_abreast = all(c["queued"] < 5 and c["saved"] > status["frame"] - 20 for c in status["cameras"])
        return is_abreast and status

    return wait_until(kept_up)["frame"]


@pytest.mark.parametrize("seed", range(2))
def test_a_kill_at_a_random_moment_loses_no_mark_and_under_a_second(pristine, tmp_path, seed):
    rng, marks = random.Random(seed), []
    with service(tmp_path, pristine) as (process, http):
        wait_until(lambda: http.get("/status").json()["pulse"] > 12)
        for _ in range(rng.randint(2, 9)):
            marks.append(http.post("/mark").json())
            time.sleep(rng.uniform(0.1, 0.4))
        take = tmp_path / "data" / marks[0]["take"]
        wait_until(
            lambda: len(list(take.glob("*/000000.tif"))) == 2
        )  # the last of the pre-roll to be written
        last_frame = last_frame_once_the_drives_keep_up(http)
        time.sleep(rng.uniform(0, 0.04))
        process.kill()
    whole = {path: path.read_bytes() for path in take.glob("*/*.tif")}
    if seed % 2:
        assert run("verify", take).returncode == 1
        assert run("recover", take).returncode == 0
    else:
        with service(tmp_path, pristine) as (_, http):
            assert any("recovered" in alert["message"] for alert in http.get("/status").json()["alerts"])
    assert verify(take) == []
    assert [mark.frame for mark in read_marks(take)] == [mark["frame"] for mark in marks]
    assert all(path.read_bytes() == data for path, data in whole.items())
    assert all(set(frame_files(take / name)) >= set(range(last_frame - 25)) for name in ("left", "right"))


@pytest.mark.parametrize(
    ("headers", "code"),
    [
        ({}, 200),
        ({"Host": "localhost:1", "Origin": "http://localhost:1"}, 200),
        ({"Authorization": ""}, 401),
        ({"Authorization": "Bearer wrong"}, 401),
        ({"Host": "other.example"}, 403),
        ({"Host": "127.0.0.1.other.example"}, 403),
        ({"Origin": "http://other.example"}, 403),
        ({"Origin": "http://127.0.0.1:1"}, 403),
        ({"Origin": "null"}, 403),
        ({"Sec-Fetch-Site": "cross-site"}, 403),
    ],
)
def test_only_the_services_own_address_origin_and_token_pass(guarded, headers, code):
    assert guarded[1].get("/status", headers=headers).status_code == code


def test_bad_requests_are_refused_and_names_stay_inside_the_data_folder(guarded):
    folder, http = guarded
    (folder / "outside").mkdir()
    (folder / "outside/take.json").write_text("{}")
    (folder / "data/evening").mkdir()
    (folder / "data/evening/link").symlink_to(folder / "outside")
    for path in ("/takes/%2E%2E/outside", "/takes/evening/link", "/preview/..%2Frig.toml", "/preview/nobody"):
        assert http.get(path).status_code == 404
    assert http.get("/takes").json() == []
    assert http.post("/start", json={"folder": "elsewhere"}).status_code == 422
    assert (
        http.post(
            "/mark", content=b'{"monotonic_s": NaN}', headers={"Content-Type": "application/json"}
        ).status_code
        == 422
    )
    assert http.post("/mark", json={"note": "x" * 70_000}).status_code == 413
    assert http.get("/status").json()["state"] == "idle"


def test_another_address_needs_a_token():
    with pytest.raises(InputError, match="Set a token"):
        listen(ServiceConfig(host="192.0.2.1"))


def test_a_replay_comes_back_bit_for_bit_and_tracks_with_no_flags(recording, tmp_path):
    for name in ("left/000000", "right/000017"):
        (recording / f"{name}.tif").unlink()
    finished = run("record", "--out", tmp_path / "take", "--seconds", 99, "--replay", recording)
    assert finished.returncode == 0, finished.stderr
    for name in ("left", "right"):
        before, after = frame_files(recording / name), frame_files(tmp_path / "take" / name)
        assert list(before) == list(after)
        assert all(np.array_equal(tifffile.imread(before[k]), cv2.imread(str(after[k]), -1)) for k in before)
    assert run("verify", tmp_path / "take").returncode == 0
    assert (
        "never overwritten" in run("record", "--out", tmp_path / "take", "--seconds", 1, "--simulate").stderr
    )
    assert run("track", tmp_path / "take", "--out", tmp_path / "result").returncode == 0
    assert len(read_tracks(tmp_path / "result/tracks.csv")) > 180


def test_a_simulated_take_says_so(tmp_path):
    assert run("record", "--out", "take", "--seconds", 0.4, "--simulate", cwd=tmp_path).returncode == 0
    manifest = read_manifest(tmp_path / "take")
    assert (manifest.source, manifest.frame_count, verify(tmp_path / "take")) == ("simulation", 10, [])


def test_the_template_holds_the_defaults_and_mistakes_are_named(tmp_path):
    path = tmp_path / "rig.toml"
    write_rig_template(path)
    assert read_rig(path) == Rig().with_capture(
        data=tmp_path / "data", calibration=tmp_path / "calibration.toml", longest_take_s=600
    )
    with pytest.raises(InputError, match="exists already"):
        write_rig_template(path)
    text = path.read_text()
    for old, new, cause in [
        ("fps = 25.0", "fps = 50", "exposure_ms must be at most 20"),
        ("preroll_s", "pre_roll", "capture.pre_roll: no such setting"),
        ('"right"', '"LEFT"', "a name and a serial of its own"),
        ('"right"', '"../right"', "cameras.1.name: a camera's name"),
        ('"right"', '"Aux"', "cameras.1.name: Windows reserves"),
        ('"right"', '"com1.b"', "cameras.1.name: Windows reserves"),
        ('token = ""', 'token = "short"', "service.token: .*16"),
        ("format_version = 1", "format_version = 2", "newer swarmscope"),
    ]:
        path.write_text(text.replace(old, new))
        with pytest.raises(InputError, match=cause):
            read_rig(path)


def test_doctor_gives_a_remedy_for_each_fault(tmp_path, monkeypatch):
    files = {"sys/module/usbcore/parameters/usbfs_memory_mb": "16", "dev/bus/usb/002/003": ""}
    for port, number in (("2-1", "3"), ("2-2", "4")):
        facts = {"idVendor": "2676", "busnum": "2", "devnum": number, "speed": "480"}
        files |= {f"sys/bus/usb/devices/{port}/{name}": value for name, value in facts.items()}
    for name, text in files.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    rig = make_rig(tmp_path, [{"name": "left"}, {"name": "right", "drive": tmp_path / "absent"}])
    devices = numbered_devices()
    devices.faults["right"].unplugged, devices.source = range(10**6), "cameras"
    monkeypatch.setattr(time, "time", lambda: 86400.0)
    status = doctor.try_devices(rig, devices)
    faults = {c.name: c.detail for c in doctor.run_checks(rig, status, tmp_path) if c.verdict == "fault"}
    remedies = {
        "Camera right": "Plug it in",
        "Drive": "Mount its drive",
        "USB memory": "echo 1000",
        "Clock": "timedatectl",
    }
    remedies |= {"USB port 2-1": "USB 3 port", "USB port 2-2": "join the group"}
    assert set(faults) == set(remedies)
    assert all(remedy in faults[name] for name, remedy in remedies.items())


def test_the_units_pass_systemds_own_check(tmp_path):
    if not shutil.which("systemd-analyze"):
        pytest.skip("systemd-analyze is not installed")
    rig = tmp_path / 'été 100% "A"/rig.toml'
    write_rig_template(rig)
    written = install.write_files(rig, tmp_path / "root")
    units = [path for path in written if path.parent.name == "system"]
    checked = subprocess.run(
        ["systemd-analyze", "verify", "--recursive-errors=no", *units], capture_output=True, text=True
    )
    assert (checked.returncode, checked.stderr) == (0, "")
    subprocess.run(["systemd-sysusers", f"--root={tmp_path / 'root'}"], check=True, capture_output=True)
    assert (tmp_path / "root/etc/passwd").read_text().startswith("swarmscope:")
