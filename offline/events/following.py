"""From silhouettes to boxes with identities, by the arena's tracker."""

from collections.abc import Iterator
from itertools import chain, islice

import numpy as np

from swarmscope.core.arrays import Floats, Records, joined
from swarmscope.core.streaks.streak import PIXEL
from swarmscope.offline.events.boxes import Boxes, from_centres
from swarmscope.offline.events.crossings import untangled
from swarmscope.offline.silhouettes.association import Association
from swarmscope.offline.silhouettes.body_tracks import BodySize
from swarmscope.offline.silhouettes.silhouette import BLOB, Silhouettes, bodies_of, find_silhouettes
from swarmscope.offline.silhouettes.splitting import LONG

_LEARNING_S = 10.0  # from which the animals' size is learnt
_LEAST_S = 0.2  # for which a track must have been seen
_HALF_SD = 1.9  # from a body's middle to its outline
_SCRAP_SHARE = 0.25  # smaller blobs, as a share of a large one's area, are fragments
_MOST_AREA_SPREAD = 2.0
_BLOCK_STEPS = 1000  # whose rows are joined into one array, to save memory


def as_silhouettes(boxes: Floats) -> Silhouettes:
    """A network's boxes, each as the ellipse inside it. Those that overlap stay apart."""
    blobs, pixels, used = [np.empty(0, BLOB)], [np.empty(0, PIXEL)], 0
    for box_px in boxes[:, :4].clip(-0.5):
        corner = np.floor(box_px[:2] + 0.5).astype(np.int64)
        width, height = np.ceil(box_px[2:]).astype(np.int64) - corner + 1
        places_px = np.mgrid[:height, :width].transpose(1, 2, 0)[..., ::-1] + corner
        radii = np.linalg.norm(
            (places_px - (box_px[:2] + box_px[2:]) / 2) / np.maximum(box_px[2:] - box_px[:2], 2), axis=2
        )
        own = find_silhouettes(np.asarray(2 * (radii <= 0.5), np.float32), 1)
        own.blobs["centre_px"], own.blobs["box_px"], own.blobs["first_pixel"] = (
            own.blobs["centre_px"] + corner,
            box_px,
            used,
        )
        own.pixels["x"], own.pixels["y"] = own.pixels["x"] + corner[0], own.pixels["y"] + corner[1]
        blobs, pixels, used = [*blobs, own.blobs], [*pixels, own.pixels], used + len(own.pixels)
    return Silhouettes(joined(blobs), joined(pixels))


def follow(
    steps: Iterator[tuple[int, Silhouettes]], rate_hz: float, animals: int | None, max_age_s: float
) -> Boxes:
    """In the picture's pixels. Animals that share a blob each get the box of their part of it."""
    steps = (step for step in steps if len(step[1].blobs))
    first = list(islice(steps, max(round(_LEARNING_S * rate_hz), 1)))
    if not first:
        return Boxes.of([])
    size = _size_of([found.blobs for _, found in first])
    association = Association(animals, size, rate_hz, max_age_s)
    blocks, recent, before = list[Floats](), list[Floats](), first[0][0] - 1
    for step, found in chain(first, steps):
        tracks = association.step(found, step - before)
        recent.append(_rows(step, tracks[tracks["blob"] >= 0], association.found.blobs))
        before = step
        if len(recent) == _BLOCK_STEPS:
            blocks, recent = [*blocks, np.concatenate(recent)], []
    rows = np.concatenate(blocks + recent)
    return untangled(Boxes.of([rows[:, :7]]), rows[:, 7:], rate_hz).lasting(_LEAST_S * rate_hz)


def _size_of(pictures: list[Records]) -> BodySize:
    """The body size, from the pictures with the commonest blob count, in which most blobs are one animal."""
    least_px2 = _SCRAP_SHARE * np.quantile(joined(pictures)["area_px2"], 0.75)
    pictures = [blobs[blobs["area_px2"] > least_px2] for blobs in pictures]
    count = np.bincount([len(blobs) for blobs in pictures if len(blobs)]).argmax()
    apart = [blobs for blobs in pictures if len(blobs) == count]
    # Compare areas by rank, so that differences between animals do not count as variation of one.
    ranked_px2 = np.sort([blobs["area_px2"] for blobs in apart], axis=1)
    low_px2, high_px2 = np.quantile(ranked_px2, [0.25, 0.75], axis=0)
    spread = min(float(np.median(high_px2 / low_px2)), _MOST_AREA_SPREAD)
    length_px = 4 * np.quantile(np.sqrt(bodies_of(joined(apart))[:, LONG]), 0.6)  # some are seen end on
    return BodySize(float(np.median(ranked_px2)), float(length_px), area_spread=spread)


def _rows(step: int, tracks: Records, blobs: Records) -> Floats:
    """Rows of step, id, box and score, followed by the blob's log area and log length."""
    blobs, (*_, angle, along, across) = blobs[tracks["blob"]], tracks["body"].T
    shares = np.column_stack([np.cos(angle), np.sin(angle)]) ** 2
    sides_px = 2 * _HALF_SD * np.sqrt(along[:, None] * shares + across[:, None] * (1 - shares))
    whole_px = blobs["box_px"]
    own_px = from_centres(tracks["body"][:, :2], sides_px)
    own_px = own_px.clip(whole_px[:, [0, 1, 0, 1]], whole_px[:, [2, 3, 2, 3]])
    box_px = np.where(tracks["sharing"][:, None] > 1, own_px, whole_px)
    log_sizes = np.log([blobs["area_px2"], np.sqrt(bodies_of(blobs)[:, LONG])]).T
    steps = np.full(len(tracks), step)
    return np.column_stack([steps, tracks["id"], box_px, 1 / tracks["sharing"], log_sizes])
