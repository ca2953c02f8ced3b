"""Copying evenings to other drives, and proving the copies by reading them back. Nothing is ever removed."""

import os
import sys
from collections.abc import Container, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field, replace
from itertools import count
from pathlib import Path

from swarmscope.core.errors import InputError, explained, refused_name
from swarmscope.core.footage.finding import find_recordings
from swarmscope.core.io.files import copy_file, file_checksum, replacing, sync_folder
from swarmscope.core.io.locks import exclusive
from swarmscope.core.progress import Progress, no_progress
from swarmscope.core.take.evening import EVENING_NAME
from swarmscope.core.take.evening_marks import EVENING_MARKS_NAME
from swarmscope.core.take.frame_file import frame_name
from swarmscope.core.take.frame_log import SAVED, read_frame_log
from swarmscope.core.take.locate import camera_folder
from swarmscope.core.take.manifest import MANIFEST_NAME, is_being_recorded, is_take, read_manifest
from swarmscope.core.take.packing import pack, unpacked
from swarmscope.core.take.verify import verify
from swarmscope.offline.night.queue import LOCK_NAME, QUEUE_NAME
from swarmscope.offline.results.folder import FACTS_NAME, RESULT_FOLDER

Files = dict[Path, Path]  # the original, by its place within the copy


@dataclass
class Verdict:
    recording: Path
    copies: list[Path] = field(default_factory=list)  # complete, and read back
    problems: list[str] = field(default_factory=list)
    is_evening: bool = False  # an evening's verdict covers its takes and all its other files

    @property
    def drives(self) -> int:
        return len({disk_of(copy) for copy in self.copies})

    @property
    def safe_to_delete(self) -> bool:
        return not self.problems and self.drives >= 2


def disk_of(path: Path, block_devices: Path = Path("/sys/dev/block")) -> object:
    """Linux tells which disk holds a partition or an encrypted volume. Elsewhere it is the file system."""
    device = path.stat().st_dev
    if sys.platform != "linux":
        return device
    node = block_devices / f"{os.major(device)}:{os.minor(device)}"
    while beneath := sorted(node.glob("slaves/*")):
        node = beneath[0]
    return node.resolve().parent if (node / "partition").exists() else node.resolve()


def back_up(
    folder: Path, drives: Sequence[Path], compress: bool = False, progress: Progress = no_progress
) -> Iterator[Verdict]:
    """Each recording goes to DRIVE/EVENING/TAKE, or deeper if it lies deeper below `folder`.

    After them comes each evening that holds other files too.
    """
    folder, recordings = folder.resolve(), find_recordings(folder.resolve())
    if not (evenings := _evenings(folder, recordings)) and not recordings:
        raise InputError(f"{folder}: holds no take. Give the folder that holds the takes.")
    for drive in drives:
        if not drive.is_dir():
            raise InputError(
                f"{drive}: no such folder. Mount the drive, and give a folder that exists on it."
            )
        if drive.resolve().is_relative_to(folder):
            raise InputError(f"{drive}: lies inside {folder}. A backup belongs on another drive.")
    if len({drive.resolve() for drive in drives}) < len(drives):
        raise InputError("One folder is given twice. Give a folder on each of two drives.")

    def targets(original: Path, least_depth: int) -> list[Path]:
        depth = max(len(original.relative_to(folder).parts), min(len(original.parts) - 1, least_depth))
        return [drive.joinpath(*original.parts[len(original.parts) - depth :]) for drive in drives]

    verdicts = []
    for recording in recordings:
        verdicts.append(_back_up_one(recording, targets(recording, 2), compress, progress))
        yield verdicts[-1]
    for evening in evenings:
        within = [verdict for verdict in verdicts if verdict.recording.is_relative_to(evening)]
        if verdict := _back_up_rest(evening, targets(evening, 1), within, progress):
            verdicts.append(verdict)
            yield verdict


def _evenings(folder: Path, recordings: list[Path]) -> list[Path]:
    """The folders that hold takes, or in which the rig was only set up. Inner ones come first."""
    if recordings == [folder]:
        return []
    signs = [
        path
        for up in ("", "*/")
        for name in (EVENING_NAME, EVENING_MARKS_NAME, "calibration-[0-9]*/")
        for path in folder.glob(up + name)
    ]
    found = {path.parent for path in (*recordings, *signs)}
    return sorted((f for f in found if not any(map(f.is_relative_to, recordings))), reverse=True)


