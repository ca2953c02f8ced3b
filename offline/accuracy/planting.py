"""Planting: simulated animals are drawn into a result's own footage, and tracked among the real ones."""

import tempfile
from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path

import numpy as np
from scipy.interpolate import CubicSpline

from swarmscope.core.arrays import Flags, Floats
from swarmscope.core.cameras.calibration_file import CALIBRATION_NAME, write_calibration
from swarmscope.core.cameras.clock import Clock
from swarmscope.core.errors import InputError
from swarmscope.core.footage.event_footage import EventFootage
from swarmscope.core.footage.recording import Recording, View
from swarmscope.core.io.settings_files import validated
from swarmscope.core.io.track_table import TrackTable
from swarmscope.core.language import N_
from swarmscope.core.settings import Settings
from swarmscope.core.tracking.tracklet import placing_views
from swarmscope.offline.accuracy.drawing import MOMENTS, Looks, Planted, ranges_m, sighting
from swarmscope.offline.accuracy.flights import flights_like
from swarmscope.offline.accuracy.stored import add_accuracy, read_accuracy
from swarmscope.offline.analysis.evaluation import compare, evaluate
from swarmscope.offline.behaviour.given import given_for
from swarmscope.offline.behaviour.states import NO_ANIMAL, find_behaviour
from swarmscope.offline.pages.page import rows_of, write_rows
from swarmscope.offline.results.folder import PLANTED_NAME
from swarmscope.offline.results.footage import Shot, open_shots
from swarmscope.offline.results.reading import Reconstruction
from swarmscope.offline.results.scores import Figures
from swarmscope.offline.swarm import track
from swarmscope.offline.swarm.inputs import store_streaks

SECONDS = 10.0
# At night: share of a take, longest time, fewest frames.
_NIGHT_SHARE, _NIGHT_S, _LEAST_FRAMES = 0.08, 5.0, 25
_ANIMALS = 16, 32  # as many are planted as there are real ones, within these limits
_LEAST_AT_ONCE = 0.8  # the least mean number of real animals per frame
_CUTOFF_M, _CUTOFF_PX = 0.05, 6.0
_LEAST_AGAIN = 0.5  # the share of the real animals' points that must be tracked again
_LOOKED_FRAMES, _SIGHTINGS = 8, 25  # frames in which real animals are measured, and animals in each
_OTHER_FRAMES_S = 0.04 * np.array([-3, -2, 2, 3])  # offsets of the frames that give the background
_DARK_GROUND = 0.45  # on a background below this share of the usual, a silhouette is not in plain view
_MARGIN_FRAMES = 2  # of flight, beyond those that are tracked


@dataclass(frozen=True)
class _Trial:
    """The planted animals and the new tracks. Frame 0 is the first frame with planted animals."""

    planted: TrackTable  # `scored` where in plain view
    in_view: Flags
    tracks: TrackTable


