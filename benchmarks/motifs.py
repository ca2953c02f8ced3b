"""Motifs: against people's labels on real mice, on simulated mosquitoes, and on a million frames."""

import argparse
import csv
import json
import subprocess
import tempfile
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np

from swarmscope.core.simulator.poses import PoseScene, write_mosquito
from swarmscope.offline.motifs.folder import MotifFolder
from swarmscope.offline.motifs.groups import permutation_test, subjects

from harness import DATA, SWARMSCOPE, measure, print_table

MOTIFS = [*SWARMSCOPE, "motifs"]
PLANTED = (0.3, 0.2, 0.38, 0.12)  # shares of bouts: more probing


def evaluated(out: Path, *flags: str) -> dict[str, dict[str, float]]:
    command = [*MOTIFS, "evaluate", out, "--json", *flags]
    return json.loads(subprocess.check_output(command, stderr=subprocess.DEVNULL))["scores"]


def mice(work: Path, seeds: list[int]) -> None:
    files, runs = sorted((DATA / "pose/labelled").glob("*.csv")), []
    for seed in seeds:
        out = work / f"mice-{seed}"
        cost = measure(
            [*MOTIFS, "fit", *files, "--fps", 20, "--axis", "neck,anus", "--seed", seed, "--out", out]
        )
        runs.append(evaluated(out))
        print(f"seed {seed}: {cost}, {runs[-1]['motifs']}", flush=True)
    print_table(
        {
            name: {key: np.mean([run[name][key] for run in runs]) for key in row}
            for name, row in runs[0].items()
        }
    )


def mosquitoes(work: Path, seeds: list[int]) -> None:
    """Ten controls and ten that probe more, and then forty others that do not differ."""
    first = 1000 * seeds[0]
    files = [work / f"mosquito-{k}.csv" for k in range(60)]
    for k, path in enumerate(files):
        write_mosquito(path, PoseScene(first + k, **({"shares": PLANTED} if 10 <= k < 20 else {})))
    out, others = work / "mosquitoes", work / "others"
    print(measure([*MOTIFS, "fit", *files[:20], "--fps", 25, "--seed", seeds[0], "--out", out]))
    # As a user would, name each motif by what it mostly is.
    folder = MotifFolder(out)
    truth = np.concatenate(
        [np.loadtxt(p.with_suffix(".labels.csv"), str, delimiter=",")[1:, 1] for p in files[:20]]
    )
    motifs = np.concatenate([each.motifs for each in folder.ethograms()])
    names = {k: np.unique_counts(truth[motifs == k]) for k in set(motifs.tolist()) - {-1}}
    (out / "names.csv").write_text(
        "motif,name\n" + "".join(f"{k},{n[c.argmax()]}\n" for k, (n, c) in names.items())
    )
    measure([*MOTIFS, "apply", out, *files[20:], "--out", others])
    print_table(
        {
            "fitted": evaluated(out, "--no-baselines")["motifs"],
            "new": evaluated(others, "--no-baselines")["motifs"],
        }
    )
    groups = work / "groups.csv"
    groups.write_text(
        "file,group\n"
        + "".join(f"{p.name},{'control' if k < 10 else 'planted'}\n" for k, p in enumerate(files[:20]))
    )
    measure([*MOTIFS, "report", out, "--groups", groups])
    with (out / "analysis/comparisons.csv").open() as file:
        rows = [row for row in csv.DictReader(file) if row["measure"] == "time_percent"]
    print_table(
        {r["behaviour"]: {k: float(r[k]) for k in ("difference", "low", "high", "adjusted_p")} for r in rows}
    )
    behaviours, ethograms = MotifFolder(others).named_ethograms()
    shares, rng = (
        np.array([s.shares for s in subjects(ethograms, len(behaviours), None, [])]),
        np.random.default_rng(first),
    )
    tests = np.array([permutation_test(*np.split(rng.permutation(shares)[:20], 2)) for _ in range(1000)])
    print(
        f"With no difference: p <= 0.05 in {np.mean(tests[:, 0] <= 0.05):.3f}, "
        f"any adjusted p in {np.mean(tests[:, 1].min(axis=1) <= 0.05):.3f}"
    )


def million(work: Path, seeds: list[int]) -> None:
    """One animal in one file, which is the hardest way to have them."""
    short, long, model = work / "short.csv", work / "million.csv", work / "mosquitoes"
    with ProcessPoolExecutor(1) as apart:  # a child's peak memory starts from its parent's
        apart.submit(write_mosquito, long, PoseScene(seeds[0], frames=1_000_000)).result()
    if not model.exists():
        write_mosquito(short, PoseScene(seeds[0] + 1, frames=10_000))
        measure([*MOTIFS, "fit", short, "--fps", 25, "--out", model])
    print(
        f"{long.stat().st_size / 1e6:.0f} MB of CSV:",
        measure([*MOTIFS, "apply", model, long, "--out", work / "million"]),
    )


def main() -> None:
    parts = {part.__name__: part for part in (mice, mosquitoes, million)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="+", choices=parts)
    parser.add_argument("--seeds", type=int, nargs="+", default=[201, 202, 203])
    parser.add_argument("--work", type=Path, help="Keep the files here.")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        (work := options.work or Path(scratch)).mkdir(exist_ok=True)
        for name in options.parts:
            parts[name](work, options.seeds)


if __name__ == "__main__":
    main()