def _back_up_rest(
    evening: Path, targets: list[Path], within: list[Verdict], progress: Progress
) -> Verdict | None:
    """What an evening holds beside its takes: the board's pictures, its index, notes. None if nothing."""
    troubled = [f"{inner.recording} in it is not fully backed up." for inner in within if inner.problems]
    verdict, covered = Verdict(evening, [], troubled, is_evening=True), {inner.recording for inner in within}
    try:
        files = _files_below(evening, skip=covered | {evening / "lost+found"})
    except OSError as error:
        return replace(verdict, problems=[*troubled, explained(error)])
    if new := _new_takes(evening, covered):
        return replace(verdict, problems=[*troubled, *new])
    files = {name: path for name, path in files.items() if name.name not in (QUEUE_NAME, LOCK_NAME)}
    if not files:
        return None
    for target in targets:
        with _writing_to(target, verdict) as problems:
            if target.resolve() == evening:
                raise InputError(f"{target}: is where the evening itself is kept. Give another folder.")
            target.mkdir(parents=True, exist_ok=True)
            with exclusive(target, f"{target}: another backup is writing here. Let it finish first."):
                for name, path in files.items():
                    _make_way(path, target / name)
                problems += _copy_all(files, target, {}, False, progress)
    return verdict


def _new_takes(evening: Path, covered: set[Path]) -> list[str]:
    """A problem for each take recorded during the backup. A plain copy would miss frames on other drives."""
    takes = (found for found in find_recordings(evening) if is_take(found))
    return [
        f"{take} was recorded during the backup. Back up again."
        for take in takes
        if not any(map(take.is_relative_to, covered))
    ]


def _make_way(original: Path, copy: Path) -> None:
    """Renames an earlier backup's copy if the original has changed, as an index or a note may."""
    if copy.exists() and not _same(original, copy, 0):
        names = (copy.with_stem(f"{copy.stem}.earlier-{k}") for k in count(1))
        copy.rename(next(name for name in names if not name.exists()))


@contextmanager
def _writing_to(target: Path, verdict: Verdict) -> Iterator[list[str]]:
    """The target counts as a copy unless there is an error, or a problem is added."""
    problems: list[str] = []
    try:
        yield problems
    except (InputError, OSError) as error:
        problems.append(str(error) if isinstance(error, InputError) else f"{target}: {explained(error)}")
    verdict.problems += problems
    if not problems:
        verdict.copies.append(target)


def _back_up_one(recording: Path, targets: list[Path], compress: bool, progress: Progress) -> Verdict:
    verdict = Verdict(recording)
    if is_being_recorded(recording):
        return Verdict(recording, [], ["It is being recorded."])
    try:
        raw, frames = _raw_files(recording, verdict.problems)
        result = _files_below(recording / RESULT_FOLDER)
    except (InputError, OSError) as error:
        return Verdict(recording, [], [str(error)])
    for target in targets:
        with _writing_to(target, verdict) as problems:
            places = [target, *(target / part for part in {name.parts[0] for name in raw})]
            if any(place.exists() and place.resolve() in _own_folders(recording, raw) for place in places):
                raise InputError(f"{target}: is where the take itself is kept. Give another folder.")
            target.mkdir(parents=True, exist_ok=True)
            with exclusive(target, f"{target}: another backup is writing here."):
                _check_same_take(raw, target)
                problems += _copy_all(raw, target, frames, compress, progress)
                problems += _copy_all(result, _result_place(result, target), {}, False, no_progress)
    return verdict


def _own_folders(recording: Path, raw: Files) -> set[Path]:
    return {recording, *(folder.resolve() for folder in {path.parent for path in raw.values()})}


