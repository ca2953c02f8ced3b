"""SwisTrack's protocol over real sockets, its files, and live cameras."""

import os
import socket
import subprocess
import sys
import threading
import time
from contextlib import closing, contextmanager
from itertools import islice
from pathlib import Path

import cv2
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from swarmscope.cli.arena import arena
from swarmscope.core.errors import InputError
from swarmscope.core.io.track_table import read_tracks
from swarmscope.hw.free_running import LiveCamera, driver_for
from swarmscope.offline.arena.session import Session
from swarmscope.offline.arena.setup import ArenaSettings, Film
from swarmscope.offline.arena.swistrack import nmea
from swarmscope.offline.arena.swistrack.server import Server

from arenas import filmed

IMAGES = filmed([[(30 + 4 * k, 30, 0.0), (200 - 4 * k, 90, -1.2)] for k in range(30)])


def test_sentences_match_the_documented_examples():
    assert nmea.sentence("FRAMENUMBER", 34) == b"$FRAMENUMBER,34*75\r\n"
    particle = np.array([[0, 120.5, 88.25, 0, 0, 99, np.pi / 4, 0.5]])
    assert (
        nmea.particle_sentences(particle, "classic")
        == b"$PARTICLE,0,120.500000,88.250000,0.785398,0.000000,0.000000*03\r\n"
    )
    heard = nmea.Reader().feed(
        b"x$START,production*6F$START,production*6f$STEP*13\r\n$STO$RUN,true\n$" + b"A" * 2000 + b"\n$STOP*18"
    )
    assert list(heard) == [["START", "production"], ["RUN", "true"], ["STOP"]]


@given(
    st.lists(st.binary(max_size=20) | st.lists(st.text(max_size=8), min_size=1, max_size=4), max_size=8),
    st.integers(1, 30),
)
def test_sentences_survive_any_noise_and_any_pieces(parts, piece):
    data, reader = (
        b"".join(part if isinstance(part, bytes) else nmea.sentence(*part) for part in parts),
        nmea.Reader(),
    )
    heard = [fields for k in range(0, len(data), piece) for fields in reader.feed(data[k : k + piece])]
    assert heard == list(nmea.Reader().feed(data))
    remaining = iter(map(len, heard))
    assert all(len(part) in remaining for part in parts if isinstance(part, list))


@contextmanager
def served(tmp_path, **settings):
    with closing(Server("127.0.0.1", 0)) as server:
        film = Film("film", 30, IMAGES, lambda: enumerate(IMAGES), 30, tmp_path)
        session = Session(film, lambda: ArenaSettings(animals=2, **settings), tmp_path / "out", server)
        thread = threading.Thread(target=session.play, args=(True,))
        thread.start()
        try:
            yield server, session
        finally:
            session.ending.set()
            thread.join()


@contextmanager
def connected(server):
    with socket.create_connection(("127.0.0.1", server.port), 30) as link, link.makefile("rb") as lines:

        def ask(commands, until):
            link.sendall(commands)
            heard = []
            while not heard or heard[-1][0] != until:
                heard += nmea.Reader().feed(lines.readline() or b"$CLOSED\n")
                assert heard[-1] != ["CLOSED"]
            return heard

        yield ask


