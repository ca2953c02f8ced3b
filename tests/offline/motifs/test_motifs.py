import shutil
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import av
import numpy as np
import pandas as pd
import pytest
from hmmlearn.hmm import GaussianHMM

from swarmscope.core.errors import InputError
from swarmscope.core.footage.movie import write_movie
from swarmscope.core.io.tables import read_table, write_table
from swarmscope.core.simulator.poses import PARTS, PoseScene, mosquito, write_mosquito
from swarmscope.offline.motifs import pipeline, scoring
from swarmscope.offline.motifs.examples import write_examples
from swarmscope.offline.motifs.folder import GAP, Ethogram, MotifFolder, short_names
from swarmscope.offline.motifs.groups import Subject, compare, permutation_test, subjects
from swarmscope.offline.motifs.hmm import Hmm
from swarmscope.offline.motifs.pose_files.poses import Poses, animal
from swarmscope.offline.motifs.pose_files.reading import read_poses
from swarmscope.offline.motifs.preparing import Windows, prepare
from swarmscope.offline.motifs.settings import MotifSettings, Skeleton, load_settings
from swarmscope.offline.motifs.skeleton import completed
from swarmscope.offline.motifs.states import States, compare_counts, suggested_count
from swarmscope.offline.motifs.training import held_out
from swarmscope.offline.report.motifs import write_motif_report

import other_programs
from helpers import HOSTILE, files_in, run

TINY = {
    "window": 7,
    "latent": 5,
    "encoder": 12,
    "decoder": 6,
    "batch": 64,
    "epochs": 4,
    "epoch_batches": 20,
    "learning_rate": 0.02,
}
FLAGS = {"fps": 25, "states": 8, "network": TINY}
SETTINGS = MotifSettings(fps=25, skeleton=completed(Skeleton(), PARTS, ""))
CLEAN = mosquito(PoseScene(frames=300, dropout_share=0))[0][:, :, :2]


def runs_of(positions, confidence=None, settings=SETTINGS, notes=None):
    poses = Poses(list(PARTS), [animal("1", np.arange(len(positions)), positions, confidence)])
    return prepare(poses, settings, Path("poses"), [] if notes is None else notes)


def test_the_biteoscope_mosquito_is_known_and_other_skeletons_need_an_axis():
    assert SETTINGS.skeleton.axis == ("head", "bottom")
    assert (SETTINGS.skeleton.forelegs, SETTINGS.skeleton.belly) == (
        ["leftForeleg", "rightForeleg"],
        ["abdomen"],
    )
    with pytest.raises(InputError, match=r"--axis.*nose, tail"):
        completed(Skeleton(), ["nose", "tail"], "mouse")
    paper = load_settings(None, True, {"fps": 25}).network
    assert (paper.latent, paper.encoder, paper.beta) == (30, 512, 5)


def test_features_do_not_depend_on_place_heading_size_or_side():
    turn = np.array([[np.cos(1), np.sin(1)], [np.sin(1), -np.cos(1)]])  # and a reflection
    (one,), (other,) = runs_of(CLEAN), runs_of(0.3 * CLEAN @ turn + 500)
    assert other.features == pytest.approx(one.features, abs=2e-3)


def test_a_part_that_is_never_found_is_named_and_left_out_and_zeros_are_missing(tmp_path):
    positions = CLEAN + 500
    lost = np.random.default_rng(0).random(positions.shape[:2]) < 0.03
    positions[lost], positions[:, PARTS.index("proboscis")] = 0, np.nan
    columns = [f"{part}_{axis}" for part in PARTS for axis in "xy"]
    pd.DataFrame(positions.reshape(len(positions), -1), columns=columns).to_csv(
        tmp_path / "p.csv", index=False
    )
    warnings = []
    folder = pipeline.fit([tmp_path / "p.csv"], tmp_path / "out", FLAGS, warn=warnings.append)
    zeros = np.delete(lost, PARTS.index("proboscis"), axis=1).sum()
    assert f"{zeros} points are zeros" in warnings[0] and "proboscis is never found" in warnings[1]
    assert set(PARTS) - set(folder.settings.skeleton.parts) == {"proboscis"}
    assert not read_poses(tmp_path / "p.csv").animals[0].confidence[lost].any()
    with pytest.raises(InputError, match="proboscis is never found"):
        pipeline.fit([tmp_path / "p.csv"], tmp_path / "out", FLAGS | {"skeleton.axis": ["proboscis", "head"]})


