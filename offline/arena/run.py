"""One run through a film: segment, associate, and write as it goes, so that memory stays flat."""

import os
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from datetime import datetime
from pathlib import Path
from tempfile import TemporaryFile
from typing import IO, Any, BinaryIO

import cv2
import numpy as np

from swarmscope.core.arrays import Floats, Image, Ints, Records, joined
from swarmscope.core.errors import InputError
from swarmscope.core.io.track_table import TrackTable, append_tracks
from swarmscope.core.language import N_, Nn_, join_phrases
from swarmscope.core.take.marks import Mark, write_marks
from swarmscope.offline.arena.floor import Floor
from swarmscope.offline.arena.report import COUNTS_NAME, write_tally
from swarmscope.offline.arena.setup import ArenaSettings, Film
from swarmscope.offline.arena.swistrack.nmea import as_particles
from swarmscope.offline.arena.swistrack.track_files import append_files
from swarmscope.offline.arena.tally import Tally
from swarmscope.offline.arena.watch import INTRUDED, Watch
from swarmscope.offline.arena.wells import PLATE_SIZES, WellTracks, well_numbers
from swarmscope.offline.results import folder as names
from swarmscope.offline.results.facts import ResultFacts, read_facts
from swarmscope.offline.results.verdict import Judgement
from swarmscope.offline.results.wording import in_frames
from swarmscope.offline.silhouettes.association import Association
from swarmscope.offline.silhouettes.body_tracks import TRACK, BodySize
from swarmscope.offline.silhouettes.knocks import moved
from swarmscope.offline.silhouettes.relabelling import MOST_ANIMALS, Relabeller, Relabelling
from swarmscope.offline.silhouettes.segmentation import Segmenter
from swarmscope.offline.silhouettes.silhouette import BLOB, Silhouettes, bodies_of
from swarmscope.offline.silhouettes.witness import Witness

_STRETCH_FRAMES = 500  # that are written together
_LIVE_STRETCH_S = 2.0  # so that a power cut loses little
_ADAPT_EVERY_S = 0.5
_CLEAR_SHARE = 0.6  # of the animals' contrast. Shadows and reflections have less.
_RARE_SHARE, _OFTEN_SHARE = 0.01, 0.1  # of the frames


