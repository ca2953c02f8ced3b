"""Pictures with labels in YOLO's layout: images/NAME.png and labels/NAME.txt."""

from collections.abc import Iterable
from pathlib import Path

from swarmscope.core.arrays import Floats, Image
from swarmscope.core.errors import InputError
from swarmscope.core.footage.image_files import IMAGE_SUFFIXES, read_colour, write_png
from swarmscope.core.io.files import read_versioned_json, write_json, write_text
from swarmscope.core.io.settings_files import validated
from swarmscope.core.language import counted
from swarmscope.offline.events.boxes import read_yolo, write_yolo
from swarmscope.offline.events.inputs import Input

FORMAT_VERSION = 1
_ABOUT_NAME = "snapshots.json"
_LEAST_PICTURES = 8
_NOTICE = (
    "The labels are model-labelled: swarmscope's classical detector proposed them. "
    "Correct them before training.\n"
)


def write_snapshots(
    folder: Path, made_as: Input, snapshots: Iterable[tuple[str, Image, Floats]], model_labelled: bool
) -> int:
    """Returns how many were added. Labels that are there already may have been corrected, and stay."""
    about, count = {"format_version": FORMAT_VERSION, "input": made_as.model_dump()}, 0
    if (folder / _ABOUT_NAME).exists() and read_versioned_json(folder / _ABOUT_NAME, FORMAT_VERSION) != about:
        raise InputError(f"{folder}: holds snapshots of another kind of input. Give a new folder to --out.")
    for part in ("images", "labels"):
        (folder / part).mkdir(parents=True, exist_ok=True)
    write_json(folder / _ABOUT_NAME, about)
    if model_labelled:
        write_text(folder / "MODEL-LABELLED.txt", _NOTICE)
    for name, picture, boxes_px in snapshots:
        if not (folder / f"labels/{name}.txt").exists():
            write_png(folder / f"images/{name}.png", picture)
            write_yolo(folder / f"labels/{name}.txt", boxes_px, (picture.shape[1], len(picture)))
            count += 1
    return count


def read_snapshots(folder: Path) -> tuple[list[Image], list[Floats], str]:
    """RGB pictures, their boxes, and as JSON how they were made. A picture with no label file is left out."""
    pictures, labels, about = [], [], folder / _ABOUT_NAME
    stated = read_versioned_json(about, FORMAT_VERSION).get("input", {}) if about.exists() else {"bin_px": 1}
    for path in sorted(folder.rglob("*")):
        parts = [
            "labels" if part == "images" else part
            for part in path.relative_to(folder).with_suffix(".txt").parts
        ]
        label = next((p for p in (folder.joinpath(*parts), path.with_suffix(".txt")) if p.is_file()), None)
        if path.suffix.lower() in IMAGE_SUFFIXES and not path.name.startswith(".") and label is not None:
            pictures.append(read_colour(path))
            labels.append(read_yolo(label, (pictures[-1].shape[1], len(pictures[-1]))))
    if sum(len(boxes_px) > 0 for boxes_px in labels) < _LEAST_PICTURES:
        raise InputError(
            f"{folder}: has {counted(len(labels), 'labelled picture')}, too few of them with animals. "
            "It needs about 150, "
            "as images/NAME.png and labels/NAME.txt. swarmscope events snapshots makes a start."
        )
    return pictures, labels, validated(Input, stated, about).model_dump_json(exclude_unset=True)
