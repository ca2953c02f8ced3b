import json
import zipfile
from dataclasses import replace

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
    assert role.sel(individuals=["id_1", "id_2"]).values.tolist() == ["mâle, 5%", "other"]


def test_movement_accepts_the_netcdf(opened, tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(tmp_path))  # it keeps a log there
    from movement.kinematics import compute_speed
    from movement.validators.datasets import ValidPosesInputs

    result, expected = opened
    dataset = xarray.open_dataset(export(result, tmp_path / "t.nc", None))
    ValidPosesInputs.validate(dataset)
    own = expected[expected.track_id == result.couples[0].female_track_id]
    position = dataset.position.sel(individuals=f"id_{own.track_id.iloc[0]}", keypoints="centroid").dropna(
        "time"
    )
    assert np.allclose(position, own[["x_m", "y_m", "z_m"]])
    assert np.allclose(position.time, own.time_s)
    assert np.allclose(compute_speed(position)[1:-1], np.linalg.norm(own.iloc[1:-1, 6:9], axis=1), atol=0.25)
    assert (
        "individual" in xarray.open_dataset(export(result, tmp_path / "s.nc", None, singular_names=True)).dims
    )


def test_the_braidz_has_what_braids_parser_demands(opened, tmp_path):
    result, expected = opened
    with zipfile.ZipFile(export(result, tmp_path / "t.braidz", None)) as archive:
        assert yaml.safe_load(archive.read("braid_metadata.yml"))["schema"] == 3
        assert pd.read_csv(archive.open("cam_info.csv")).cam_id.tolist() == ["left", "right"]
        assert len(pd.read_csv(archive.open("data2d_distorted.csv")).columns) == 15
        rate, parameters = pd.read_csv(archive.open("textlog.csv")).message
        states = pd.read_csv(archive.open("kalman_estimates.csv"))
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
    assert "1 decision(s)" in run("export", result, "--out", tmp_path / "t.csv").stdout
    assert deleted not in pd.read_csv(tmp_path / "t.csv").track_id.values
    for out, kind, cause in ((result, "csv", "not overwritten"), (tmp_path / "t.xls", None, "end the name")):
        with pytest.raises(InputError, match=cause):
            export(desk.result, out, kind)
