import json
import re
import shutil
from dataclasses import replace

import av
import cv2
import numpy as np
import onnx
import pytest
from onnx import TensorProto, helper, numpy_helper

from swarmscope.core.cameras.board import Board
from swarmscope.core.cameras.calibration_file import calibration_text, parse_calibration, write_calibration
from swarmscope.core.errors import InputError
from swarmscope.core.events.batch import EDGE, Batch
from swarmscope.core.events.encoding import encode_evt3, evt3_header, header_bytes
from swarmscope.core.footage.board_pictures import calibrate_folders
from swarmscope.core.footage.recording import open_recording
from swarmscope.core.progress import no_progress
from swarmscope.core.simulator.board import board_light
from swarmscope.core.simulator.event_sensor import EventSensor, SensorModel
from swarmscope.core.simulator.event_stream import EventStream, Stage
from swarmscope.core.simulator.simulation import Scene, Simulation
from swarmscope.core.simulator.tank import Tank, TankScene
from swarmscope.offline.analysis.evaluation import evaluate
from swarmscope.offline.behaviour.given import Given, given_for
from swarmscope.offline.events.boxes import Boxes, centres, read_mot, read_yolo
from swarmscope.offline.events.classical import ClassicalDetector
from swarmscope.offline.events.crossings import untangled
from swarmscope.offline.events.fusion import fuse
from swarmscope.offline.events.inputs import Input, Pictures
from swarmscope.offline.events.networks import YoloDetector
from swarmscope.offline.events.overlay import fit_homography, through_lenses, write_overlay
from swarmscope.offline.events.pipeline import BoxSettings, Source, open_views, propose_labels, track_boxes
from swarmscope.offline.events.scores import average_precisions, mot_scores
from swarmscope.offline.events.sort import SortSettings, link
from swarmscope.offline.export.formats import export
from swarmscope.offline.report.writing import report_on
from swarmscope.offline.results.footage import open_shots
from swarmscope.offline.results.reading import open_automatic
from swarmscope.offline.review.desk import Desk
from swarmscope.offline.swarm import track

from helpers import csv_rows, run


@pytest.fixture(scope="module")
def tank(tmp_path_factory):
    simulated, folder = (
        Tank(TankScene(seed=2, fish=2, seconds=4, fps=40, size_px=(360, 360))),
        tmp_path_factory.mktemp("tank"),
    )
    simulated.write(folder)
    yield simulated, folder
    shutil.rmtree(folder)


@pytest.mark.parametrize(
    ("kind", "per_frame", "sort"),
    [("frames", 1, False), ("intensity", 3, False), ("surface", 1, False), ("intensity", 1, True)],
)
def test_two_views_are_fused_into_3d(tank, tmp_path, kind, per_frame, sort):
    simulated, folder = tank
    settings = BoxSettings(input=Input(kind=kind), updates_per_frame=per_frame, sort=sort)
    tracks, _ = track_boxes(Source(folder, fps=40), tmp_path, settings)
    figures = evaluate(simulated.truth(), tracks, 40, 0.02)
    assert (figures["idf1"] > 0.9, figures["position_rms_mm"] < 3) == (True, True)
    assert read_mot(next(tmp_path.glob("boxes-top*"))).step.max() == 160 * per_frame - 1
    assert json.loads((tmp_path / "result.json").read_text())["verdict"] == "good"


@pytest.mark.parametrize("sort", [False, True])
def test_a_models_boxes_heed_the_number_of_animals_and_one_left_out_spoils_the_verdict(
    tank, tmp_path, monkeypatch, sort
):
    source = Source(tank[1], "top", 40)
    outlines = ClassicalDetector(Pictures(open_views(source, False)[0].views[0], Input(kind="frames"), None))
    model = type("Model", (), {"trained_input": "", "__call__": lambda _, picture: outlines(picture)})()
    monkeypatch.setattr("swarmscope.offline.events.pipeline.YoloDetector", lambda *_: model)
    for animals in 2, 1:
        settings = BoxSettings(input=Input(kind="frames"), model="m.onnx", animals=animals, sort=sort)
        tracks, _ = track_boxes(source, tmp_path, settings)
        assert np.median(np.bincount(tracks.frame[tracks.views > 0])) == animals
        assert (json.loads((tmp_path / "result.json").read_text())["verdict"] == "good") == (animals == 2)


