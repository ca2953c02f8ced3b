"""Accuracy on rendered scenes, as the mean over seeds. Counts are summed.

A scene is named as `mali20`, `wild:windy` or `sim:rain`; `sim` stands for all of the simulator's.
An oracle needs `full` before it.
"""

import argparse
from collections import defaultdict
from statistics import mean

from oracle import true_detections

from swarmscope.core.io.track_table import read_tracks
from swarmscope.core.simulator.conditions import FIELD_SCENES

from harness import COUNTS, FIGURES, print_table, rendered, score, track, verdict

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("scenes", nargs="*", default=["calm10", "mali20", "dusk20", "dense100"])
parser.add_argument("--seeds", nargs="+", type=int, default=[201, 202, 203])
parser.add_argument("--methods", nargs="+", default=["full"], help="full, paper, oracle-all, oracle-scored")
parser.add_argument("--set", nargs="*", default=[], metavar="KEY=VALUE", help="passed to the renderer")
arguments = parser.parse_args()

runs = defaultdict(list)
for name in [f"sim:{name}" for name in FIELD_SCENES] if arguments.scenes == ["sim"] else arguments.scenes:
    for seed in arguments.seeds:
        with rendered(name, seed, arguments.set) as scene:
            for method in arguments.methods:
                out = scene / method
                if method.startswith("oracle"):
                    true_detections(
                        scene, scene / "full/detections", scene / "true", method == "oracle-scored"
                    )
                    cost = track(scene, out, source="true")
                else:
                    cost = track(scene, out, ["--method", method])
                tracks = len(set(read_tracks(out / "tracks.csv").track_id.tolist()))
                more = {"tracks": tracks, "cpu_s": cost.cpu_s, "called_good": verdict(out) == "good"}
                runs[f"{name}, {method}"].append(score(scene, out) | more)
print_table(
    {
        name: {key: mean(run[key] for run in found) for key in (*FIGURES, "tracks", "cpu_s")}
        | {key: sum(run[key] for run in found) for key in (*COUNTS, "called_good")}
        for name, found in runs.items()
    }
)
