from dataclasses import replace

import numpy as np
import pytest
import scipy.io
import yaml
from scipy.spatial.transform import Rotation

from swarmscope.core.cameras.ground import in_first_cameras_axes
from swarmscope.core.cameras.importing import Hints, import_calibration
from swarmscope.core.errors import InputError
from swarmscope.core.simulator.rig import bar_rig

from helpers import random_camera

RNG = np.random.default_rng(0)
RIG = [random_camera(RNG, f"cam{k}", fisheye=k == 2, terms=4) for k in range(3)]
POINTS_M = RNG.normal(0, 0.2, (20, 3))
AHEAD_M = POINTS_M @ RIG[0].rotation.T + RIG[0].translation_m


def assert_sees_as_the_rig(cameras):
    for camera, true in zip(cameras, RIG, strict=False):
        assert (camera.name, camera.size_px, camera.fisheye) == (true.name, true.size_px, true.fisheye)
        assert camera.project(AHEAD_M) == pytest.approx(true.project(POINTS_M), abs=1e-3)


def transform(camera):
    return np.block([[camera.rotation, camera.translation_m[:, None]], [np.zeros(3), 1]])


def kalibr(key="T_cn_cnm1"):
    chain = {}
    for k, c in enumerate(RIG):
        chain[c.name] = {
            "camera_model": "pinhole",
            "intrinsics": c.matrix[[0, 1, 0, 1], [0, 1, 2, 2]].tolist(),
            "distortion_model": "equidistant" if c.fisheye else "radtan",
            "distortion_coeffs": c.distortion.tolist(),
            "resolution": list(c.size_px),
        }
        if key == "T_imu_cam":
            chain[c.name][key] = np.linalg.inv(transform(c)).tolist()
        elif k:
            chain[c.name][key] = (transform(c) @ np.linalg.inv(transform(RIG[k - 1]))).tolist()
    return yaml.dump(chain)


@pytest.mark.parametrize("text", [kalibr(), "%YAML:1.0\n" + kalibr("T_imu_cam")], ids=["chain", "inertial"])
def test_kalibr(tmp_path, text):
    (tmp_path / "camchain.yaml").write_text(text)
    cameras = import_calibration([tmp_path / "camchain.yaml"], Hints())
    assert len(cameras) == 3
    assert_sees_as_the_rig(cameras)


def test_ros_undoes_the_rectification(tmp_path):
    pair = in_first_cameras_axes(RIG[:2])
    baseline_m = np.linalg.norm(pair[1].centre_m)
    rectified = Rotation.align_vectors([[1, 0, 0]], [pair[1].centre_m])[0].as_matrix()
    paths = [tmp_path / "left.yaml", tmp_path / "right.yaml"]

    def write(shift_m):
        for k, (path, c) in enumerate(zip(paths, pair, strict=True)):
            matrices = {
                "camera_matrix": c.matrix,
                "distortion_coefficients": c.distortion,
                "rectification_matrix": rectified @ c.rotation.T,
                "projection_matrix": np.array(
                    [[700, 0, 600, -700 * k * shift_m], [0, 700, 500, 0], [0, 0, 1, 0]]
                ),
            }
            entries = {"image_width": 1280, "image_height": 960, "camera_name": f"narrow_stereo/{c.name}"}
            entries |= {key: {"data": value.ravel().tolist()} for key, value in matrices.items()}
            path.write_text(yaml.dump(entries | {"distortion_model": "plumb_bob"}))

    write(baseline_m)
    assert_sees_as_the_rig(import_calibration(paths, Hints()))
    with pytest.raises(InputError, match="Give all"):
        import_calibration(paths[:1], Hints())
    write(0)
    with pytest.raises(InputError, match="one by one"):
        import_calibration(paths, Hints())


def test_openptv_projects_by_its_own_equations(tmp_path):
    (tmp_path / "cal").mkdir()
    (tmp_path / "parameters").mkdir()
    parameters = "2\nimg/a\ncal/a\nimg/b\ncal/b\n1\n0\n1\n1280\n1024\n0.012\n0.011\n0\n1\n1\n{}\n0\n"
    (tmp_path / "parameters/ptv.par").write_text(parameters.format(1))
    paths, wanted = [tmp_path / f"cal/cam{k}.tif.ori" for k in (1, 2)], []
    k1, k2, k3, p1, p2, stretch, shear = added = (2e-4, -1e-6, 1e-9, 1e-4, -2e-4, 1.01, 0.003)
    for path, centre_mm, angles in zip(
        paths, ([-300, 50, 2000], [400, 0, 1900]), ([0.1, -0.15, 0.2], [-0.05, 0.2, 3.0]), strict=True
    ):
        about = [Rotation.from_rotvec(turn).as_matrix() for turn in np.diag(angles)]
        axes = about[0] @ about[1] @ about[2]
        np.savetxt(path, np.vstack([centre_mm, angles, axes, [0.2, -0.1, 20], [0, 0, 100]]))
        np.savetxt(path.with_suffix(".addpar"), [added])
        local = (1000 * POINTS_M - centre_mm) @ axes
        x, y = (-20 * local[:, :2] / local[:, 2:] + [0.2, -0.1]).T
        r2 = x * x + y * y
        radial = 1 + k1 * r2 + k2 * r2**2 + k3 * r2**3
        x, y = (
            x * radial + p1 * (r2 + 2 * x * x) + 2 * p2 * x * y,
            y * radial + p2 * (r2 + 2 * y * y) + 2 * p1 * x * y,
        )
        wanted.append(
            [640 + stretch * (x - np.sin(shear) * y) / 0.012, 512 - stretch * np.cos(shear) * y / 0.011]
        )
    cameras = import_calibration(paths, Hints())
    assert [camera.name for camera in cameras] == ["cam1", "cam2"]
    assert np.array([c.project(POINTS_M).T for c in cameras]) == pytest.approx(np.array(wanted), abs=1e-3)
    (tmp_path / "parameters/ptv.par").write_text(parameters.format(1.33))
    with pytest.raises(InputError, match="refraction"):
        import_calibration(paths, Hints())