def test_motifs_of_flight_come_from_other_programs_tables(tmp_path):
    paths = [tmp_path / name for name in ("xyzpts.csv", "uneven.csv", "kalman_estimates.csv.gz")]
    for path, make in zip(
        paths, (other_programs.dltdv, other_programs.uneven, other_programs.braid), strict=True
    ):
        make().to_csv(path, index=False)
    folder = pipeline.fit(paths, tmp_path / "out", FLAGS | {"fps": 50, "units": "m", "states": 2})
    labelled = [(each.motifs != GAP).sum() for each in folder.ethograms()]
    assert len(labelled) == 18 and min(labelled) > 190
    assert len(read_poses(paths[0], has_axis=True).parts) == 6


def test_the_grid_removes_jitter():
    still = np.tile(CLEAN[0], (100, 1, 1))
    still[:, [0, 2]] += np.random.default_rng(0).normal(0, 0.01, (100, 2, 2))
    gridded = SETTINGS.model_copy(
        update={"preparation": SETTINGS.preparation.model_copy(update={"grid": 10})}
    )
    assert (
        runs_of(still)[0].features[:, 0].std()
        > 1e-5
        > runs_of(still, settings=gridded)[0].features[:, 0].std()
    )


def test_the_states_likelihood_and_labels_are_hmmlearns():
    rng, plain = np.random.default_rng(0), GaussianHMM(4, "tied")
    plain.means_, plain.covars_ = rng.normal(size=(4, 3)), (covariance := np.cov(rng.normal(size=(3, 9))))
    plain.startprob_, plain.transmat_ = np.full(4, 0.25), rng.dirichlet(np.ones(4), 4)
    states, codes = States(plain.means_, covariance, plain.transmat_, 1), rng.normal(size=(50, 3))
    assert states.log_likelihood([codes]) == pytest.approx(plain.score(codes) / 50)
    lengths = np.array([20, 1, 29])
    assert states.label(codes, lengths).tolist() == plain.predict(codes, lengths).tolist()
    shares = Hmm(plain.means_, covariance, plain.transmat_).expectations(codes, lengths)[1]
    assert shares == pytest.approx(plain.predict_proba(codes, lengths), abs=1e-9)


def test_short_gaps_are_filled_and_no_window_spans_a_long_one():
    confidence = np.ones(CLEAN.shape[:2])
    confidence[50:55] = confidence[150:180] = 0.5
    found = runs_of(CLEAN, confidence)
    assert [(run.first_frame, len(run.features)) for run in found] == [(0, 150), (180, 120)]
    numbered = [
        replace(run, features=np.full((len(run.features), 1), float(k))) for k, run in enumerate(found)
    ]
    windows = Windows.of(numbered, np.array([[0.0], [1.0]]), SETTINGS)
    assert not np.ptp(windows.at(windows.starts), axis=1).any()
    learning, validating = (set((starts[:, None] + windows.steps).flat) for starts in held_out(windows))
    assert learning and validating and not learning & validating


@pytest.mark.parametrize(("doubtful", "is_kept"), [(180, True), (181, False)])
def test_an_animal_with_over_60_percent_doubtful_data_is_dropped(doubtful, is_kept):
    confidence, notes = np.ones(CLEAN.shape[:2]), []
    confidence[:doubtful] = 0.5
    assert bool(runs_of(CLEAN, confidence, notes=notes)) == is_kept != bool(notes)


@pytest.fixture(scope="module")
def fitted(tmp_path_factory):
    folder = tmp_path_factory.mktemp("motifs")
    for k in range(8):
        shares = (0.7, 0.1, 0.1, 0.1) if k < 4 else (0.1, 0.1, 0.1, 0.7)
        write_mosquito(folder / f"m {k}.csv", PoseScene(k, frames=700, shares=shares))
    pipeline.fit(sorted(folder.glob("*.csv")), folder / "model", dict(FLAGS))
    return folder