@pytest.mark.parametrize("seed", range(4))
def test_a_fish_that_one_view_loses_for_seconds_does_not_run_off(seed):
    simulated, rng = Tank(TankScene(seed=seed, fish=1, seconds=10, fps=60)), np.random.default_rng(seed)
    frames, views = np.array(simulated.frames), []
    cameras = [camera for camera in simulated.cameras.values() if not camera.is_event]
    for camera, seen in zip(cameras, (frames >= 0, (frames < 150) | (frames >= 450)), strict=True):
        box_px = simulated.boxes_px(camera.name, frames)[:, 0] + rng.normal(0, 0.5, (len(frames), 4))
        views.append(Boxes(frames, np.ones_like(frames), box_px, np.ones(len(frames))).select(seen))
    tracks = fuse(cameras, views, 60, 1, 3.0)
    assert tracks.frame.tolist() == frames.tolist()
    # Its depth is unknown meanwhile, but not by more than the tank's width.
    assert np.linalg.norm(tracks.position_m - simulated.truth().position_m, axis=1).max() < 0.2


@pytest.mark.parametrize("kind", ["intensity", "surface"])
def test_a_fish_that_rests_for_three_seconds_stays_in_view(tmp_path, kind):
    def discs(times_s):
        x_px = (
            40 + 60 * (np.minimum(times_s, 1) + np.maximum(times_s - 4, 0))[:, None] + np.arange(-12, 13, 2)
        )
        return np.stack([x_px, 0 * x_px + 30, 0 * x_px + 4], axis=2)

    stream = EventStream(Stage(np.ones((60, 200), np.float32), discs, 0.65, 0.01), -0.5, 0)
    (tmp_path / "a.raw").write_bytes(header_bytes(stream.header) + stream.advance(5, np.arange(150) / 30))
    settings = BoxSettings(input=Input(kind=kind), max_age_s=0.5)
    tracks, _ = track_boxes(Source(tmp_path / "a.raw"), tmp_path / "out", settings)
    resting = tracks.select((tracks.frame > 30) & (tracks.frame <= 120))
    assert (set(tracks.track_id), resting.views.sum()) == ({1}, 90)
    assert abs(resting.position_m[:, :2] - [100, 30]).max() < 2


@pytest.mark.parametrize("other_size", [0.4, 0.0], ids=["unlike", "alike"])
def test_a_swap_at_a_crossing_is_undone_by_sizes_or_by_motion_alone(other_size):
    """Two pass through each other every 60 steps. At the third time, their tracks change animals."""
    rng, (steps, animals) = np.random.default_rng(0), np.indices((480, 2)).reshape(2, -1)
    x_px = 50 * np.cos(np.pi * steps / 60) * (2 * animals - 1)
    is_shared, ids = abs(x_px) < 8, np.where(steps >= 150, 1 - animals, animals)
    order = np.lexsort((ids, steps))
    box_px = np.column_stack([x_px - 10, 0 * x_px, x_px + 10, 0 * x_px + 5])
    boxes = Boxes(steps, ids, box_px, np.where(is_shared, 0.5, 1.0)).select(order)
    log_sizes = other_size * animals[:, None] + rng.normal(0, 0.05, (len(steps), 2))
    found = untangled(boxes, log_sizes[order], 30)
    assert found.track_id.tolist() == animals[order].tolist()


def test_a_swarm_before_two_event_cameras_gives_its_couple(tmp_path):
    scene = Scene(
        animals=6,
        frames=150,
        size_px=(480, 360),
        view_deg=30,
        body_radius_m=0.003,
        hedge=0,
        couplings_s=(4.0,),
    )
    simulation, pulses_s = Simulation(scene), (1e-4 + np.arange(150) / 25).tolist()
    write_calibration(tmp_path / "calibration.toml", [replace(c, is_event=True) for c in simulation.cameras])
    for view, camera in enumerate(simulation.cameras):
        stream = EventStream(simulation.stage(view), 0.0, view)
        (tmp_path / f"{camera.name}.raw").write_bytes(
            header_bytes(stream.header) + stream.advance(5.99, pulses_s)
        )
    track(tmp_path, tmp_path / "result", fps=25, exposure_s=0.025)
    (couple,) = csv_rows(tmp_path / "result/couples.csv")
    assert int(couple["start_frame"]) == pytest.approx(100, abs=10)


def test_review_report_and_export_work_on_tracks_from_events(tank, tmp_path):
    track_boxes(Source(tank[1]), tmp_path, BoxSettings())
    result = open_automatic(tmp_path)
    desk = Desk(result)
    desk.go_to(1, 80)
    desk.split()
    desk.join()
    (shot, _) = open_shots(result)
    x, y = shot.camera.project(desk.draft.position_at(1, 120)[None])[0].round().astype(int)
    assert shot.browser.image(120)[y - 6 : y + 7, x - 6 : x + 7].min() < 100
    assert given_for(result).subject == "animals"
    page = next(report_on(tmp_path, said=Given(subject="<{guppies}>"))).read_text().partition("Attanasi A")[0]
    figures = "".join(path.read_text() for path in (tmp_path / "analysis/figures").glob("*.svg"))
    assert "with 2 decisions" in page
    assert "&lt;{guppies}&gt; at a time" in page and "&lt;{guppies}&gt; per m²" in figures
    assert not re.findall(
        r"(?i)\b(?:males?|females?|swarm|matings?)\b", re.sub(r'src="[^"]*"', "", page) + figures
    )
    assert export(result, tmp_path / "t.mp4", None).stat().st_size > 1000


