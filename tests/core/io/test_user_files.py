"""Calibrations, settings and track tables, as people save them."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from swarmscope.core.cameras.calibration_file import read_calibration, write_calibration
from swarmscope.core.errors import InputError
from swarmscope.core.io.files import read_text, replacing
from swarmscope.core.io.tables import read_numbers
from swarmscope.core.io.track_table import TrackTable, read_tracks, write_tracks
from swarmscope.core.settings import load_settings

from helpers import HOSTILE, csv_rows, random_camera

TABLE = "track_id,frame,x_m,y_m,z_m\n1,0,0.5,-1.25,2\n2,0,3,4,5.5\n"


@pytest.fixture
def calibration(tmp_path):
    rng = np.random.default_rng(0)
    cameras = [random_camera(rng, f"caméra {k}", fisheye=k == 1) for k in range(12)]
    write_calibration(tmp_path / "calibration.toml", cameras)
    return tmp_path / "calibration.toml", cameras


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
def test_a_calibration_comes_back_in_order(calibration, encoding):
    path, cameras = calibration
    path.write_bytes(path.read_text("utf-8").replace("\n", "\r\n").encode(encoding))
    point = np.array([[0.1, 0.2, 0.3]])
    for loaded, camera in zip(read_calibration(path), cameras, strict=True):
        assert loaded.name == camera.name
        assert loaded.project(point) == pytest.approx(camera.project(point))


def test_stated_units_are_believed_at_any_scale(calibration):
    path, cameras = calibration
    write_calibration(path, [replace(c, translation_m=c.translation_m * 1000) for c in cameras])
    assert read_calibration(path)[3].centre_m == pytest.approx(1000 * cameras[3].centre_m)
    path.write_text(path.read_text().replace('"m"', '"mm"'))
    assert read_calibration(path)[3].centre_m == pytest.approx(cameras[3].centre_m)


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ('units = "m"', "", "units of length are not stated"),
        ('units = "m"', 'units = "squares"', "unknown units"),
        ("translation", "position", "translation is missing"),
        (" 1280,", ' "wide",', "size must be 2 numbers"),
        ("caméra 1", "caméra 0", "two cameras are called"),
        ("[cam_3]", "[cam_3", "not valid TOML"),
    ],
)
def test_a_broken_calibration_names_its_fault(calibration, old, new, cause):
    path, _ = calibration
    path.write_text(path.read_text("utf-8").replace(old, new), "utf-8")
    with pytest.raises(InputError, match=cause):
        read_calibration(path)


def test_anipose_result_with_a_copied_camera_is_refused(public_data, tmp_path):
    text = (public_data / "charuco/anipose-calibration.toml").read_text()
    (tmp_path / "c.toml").write_text(text + '\nunits = "mm"\n')
    with pytest.raises(InputError, match="side and top stand at the same place"):
        read_calibration(tmp_path / "c.toml")


def test_flags_override_a_settings_file_and_typos_are_named(tmp_path):
    (tmp_path / "s.toml").write_text("seed = 3\n[tracker]\nmax_speed_m_s = 2\ngate = 9\n")
    settings = load_settings(tmp_path / "s.toml", {"seed": None, "tracker.max_speed_m_s": 1.0})
    assert (settings.seed, settings.tracker.max_speed_m_s, settings.tracker.gate) == (3, 1, 9)
    (tmp_path / "s.toml").write_text("[tracker]\ngait = 9\n")
    with pytest.raises(InputError, match=r"s\.toml: tracker\.gait: no such setting"):
        load_settings(tmp_path / "s.toml", {})


@pytest.mark.parametrize(
    "data",
    [
        TABLE.encode("utf-8-sig"),
        TABLE.replace(",", "\t").encode("utf-16"),
        TABLE.replace(",", ";").replace(".", ",").encode(),
        ("Essaim de Donéguébougou\n\n" + TABLE.upper().replace("\n", ",,\r\n") + ",,,,\n").encode("cp1252"),
        TABLE.replace(",", " , ").encode(),
    ],
)
def test_a_table_reads_the_same_however_it_was_saved(tmp_path, data):
    (tmp_path / "t.csv").write_bytes(data)
    assert read_tracks(tmp_path / "t.csv").position_m.tolist() == [[0.5, -1.25, 2], [3, 4, 5.5]]


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("z_m", "z", "no column z_m"),
        ("5.5", "high", "line 3: z_m 'high' is not a number"),
        ("2,0,3", "1,0,3", "line 3: frame '0' occurs twice"),
        ("2,0,3", "2,1.5,3", "whole number"),
        ("5.5", "5,5", "more values than the header"),
    ],
)
def test_a_broken_table_names_its_fault(tmp_path, old, new, cause):
    (tmp_path / "t.csv").write_text(TABLE.replace(old, new))
    with pytest.raises(InputError, match=cause):
        read_tracks(tmp_path / "t.csv")


@given(st.integers(0, len(TABLE)), st.binary(max_size=12))
def test_a_damaged_table_is_read_or_refused(tmp_path_factory, offset, damage):
    path = tmp_path_factory.getbasetemp() / "fuzz.csv"
    path.write_bytes(TABLE.encode()[:offset] + damage + TABLE.encode()[offset:])
    try:
        assert np.isfinite(read_tracks(path).position_m).all()
    except InputError as error:
        assert "fuzz.csv" in str(error)


def test_a_track_table_survives_the_file(simulation, tmp_path):
    truth = simulation.truth()
    roots = np.random.default_rng(0).normal(0, 1e-3, (len(truth), 3, 5))
    table = replace(truth, position_covariance_m2=roots @ roots.transpose(0, 2, 1))
    write_tracks(tmp_path / "t.csv", table)
    loaded = read_tracks(tmp_path / "t.csv")
    assert loaded.velocity_m_s == pytest.approx(table.velocity_m_s, abs=1e-6)
    assert loaded.position_covariance_m2 == pytest.approx(table.position_covariance_m2, rel=2e-3, abs=1e-10)
    assert loaded.fps() == pytest.approx(25)


def test_a_failed_write_leaves_the_old_file(tmp_path):
    (tmp_path / "a").write_text("old")
    with pytest.raises(ZeroDivisionError), replacing(tmp_path / "a") as file:
        file.write(b"new")
        raise ZeroDivisionError
    assert [(path.name, path.read_text()) for path in tmp_path.iterdir()] == [("a", "old")]


def test_another_alphabets_code_page_is_refused(tmp_path):
    (path := tmp_path / "notes").write_bytes("site\nDonéguébougou 25°C, créée".encode("cp1252"))
    assert read_text(path) == "site\nDonéguébougou 25°C, créée"
    for text, encoding in ("Рой комаров", "cp1251"), ("蚊子的婚飞群体", "gbk"):
        path.write_bytes(f"site\n{text}".encode(encoding))
        with pytest.raises(InputError, match="UTF-8"):
            read_text(path)


def test_neither_a_total_nor_a_spoilt_first_row_passes_unnoticed(tmp_path):
    (path := tmp_path / "t.csv").write_text(
        "track_id,frame,x_m,y_m,z_m\n1,1,1,1,1\n1,2,1,1,1\nTotal,3,2,2,2\n"
    )
    with pytest.raises(InputError, match="line 4: a row of totals"):
        read_tracks(path)
    path.write_text("1,-1,#REF!,20,30,40\n2,-1,10,20,30,40\n")
    with pytest.raises(InputError, match="#REF!"):
        read_numbers(path, "six numbers", 6)


def test_a_large_table_names_its_bad_cell_and_its_total_too(tmp_path):
    body = "track_id,frame,x_m,y_m,z_m\n" + "".join(f"1,{k},0.125,0.125,0.125\n" for k in range(100_000))
    for last, cause in (
        (" Total,3,2,2,2", "a row of totals"),
        ("1,100000, wet ,2,2", "x_m 'wet'"),
        ("2,1.000,2,2,2", "frame '1.000' is not a plain"),
    ):
        (tmp_path / "t.csv").write_text(body + last)
        with pytest.raises(InputError, match=f"line 100002: {cause}"):
            read_tracks(tmp_path / "t.csv")


@pytest.mark.parametrize("count", [0, 8, 40_001])  # the last is read in bulk, and written in several blocks
def test_roles_are_the_last_column_and_any_words_come_back(tmp_path, count):
    words = ["swarm", "other", "", "mâle, 100%d", HOSTILE, "'quoted'", "two\nlines"]
    frames, zeros, role = np.arange(count), np.zeros((count, 3)), np.resize(words, count)
    write_tracks(tmp_path / "t.csv", TrackTable(frames // 9, frames, frames / 25, zeros, zeros, role=role))
    assert (tmp_path / "t.csv").read_text("utf-8").splitlines()[0].endswith(",vz_m_s,role")
    assert read_tracks(tmp_path / "t.csv").role.tolist() == role.tolist()
    assert not any(row["role"].startswith("=") for row in csv_rows(tmp_path / "t.csv"))


def test_a_table_without_roles_gains_none(tmp_path):
    (tmp_path / "t.csv").write_text(TABLE)
    write_tracks(tmp_path / "t.csv", read_tracks(tmp_path / "t.csv"))
    assert read_tracks(tmp_path / "t.csv").role is None
