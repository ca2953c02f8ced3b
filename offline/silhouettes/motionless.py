"""Animals that never move, and so are part of the background.

A morphological closing wipes out whatever is as narrow as an animal. Of the marks that it wipes out, those
most like the moving animals in size, contrast and shape are painted out of the background for good.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import cv2
import numpy as np

from swarmscope.core.arrays import Flags, Floats, Image, Ints, Records
from swarmscope.offline.silhouettes.light import without_narrow
from swarmscope.offline.silhouettes.segmentation import Segmenter
from swarmscope.offline.silhouettes.silhouette import Silhouettes, bodies_of
from swarmscope.offline.silhouettes.wires import THIN_PX, Threads

_ALIKE_LOG_RATIO = 0.9  # of areas, or of contrasts: a factor of 2.5
_CLOSE_LOG_RATIO = 0.35  # so alike that a narrower closing is not preferred
_SURE_LOG_RATIO = 0.25  # so alike that other sizes are not tried
_LEAST_BODY_SHARE = 0.3  # of a body's area, that is left without its legs
_LENGTHS_UNLIKE = 3.6  # animals may differ somewhat more than tenfold in area
_LEAST_FULLNESS = 0.5  # of the ellipse with a blob's moments, which a corner or a crack does not fill


def surroundings(image: Image, sign: int, width_px: int) -> Image:
    """The picture without whatever is narrower than this."""
    return without_narrow(cv2.blur(image, (3, 3)), sign, width_px)


def marks_on(segmenter: Segmenter, behind: Image) -> Silhouettes:
    """What the background has, and `behind` has not."""
    return replace(segmenter, background=behind, length_px=0.0, wires=[]).find(segmenter.background)


def painted_out(segmenter: Segmenter, marks: Silhouettes, chosen: Ints, behind: Image) -> Segmenter:
    painted = marks.mask_of(chosen, behind.shape)
    background = np.where(cv2.dilate(painted, np.ones((5, 5), np.uint8)) > 0, behind, segmenter.background)
    places = tuple((round(x), round(y)) for x, y in marks.blobs["centre_px"][chosen].tolist())
    return replace(segmenter, background=background, motionless_px=segmenter.motionless_px + places)


def without_motionless(
    segmenter: Segmenter, mask: Flags, samples: Sequence[Image], missing: int, any_size: bool
) -> Segmenter:
    """Less up to `missing` marks inside `mask` that look like the animals; if none moved, the clearest."""
    moving = np.concatenate([segmenter.find(image).blobs for image in samples[:: len(samples) // 8 + 1]])
    moving = moving[moving["area_px2"] > _LEAST_BODY_SHARE * segmenter.body_px2]
    segmenter = replace(segmenter, mask=mask)
    total = missing + len(segmenter.motionless_px)
    for lengths in (1.0, _LENGTHS_UNLIKE) if any_size else (1.0,):
        if (wanted := total - len(segmenter.motionless_px)) <= 0:
            break
        # A wide closing finds a large animal whole, but on a mottled floor it finds the dark patches too.
        widths = (lengths,) if lengths == 1 else (lengths, np.sqrt(lengths), 1.0)
        # An animal that sits on a wire is one mark with it, unless all that is thin is left out.
        thick_only = replace(segmenter, threads=Threads(segmenter.mask, THIN_PX))
        tries = [
            each
            for seen_by in ((segmenter,) if lengths == 1 else (segmenter, thick_only))
            for each in _candidates(seen_by, moving, widths, lengths)
        ]
        behind, marks, unlike = min(
            tries, key=lambda each: max(each[2].min(initial=np.inf), _CLOSE_LOG_RATIO)
        )
        # A screw of the right size must not be taken before animals of other sizes have been looked for.
        most = _SURE_LOG_RATIO if any_size and lengths == 1 else np.inf
        chosen = np.argsort(unlike)[: min(wanted, np.sum(unlike < most))]
        segmenter = painted_out(segmenter, marks, chosen, behind)
    return segmenter


def _candidates(
    segmenter: Segmenter, moving: Records, widths_lengths: Sequence[float], lengths: float
) -> Iterator[tuple[Image, Silhouettes, Floats]]:
    """For each width: the background without what is narrower, those marks, and their unlikeness."""
    for width_lengths in widths_lengths:
        width_px = round(0.9 * width_lengths * segmenter.length_px + 4)  # wider than a curled body
        if not segmenter.body_px2:
            width_px = min(segmenter.mask.shape) // 8
        behind = surroundings(segmenter.background, segmenter.sign, width_px)
        marks = marks_on(segmenter, behind)
        yield behind, marks, _unlikeness(segmenter, marks.blobs, behind, moving, lengths)


def are_compact(segmenter: Segmenter, blobs: Records, bodies: Floats | float) -> Flags:
    """Whether each is little longer than an animal of so many bodies' area. A piece of a rim is longer."""
    xx, _, yy = blobs["spread_px2"].T
    return np.asarray(xx + yy < (segmenter.length_px / 2.5) ** 2 * bodies)


def _shapes(blobs: Records) -> Floats:
    """(n, 2): the share of its moments' ellipse that a blob fills, and the root of its slenderness."""
    along_px2, across_px2 = bodies_of(blobs)[:, 3:].T
    fullness = blobs["area_px2"] / (4 * np.pi * np.sqrt(along_px2 * across_px2))
    return np.column_stack([fullness, (along_px2 / across_px2) ** 0.25])


def _unlikeness(
    segmenter: Segmenter, blobs: Records, behind: Image, moving: Records, lengths: float
) -> Floats:
    """Infinite for what is no animal. One may be so many times longer or shorter than the `moving` ones."""
    corner_px = np.array(segmenter.mask.shape[::-1]) - 1
    whole = (blobs["box_px"][:, :2] > 0).all(axis=1) & (blobs["box_px"][:, 2:] < corner_px).all(axis=1)
    shapes = _shapes(blobs)
    if not segmenter.body_px2:
        return np.where(
            whole & (shapes[:, 0] > _LEAST_FULLNESS), -blobs["peak"] * np.sqrt(blobs["area_px2"]), np.inf
        )
    if not len(moving):
        return np.full(len(blobs), np.inf)
    areas = blobs["area_px2"] / segmenter.body_px2
    contrasts = replace(segmenter, background=behind).own_contrasts(blobs)
    by_size = abs(np.log(areas))
    by_contrast = abs(np.log(contrasts / np.median(segmenter.own_contrasts(moving))))
    by_shape = abs(np.log(shapes / np.median(_shapes(moving), axis=0))).max(axis=1)
    is_compact = are_compact(segmenter, blobs, areas if lengths > 1 else 1.0)
    fits = (
        whole
        & is_compact
        & (by_contrast < _ALIKE_LOG_RATIO)
        & (by_size < max(_ALIKE_LOG_RATIO, 2 * np.log(lengths)))
    )
    return np.where(fits, np.linalg.norm([by_size / lengths**2, by_contrast, by_shape], axis=0), np.inf)
