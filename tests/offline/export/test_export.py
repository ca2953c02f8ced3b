import json
import zipfile
from dataclasses import replace
from importlib.metadata import version

import av
import numpy as np
import pandas as pd
import pytest
import xarray
import yaml
from scipy.io import loadmat

from swarmscope.core.errors import InputError
from swarmscope.core.footage.browsing import Browser
from swarmscope.core.footage.movie import write_movie
from swarmscope.core.footage.opening import open_footage
from swarmscope.core.footage.recording import View
from swarmscope.offline.export.formats import export
from swarmscope.offline.results.facts import ResultFacts
from swarmscope.offline.results.reading import open_automatic
from swarmscope.offline.review.desk import Desk

from helpers import run


@pytest.fixture(scope="module")
def opened(tracked_take):
    return open_automatic(tracked_take), pd.read_csv(tracked_take / "result/tracks.csv")


def test_tables_hold_every_column(opened, tmp_path):
    result, expected = opened
    mat = loadmat(export(result, tmp_path, "mat"), simplify_cells=True)
    assert mat["couples"]["male_track_id"] == result.couples[0].male_track_id
    for table in (
        pd.read_csv(export(result, tmp_path / "t.CSV", None)),
        pd.read_parquet(export(result, tmp_path / "t.parquet", None)),
        pd.DataFrame(mat["tracks"]),
    ):
        pd.testing.assert_frame_equal(table, expected, check_dtype=False)


def test_roles_go_wherever_there_is_room(opened, tmp_path):
    result, expected = opened
    roles = np.where(expected.track_id == 2, "other", "mâle, 5%").tolist()
    result = replace(result, tracks=replace(result.tracks, role=np.array(roles)))
    for table in (
        pd.read_csv(export(result, tmp_path, "csv")),
        pd.read_parquet(export(result, tmp_path, "parquet")),
        pd.DataFrame(loadmat(export(result, tmp_path, "mat"), simplify_cells=True)["tracks"]),
    ):
        assert (table.columns[-1], table.role.tolist()) == ("role", roles)
    role = xarray.open_dataset(export(result, tmp_path, "netcdf")).role
    assert role.sel(individual=["id_1", "id_2"]).values.tolist() == ["mâle, 5%", "other"]


def test_movement_accepts_the_netcdf(opened, tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(tmp_path))  # it keeps a log there
    from movement.kinematics import compute_speed
    from movement.validators.datasets import ValidPosesInputs

    result, expected = opened
    is_singular = tuple(map(int, version("movement").split(".")[:2])) >= (0, 17)
    dataset = xarray.open_dataset(export(result, tmp_path / "t.nc", None, is_singular))
    ValidPosesInputs.validate(dataset)
    own, ending = expected[expected.track_id == result.couples[0].female_track_id], "" if is_singular else "s"
    chosen = {f"individual{ending}": f"id_{own.track_id.iloc[0]}", f"keypoint{ending}": "centroid"}
    position = dataset.position.sel(chosen).dropna("time")
    assert np.allclose(position, own[["x_m", "y_m", "z_m"]])
    assert np.allclose(position.time, own.time_s)
    assert np.allclose(compute_speed(position)[1:-1], np.linalg.norm(own.iloc[1:-1, 6:9], axis=1), atol=0.25)
    assert "individual" in xarray.open_dataset(export(result, tmp_path / "s.nc", None)).dims


def braid_table(archive, name):
    return pd.read_csv(archive.open(f"{name}.csv.gz"), compression="gzip")


def test_braids_own_reader_opens_the_braidz(opened, tmp_path):
    braid = pytest.importorskip("pybraidz_chunked_iter", reason="pybraidz-chunked-iter is not installed")
    result, expected = opened
    for undated in (result, replace(result, facts=ResultFacts())):
        chunks = braid.chunk_on_duration(str(export(undated, tmp_path / "t.braidz", None)), 1)
        states = pd.concat(pd.DataFrame(chunk["data"]) for chunk in chunks).sort_values(["obj_id", "frame"])
        assert np.allclose(states[["x", "y", "z"]], expected[["x_m", "y_m", "z_m"]])


def test_our_braidz_comes_back_as_it_went(opened, tmp_path):
    tracks, back = opened[0].tracks, open_automatic(export(opened[0], tmp_path / "t.braidz", None))
    assert (back.fps, back.tracks.words_by_track("role")) == (25, tracks.words_by_track("role"))
    for name in ("frame", "position_m", "velocity_m_s", "position_covariance_m2", "velocity_sd_m_s"):
        assert getattr(back.tracks, name) == pytest.approx(getattr(tracks, name))


def test_the_braidz_has_what_braids_parser_demands(opened, tmp_path):
    result, expected = opened
    with zipfile.ZipFile(export(result, tmp_path / "t.braidz", None)) as archive:
        assert yaml.safe_load(archive.read("braid_metadata.yml"))["schema"] == 3
        assert braid_table(archive, "cam_info").cam_id.tolist() == ["left", "right"]
        assert len(braid_table(archive, "data2d_distorted").columns) == 15
        rate, parameters = braid_table(archive, "textlog").message
        states = braid_table(archive, "kalman_estimates")
    assert (rate, list(json.loads(parameters))) == ("MainBrain running at 25.0 fps, ()", ["tracking_params"])
    assert (len(states.columns), states.frame.is_monotonic_increasing) == (18, True)
    states = states.sort_values(["obj_id", "frame"])
    assert np.allclose(states[["x", "zvel"]], expected[["x_m", "vz_m_s"]])
    assert np.allclose(states.P12, expected.sd_y_m * expected.sd_z_m * expected.corr_yz, atol=0)
    assert np.allclose(states.timestamp - result.manifest.started.timestamp(), expected.time_s, atol=1e-5)


def test_the_video_rings_each_animal(opened, tmp_path):
    result, _ = opened
    with av.open(export(result, tmp_path / "t.mp4", None)) as video:
        pictures = [frame.to_ndarray(format="rgb24") for frame in video.decode(video=0)]
    assert len(pictures) == len(result.frames)
    coloured = np.ptp(pictures[60].astype(int), axis=2) > 40
    for view, camera in enumerate(result.cameras):
        for x, y in camera.project(result.tracks.position_m[result.tracks.frame == 60]).astype(int):
            assert coloured[max(y - 11, 0) : y + 11, 480 * view + max(x - 11, 0) : 480 * view + x + 11].any()
    assert coloured.mean() < 0.05


def test_a_video_can_be_browsed_in_any_order(tmp_path):
    write_movie(
        tmp_path / "v.mp4", (np.full((33, 47, 3), 20 + 5 * (k % 41), np.uint8) for k in range(1300)), 25
    )
    browser = Browser(View("v", open_footage(tmp_path / "v.mp4"), 0, (48, 34)))
    for frame in [1200, 1199, 1201, 3, 800, 750, 749, 1299, 0]:
        assert browser.image(frame)[10, 10] == pytest.approx(20 + 5 * (frame % 41), abs=2)
    assert browser.image(1300) is None


def test_edits_are_exported_and_the_result_is_never_overwritten(result, tmp_path):
    desk = Desk(open_automatic(result))
    deleted = desk.doubt.track
    desk.delete()
    assert "1 decision " in run("export", result, "--out", tmp_path / "t.csv").stdout
    assert deleted not in pd.read_csv(tmp_path / "t.csv").track_id.values
    for out, kind, cause in ((result, "csv", "not overwritten"), (tmp_path / "t.xls", None, "end the name")):
        with pytest.raises(InputError, match=cause):
            export(desk.result, out, kind)
