"""What the benchmarks share: rendered scenes, their scorer, and timing of whole processes."""

import csv
import json
import math
import os
import subprocess
import sys
import tempfile
import time
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

BENCH = Path(os.environ.get("SWARMSCOPE_BENCH", Path(__file__).resolve().parents[2] / "shared/bench"))
DATA = Path(os.environ.get("SWARMSCOPE_DATA", BENCH.parent / "data"))
SWARMSCOPE = [sys.executable, "-m", "swarmscope.cli"]


@dataclass(frozen=True)
class Cost:
    wall_s: float
    cpu_s: float
    peak_mb: float


def measure(command: Sequence[object]) -> Cost:
    with tempfile.TemporaryFile() as log:
        started = time.perf_counter()
        process = subprocess.Popen([str(part) for part in command], stdout=log, stderr=log)
        _, status, usage = os.wait4(process.pid, 0)
        wall_s = time.perf_counter() - started
        if status:
            log.seek(0)
            raise SystemExit(log.read().decode())
    return Cost(wall_s, usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 1024)


def bench_script(name: str) -> list[object]:
    if not (BENCH / name).exists():
        raise SystemExit(f"{BENCH / name} is absent. Point SWARMSCOPE_BENCH at the swarm benchmark.")
    return [sys.executable, "-B", BENCH / name]


@contextmanager
def rendered(scene: str, seed: int, changes: Sequence[str] = ()) -> Iterator[Path]:
    """A scene in a scratch folder, deleted afterwards. `changes` are the renderer's KEY=VALUE pairs."""
    with tempfile.TemporaryDirectory() as folder:
        measure([*bench_script("render.py"), scene, folder, "--seed", seed, "--set", *changes])
        yield Path(folder)


def timing(changes: Sequence[str]) -> tuple[float, float]:
    """The frame rate and the exposure in milliseconds that a scene was rendered with."""
    values = dict(change.split("=") for change in changes)
    return float(values.get("fps", 25)), 1000 * float(values.get("exposure_s", 0.025))


def track(scene: Path, out: Path, flags: Sequence[object] = (), changes: Sequence[str] = ()) -> Cost:
    fps, exposure_ms = timing(changes)
    return measure(
        [
            *SWARMSCOPE,
            "track",
            scene / "recording",
            "--out",
            out,
            "--fps",
            fps,
            "--exposure-ms",
            exposure_ms,
            *flags,
        ]
    )


def score(scene: Path, out: Path, fps: float = 25) -> dict[str, float]:
    """The benchmark's own figures, and ours for the honesty of the stated uncertainty."""
    tables = [scene / "truth.csv", out / "tracks.csv"]
    command = [*bench_script("score.py"), *tables, "--couples", out / "couples.csv", "--fps", fps]
    figures = json.loads(subprocess.check_output([str(part) for part in command]))
    ours = json.loads(subprocess.check_output([*SWARMSCOPE, "evaluate", *tables, "--json"]))
    return figures | {
        "inside_95_region": ours["inside_95_region"],
        "couples_sexed": _rightly_sexed(scene, out, fps),
    }


def _rows(path: Path) -> list[dict[str, str]]:
    with path.open(newline="") as file:
        return list(csv.DictReader(file))


def _positions(rows: list[dict[str, str]], key: str) -> dict[str, dict[int, list[float]]]:
    positions = defaultdict(dict)
    for row in rows:
        positions[row[key]][int(row["frame"])] = [float(row[axis]) for axis in ("x_m", "y_m", "z_m")]
    return positions


def _rightly_sexed(scene: Path, out: Path, fps: float) -> int:
    """Couples whose two tracks follow the true female and male from 2 s to 0.5 s before they couple."""
    truth = _rows(scene / "truth.csv")
    animals, tracks = _positions(truth, "animal_id"), _positions(_rows(out / "tracks.csv"), "track_id")
    onsets = {
        row["animal_id"]: (int(row["frame"]), row["role"]) for row in reversed(truth) if row["coupled"] == "1"
    }

    def follows(track: str, role: str, start: int) -> bool:
        for animal, (onset, true_role) in onsets.items():
            if true_role == role and abs(onset - start) <= fps:
                frames = range(onset - round(2 * fps), onset - round(fps / 2))
                near = [
                    k in tracks[track] and math.dist(tracks[track][k], animals[animal][k]) < 0.05
                    for k in frames
                ]
                return sum(near) > len(near) / 2
        return False

    couples = _rows(out / "couples.csv")
    return sum(
        all(follows(c[f"{role}_track_id"], role, int(c["start_frame"])) for role in ("female", "male"))
        for c in couples
    )


def print_table(rows: Mapping[str, Mapping[str, float]]) -> None:
    columns = list(next(iter(rows.values())))
    print("| | " + " | ".join(columns) + " |\n" + "|---" * (len(columns) + 1) + "|")
    for name, row in rows.items():
        print(f"| {name} | " + " | ".join(f"{row[column]:.4g}" for column in columns) + " |", flush=True)
