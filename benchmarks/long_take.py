"""A 90 s take beside a 9 s one: score, growth of the time, and memory. It needs 14 GB of scratch space."""

from harness import print_table, rendered, score, track

rows = {}
for frames in (225, 2250):
    with rendered("mali20", 201, [f"frames={frames}"]) as scene:
        if not rows:
            track(scene, scene / "warm-up")
        cost, figures = track(scene, scene / "out"), score(scene, scene / "out")
    rows[f"{frames} frames"] = {"wall s": cost.wall_s, "processor s": cost.cpu_s, "peak MB": cost.peak_mb} | {
        key: figures[key] for key in ("recall", "precision", "idf1", "unbroken_s", "swaps_per_animal_min")
    }
print_table(rows)
