"""One run through a film: segment, associate, and write as it goes, so that memory stays flat."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import datetime
from pathlib import Path
from typing import Any, BinaryIO

import cv2
import numpy as np

from swarmscope.core.arrays import Floats, Image, Records
from swarmscope.core.errors import InputError
from swarmscope.core.io.track_table import TrackTable, append_tracks
from swarmscope.core.silhouettes.segmentation import Segmenter
from swarmscope.core.silhouettes.silhouette import Silhouettes, bodies_of
from swarmscope.core.take.marks import Mark, write_marks
from swarmscope.offline.arena.association import TRACK, Association, BodySize
from swarmscope.offline.arena.floor import Floor
from swarmscope.offline.arena.report import COUNTS_NAME, write_tally
from swarmscope.offline.arena.setup import ArenaSettings, Film
from swarmscope.offline.arena.swistrack.nmea import as_particles
from swarmscope.offline.arena.swistrack.track_files import append_files
from swarmscope.offline.arena.tally import Tally
from swarmscope.offline.results import folder as names
from swarmscope.offline.results.facts import ResultFacts, read_facts
from swarmscope.offline.results.wording import frame_ranges

_STRETCH_FRAMES = 500
_LIVE_STRETCH_S = 2.0
_ADAPT_EVERY_S = 0.5


class Run:
    def __init__(
        self,
        film: Film,
        settings: ArenaSettings,
        segmenter: Segmenter,
        floor: Floor,
        draft: Path,
        files: tuple[BinaryIO, BinaryIO],
    ) -> None:
        self.segmenter, self.frame, self.marks = segmenter, -1, list[Mark]()
        self.lost_frames: list[int] = []
        self.published: list[str] = []  # the warnings, once the result is written
        self._film, self._settings, self._floor, self._draft, self._files = (
            film,
            settings,
            floor,
            draft,
            files,
        )
        self._started = film.started or datetime.now().astimezone()
        self._association = Association(
            settings.animals, BodySize(segmenter.body_px2, segmenter.length_px), film.fps
        )
        self.tally = Tally(floor, segmenter.length_px, film.fps, files[1])
        self._stretch: list[tuple[int, Records]] = []
        self._particles: list[Floats] = []
        self._found = Silhouettes.none()
        self._adapted_frame, self._free_blobs = 0, 0

    def step(self, frame: int, image: Image) -> None:
        self.lost_frames += range(self.frame + 1, frame)
        self._found = self.segmenter.find(image)
        tracks = self._association.step(self._found, frame - self.frame)
        self.frame = frame
        self._stretch.append(
            (frame, tracks.copy() if self._settings.animals else tracks[tracks["blob"] >= 0])
        )
        self._free_blobs += len(self._association.calls) > 0
        if self._settings.swistrack_files:
            self._particles.append(self.particles())
        if self._settings.running_s and frame - self._adapted_frame >= _ADAPT_EVERY_S * self._film.fps:
            self._adapt(
                image, tracks, (frame - self._adapted_frame) / self._film.fps / self._settings.running_s
            )
        if len(self._stretch) >= (_STRETCH_FRAMES if self._film.path else _LIVE_STRETCH_S * self._film.fps):
            self.flush()

    def particles(self) -> Floats:
        """This frame's, as SwisTrack gives them: ids from 0, and -1 for a blob that has no track."""
        tracks = self._association.tracks[self._association.tracks["blob"] >= 0]
        free = np.delete(self._found.blobs, tracks["blob"])
        bodies, plane = np.vstack([tracks["body"], bodies_of(free)]), self._floor.plane
        ids, areas_px2 = (
            np.append(tracks["id"] - 1, np.full(len(free), -1)),
            np.append(tracks["area_px2"], free["area_px2"]),
        )
        return as_particles(
            ids, bodies, areas_px2, plane.to_floor(bodies[:, :2]) if plane else 0 * bodies[:, :2]
        )

    def _adapt(self, image: Image, tracks: Records, rate: float) -> None:
        occupied = np.zeros(image.shape, np.uint8)
        for blob in set(tracks["blob"].tolist()) - {-1}:
            pixels = self._found.pixels_of(blob)
            occupied[pixels["y"], pixels["x"]] = 1
        margin = np.ones((2 * round(self.segmenter.length_px / 8) + 5,) * 2, np.uint8)
        self.segmenter = self.segmenter.adapted(image, cv2.dilate(occupied, margin) > 0, min(rate, 1))
        self._adapted_frame = self.frame

    def flush(self) -> None:
        frames, fps = np.array([frame for frame, _ in self._stretch], np.int64), self._film.fps
        tracks = np.concatenate([np.empty(0, TRACK), *(each for _, each in self._stretch)])
        of_points, flat = (
            np.repeat(frames, np.array([len(each) for _, each in self._stretch], np.int64)),
            ((0, 0), (0, 1)),
        )
        extras = {
            "area_px2": tracks["area_px2"],
            "angle_rad": tracks["body"][:, 2],
            "touching": (tracks["company"] > 1) * 1.0,
        }
        if self._floor.plane is not None:
            extras["x_m"], extras["y_m"] = self._floor.plane.to_metres(tracks["body"][:, :2]).T
        times_s, steps_s = self._film.times_s(of_points)
        table = TrackTable(
            tracks["id"],
            of_points,
            times_s,
            np.pad(tracks["body"][:, :2], flat),
            np.pad(tracks["moved_px"] / steps_s[:, None], flat),
            views=(tracks["blob"] >= 0).astype(np.int64),
            in_pixels=True,
            extras=extras,
        )
        append_tracks(self._files[0], table)
        self.tally.add(table, frames, *self._film.times_s(frames))
        if self._particles:
            of_particles = np.repeat(frames, [len(each) for each in self._particles])
            append_files(
                self._draft / names.SWISTRACK_FOLDER,
                self._settings.layout,
                of_particles,
                np.vstack(self._particles),
                self._started,
                fps,
            )
        for file in self._files:
            file.flush()
            os.fsync(file.fileno())
        self._stretch, self._particles = [], []

    def warnings(self) -> list[str]:
        animals, rows = self._settings.animals, list(self.tally.animal_rows())
        unseen_s, whole_s = (
            sum(float(row[name] or 0) for row in rows) for name in ("unseen_s", "duration_s")
        )
        advice = "Check --animals, and look at --preview."
        doubts = {
            f"Frame(s) {frame_ranges(self.lost_frames or [0])} were lost or damaged.": bool(self.lost_frames),
            f"Only {len(rows)} of {animals} animals were found. {advice}": len(rows) < (animals or 0),
            f"Animals were unseen for {unseen_s / max(whole_s, 1e-9):.0%} of the time. {advice}": unseen_s
            > 0.1 * whole_s,
            f"Most frames hold more than the tracks account for. {advice}": self._free_blobs
            > self.tally.frames / 2,
        }
        return self._film.notes + [text for text, applies in doubts.items() if applies]


