"""Tables of tracks from elsewhere, and compressed files."""

import bz2
import gzip
import io
import lzma
import zipfile

import numpy as np
import pyarrow
import pytest
from hypothesis import given
from hypothesis import strategies as st

from swarmscope.core.errors import InputError
from swarmscope.core.io.files import read_text
from swarmscope.core.io.track_table import read_tracks

import other_programs as other
from other_programs import FPS, XYZ, clock, flights, named, spreadsheet

TEXT = b"track_id,frame,x_m,y_m,z_m\n" + b"".join(b"1,%d,0.5,1,2\n" % k for k in range(50))


def zipped(members):
    with zipfile.ZipFile(data := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return data.getvalue()


PACKERS = {
    "gz": gzip.compress,
    "bz2": bz2.compress,
    "xz": lzma.compress,
    "zst": lambda data: pyarrow.compress(data, "zstd", asbytes=True),
    "zip": lambda data: zipped({"a/": b"", "a/t.csv": data, "__MACOSX/a/._t.csv": b"\0"}),
}


def read(tmp_path, table, units=None, fps=None, **style):
    table.to_csv(tmp_path / "t.csv", **{"index": False} | style)
    return read_tracks(tmp_path / "t.csv", units, fps)


def bare(**columns):
    return named(list("xyz"), 1000, id=flights().flight, **columns)


def timed(**columns):
    return named(XYZ, id=flights().flight, **columns)


EXACT = {
    "plain": (lambda: flights().drop(columns="frame"), {}),
    "Trackit": (other.trackit, {"sep": ";"}),
    "DLTdv": (other.dltdv, {"units": "m", "fps": FPS}),
    "Braid": (other.braid, {}),
    "trackpy": (
        lambda: named(list("xyz"), 1000, frame=flights().frame, particle=flights().flight).set_index(
            "frame", drop=False
        ),
        {"units": "mm", "fps": FPS, "index": True},
    ),
    "clock": (lambda: spreadsheet(Datetime=clock("2024-09-12 18:41:58", "%Y-%m-%d %H:%M:%S.%f")), {}),
    "day or month": (lambda: spreadsheet(Time=clock("2024-09-05 18:41:58", "%d/%m/%Y %H:%M:%S.%f")), {}),
    "midnight": (lambda: spreadsheet(Time=clock("2024-09-12 23:59:58", "%H:%M:%S.%f")), {}),
    "noon": (lambda: spreadsheet(Time=clock("2024-09-12 12:59:58", "%I:%M:%S.%f %p")), {}),
    "minutes": (lambda: spreadsheet(Time=clock("2024-09-12 18:59:58", "%M:%S.%f")), {}),
    "date apart": (
        lambda: spreadsheet(
            Date=clock("2024-09-30 23:59:58", "%d.%m.%Y"), Time=clock("23:59:58", "%H:%M:%S,%f")
        ),
        {"sep": ";", "decimal": ","},
    ),
    "whole seconds": (lambda: spreadsheet(Frame=flights().frame, Time=clock("18:41:58", "%H:%M:%S")), {}),
    "milliseconds": (lambda: bare(**{"Time [ms]": 20 * flights().frame}), {"units": "mm"}),
    "Unix milliseconds": (lambda: timed(timestamp=1_700_000_000_000 + 20 * flights().frame), {}),
    "a count": (lambda: timed(t=flights().frame), {"fps": FPS}),
    "the header wins": (lambda: spreadsheet(time_s=flights().time_s), {"units": "mm"}),
}


@pytest.mark.parametrize("name", EXACT)
def test_the_same_flights_come_out_of_every_layout(tmp_path, name):
    make, options = EXACT[name]
    tracks = read(tmp_path, make(), **options)
    assert options.get("fps", tracks.fps()) == pytest.approx(FPS)
    tracks = tracks.completed(FPS)
    assert tracks.track_id.tolist() == flights().flight.tolist()
    assert (tracks.frame - tracks.frame[0]).tolist() == flights().frame.tolist()
    assert tracks.position_m == pytest.approx(flights()[XYZ].to_numpy())
    assert tracks.time_s - tracks.time_s[0] == pytest.approx(flights().time_s, abs=0.0011)


@pytest.mark.parametrize("make", [other.uneven, other.slowing])
def test_uneven_times_give_the_right_speeds(tmp_path, make):
    tracks = read(tmp_path, make())
    assert tracks.fps() == FPS and "uneven" in tracks.source.notes[-1]
    speeds_m_s = np.linalg.norm(tracks.completed(FPS).velocity_m_s, axis=1)
    assert speeds_m_s.mean() == pytest.approx(other.mean_speed_m_s(), rel=0.05)
    assert len(tracks) == pytest.approx(len(flights()), rel=0.02)


@given(st.integers(0, 999), st.sampled_from([12.5, 29.97, 60, 240]), st.floats(0, 0.5), st.floats(0.3, 1))
def test_steady_flight_keeps_its_speed_however_it_is_sampled(tmp_path_factory, seed, fps, jitter, share):
    rng, lines = np.random.default_rng(seed), ["id,time_s,x_m,y_m,z_m"]
    for track in range(3):
        steps = np.flatnonzero(rng.random(200) < share) + 60 * track
        times_s = np.unique(((steps + rng.uniform(-jitter, jitter, len(steps))) / fps).round(6))
        lines += [f"{track},{t},{0.7 * t},{track},0" for t in times_s]
    (path := tmp_path_factory.getbasetemp() / "steady.csv").write_text("\n".join(lines))
    tracks = read_tracks(path)
    tracks = tracks.completed(tracks.fps())
    assert tracks.velocity_m_s[:, 0].mean() == pytest.approx(0.7, rel=0.02)
    # A lone point moves to the nearest frame.
    assert tracks.position_m[:, 0] == pytest.approx(0.7 * tracks.time_s, abs=0.7 * 0.501 / tracks.fps())


def test_a_long_gap_in_uneven_times_stays_a_gap(tmp_path):
    tracks = read(tmp_path, other.uneven().query("flight > 1 or time_s < 1 or time_s > 2"))
    assert not ((tracks.track_id == 1) & (abs(tracks.time_s - 1.5) < 0.45)).any()


@pytest.mark.parametrize(("lost", "style"), [(np.nan, {"na_rep": "NaN"}), (np.nan, {}), (0, {})])
def test_dltdvs_rows_are_frames_even_where_nothing_was_digitised(tmp_path, lost, style):
    table = other.dltdv()
    table.iloc[:7], table.iloc[20:30, :3] = lost, lost
    tracks = read(tmp_path, table, "m", **style)
    assert tracks.frame[tracks.track_id == 1].tolist() == [*range(7, 20), *range(30, 200)]


def test_rows_without_a_position_are_counted_and_left_out(tmp_path):
    table = other.trackit()
    table.iloc[:4, :3] = np.nan
    tracks = read(tmp_path, table)
    assert len(tracks) == len(table) - 4 and "4 rows have no position" in " ".join(tracks.source.notes)


def test_trackpys_flat_table_is_in_pixels_unless_told(tmp_path):
    table = bare(frame=flights().frame).drop(columns="z").rename(columns={"id": "particle"})
    assert read(tmp_path, table).in_pixels
    flat = read(tmp_path, table, "mm")
    assert flat.position_m[:, :2] == pytest.approx(flights()[XYZ[:2]].to_numpy()) and not flat.in_pixels


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: bare(frame=flights().frame), "--units m, cm or mm"),
        (other.dltdv, "--units m, cm or mm"),
        (lambda: other.trackit().drop(columns="ZSplined"), "no column z_m"),
        (lambda: timed(time=20 * flights().frame), "the unit of the column time is not stated"),
        (lambda: timed(time=clock("18:41:58", "%H:%M:%S")), "occurs twice"),
        (lambda: timed(time=clock("2024-09-05 23:59:58", "%d/%m/%Y %H:%M:%S.%f")), "day and month"),
        (
            lambda: timed(time=clock("18:41:58", "%H:%M:%S.%f").mask(flights().frame == 3, "dusk")),
            "line 5.*not a time",
        ),
        (lambda: timed(frame=0).rename(columns={"z_m": "height"}), "no column z_m"),
        (
            lambda: other.dltdv().set_axis([f"pt{k // 2 + 1}_cam1_{'XY'[k % 2]}" for k in range(18)], axis=1),
            "2D points",
        ),
    ],
)
def test_what_cannot_be_known_is_asked_for(tmp_path, make, cause):
    with pytest.raises(InputError, match=cause):
        read(tmp_path, make())


