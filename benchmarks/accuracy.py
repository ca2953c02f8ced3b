"""Accuracy on rendered scenes, as the mean over seeds."""

import argparse
from collections import defaultdict
from statistics import mean

from harness import print_table, rendered, score, timing, track

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("scenes", nargs="*", default=["calm10", "mali20", "dusk20", "dense100"])
parser.add_argument("--seeds", nargs="+", type=int, default=[201, 202, 203])
parser.add_argument("--methods", nargs="+", default=["full"])
parser.add_argument("--set", nargs="*", default=[], metavar="KEY=VALUE", help="passed to the renderer")
arguments = parser.parse_args()

runs = defaultdict(list)
for name in arguments.scenes:
    for seed in arguments.seeds:
        with rendered(name, seed, arguments.set) as scene:
            for method in arguments.methods:
                track(scene, scene / method, ["--method", method], arguments.set)
                runs[f"{name}, {method}"].append(score(scene, scene / method, timing(arguments.set)[0]))
print_table(
    {name: {key: mean(run[key] for run in found) for key in found[0]} for name, found in runs.items()}
)