class Run:
    def __init__(
        self,
        film: Film,
        settings: ArenaSettings,
        segmenter: Segmenter,
        floor: Floor,
        draft: Path,
        files: tuple[BinaryIO, BinaryIO, IO[bytes]],
    ) -> None:
        """`files` take the tracks, the counts, and what must wait until the identities are settled."""
        self.frame, self.marks, self.floor = -1, list[Mark](), floor
        self.lost_frames: list[int] = []
        self.published: list[str] = []  # the warnings, once the result is written
        self._film, self._settings, self._draft, self._files = film, settings, draft, files
        self._started = film.started or datetime.now().astimezone()
        self.watch = Watch(segmenter)
        animals = settings.animals
        size = BodySize(segmenter.body_px2, segmenter.length_px, segmenter.each_px2)
        self._association = (
            WellTracks(well_numbers(floor.regions), floor.per_well, size, film.fps)
            if floor.per_well
            else Association(animals, size, film.fps, usual_count=segmenter.usual_count)
        )
        # A live run is written as it goes, and SwisTrack's files must keep the ids that its clients saw.
        can_wait = film.path is not None and not (settings.swistrack_files or floor.per_well)
        self._relabeller = None
        if settings.appearance and can_wait and animals and 1 < animals <= MOST_ANIMALS:
            self._relabeller = Relabeller(animals, segmenter.length_px, film.fps)
        self.relabelling: Relabelling | None = None
        self._witness = Witness(None if floor.per_well else animals, segmenter.longest_px, film.fps)
        self.tally = Tally(floor, segmenter.length_px, film.fps, files[1], settings.bin_s)
        self._stretch: list[tuple[int, Records, Records]] = []  # with the blobs that the tracks are in
        self._particles: list[Floats] = []
        self._frames_by_blobs = Counter[int]()  # by the number of blobs that the tracks were in
        self._adapted_frame = self._vacant_frames = self._waiting = 0

    def step(self, frame: int, image: Image) -> None:
        repeats = self._film.repeats
        self.lost_frames += [k for k in range(self.frame + 1, frame) if not repeats or k in repeats.new]
        image, found = self.watch.look(frame, image)
        tracks = self._association.step(found, frame - self.frame)
        self.watch.note(frame, INTRUDED, self._association.is_intruded)
        self.frame, is_counted = frame, self._settings.animals or self.floor.per_well
        kept = tracks.copy() if is_counted else tracks[tracks["blob"] >= 0]
        self._stretch.append((frame, kept, self._association.found.blobs))
        if self._witness.is_due(frame):
            self._witness.look(
                frame, kept["id"], kept["body"][:, :2], kept["blob"] >= 0, self._others_px(image, kept)
            )
        self._vacant_frames += len(self._association.vacancies) > 0
        if self._settings.swistrack_files:
            self._particles.append(self.particles())
        since_s = (frame - self._adapted_frame) / self._film.fps
        if self._settings.running_s and since_s >= _ADAPT_EVERY_S:
            self._adapt(image, tracks, since_s / self._settings.running_s)
        if len(self._stretch) >= (_STRETCH_FRAMES if self._film.path else _LIVE_STRETCH_S * self._film.fps):
            self.flush()

    def _others_px(self, image: Image, tracks: Records) -> Floats:
        """Blobs of any size that have no track, so that an animal far smaller than the rest is noticed."""
        segmenter = self.watch.segmenter
        found = segmenter.find_small(image) if len(self._association.found.blobs) else Silhouettes.none()
        blobs = found.blobs[found.blobs["peak"] > _CLEAR_SHARE * segmenter.body_peak]
        x, y = np.rint(blobs["centre_px"]).astype(np.int64).T
        boxes_px = self._association.found.blobs["box_px"][tracks["blob"][tracks["blob"] >= 0]]
        is_held = (abs(blobs["box_px"][:, None] - boxes_px).max(axis=2) < 2).any(axis=1)
        return np.asarray(blobs["centre_px"][~is_held & ~segmenter.trembling[y, x]])

    def particles(self) -> Floats:
        """This frame's, as SwisTrack gives them: ids from 0, and -1 for a blob that has no track."""
        tracks = self._association.tracks[self._association.tracks["blob"] >= 0]
        free = np.delete(self._association.found.blobs, tracks["blob"])
        bodies, plane = np.vstack([tracks["body"], bodies_of(free)]), self.floor.plane
        ids = np.append(tracks["id"] - 1, np.full(len(free), -1))
        areas_px2 = np.append(tracks["area_px2"], free["area_px2"])
        on_floor = plane.to_floor(bodies[:, :2]) if plane else 0 * bodies[:, :2]
        return as_particles(ids, _in_picture(bodies, self.watch.pose), areas_px2, on_floor)

    def _adapt(self, image: Image, tracks: Records, rate: float) -> None:
        occupied = self._association.found.mask_of(set(tracks["blob"].tolist()) - {-1}, image.shape)
        margin = np.ones((2 * round(self.watch.segmenter.length_px / 8) + 5,) * 2, np.uint8)
        self.watch.segmenter = self.watch.segmenter.adapted(
            image, cv2.dilate(occupied, margin) > 0, min(rate, 1)
        )
        self._adapted_frame = self.frame

    def flush(self) -> None:
        """Writes the stretch, or sets it aside until appearance has settled the identities."""
        frames, fps = np.array([frame for frame, *_ in self._stretch], np.int64), self._film.fps
        tracks = joined([np.empty(0, TRACK), *(each for _, each, _blobs in self._stretch)])
        of_points = np.repeat(frames, np.array([len(each) for _, each, _blobs in self._stretch], np.int64))
        self._frames_by_blobs.update(
            len(set(each["blob"].tolist()) - {-1}) for _, each, _blobs in self._stretch
        )
        self.floor = replace(self.floor, knocks=np.reshape(self.watch.knocks, (-1, 5)))
        if self._relabeller is None:
            self._write(frames, of_points, tracks)
        else:
            self._relabeller.add(of_points, tracks, *self._lone_blobs())
            for array in (frames, of_points, tracks):
                np.save(self._files[2], array)
            self._waiting += 1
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
        for file in self._files[:2]:
            file.flush()
            os.fsync(file.fileno())
        self._stretch, self._particles = [], []

    def _lone_blobs(self) -> tuple[Records, Floats]:
        """The blobs of the stretch's tracks that were alone, and the background's grey level at each."""
        parts = [blobs[tracks["blob"][tracks["sharing"] == 1]] for _, tracks, blobs in self._stretch]
        lone = joined([np.empty(0, BLOB), *parts])
        x, y = np.rint(lone["centre_px"]).astype(np.int64).T
        return lone, np.maximum(self.floor.background[y, x], 0) + self.watch.segmenter.noise

    def finish(self) -> None:
        self.flush()
        if self._relabeller is not None:
            self.relabelling = self._relabeller.relabelling()
            self._files[2].seek(0)
            for _ in range(self._waiting):
                frames, of_points, tracks = (np.load(self._files[2]) for _ in range(3))
                tracks["id"] = self.relabelling.ids(of_points, tracks["id"])
                order = np.lexsort((tracks["id"], of_points))
                self._write(frames, of_points[order], tracks[order])

    def _write(self, frames: Ints, of_points: Ints, tracks: Records) -> None:
        """Pixels are the picture's, so that tracks lie on the footage. All else follows the arena."""
        if repeats := self._film.repeats:
            frames, (of_points, tracks) = repeats.frames_of(frames)[0], repeats.filled(of_points, tracks)
        flat, bodies = ((0, 0), (0, 1)), _in_picture(tracks["body"], self.floor.poses(of_points))
        extras = {
            "area_px2": tracks["area_px2"],
            "angle_rad": bodies[:, 2],
            "touching": (tracks["sharing"] > 1) * 1.0,
        }
        if self.floor.plane is not None:
            extras["x_m"], extras["y_m"] = self.floor.plane.to_metres(tracks["body"][:, :2]).T
        times_s, steps_s = self._film.times_s(of_points)
        table = TrackTable(
            tracks["id"],
            of_points,
            times_s,
            np.pad(bodies[:, :2], flat),
            np.pad(tracks["moved_px"] / steps_s[:, None], flat),
            views=(tracks["blob"] >= 0).astype(np.int64),
            in_pixels=True,
            extras=extras,
        )
        append_tracks(self._files[0], table)
        self.tally.add(self.floor.in_arena(table), frames, *self._film.times_s(frames))

    def _most_apart(self) -> int:
        """The ceiling that the number of blobs keeps meeting, or 0. Animals that huddle meet none."""
        shares = {count: frames / self.tally.frames for count, frames in self._frames_by_blobs.items()}
        most = max((count for count, share in shares.items() if share > _RARE_SHARE), default=0)
        return most if shares.get(most, 0) > _OFTEN_SHARE else 0

    def judgement(self) -> Judgement:
        findings, animals = list(self._witness.findings()), self._settings.animals or 0
        advice = N_("Check --animals, and look at --preview.")
        if not self.floor.per_well and 0 < (apart := self._most_apart()) < animals:
            reason = Nn_(
                "{count} animal was often seen apart, but hardly ever {given}.",
                "{count} animals were often seen apart, but hardly ever {given}.",
                apart,
                given=animals,
            )
            findings.append(("doubtful", join_phrases([reason, advice])))
        if animals and self._vacant_frames > self.tally.frames / 2:
            reason = N_("Most frames hold more than the tracks account for.")
            findings.append(("doubtful", join_phrases([reason, advice])))
        return Judgement.of(findings, [self._witness.praise()])

    def warnings(self) -> list[str]:
        rows, wells = list(self.tally.animal_rows()), list(self.floor.regions) * bool(self.floor.per_well)
        empty = [name for name in wells if all(row["well"] != name for row in rows)]
        found = self.relabelling
        are_alike = found is not None and found.distinct is not None and not found.is_used
        doubts = []
        if self.lost_frames:
            doubts.append(N_("Lost or damaged: {frames}.", frames=in_frames(self.lost_frames)))
        if wells and not self._settings.wells:
            text = N_("Each animal seems to have a well, so it was kept to that one, as with --wells.")
            doubts.append(text)
        if wells and len(wells) not in PLATE_SIZES and not (self._settings.regions or self._settings.mask):
            text = N_(
                "{count} wells were found, {first} to {last}. One that the picture's edge cuts, or that "
                "looks unlike the rest, is left out. If one is missing, use --region.",
                count=len(wells),
                first=wells[0],
                last=wells[-1],
            )
            doubts.append(text)
        if empty:
            text = Nn_(
                "No animal was found in the well {names}.",
                "No animal was found in the wells {names}.",
                len(empty),
                names=", ".join(empty),
            )
            doubts.append(text)
        if are_alike:
            text = N_("The animals look too alike for appearance to help. Identities rest on motion alone.")
            doubts.append(text)
        return [*self._film.notes, *self.watch.warnings(), *doubts]


def _in_picture(bodies: Floats, poses: Floats) -> Floats:
    return np.column_stack([moved(bodies[:, :2], poses), bodies[:, 2] + poses[..., 2], bodies[:, 3:]])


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
            TemporaryFile(dir=draft) as waiting,
        ):
            run = Run(film, settings, segmenter, floor, draft, (tracks, counts, waiting))
            yield run
            run.finish()
        if len(run.floor.knocks):
            run.floor.write(draft)
        if run.marks:
            write_marks(draft, run.marks)
        source: dict[str, Any] = (
            {"recording": str(film.path.absolute()), "camera": film.camera}
            if film.path
            else {"live": film.name}
        )
        judgement = run.judgement()
        facts = ResultFacts(
            **source,
            verdict=judgement.verdict,
            reasons=judgement.reasons,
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
            evidence={
                "distinct": run.relabelling.distinct,
                "swaps_by_appearance": len(run.relabelling.frames) - 1,
            }
            if run.relabelling
            else {},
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