@pytest.fixture
def study(fitted, tmp_path):
    """A copy, with the model beside its pose files."""
    return shutil.copytree(fitted, tmp_path / "étude 1")


def test_motifs_follow_the_behaviours(fitted):
    rows, frames = scoring.evaluate(MotifFolder(fitted / "model"), None, baselines=True)
    assert frames > 0.9 * 8 * 700 and rows["motifs"]["f1"] > 0.8 and rows["shuffled labels"]["nmi"] < 0.01
    assert rows["motifs"]["nmi"] > rows["plain VAE"]["nmi"] and rows["PCA and HMM"]["nmi"] > 0.05
    table = read_table(fitted / "model/labels/m 0.csv", ["frame", "motif"])
    assert table.integers("frame").tolist() == list(range(700))


def test_a_second_seed_is_compared_and_changes_no_label(study):
    before = files_in(study / "model/labels")
    folder = pipeline.fit(sorted(study.glob("*.csv")), study / "model", dict(FLAGS), second_seed=True)
    agreement = folder.facts["model"]["second_seed"]
    assert 0.5 < agreement["same_motif"] < 1 and len(agreement["overlaps"]) == folder.settings.states
    assert files_in(study / "model/labels") == before


def test_scores_on_a_worked_example():
    found = scoring.scores(np.array([1, 1, 1, 2, 2, 2]), np.array([0, 0, 1, 1, 1, 2]))
    expected = {
        "purity": 5 / 6,
        "precision": (1 + 3 / 4) / 2,
        "recall": (2 / 3 + 1) / 2,
        "f1": (4 / 5 + 6 / 7) / 2,
    }
    assert {name: found[name] for name in expected} == pytest.approx(expected)


def test_interrupted_training_resumes_to_the_same_model(fitted, tmp_path):
    steps = []

    def progress(stage, done, _):
        steps.extend([done] * (stage == "Training"))
        if len(steps) == 50:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        pipeline.fit(sorted(fitted.glob("*.csv")), tmp_path, dict(FLAGS), progress=progress)
    pipeline.fit(sorted(fitted.glob("*.csv")), tmp_path, dict(FLAGS), progress=progress)
    assert steps[50] == 41
    assert files_in(tmp_path / "labels") == files_in(fitted / "model/labels")


def test_names_survive_a_repeat_and_are_set_aside_by_a_new_model(study):
    files, out, warnings = sorted(study.glob("*.csv")), study / "model", []
    (out / "names.csv").write_text(names := "Motif;Name\n0;rest\n3;Rest\n")
    behaviours, of_motif = pipeline.fit(files, out, dict(FLAGS)).behaviours()
    assert behaviours[0] == "rest" and of_motif.tolist() == [0, 1, 2, 0, 3, 4, 5, 6]
    pipeline.fit(files, out, FLAGS | {"method": "kmeans", "states": 4}, warn=warnings.append)
    assert (out / "names-before-1.csv").read_text() == names and "numbered anew" in warnings[0]
    assert scoring.evaluate(MotifFolder(out), None, baselines=False)[0]["motifs"]["purity"] > 0.7


def test_a_saved_model_labels_as_it_did_and_labels_new_animals(study):
    write_mosquito(study / "new.csv", PoseScene(99, frames=1000))
    done = run(
        "motifs", "apply", study / "model", study / "m 0.csv", study / "new.csv", "--out", study / "more"
    )
    assert done.returncode == 0, done.stderr
    assert (study / "more/labels/m 0.csv").read_bytes() == (study / "model/labels/m 0.csv").read_bytes()
    assert scoring.evaluate(MotifFolder(study / "more"), None, baselines=False)[0]["motifs"]["purity"] > 0.8