def _files_below(folder: Path, skip: Container[Path] = (), prefix: str = "") -> Files:
    """Hidden files too, except our own unfinished ones: a backup must hold all that would be deleted."""

    def refuse(error: OSError) -> None:
        raise error

    files = {}
    for parent, folders, names in (
        os.walk(folder, onerror=refuse, followlinks=True) if folder.is_dir() else ()
    ):
        folders[:] = sorted(name for name in folders if name != ".staging" and Path(parent, name) not in skip)
        for name in sorted(names):
            if not (name.startswith(".") and name.endswith(".partial")):
                files[prefix / Path(parent, name).relative_to(folder)] = Path(parent, name)
    return files


def _raw_files(recording: Path, problems: list[str]) -> tuple[Files, dict[Path, int]]:
    """All but the result, and the recorded size of each frame. A damaged take is copied as it is."""
    files = _files_below(recording, skip=[recording / RESULT_FOLDER])
    if not is_take(recording):
        return files, {}
    manifest = read_manifest(recording)
    if manifest.state == "recording":
        raise InputError("It was cut off. Close it first: swarmscope recover")
    for camera in manifest.all_cameras:
        with suppress(InputError):  # verify names it
            files |= _files_below(camera_folder(recording, manifest, camera), prefix=camera.name)
    problems += [f"The original is damaged. {problem}" for problem in verify(recording)]
    saved = [row for row in read_frame_log(recording).values() if row.status == SAVED]
    return files, {Path(row.camera, frame_name(row.frame)): row.size_bytes or 0 for row in saved}


def _check_same_take(raw: Files, target: Path) -> None:
    original = raw.get(Path(MANIFEST_NAME))
    if original and is_take(target) and read_manifest(target).id != read_manifest(original.parent).id:
        raise InputError(f"{target}: holds another take of the same name. Give another folder on that drive.")


def _result_place(result: Files, target: Path) -> Path:
    """A result changes with review, so a changed one is put beside the last, as result-2 and so on."""
    places = (target / (RESULT_FOLDER if k == 1 else f"{RESULT_FOLDER}-{k}") for k in count(1))
    return next(
        place
        for place in places
        if all(not (place / name).exists() or _same(path, place / name, 0) for name, path in result.items())
    )


def _copy_all(
    files: Files, target: Path, frames: dict[Path, int], compress: bool, progress: Progress
) -> list[str]:
    """Returns what is amiss. The manifest goes first, so that a half-made copy fails `verify`."""
    problems = []
    names = sorted(files, key=lambda name: (name.name != MANIFEST_NAME, name.name == FACTS_NAME, name))
    for done, name in enumerate(names, 1):
        original, copy = files[name], target / name
        try:
            if not copy.exists():
                _copy(original, copy, compress and name in frames)
        except OSError as error:
            if not (character := refused_name(error)):
                raise
            problems.append(f"{original}: {target}'s drive allows no {character!r} in a name. Rename it.")
            continue
        if not _same(original, copy, frames.get(name, 0)):
            problems.append(
                f"{copy}: differs from the original, and was left as it is. If it is the damaged or older "
                "one, move it away and back up again."
            )
        progress(str(target), done, len(names))
    for folder in {parent for name in names for parent in (target / name).parents}:
        if folder.is_relative_to(target.parents[1]) and folder.is_dir():
            sync_folder(folder)
    return problems


def _copy(original: Path, copy: Path, packed: bool) -> None:
    copy.parent.mkdir(parents=True, exist_ok=True)
    if packed:
        with replacing(copy, sync_parent=False) as file:
            file.write(pack(original.read_bytes()))
    else:
        copy_file(original, copy, sync_parent=False)
    with suppress(OSError):  # saved detections identify their footage by its file times
        os.utime(copy, ns=(original.stat().st_atime_ns, original.stat().st_mtime_ns))


def _same(original: Path, copy: Path, frame_bytes: int) -> bool:
    """Whether the copy has the original's content. Either may be a compressed frame."""
    if sys.platform == "linux":  # only Linux can drop the cache, to force a read from the drive
        with copy.open("rb") as file:
            os.fsync(file.fileno())
            os.posix_fadvise(file.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)
    if frame_bytes:
        return unpacked(original.read_bytes(), frame_bytes) == unpacked(copy.read_bytes(), frame_bytes)
    return file_checksum(original) == file_checksum(copy)
