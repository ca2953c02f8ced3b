"""A scripted reviewer who answers the queue from ground truth, against perfect joining of the same points."""

import argparse
import shutil
from collections import Counter
from dataclasses import replace
from pathlib import Path

import numpy as np

from swarmscope.core.errors import InputError
from swarmscope.core.io.track_table import TrackTable, read_tracks
from swarmscope.offline.analysis.evaluation import compare, evaluate
from swarmscope.offline.results.reading import open_automatic
from swarmscope.offline.review.desk import Desk

from harness import print_table, rendered, track

CUTOFF_M = 0.05
GLANCE_FRAMES = 12


def animals_of_points(truth: TrackTable, tracks: TrackTable) -> np.ndarray:
    """The animal under each point, or -1."""
    found, animals = compare(replace(truth, scored=None), tracks, CUTOFF_M), np.full(len(tracks), -1)
    animals[found.track_rows] = truth.track_id[found.truth_rows]
    return animals


def perfectly_joined(tracks: TrackTable, animals: np.ndarray) -> TrackTable:
    return replace(tracks, track_id=np.where(animals >= 0, animals, -1 - tracks.track_id))


def answer(desk: Desk, animals: np.ndarray) -> str:
    """One decision, about the question on the screen and its listed candidates alone."""
    draft, doubt = desk.draft, desk.doubt

    def animal(track: int, frame: int, later: bool) -> int | None:
        rows = draft.tracks[track]
        frames = draft.points.frame[rows]
        near = rows[frames >= frame][:GLANCE_FRAMES] if later else rows[frames < frame][-GLANCE_FRAMES:]
        seen = Counter(animals[near].tolist()).most_common(1)
        return seen[0][0] if seen and seen[0][0] >= 0 else None

    if doubt.kind in ("end", "swap"):
        frame = doubt.frame + (doubt.kind == "end")
        own = animal(doubt.track, frame, later=False)
        if doubt.kind == "end" or own != animal(doubt.track, frame, later=True):
            for choice, candidate in enumerate(desk.candidates):
                if own is not None and animal(candidate.track, frame, later=True) == own:
                    desk.choice = choice
                    try:
                        desk.join() if doubt.kind == "end" else desk.swap()
                    except InputError:
                        break
                    return "joins" if doubt.kind == "end" else "swaps"
            if doubt.kind == "swap":
                desk.split()
                return "splits"
    desk.accept()
    return "left"


def review(truth_path: Path, result: Path) -> dict[str, float]:
    shutil.rmtree(result / "review", ignore_errors=True)
    truth, automatic = read_tracks(truth_path), open_automatic(result)
    animals, desk, answers = animals_of_points(truth, automatic.tracks), Desk(automatic), Counter()
    while desk.queue:
        desk.show(desk.queue[0])
        answers[answer(desk, animals)] += 1

    def idf1(tracks: TrackTable) -> float:
        return evaluate(truth, tracks, automatic.fps, CUTOFF_M)["idf1"]

    return {
        "automatic": idf1(automatic.tracks),
        "reviewed": idf1(desk.finished().tracks),
        "perfect joining": idf1(perfectly_joined(automatic.tracks, animals)),
        "decisions": answers.total(),
        "allowed": truth.scored.sum() / automatic.fps / 10,
        **{name: answers[name] for name in ("joins", "swaps", "splits", "left")},
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("scene", nargs="?", default="dusk20")
    parser.add_argument("--seeds", type=int, nargs="+", default=[211, 212, 213, 214, 215])
    parser.add_argument("--frames", type=int, default=750)
    options, rows = parser.parse_args(), {}
    for seed in options.seeds:
        with rendered(options.scene, seed, [f"frames={options.frames}"]) as scene:
            track(scene, scene / "result")
            rows[f"{options.scene}, seed {seed}"] = review(scene / "truth.csv", scene / "result")
    print_table(rows)


if __name__ == "__main__":
    main()