def plant(result: Reconstruction, seconds: float = SECONDS) -> Figures:
    """Measure accuracy by planting, and write accuracy.json and planted.csv. The caller holds the lock."""
    shots, animals = _shots(result), _animals(result)
    if not len(animals):
        raise InputError(f"{result.path}: has no track, so there is no animal to copy.")
    count = min(max(round(seconds * result.fps), _LEAST_FRAMES), len(result.frames))
    first = int(
        np.clip(np.median(animals.frame) - count // 2, result.frames.start, result.frames.stop - count)
    )
    frames, rng = range(first, first + count), np.random.default_rng(0)
    at_once = np.sum((animals.frame >= first) & (animals.frame < frames.stop)) / count
    if at_once < _LEAST_AT_ONCE:
        raise InputError(f"{result.path}: has too few tracks to copy. They may only be insects that pass by.")
    number = int(np.clip(at_once, *_ANIMALS))
    paths_m = flights_like(animals, result.fps, number, count + 2 * _MARGIN_FRAMES, rng)
    flights = CubicSpline(np.arange(first - _MARGIN_FRAMES, frames.stop + _MARGIN_FRAMES), paths_m, axis=1)
    sizes = _sizes(animals)
    looks = [_looks(shot, animals, sizes, frames) for shot in shots]
    own_sizes = rng.permutation(np.quantile(sizes, (np.arange(number) + 0.5) / number))
    trial = _tried(result, shots, frames, looks, flights, own_sizes)
    figures, found = _scored(result, trial, frames)
    planted = trial.planted.select(trial.in_view)
    axes = ("x_px", "y_px") if planted.in_pixels else ("x_m", "y_m", "z_m")
    columns = {
        "animal": planted.track_id,
        "frame": planted.frame + first,
        **dict(zip(axes, planted.position_m.T, strict=False)),
    }
    flags = {"in_plain_view": np.asarray(planted.scored, int), "found": found[trial.in_view].astype(int)}
    write_rows(result.path / PLANTED_NAME, rows_of(**columns, **flags), [*columns, *flags])
    add_accuracy(result.path, figures)
    return figures


def plant_briefly(result: Reconstruction) -> list[str]:
    """A short `plant` for the night run. A failure is returned as a note, and not raised."""
    has_footage = result.recording is not None and bool(result.facts.scales.get("polarity"))
    is_short = len(result.frames) < 4 * _LEAST_FRAMES
    if (
        not has_footage
        or is_short
        or result.facts.verdict == "failed"
        or "recall" in read_accuracy(result.path)
    ):
        return []
    try:
        plant(result, min(_NIGHT_SHARE * len(result.frames) / result.fps, _NIGHT_S))
    except InputError as error:
        return [N_("Its accuracy was not measured. {error}", error=error)]
    return []


def _shots(result: Reconstruction) -> list[Shot]:
    shots = open_shots(result)
    if (
        result.facts.body_px2
        or result.facts.subject
        or any(isinstance(s.browser.view.source, EventFootage) for s in shots)
    ):
        raise InputError(
            f"{result.path}: animals can be planted only in pictures that swarmscope track has tracked."
        )
    return shots


def _animals(result: Reconstruction) -> TrackTable:
    """The tracks without other insects, and without those that only pass the swarm."""
    if not len(tracks := result.tracks):
        return tracks
    behaviour = find_behaviour(tracks, result.fps, result.couples, given_for(result))
    return tracks.select(
        (behaviour.state != NO_ANIMAL) & ~np.isin(tracks.track_id, [*behaviour.passers(tracks)])
    )


def _sizes(animals: TrackTable) -> Floats:
    """For each point, its track's size over the usual one."""
    sizes = np.ones(len(animals))
    if animals.size_m2 is not None and (seen := animals.size_m2 > 0).any():
        usual_m2 = np.median(animals.size_m2[seen])
        for rows in animals.rows_by_track().values():
            sizes[rows] = np.median(animals.size_m2[rows[seen[rows]]]) / usual_m2 if seen[rows].any() else 1
    return sizes


def _frame_of(shot: Shot, number: int, near_frame: int) -> float:
    """When an image was taken, in the result's frames."""
    result, name = shot.result, shot.camera.name
    fps = result.facts.camera_fps.get(name, result.fps)
    times_s = shot.browser.view.times_s(fps)
    own_s = np.array(number / fps if times_s is None else times_s[min(number, len(times_s) - 1)])
    offset = result.viewpoint(shot.camera, near_frame)[1] - near_frame
    return float(result.facts.clocks.get(name, Clock()).true_s(own_s) * result.fps - offset)


def _exposure_frames(result: Reconstruction) -> float:
    return (result.facts.exposure_s or 0.0) * result.fps


def _looks(shot: Shot, animals: TrackTable, sizes: Floats, frames: range) -> Looks:
    result, sightings = shot.result, []
    margin_px = round(8 * max(float(result.facts.scales.get("body_px") or 0), 2.0))
    tracked = np.sort(animals.frame[(animals.frame >= frames.start) & (animals.frame < frames.stop)])
    for frame in np.unique(tracked[:: len(tracked) // _LOOKED_FRAMES + 1]).tolist():
        number, camera = shot.image_number(frame), shot.camera_at(frame)
        steps = np.rint(_OTHER_FRAMES_S * max(result.fps, 25)).astype(int).tolist()
        pictures = {step: shot.browser.image(number + step) for step in sorted([0, *steps])}
        image, others = pictures.pop(0), [other for other in pictures.values() if other is not None]
        if image is None or not others:
            continue
        rows = np.flatnonzero(animals.frame == frame)
        moments_s = (_frame_of(shot, number, frame) - frame + MOMENTS * _exposure_frames(result)) / result.fps
        for row in rows[:: len(rows) // _SIGHTINGS + 1]:
            path_m = animals.position_m[row] + moments_s[:, None] * animals.velocity_m_s[row]
            scale = sizes[row] / ranges_m(camera, path_m[0]) ** 2
            sightings.append(sighting(image, others, camera.project(path_m), float(scale), margin_px))
    if not (seen := [each for each in sightings if each]):
        raise InputError(f"{result.path}: camera {shot.camera.name} shows no tracked animal to copy.")
    # Use the shorter half: a long streak is curved, so a straight fit would overestimate its blur.
    seen = sorted(seen, key=lambda each: float(np.ptp(each.path_px, axis=0).sum()))[: len(seen) // 2 + 1]
    return Looks.of(seen, result.facts.animal_polarity)


def _tried(
    result: Reconstruction,
    shots: list[Shot],
    frames: range,
    looks: list[Looks],
    flights: CubicSpline,
    sizes: Floats,
) -> _Trial:
    sources = [_planted(shot, frames, own, flights, sizes) for shot, own in zip(shots, looks, strict=True)]
    views = [
        View(s.camera.name, own, 0, s.browser.view.size_px) for s, own in zip(shots, sources, strict=True)
    ]
    stated = validated(
        Settings, {n: v for n, v in result.facts.settings.items() if n != "timing"}, result.path
    )
    settings = Settings.model_validate(stated.model_dump(exclude_defaults=True))  # so that the rest adapts
    was_reduced = result.facts.scales.get("reduction", 1) != 1
    with tempfile.TemporaryDirectory() as scratch:
        recording = Recording(Path(scratch), views, max(len(s.numbers) for s in sources), result.fps, [])
        store_streaks(
            recording, folder := Path(scratch, "detections"), result.facts.exposure_s, settings, was_reduced
        )
        if not result.tracks.in_pixels:
            write_calibration(
                folder / CALIBRATION_NAME, [shot.camera_at(frames[len(frames) // 2]) for shot in shots]
            )
        tracks = track(folder, Path(scratch, "result"), settings=settings).tracks
    unseen = np.full(len(sizes), np.nan)
    darkest = np.array(
        [
            [own.darkest.get(shot.image_number(frame), unseen) for frame in frames]
            for shot, own in zip(shots, sources, strict=True)
        ]
    ).transpose(0, 2, 1)  # (cameras, animals, frames)
    least = _DARK_GROUND if result.facts.animal_polarity == "dark" else -np.inf
    in_view, plain = (
        (darkest >= limit).sum(axis=0).ravel() >= placing_views(len(shots)) for limit in (-np.inf, least)
    )
    animal, frame = np.indices((len(sizes), len(frames))).reshape(2, -1)
    position_m, velocity_m_s = flights(frames).reshape(-1, 3), flights(frames, 1).reshape(-1, 3) * result.fps
    planted = TrackTable(
        animal + 1,
        frame,
        frame / result.fps,
        position_m,
        velocity_m_s,
        scored=plain,
        in_pixels=tracks.in_pixels,
    )
    return _Trial(planted, in_view, tracks)


def _planted(shot: Shot, frames: range, looks: Looks, flights: CubicSpline, sizes: Floats) -> Planted:
    result = shot.result

    @cache
    def animals(number: int) -> tuple[Floats, Floats]:
        frame = _frame_of(shot, number, frames.start)
        camera, paths_m = shot.camera_at(round(frame)), flights(frame + MOMENTS * _exposure_frames(result))
        paths_px = camera.project(paths_m.reshape(-1, 3)).reshape(len(sizes), -1, 2)
        return paths_px, sizes / ranges_m(camera, paths_m[:, 0]) ** 2

    images = range(shot.image_number(frames.start), shot.image_number(frames[-1]) + 1)
    return Planted(
        shot.browser.view, images, result.facts.camera_fps.get(shot.camera.name, result.fps), looks, animals
    )


def _scored(result: Reconstruction, trial: _Trial, frames: range) -> tuple[Figures, Flags]:
    """The scores, and whether each planted point was found. Real animals are matched too, to their tracks."""
    planted, real = trial.planted, result.tracks
    real = real.select((real.frame >= frames.start) & (real.frame < frames.stop))
    real = replace(real, track_id=real.track_id + _ANIMALS[1] + 1, frame=real.frame - frames.start)
    cutoff, unit, factor = (_CUTOFF_PX, "px", 1e-3) if planted.in_pixels else (_CUTOFF_M, "mm", 1.0)
    matched = compare(replace(planted, scored=None).followed_by(real), trial.tracks, cutoff)
    rows, points = np.array([matched.truth_rows, matched.track_rows], np.int64)
    scores = evaluate(planted, trial.tracks.select(points[rows < len(planted)]), result.fps, cutoff)
    found, in_view, error = np.isin(np.arange(len(planted)), rows), trial.in_view, scores["position_rms_mm"]
    # The real animals are a control: planting adds data to learn from, which can improve a poor run.
    again = (len(trial.tracks) - np.sum(rows < len(planted))) / len(real)
    if again < _LEAST_AGAIN:
        raise InputError(
            f"{result.path}: this part of the footage could not be tracked alone. Give more --seconds."
        )
    plain = np.asarray(planted.scored)
    recall, anywhere = (
        float(found[own].mean() / max(again, 1)) if own.any() else None for own in (plain, in_view)
    )
    return {
        "recall": recall,
        "idf1": scores["idf1"],
        f"position_rms_{unit}": error and error * factor,
        "hidden_share": 1 - float(np.mean(plain[in_view])) if in_view.any() else None,
        "recall_anywhere": anywhere,
        "planted_animals": int(planted.track_id.max()),
        "planted_first_frame": frames.start,
        "planted_s": len(frames) / result.fps,
    }, found
