"""Whole-process time and memory beside the OpenCV and trackpy baseline. Run it on a quiet machine."""

import argparse
import sys
from statistics import median

from harness import bench_script, measure, print_table, rendered, track

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("scene", nargs="?", default="mali20")
parser.add_argument("--seed", type=int, default=201)
parser.add_argument("--repeats", type=int, default=3)
parser.add_argument("--methods", nargs="+", default=["full", "paper"])
arguments = parser.parse_args()

READ = """
import sys, pathlib, tifffile, concurrent.futures as futures
def read(folder):
    for path in sorted(folder.glob("*.tif")):
        tifffile.imread(path)
list(futures.ThreadPoolExecutor(2).map(read, pathlib.Path(sys.argv[1]).iterdir()))
"""

with rendered(arguments.scene, arguments.seed) as scene:
    costs = {name: [] for name in ["reading alone", "baseline", *arguments.methods]}
    for method in arguments.methods:
        track(scene, scene / "warm-up", ["--method", method])
    for repeat in range(arguments.repeats):
        costs["reading alone"].append(measure([sys.executable, "-c", READ, scene / "recording"]))
        costs["baseline"].append(
            measure([*bench_script("baseline.py"), scene / "recording", scene / "baseline"])
        )
        for method in arguments.methods:
            costs[method].append(track(scene, scene / f"{method}-{repeat}", ["--method", method]))
wall_s = {name: median(cost.wall_s for cost in runs) for name, runs in costs.items()}
print_table(
    {
        name: {
            "wall s": wall_s[name],
            "times baseline": wall_s[name] / wall_s["baseline"],
            "peak MB": max(c.peak_mb for c in runs),
        }
        for name, runs in costs.items()
    }
)
