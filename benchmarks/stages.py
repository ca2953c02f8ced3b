"""What each stage contributes: the scores with that one stage off. Also, how well joins are calibrated."""

import argparse
import csv
from collections import defaultdict
from statistics import mean

import numpy as np

from swarmscope.core.io.track_table import read_tracks

from harness import print_table, rendered, score, track

VARIANTS = {
    "everything": "",
    "no correction of the rig": "flights.correct_rig = false",
    "no faint streaks": "tracker.second_search = false",
    "no guided fit in the tracker": "tracker.split_occlusions = false",
    "one hypothesis": "tracker.hypotheses = 1",
    "no cutting and joining": "flights.join = false",
    "no second look": "flights.second_look = false",
    "the paper's method": 'method = "paper"',
}
SHOWN = ("recall", "precision", "idf1", "position_rms_mm", "velocity_mae_m_s", "swaps_per_animal_min")


def judged_joins(scene, out):
    """Each listed join's probability, and whether the same animal is on both sides."""
    truth, tracks = read_tracks(scene / "truth.csv"), read_tracks(out / "tracks.csv")
    animals, points = truth.rows_by_frame(), tracks.rows_by_track()

    def animal(track_id, frame):
        rows = points[int(track_id)]
        row = rows[abs(tracks.frame[rows] - int(frame)).argmin()]
        others = animals[tracks.frame[row]]
        return truth.track_id[
            others[np.linalg.norm(truth.position_m[others] - tracks.position_m[row], axis=1).argmin()]
        ]

    with (out / "joins.csv").open() as file:
        return [
            (
                float(j["probability"]),
                animal(j["track_id"], j["last_frame"]) == animal(j["next_track_id"], j["first_frame"]),
            )
            for j in csv.DictReader(file)
        ]


parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("scenes", nargs="*", default=["dusk20", "dense100"])
parser.add_argument("--seeds", nargs="+", type=int, default=[201])
arguments = parser.parse_args()

runs, joins = defaultdict(list), []
for name in arguments.scenes:
    for seed in arguments.seeds:
        with rendered(name, seed) as scene:
            for variant, setting in VARIANTS.items():
                (scene / "settings.toml").write_text(setting)
                track(scene, scene / "out", ["--settings", scene / "settings.toml"])
                runs[f"{name}: {variant}"].append(score(scene, scene / "out"))
                joins += [] if setting else judged_joins(scene, scene / "out")
print_table({name: {key: mean(run[key] for run in found) for key in SHOWN} for name, found in runs.items()})
stated, right = np.array(joins).T
bands = {
    f"{low} to {high}": (stated >= low) & (stated <= high)
    for low, high in ((0.02, 0.5), (0.5, 0.9), (0.9, 0.99), (0.99, 1))
}
print_table(
    {
        band: {"joins": rows.sum(), "stated": stated[rows].mean(), "right": right[rows].mean()}
        for band, rows in bands.items()
        if rows.any()
    }
)