def test_a_collapsed_latent_space_is_refused(tmp_path):
    write_table(tmp_path / "still.csv", ["a_x", "a_y", "b_x", "b_y"], [[0, 0, 1, 1]] * 200)
    with pytest.raises(InputError, match="collapsed"):
        pipeline.fit(
            [tmp_path / "still.csv"],
            tmp_path,
            FLAGS | {"skeleton.axis": ["a", "b"], "network": TINY | {"epochs": 1}},
        )
    with pytest.raises(InputError, match="never change"):
        pipeline.fit([tmp_path / "still.csv"], tmp_path, {"fps": 25, "skeleton.axis": ["a", "b"]})


def test_motifs_of_flight_from_our_own_tracks(tmp_path):
    turning = np.arange(1200) // 100 % 2
    place = np.cumsum(np.exp(1j * np.cumsum(0.25 * turning))) / 50
    rows = [[k // 600, k, k / 25, place[k].real, place[k].imag, 2] for k in range(1200)]
    write_table(tmp_path / "tracks.csv", ["track_id", "frame", "time_s", "x_m", "y_m", "z_m"], rows)
    folder = pipeline.fit(
        [tmp_path / "tracks.csv"], tmp_path / "out", {"states": 2, "network": TINY | {"epochs": 2}}
    )
    assert scoring.scores(turning, np.concatenate([e.motifs for e in folder.ethograms()]))["purity"] > 0.9
    assert len(write_examples(folder)) == 2


def test_the_number_of_states_is_suggested():
    rng = np.random.default_rng(0)
    codes = 6 * np.eye(4)[np.repeat(rng.integers(0, 4, 100), 40)] + rng.normal(size=(4000, 4))
    rows = compare_counts(codes, np.array([4000]), range(2, 8), SETTINGS)
    assert suggested_count(rows) == 4 and rows[4]["agreement"] > 0.95


def test_examples_are_skeletons_or_clips_of_the_video(study):
    def brightest_tile():
        with av.open(write_examples(MotifFolder(study / "model"))[0]) as film:
            return max(
                np.median(t) for t in np.array_split(next(film.decode()).to_ndarray(format="gray"), 4, axis=1)
            )

    assert brightest_tile() < 40
    write_movie(study / "m 0.mp4", [np.full((64, 64, 3), 200, np.uint8)] * 700, 25)
    for k in range(8):
        if k:
            shutil.copy(study / "m 0.mp4", study / f"m {k}.mp4")
        values = np.loadtxt(path := study / f"m {k}.csv", delimiter=",", skiprows=3)
        values[:, 1::3], values[:, 2::3] = values[:, 1::3] / 200 + 32, values[:, 2::3] / 200 + 32
        np.savetxt(
            path,
            values,
            "%g",
            ",",
            header="".join(path.read_text().splitlines(True)[:3]).strip(),
            comments="",
        )
    assert brightest_tile() > 150


def test_the_test_over_animals_keeps_its_level_where_fishers_does_not():
    rng = np.random.default_rng(1)
    tests = np.array([permutation_test(*rng.dirichlet([4, 3, 2], (2, 5))) for _ in range(400)])
    assert 0.025 < np.mean(tests[:, 0] <= 0.05) < 0.07 and np.mean(tests[:, 1].min(axis=1) <= 0.05) < 0.075
    alike = [
        Subject.of("", "", [Ethogram("", "", 0, rng.choice(2, 9000, p=rng.dirichlet([5, 5])))], 2)
        for _ in range(12)
    ]
    row = compare(alike[:6], alike[6:], ["a", "b"], 25)["time_percent"][0]
    assert row["fisher_p_on_frames"] < 0.001 and row["p"] > 0.05 and row["low"] < 0 < row["high"]


def test_a_gap_ends_a_bout_and_is_no_transition():
    counted = Subject.of("", "", [Ethogram("", "", 0, np.array([0, 0, 1, GAP, 0, 1, 1, 1]))], 2)
    assert (counted.frames.tolist(), counted.bouts.tolist()) == ([3, 4], [2, 2])
    assert counted.changes.tolist() == [[0, 2], [0, 0]]


def test_files_of_one_subject_count_once(tmp_path):
    ethograms, notes = [Ethogram(name, "1", 0, np.zeros(5, int)) for name in "abcd"], []
    (tmp_path / "g.csv").write_text("file,group,subject\na.h5,Fed,x\nb,fed,x\nc,unfed,\n")
    found = subjects(ethograms, 1, tmp_path / "g.csv", notes)
    assert [(s.name, s.group, s.frames[0]) for s in found] == [("x", "Fed", 10), ("c", "unfed", 5)] and len(
        notes
    ) == 1
    (tmp_path / "g.csv").write_text("file,group\na,fed\nz,fed\n")
    with pytest.raises(InputError, match="line 3: file 'z'"):
        subjects(ethograms, 1, tmp_path / "g.csv", notes)
    assert list(short_names([tmp_path / f"{take}/result/tracks.csv" for take in "ab"])) == [
        "a_result_tracks",
        "b_result_tracks",
    ]


def test_the_report_finds_a_planted_difference_and_keeps_names_as_text(study, browser):
    name = HOSTILE + " $\\x$"
    write_table(
        study / "groups.csv", ["file", "group"], [[f"m {k}.csv", name if k < 4 else "b"] for k in range(8)]
    )
    # Eight motifs share four behaviours. As a user would, name each by what it mostly is.
    motifs = np.concatenate([each.motifs for each in MotifFolder(study / "model").ethograms()])
    truth = pd.concat(pd.read_csv(study / f"m {k}.labels.csv")["label"] for k in range(8))
    names = truth.replace("groom", name).groupby(motifs).agg(lambda labels: labels.mode()[0])
    write_table(study / "model/names.csv", ["motif", "name"], list(names.drop(GAP).items()))
    path, (comparison,), _ = write_motif_report(MotifFolder(study / "model"), study / "groups.csv")
    assert min(row["adjusted_p"] for row in comparison["time_percent"]) < 0.05
    assert read_table(study / "model/analysis/comparisons.csv", ["first"]).texts("first")[0] == "'" + name
    with browser() as page:
        page.goto(path.as_uri())
        assert name in page.inner_text("body") and page.title() == "Motifs: model"
        assert page.evaluate("[...document.images].filter(image => image.naturalWidth).length") == 4


def test_only_the_network_needs_pytorch(study):
    program = "import sys; sys.path.insert(0, sys.argv.pop(1)); from swarmscope.cli.main import main; main()"
    (study / "torch.py").write_text("raise ModuleNotFoundError(name='torch')")

    def motifs(*words):
        command = [sys.executable, "-c", program, study, "motifs", *words]
        return subprocess.run(command, capture_output=True, text=True)

    fit = ["fit", *study.glob("m ?.csv"), "--fps", "25", "--out", study / "plain"]
    for done in motifs(*fit), motifs("report", study / "plain"):
        assert done.returncode == 0, done.stderr
    refused = motifs(*fit, "--preset", "cpu")
    assert refused.returncode == 1 and "[learn]" in refused.stderr and "Traceback" not in refused.stderr


def test_by_default_seeds_agree_and_twins_are_merged_so_that_a_difference_shows_unnamed(study):
    folder = pipeline.fit(sorted(study.glob("*.csv")), study / "plain", {"fps": 25}, second_seed=True)
    assert not folder.settings.uses_network and folder.facts["model"]["second_seed"]["same_motif"] > 0.9
    rows, _ = scoring.evaluate(folder, None, baselines=False)
    assert rows["motifs as merged"]["nmi"] > rows["motifs"]["nmi"] and len(folder.behaviours()[0]) < 10
    assert rows["motifs as merged"]["purity"] > 0.9
    write_table(study / "groups.csv", ["file", "group"], [[f"m {k}.csv", "ab"[k // 4]] for k in range(8)])
    _, (comparison,), _ = write_motif_report(folder, study / "groups.csv")
    assert min(row["adjusted_p"] for row in comparison["time_percent"]) < 0.05
    applied = pipeline.apply(folder, [study / "m 0.csv"], study / "again")
    assert applied.behaviours()[0] == folder.behaviours()[0]
    assert (study / "again/labels/m 0.csv").read_bytes() == (study / "plain/labels/m 0.csv").read_bytes()