def test_sort_reaches_its_published_score(public_data, tmp_path):
    folder = public_data / "mot/TUD-Campus"
    outcome = run(
        "events",
        "sort",
        folder / "det.txt",
        "--out",
        tmp_path / "t.txt",
        "--truth",
        folder / "gt.txt",
        "--json",
    )
    assert json.loads(outcome.stdout)["mota"] >= 62
    assert mot_scores(read_mot(folder / "gt.txt"), read_mot(tmp_path / "t.txt"))["mota"] >= 62


def test_patient_sort_holds_identities_through_a_merged_box_and_a_rest():
    def detections():
        for step in range(120):
            a, b = (
                np.array([2 * min(step, 80), 0, 2 * min(step, 80) + 30, 10, 1.0]),
                np.array([150 - 2 * step, 4, 180 - 2 * step, 14, 1.0]),
            )
            merged = [np.append(np.minimum(a, b)[:2], np.maximum(a, b)[2:])]
            yield step, np.array(merged if abs(a[0] - b[0]) < 30 else [b] if 80 < step < 110 else [a, b])

    tracks = link(detections(), SortSettings.patient(50, 1))
    ends_px = [centres(tracks.box_px)[rows[-1], 0] for rows in tracks.rows_by_track().values()]
    assert ends_px == pytest.approx([175, -73], abs=3)
    assert len(link(detections(), SortSettings()).rows_by_track()) > 2