@pytest.mark.parametrize(
    ("layout", "angle_field", "name"),
    [("classic", 4, "track_00000001.txt"), ("current", 7, "track00000001.csv")],
)
def test_a_client_controls_a_run(tmp_path, layout, angle_field, name):
    with served(tmp_path, layout=layout, swistrack_files=True) as (server, session), connected(server) as ask:
        heard = ask(b"$STEP*12$START,production*6F$STEP*12", "STEP_STOP")
        assert [fields[0] for fields in heard] == [
            "START",
            "STEP_START",
            "FRAMENUMBER",
            "PARTICLE",
            "PARTICLE",
            "STEP_STOP",
        ]
        second = max(heard[3:5], key=lambda fields: float(fields[2]))
        assert len(second) == {"classic": 7, "current": 9}[layout]
        assert [float(second[k]) for k in (2, 3, angle_field)] == pytest.approx(
            [200.5, 90.5, np.pi - 1.2], abs=0.15
        )
        session.mark("a,b*")
        assert ask(b"", "MARK") == [["MARK", "operator", "a b "]]
        assert ask(b"$SUBSCRIBE,HELLO,FRAMENUMBER,STOP\n$BROADCAST\n$BROADCAST,HELLO,1\n", "HELLO") == [
            ["HELLO", "1"]
        ]
        heard = ask(b"$RELOADCONFIGURATION\n$RUN,TRUE\n", "STOP")
        assert [fields[1] for fields in heard[:-1]] == [str(k) for k in range(1, 30)]
        assert ask(b"$SUBSCRIBE\n$RUN\n", "TRIGGER_STOP") == [["TRIGGER_STOP"]]
        ask(b"$START\n$STOP*18", "STOP")
    assert len(read_tracks(tmp_path / "out/tracks.csv")) == 60
    assert (
        len(read_tracks(tmp_path / "out/run-2/tracks.csv")),
        "a,b*" in (tmp_path / "out/marks.csv").read_text(),
    ) == (0, True)
    header, *rows = (tmp_path / "out/swistrack" / name).read_text().splitlines()
    assert (header[0], len(rows), {len(line.split("\t")) for line in (header, *rows)}) == (
        "%",
        30,
        {9 if layout == "classic" else 3},
    )


def test_the_example_client(tmp_path):
    with served(tmp_path) as (server, _):
        example = Path(__file__).parents[3] / "examples/swistrack_client.py"
        printed = subprocess.check_output([sys.executable, example, str(server.port)], text=True, timeout=120)
    assert len(printed.splitlines()) == 60


def test_deaf_broken_and_web_clients_harm_nobody():
    with closing(Server("127.0.0.1", 0)) as server, connected(server) as ask:
        deaf, broken, web = (socket.create_connection(("127.0.0.1", server.port), 30) for _ in range(3))
        broken.sendall(b"$" + os.urandom(50_000).replace(b"$", b""))
        broken.close()
        web.sendall(b"POST / HTTP/1.1\r\n\r\n$STOP\n")
        assert web.recv(9) == b""
        ask(b"$SUBSCRIBE,END\n$BROADCAST,END\n", "END")
        for _ in range(400):
            server.send(("BULK", bytes(100_000)))
        assert ask(b"$BROADCAST,END\n", "END") == [["END"]]
        assert (
            server.commands.empty(),
            max(len(client.backlog) for client in server._clients.values()) < 9e6,
        ) == (True, True)
        deaf.close()
        web.close()


class FakeWebcam:
    """Stands in for OpenCV's capture, and is unplugged after 3.7 s."""

    def __init__(self):
        self._frames = iter(range(111))

    def open(self, device, backend):
        return (device, backend) == (2, cv2.CAP_V4L2)

    def read(self):
        time.sleep(1 / 30)
        frame = next(self._frames, None)
        return frame is not None, frame is not None and np.dstack([IMAGES[abs(frame % 58 - 29)]] * 3)

    def get(self, name):
        return 0

    def set(self, name, value):
        return True

    def release(self):
        self._frames = iter(())


def test_a_webcam_that_is_unplugged_keeps_its_tracks_for_good(tmp_path, monkeypatch):
    monkeypatch.setattr(cv2, "VideoCapture", FakeWebcam)
    monkeypatch.setattr("swarmscope.cli.arena._take_operators_keys", lambda _: None)
    monkeypatch.setattr("swarmscope.cli.arena._LEARNING_S", 1.0)
    with pytest.raises(InputError, match="has stopped"):
        arena("webcam:2", tmp_path, 2, 30)
    assert set(read_tracks(tmp_path / "tracks.csv").track_id) == {1, 2}
    for source, cause in (("webcam:2", "never overwritten"), ("webcam:3", "no webcam 3")):
        with pytest.raises(InputError, match=cause):
            arena(source, tmp_path, 2, 30)


def test_a_basler_camera_runs_without_a_trigger(monkeypatch):
    pytest.importorskip("pypylon")
    monkeypatch.setenv("PYLON_CAMEMU", "2")
    with closing(LiveCamera(driver_for("basler-emulator:0815-0000", 20), 20, 0.005)) as live:
        frames = [frame for frame, _ in islice(live.frames(), 5)]
    assert (len(frames), frames == sorted(set(frames)), live.fault) == (5, True, None)