def test_a_braidz_without_timestamps_takes_the_rate_from_its_log(tmp_path):
    table = b"# a comment\n" + other.braid().assign(timestamp=np.nan).to_csv(index=False).encode()
    log = b'cam_id,message\nmainbrain,"MainBrain running at 50.0 fps, ()"\n'
    members = {"kalman_estimates.csv.gz": gzip.compress(table), "textlog.csv": log, "README.md": b"x"}
    # Braid puts a note in front of the archive.
    (tmp_path / "t.braidz").write_bytes(b"BRAIDZ file. This is a standard ZIP file.\n" + zipped(members))
    tracks = read_tracks(tmp_path / "t.braidz")
    assert (tracks.fps(), len(tracks)) == (FPS, len(flights()))


@pytest.mark.parametrize("kind", PACKERS)
def test_a_compressed_file_is_read_whole_and_within_the_limit(tmp_path, kind):
    (path := tmp_path / "t").write_bytes(packed := PACKERS[kind](TEXT))
    assert read_text(path) == TEXT.decode()
    path.write_bytes(packed[:-12])
    with pytest.raises(InputError, match="cut short"):
        read_text(path)
    path.write_bytes(PACKERS[kind](b"1,2\n" * 2**19))
    with pytest.raises(InputError, match="limit of 1 MB"):
        read_text(path, 2**20)


@given(st.sampled_from(sorted(PACKERS)), st.integers(0, 500), st.binary(min_size=1, max_size=4))
def test_a_damaged_archive_is_read_or_refused(tmp_path_factory, kind, offset, damage):
    data, path = bytearray(PACKERS[kind](TEXT)), tmp_path_factory.getbasetemp() / "damaged"
    data[offset % len(data) : offset % len(data) + len(damage)] = damage
    path.write_bytes(data)
    try:
        assert np.isfinite(read_tracks(path).position_m).all()
    except InputError as error:
        assert str(path) in str(error)


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        (zipped({"[Content_Types].xml": b"", "xl/workbook.xml": b""}), r"binary file \(a workbook"),
        (b"MATLAB 5.0 MAT-file" + b" " * 2000, r"binary file \(a MATLAB file"),
        (gzip.compress(b"\x89HDF\r\n"), r"binary file \(HDF5"),
        (np.random.default_rng(0).bytes(3000).replace(b"\0", b""), "is a binary file"),
        (zipped({"a.csv": TEXT, "b.csv": TEXT}), "archive of 2 files"),
    ],
    ids=range(5),
)
def test_a_binary_file_is_called_that(tmp_path, data, cause):
    (tmp_path / "t.csv").write_bytes(data)
    with pytest.raises(InputError, match=cause):
        read_tracks(tmp_path / "t.csv")