def test_the_scores_on_cases_with_known_answers():
    truth = np.array([[0, 0, 10, 10], [20, 0, 30, 10.0]])
    found = np.array([[0, 0, 10, 7.2, 0.9], [0, 0, 10, 7.2, 0.8]])
    assert average_precisions([truth], [found]) == pytest.approx([51 / 101] * 5 + [0] * 5)
    steps, boxes_px = np.arange(10), np.tile(truth[0], (10, 1))
    scores = mot_scores(
        Boxes(steps, 0 * steps, boxes_px, np.ones(10)),
        Boxes(steps[1:], steps[1:] // 4 > 0, boxes_px[1:], np.ones(9)),
    )
    assert (scores["mota"], scores["identity_switches"], scores["idf1"]) == pytest.approx((80, 1, 1200 / 19))


def save_model(path, nodes, inputs, outputs, constants=()):
    ports = [
        [helper.make_tensor_value_info(name, TensorProto.FLOAT, shape) for name, shape in each.items()]
        for each in (inputs, outputs)
    ]
    graph = helper.make_graph(
        nodes, "model", *ports, [numpy_helper.from_array(value, name) for name, value in constants]
    )
    onnx.save(helper.make_model(graph, ir_version=8, opset_imports=[helper.make_opsetid("", 12)]), path)
    return path


@pytest.mark.parametrize(
    "rows",
    [
        np.pad([[320, 320, 100, 40, 0.1, 0.9], [322, 320, 100, 40, 0.8, 0]], ((0, 900), (0, 0))).T,
        np.pad([[320, 320, 100, 40, 1, 0.9], [99, 99, 9, 9, 0.2, 0.9]], ((0, 900), (0, 0))),
        np.pad([[270, 300, 370, 340, 0.9, 3]], ((0, 299), (0, 0))),
    ],
    ids=["v8", "v5", "with suppression"],
)
def test_a_users_yolo_model_is_letterboxed_and_decoded(tmp_path, rows):
    nodes, constants = [helper.make_node("Identity", ["c"], ["out"])], [("c", rows[None].astype(np.float32))]
    model = save_model(tmp_path / "m.onnx", nodes, {"in": [1, 3, 640, 640]}, {"out": None}, constants)
    assert YoloDetector(model)(np.zeros((180, 320), np.uint8)) == pytest.approx(
        np.array([[134.5, 79.5, 184.5, 99.5, 0.9]])
    )


def test_a_users_e2vid_gets_voxels_and_its_own_state(tank, tmp_path):
    nodes = [
        helper.make_node("ReduceSum", ["voxels"], ["sum"], axes=[1]),
        helper.make_node("Add", ["sum", "state"], ["next"]),
        helper.make_node("Sigmoid", ["next"], ["image"]),
    ]
    ports = {"voxels": [1, 5, 368, 368], "state": [1, 1, 368, 368]}, {"image": None, "next": None}
    view = open_recording(tank[1], ["top-events"]).views[0]
    picture = dict(Pictures(view, Input(), save_model(tmp_path / "m.onnx", nodes, *ports)).stream())[20]
    x, y = centres(tank[0].boxes_px("top-events", np.array([20]))[0]).round().astype(int).T
    assert picture.shape == (360, 360)
    assert picture[y, x].max() < 80 < np.median(picture)
    (tmp_path / "m.onnx").write_text("not a model")
    with pytest.raises(InputError, match="not a usable ONNX model"):
        YoloDetector(tmp_path / "m.onnx")


def test_a_network_trained_on_model_labelled_snapshots_tracks(tank, tmp_path):
    from swarmscope.offline.events.training import train

    settings, source = BoxSettings(input=Input(kind="frames", bin_px=2)), Source(tank[1], "top", 40)
    assert propose_labels(source, tmp_path / "set", 24, settings) == 24
    assert "model-labelled" in (tmp_path / "set/MODEL-LABELLED.txt").read_text()
    label = sorted((tmp_path / "set/labels").iterdir())[0]
    label.write_text(label.read_text() + "\n")
    assert (propose_labels(source, tmp_path / "set", 24, settings), len(read_yolo(label, (180, 180)))) == (
        0,
        2,
    )
    assert train(tmp_path / "set", tmp_path / "m.onnx", 80, 0, no_progress)["map_50"] > 0.7
    tracks, _ = track_boxes(source, tmp_path / "out", BoxSettings(model=tmp_path / "m.onnx", least_score=0.2))
    true_px = tank[0].cameras["top"].project(tank[0].truth().position_m).reshape(2, -1, 2)
    assert (
        np.median(np.linalg.norm(true_px[:, tracks.frame] - tracks.position_m[:, :2], axis=2).min(axis=0)) < 5
    )


def test_the_overlay_puts_events_on_the_fish(tank, tmp_path):
    simulated, folder = tank
    events_px = np.random.default_rng(0).uniform(40, 320, (30, 2))
    frames_px = through_lenses(simulated.cameras["top-events"], simulated.cameras["top"], events_px)
    frames_px[0] += 40
    np.savetxt(
        tmp_path / "m.csv",
        np.hstack([events_px, frames_px]),
        delimiter=",",
        comments="",
        header="event_x_px,event_y_px,frame_x_px,frame_y_px",
    )
    assert fit_homography(tmp_path / "m.csv")[1].startswith("29 of 30")
    near_fish = cv2.dilate((simulated.image("top", 80) < 120).view(np.uint8), np.ones((7, 7))) > 0
    for matches in (None, tmp_path / "m.csv"):
        write_overlay(Source(folder), tmp_path / "o.png", matches, 80, no_progress)
        assert near_fish[np.ptp(cv2.imread(tmp_path / "o.png"), axis=2) > 0].mean() > 0.9
    write_overlay(Source(folder, "front-events"), tmp_path / "o.mp4", None, 150, no_progress)
    with av.open(tmp_path / "o.mp4") as video:
        assert video.streams.video[0].frames == 10


def test_an_event_camera_is_calibrated_from_its_reconstructions(tank, tmp_path):
    """The board comes into view in each pose, and is gone again before the next."""
    cameras, board = [tank[0].cameras[name] for name in ("top", "top-events")], Board(columns=7, rows=5)
    (tmp_path / "top").mkdir()
    blank = np.full((360, 360), 0.7, np.float32)
    sensor, data = EventSensor(blank, SensorModel(), np.random.default_rng(0)), b""
    for pose in range(12):
        start_us = 3_000_000 * pose
        cv2.imwrite(
            tmp_path / f"top/{pose}.png", (200 * board_light(cameras, 0, board, pose)).astype(np.uint8)
        )
        light = board_light(cameras, 1, board, pose)
        events = [
            sensor.watch(each, start_us + late)
            for each, late in ((light, 10**5), (light, 2 * 10**5), (blank, 3 * 10**5), (blank, 3 * 10**6))
        ]
        edges = np.array([(start_us + 110_000, 0, 1), (start_us + 110_200, 0, 0)], EDGE)
        data += encode_evt3(Batch(np.concatenate(events), edges), start_us, start_us + 3_000_000)
    (tmp_path / "top-events.raw").write_bytes(header_bytes(evt3_header((360, 360))) + data)
    found, verdict = calibrate_folders([tmp_path / "top", tmp_path / "top-events.raw"], board)
    found = parse_calibration(calibration_text(found), "the result")
    assert (verdict.grade != "bad", [camera.is_event for camera in found]) == (True, [False, True])
    pixels = np.random.default_rng(0).uniform(90, 270, (50, 2))
    assert (
        abs(through_lenses(found[1], found[0], pixels) - through_lenses(cameras[1], cameras[0], pixels)).max()
        < 2
    )
