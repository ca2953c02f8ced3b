"""A short film for each motif: several bouts side by side, as skeletons, on the video if there is one."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import cv2
import numpy as np

from swarmscope.core.arrays import Floats, Image
from swarmscope.core.errors import InputError
from swarmscope.core.footage.browsing import Browser
from swarmscope.core.footage.movie import write_movie
from swarmscope.core.footage.recording import open_one_camera
from swarmscope.core.progress import Progress, no_progress
from swarmscope.offline.motifs.folder import GAP, Ethogram, MotifFolder
from swarmscope.offline.motifs.pose_files.poses import Animal
from swarmscope.offline.motifs.pose_files.reading import read_poses
from swarmscope.offline.motifs.preparing import upright
from swarmscope.offline.motifs.settings import MotifSettings
from swarmscope.offline.motifs.skeleton import find_parts

EXAMPLES_FOLDER = "examples"
_BOUTS = 4
_LONGEST_S = 3.0
_TILE_PX = 280
_VIDEO_SUFFIXES = (".mp4", ".avi", ".mov", ".mkv")
_BONE, _JOINT, _FRONT, _TRAIL = (90, 200, 250), (255, 255, 255), (255, 110, 60), (110, 110, 110)


@dataclass(frozen=True)
class _Clip:
    caption: str
    positions: Floats  # (frames, parts, 2 or 3), with z up
    first_frame: int
    video: Path | None


def _chosen_bouts(ethograms: Sequence[Ethogram], longest: int) -> dict[int, list[tuple[Ethogram, int, int]]]:
    """Each motif's longest bouts, taking one from each animal first, to show how many animals have it."""
    found = defaultdict(list)
    for each in ethograms:
        values, starts, lengths = each.bouts()
        for motif in set(values.tolist()) - {GAP}:
            own = np.flatnonzero(values == motif)
            for rank, k in enumerate(own[np.argsort(-lengths[own], kind="stable")][:_BOUTS]):
                length = min(int(lengths[k]), longest)
                found[motif].append(
                    (rank, -lengths[k], each, int(starts[k] + (lengths[k] - length) // 2), length)
                )
    return {m: [bout[2:] for bout in sorted(own, key=lambda b: b[:2])[:_BOUTS]] for m, own in found.items()}


def _video_of(poses: Path, videos: Path | None) -> Path | None:
    """DeepLabCut and SLEAP name their files by adding to the video's name."""
    return max(
        (
            path
            for path in (videos or poses.parent).iterdir()
            if path.suffix.lower() in _VIDEO_SUFFIXES
            and poses.name.startswith(tuple(path.stem + more for more in (".", "_", "DLC", "DeepCut")))
        ),
        key=lambda path: len(path.stem),
        default=None,
    )


def _seen(animal: Animal, parts: Sequence[int], settings: MotifSettings) -> Floats:
    doubtful = animal.confidence[:, parts, None] <= settings.preparation.least_confidence
    return np.asarray(
        upright(np.where(doubtful, np.nan, animal.positions[:, parts]), settings.skeleton.up), float
    )


def write_examples(
    folder: MotifFolder, videos: Path | None = None, progress: Progress = no_progress
) -> list[Path]:
    settings, clips = folder.settings, defaultdict(list)
    bouts = _chosen_bouts(folder.ethograms(), max(round(_LONGEST_S * settings.fps), 1))
    for name in folder.files:
        path = folder.pose_file(name)
        poses = read_poses(path, settings.fps, settings.units, settings.skeleton.axis is not None)
        video = _video_of(path, videos)
        parts = find_parts(settings.skeleton.parts, poses.parts, path)
        animals = {animal.name: animal for animal in poses.animals}
        for motif, own in bouts.items():
            for each, start, length in (bout for bout in own if bout[0].file == name):
                if each.animal not in animals or len(animals[each.animal].positions) != len(each.motifs):
                    raise InputError(f"{path}: has changed since it was labelled. Apply the model again.")
                seen, frame = _seen(animals[each.animal], parts, settings), each.first_frame + start
                if np.isfinite(shown := seen[start : start + length].copy()).any():
                    caption = f"{name[-18:]} {each.animal[:8]} @{frame}"
                    clips[motif].append(_Clip(caption, shown, frame, video if seen.shape[2] == 2 else None))
    (out := folder.path / EXAMPLES_FOLDER).mkdir(exist_ok=True)
    written = []
    for motif, own_clips in sorted(clips.items()):
        films = [list(_tiles(clip, settings)) for clip in own_clips]
        frames = range(max(*map(len, films), round(_LONGEST_S * settings.fps)))
        written.append(out / f"motif-{motif:02d}.mp4")
        write_movie(
            written[-1], (np.hstack([film[k % len(film)] for film in films]) for k in frames), settings.fps
        )
        progress("Drawing", len(written), len(clips))
    for stale in set(out.glob("motif-[0-9]*.mp4")) - set(written):
        stale.unlink()
    return written


def _tiles(clip: _Clip, settings: MotifSettings) -> Iterator[Image]:
    """Tiles from above and, in 3D, from the side. The view is fixed, so that locomotion shows."""
    points, axis = clip.positions, find_parts(settings.skeleton.axis or (), settings.skeleton.parts, "")
    plane = points[:, :, 0] + 1j * points[:, :, 1]
    if axis and clip.video is None:
        plane = plane * np.exp(-1j * np.angle(np.nansum(plane[:, axis[0]] - plane[:, axis[1]])))
    views = [np.dstack([plane.real, plane.imag])]
    views += [np.dstack([plane.real, -points[:, :, 2]])] if points.shape[2] == 3 else []
    bounds = np.array([[extreme(view, axis=(0, 1)) for extreme in (np.nanmin, np.nanmax)] for view in views])
    side = max(1.3 * np.ptp(bounds, axis=1).max(), 1e-9)
    corners = bounds.mean(axis=1) - side / 2
    backgrounds = _footage(clip, corners[0], side, settings.fps)
    views = [(view - corner) * _TILE_PX / side for view, corner in zip(views, corners, strict=True)]
    for frame in range(len(points)):
        tiles = [next(backgrounds), *(np.full((_TILE_PX, _TILE_PX, 3), 20, np.uint8) for _ in views[1:])]
        for tile, view in zip(tiles, views, strict=True):
            _draw(tile, view[frame], view[:frame, 0] if not axis else view[:0, 0], axis)
        cv2.putText(tiles[0], clip.caption, (6, 16), cv2.FONT_HERSHEY_SIMPLEX, 0.4, _JOINT, 1, cv2.LINE_AA)
        yield np.pad(np.vstack(tiles), ((0, 0), (1, 1), (0, 0)), constant_values=90)


def _footage(clip: _Clip, corner: Floats, side: float, fps: float) -> Iterator[Image]:
    browser = clip.video and Browser(open_one_camera(clip.video, fps=fps).views[0])
    # Pose trackers count the pictures, and leave no gap for a dropped one.
    numbers = [k - browser.view.first_number for k in browser.view.source.numbers] if browser else []
    scale = _TILE_PX / side
    for frame in range(clip.first_frame, clip.first_frame + len(clip.positions)):
        if not browser or frame >= len(numbers) or (image := browser.image(numbers[frame])) is None:
            yield np.full((_TILE_PX, _TILE_PX, 3), 20, np.uint8)
        else:
            crop = cv2.warpAffine(image, scale * np.column_stack([np.eye(2), -corner]), (_TILE_PX, _TILE_PX))
            yield np.dstack([cv2.convertScaleAbs(crop, alpha=230 / max(int(image.max()), 1))] * 3)


def _draw(tile: Image, parts: Floats, trail: Floats, axis: list[int]) -> None:
    """Pose files seldom say which parts are joined, so each is joined to the body's axis."""

    def pixel(point: Floats) -> tuple[int, int]:
        return round(point[0]), round(point[1])

    for point in trail[np.isfinite(trail[:, 0])]:
        cv2.circle(tile, pixel(point), 1, _TRAIL, -1, cv2.LINE_AA)
    seen = np.flatnonzero(np.isfinite(parts[:, 0]))
    if axis and np.isin(axis, seen).all():
        middle, half = parts[axis].mean(axis=0), (parts[axis[0]] - parts[axis[1]]) / 2
        for point in parts[seen]:
            root = middle + half * np.clip((point - middle) @ half / (half @ half + 1e-9) / 2, -1, 1)
            cv2.line(tile, pixel(root), pixel(point), _BONE, 1, cv2.LINE_AA)
        cv2.line(tile, pixel(middle - half), pixel(middle + half), _BONE, 2, cv2.LINE_AA)
    for k in seen:
        cv2.circle(tile, pixel(parts[k]), 3, _FRONT if k in axis[:1] else _JOINT, -1, cv2.LINE_AA)