def coefficients(cameras, origin):
    flip = np.array([[1, 0, 0], [0, -1, 720], [0, 0, 1]]) if origin == "bottom" else np.eye(3)
    projections = [flip @ c.matrix @ transform(c)[:3] for c in cameras]
    return np.transpose([p.ravel()[:11] / p[2, 3] for p in projections])


BAR, AIM_M = bar_rig(2, (960, 720), 36, 0.3, 2.0)  # its origin is on the ground, behind the lenses
PARALLEL = [replace(BAR[0], rotation=np.eye(3), translation_m=np.array([x, 0, 2])) for x in (0.15, -0.15)]


@pytest.mark.parametrize("rig", [BAR, PARALLEL], ids=["converging", "parallel"])
@pytest.mark.parametrize("origin", ["top", "bottom"])
def test_only_the_wrong_origin_is_called_mirrored(tmp_path, rig, origin):
    np.savetxt(tmp_path / "dltCoefs.csv", coefficients(rig, origin), delimiter=",")
    for given in ("top", "bottom"):
        warnings = []
        import_calibration([tmp_path / "dltCoefs.csv"], Hints("m", (960, 720), (), given), warnings.append)
        assert [f"--origin {origin}" in w and "mirrored" in w for w in warnings] == [True] * (given != origin)


def test_one_mirrored_camera_is_named(tmp_path):
    mixed, warnings = (
        np.column_stack([coefficients(PARALLEL, "top")[:, 0], coefficients(PARALLEL, "bottom")[:, 1]]),
        [],
    )
    np.savetxt(tmp_path / "dltCoefs.csv", mixed, delimiter=",")
    import_calibration([tmp_path / "dltCoefs.csv"], Hints("m", (960, 720), (), "top"), warnings.append)
    assert "behind cam2" in warnings[0]


def test_easywand_states_its_sizes_and_its_undistortion_is_missed_aloud(tmp_path):
    data = {"coefs": coefficients(BAR, "bottom"), "imageWidth": [960, 960], "imageHeight": [720, 720]}
    scipy.io.savemat(path := tmp_path / "dusk_easyWandData.mat", {"easyWandData": data})
    (tmp_path / "dusk_cam1Tforms.mat").touch()
    warnings = []
    cameras = import_calibration([path], Hints("m", origin="bottom"), warnings.append)
    for camera, true in zip(cameras, BAR, strict=True):
        wanted = replace(true, distortion=np.zeros(5)).project(AIM_M + POINTS_M)
        assert camera.project(AIM_M + POINTS_M) == pytest.approx(wanted, abs=1e-3)
    assert ["distortion is not imported" in words for words in warnings] == [True]


@pytest.mark.parametrize(
    ("name", "text", "cause"),
    [
        ("camchain.yaml", kalibr().replace("pinhole", "ds"), "cam0: the double-sphere.*pinhole-equi"),
        ("camchain.yaml", kalibr().replace("T_cn_cnm1", "T"), "cam1: T_cn_cnm1 is missing"),
        ("camchain.yaml", kalibr() + "\t- [", "line .*not valid YAML"),
        ("results-cam.txt", "Calibration results \n====\n", "Kalibr.*camchain.yaml"),
        ("ost.txt", "# oST version 5.0 parameters\n", "ROS.*left.yaml"),
        ("calibrationdata.tar.gz", "\0", "Unpack"),
        ("prof.txt", "1 2000 1920 1080 960 540 1\n", "easyWand.*--focal-px"),
        ("cam1.tif.addpar", "0 0 0 0 0 1 0", r"\.ori"),
        ("cam1.tif.ori", "0 0 0", "ptv.par"),
        ("stereo.npz", "\0", "calibration.toml"),
    ],
    ids=lambda value: value[:20],
)
def test_what_cannot_be_read_is_named_with_the_way_out(tmp_path, name, text, cause):
    (tmp_path / name).write_text(text)
    with pytest.raises(InputError, match=cause):
        import_calibration([tmp_path / name], Hints())