@contextmanager
def running(
    film: Film, settings: ArenaSettings, segmenter: Segmenter, floor: Floor, out: Path
) -> Iterator[Run]:
    """On leaving, the result and its report are in `out`."""
    if not segmenter.body_px2:
        raise InputError(
            f"{film.name}: no animal stands out from the background. Look at --preview, or give --background."
        )
    with names.holding(out):
        _spare_live_results(out, film)
        draft = names.staging(out)
        floor.write(draft)
        (draft / names.ANALYSIS_FOLDER).mkdir()
        with (
            (draft / names.TRACKS_NAME).open("wb") as tracks,
            (draft / names.ANALYSIS_FOLDER / COUNTS_NAME).open("wb") as counts,
        ):
            run = Run(film, settings, segmenter, floor, draft, (tracks, counts))
            yield run
            run.flush()
        if run.marks:
            write_marks(draft, run.marks)
        source: dict[str, Any] = (
            {"recording": str(film.path.absolute()), "camera": film.camera}
            if film.path
            else {"live": film.name}
        )
        facts = ResultFacts(
            **source,
            fps=film.fps,
            upright=True,
            frame_count=run.frame + 1,
            lost_frames=run.lost_frames,
            settings=settings.model_dump(mode="json"),
            polarity="dark" if segmenter.sign < 0 else "bright",
            threshold=segmenter.threshold,
            body_px2=segmenter.body_px2,
            length_px=segmenter.length_px,
            calibration_error_mm=float(floor.plane.errors_mm()[1].mean()) if floor.plane else None,
            warnings=run.warnings(),
        )
        write_tally(run.tally, draft, film.name, facts)
        run.published = names.publish(out, facts)


def _spare_live_results(out: Path, film: Film) -> None:
    """What a live camera saw cannot be tracked again."""
    was_live = (out / names.FACTS_NAME).is_file() and read_facts(out / names.FACTS_NAME).live is not None
    if was_live or (film.path is None and any(out.iterdir())):
        raise InputError(
            f"{out}: holds an earlier run, and a live one is never overwritten. Give a new folder to --out."
        )
