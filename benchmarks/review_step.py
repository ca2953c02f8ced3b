"""Time from an arrow key to the redrawn review screen on a 90 s take, and as a ratio to reading a frame."""

import argparse
import asyncio
import os
import time
from pathlib import Path

import numpy as np
from textual.events import Key

from swarmscope.core.footage.image_files import read_image
from swarmscope.offline.results.reading import open_automatic
from swarmscope.offline.review.desk import Desk
from swarmscope.tui.review_app import ReviewApp

from harness import print_table, rendered, track


def evict(paths: list[Path]) -> None:
    """In the morning the frames are on the drive, not in memory."""
    os.sync()
    for path in paths:
        with path.open("rb") as file:
            os.posix_fadvise(file.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)


async def step_times_ms(desk: Desk, size: tuple[int, int]) -> list[float]:
    app, times_ms = ReviewApp(desk), []
    async with app.run_test(size=size) as pilot:
        for start, key in ((500, "right"), (1800, "left")):
            desk.go_to(int(desk.draft.points.track_id[desk.draft.points.frame == start][0]), start)
            await pilot.press(key)
            for _ in range(100):
                drawn, frame, started = asyncio.Event(), desk.frame, time.perf_counter()
                app.post_message(Key(key, None))
                while desk.frame == frame:
                    await asyncio.sleep(0)
                app.screen.call_after_refresh(drawn.set)
                await drawn.wait()
                times_ms.append(1000 * (time.perf_counter() - started))
    return times_ms


def measure_steps(scene: Path) -> None:
    files, rows = sorted(scene.glob("recording/*/*.tif")), {}
    evict(files)
    started = time.perf_counter()
    for path in files[:200]:
        read_image(path)
    read_ms = 1000 * (time.perf_counter() - started) / 100
    for size in ((80, 24), (160, 48)):
        evict(files)
        times_ms = asyncio.run(step_times_ms(Desk(open_automatic(scene / "result")), size))
        median, slow, worst = np.quantile(times_ms, [0.5, 0.95, 1])
        rows["{}x{}".format(*size)] = {
            "median ms": median,
            "95% ms": slow,
            "worst ms": worst,
            "times reading": median / read_ms,
        }
    print_table(rows)


if __name__ == "__main__":
    argparse.ArgumentParser(description=__doc__).parse_args()
    with rendered("mali20", 201, ["frames=2250"]) as scene:
        track(scene, scene / "result")
        measure_steps(scene)
