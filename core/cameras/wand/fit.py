"""Fitting cameras to a wand's ends (Theriault et al. 2014), with the wand held rigid."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import combinations

import cv2
import numpy as np

from swarmscope.core.arrays import Floats
from swarmscope.core.cameras.bundle import (
    ASPECT,
    CENTRE,
    FOCAL,
    HELD,
    POSE,
    Bundle,
    adjusted,
    left_out_costs,
    plain_row,
    predicts_better,
)
from swarmscope.core.cameras.camera import Camera
from swarmscope.core.cameras.ground import in_first_cameras_axes
from swarmscope.core.cameras.wand.placing import K1, ROUGH, arranged, both_ends, is_usable, start
from swarmscope.core.cameras.wand.verdict import WandVerdict, judge
from swarmscope.core.errors import InputError
from swarmscope.core.language import counted
from swarmscope.core.progress import Progress, no_progress

LEAST_POSES = 10
_MOST_POSES, _POSES_TO_START, _POSES_FOR_SCALE = 400, 80, 2
_PINHOLE_FOCALS, _FISHEYE_FOCALS = (0.6, 1.0, 1.7, 3.0, 6.0), (0.35, 0.55)  # in widths of the picture
_GAIN = 0.03  # a richer lens model must lower the squared error on left-out poses by this share
_STRAY = 5.0  # the outlier limit, in median errors. Gaussian noise hardly ever exceeds it.
_LEAST_STRAY_PX = 1.0


@dataclass(frozen=True)
class _Lens:
    words: str
    focal: bool = True
    terms: int = 0
    centre: bool = False
    fisheye: bool = False
    aspect: bool = False


_LENSES = (  # the simplest first
    _Lens("the focal lengths as given", focal=False),
    _Lens("the focal lengths as given, and one radial term", focal=False, terms=1),
    _Lens("focal lengths"),
    _Lens("focal lengths and one radial term", terms=1),
    _Lens("focal lengths, centres and one radial term", terms=1, centre=True),
    _Lens("focal lengths, centres and two radial terms", terms=2, centre=True),
    _Lens("pixels that are not square, focal lengths and one radial term", terms=1, aspect=True),
    _Lens("fisheyes' focal lengths and one radial term", terms=1, fisheye=True),
    _Lens("fisheyes' focal lengths, centres and two radial terms", terms=2, centre=True, fisheye=True),
)


@dataclass(frozen=True)
class Sightings:
    source: str  # for messages
    names: Sequence[str]
    sizes_px: Sequence[tuple[int, int]]
    ends: Floats  # (n, c, 2, 4): x and y in pixels, NaN if unseen; then their change per frame
    labels: Sequence[str]  # of the poses
    background: Floats | None = None  # (m, c, 1, 2)
    is_ordered: bool = True  # whether the first end is meant to be the same in all cameras


@np.errstate(all="ignore")  # a poor guess may put points anywhere
def calibrate_wand(
    sightings: Sightings, length_m: float, focals_px: Sequence[float] = (), progress: Progress = no_progress
) -> tuple[list[Camera], WandVerdict]:
    """The world's axes are the first camera's."""
    chosen = np.flatnonzero(is_usable(sightings.ends, np.ones(len(sightings.ends))))
    chosen = chosen[_spread(len(chosen), _MOST_POSES)]
    ends = sightings.ends[chosen]
    points = np.full(
        (0 if sightings.background is None else len(sightings.background), *ends.shape[1:]), np.nan
    )
    if sightings.background is not None:
        points[:, :, :1, :2], points[..., 2:] = sightings.background, 0
    seen, lengths = np.concatenate([ends, points]), np.repeat([1.0, 0.0], [len(ends), len(points)])
    starts = _starts(sightings, seen, lengths, focals_px, progress)
    lens, bundle = _best_lens(starts, seen, lengths, focals_px, progress)
    bundle, noise_px = _without_strays(bundle, seen)
    cameras = [
        replace(camera, translation_m=length_m * camera.translation_m)
        for camera in in_first_cameras_axes(bundle.cameras(sightings.names))
    ]
    labels = [sightings.labels[k] for k in chosen.tolist()] + [
        f"background row {k + 1}" for k in range(len(points))
    ]
    if np.isfinite(bundle.seen[: len(ends)]).any(axis=(1, 2, 3)).sum() < LEAST_POSES:
        raise _no_rig(sightings)
    return cameras, judge(cameras, bundle, seen, labels, lens.words, noise_px, sightings.is_ordered)


def _spread(count: int, most: int) -> list[int]:
    return [int(k) for k in np.linspace(0, count - 1, min(count, most)).round()]


def _no_rig(sightings: Sightings) -> InputError:
    return InputError(
        f"{sightings.source}: no placing of the cameras explains these ends. Check that each pose is of one "
        "moment in all cameras, and that the wand was moved and turned."
    )


def _order(sightings: Sightings, seen: Floats, lengths: Floats) -> list[tuple[int, int | None]]:
    """The order in which to place the cameras, each with its stereo partner, or None for resection."""
    whole = np.isfinite(both_ends(seen, lengths)).all(axis=(2, 3)).astype(int)
    wands = whole[lengths > 0].T @ whole[lengths > 0] * ~np.eye(whole.shape[1], dtype=bool)
    if is_usable(seen, lengths)[lengths > 0].sum() < LEAST_POSES or wands.max() < _POSES_FOR_SCALE:
        raise InputError(
            f"{sightings.source}: no two cameras see both ends in more than {counted(wands.max(), 'pose')}. "
            f"At least {LEAST_POSES} are needed, and 50 are better."
        )
    shared = whole.T @ whole * (wands >= _POSES_FOR_SCALE)
    order: dict[int, int | None] = {int(wands.max(axis=1).argmax()): None}
    while waiting := [k for k in range(len(shared)) if k not in order]:
        placed = list(order)
        found = whole[whole[:, placed].sum(axis=1) > 1][:, waiting].sum(axis=0)
        pairs = shared[np.ix_(waiting, placed)]
        if found.max() >= min(max(pairs.max(), LEAST_POSES / 2), LEAST_POSES):
            order[waiting[found.argmax()]] = None
        elif pairs.max() >= LEAST_POSES / 2:
            camera, partner = np.unravel_index(pairs.argmax(), pairs.shape)
            order[waiting[camera]] = placed[partner]
        else:
            raise InputError(
                f"{sightings.source}: camera {sightings.names[waiting[0]]} shares too few poses with "
                f"{', '.join(sightings.names[k] for k in placed)}. Add such poses, or leave that camera out."
            )
    return list(order.items())


def _starts(
    sightings: Sightings, seen: Floats, lengths: Floats, focals_px: Sequence[float], progress: Progress
) -> dict[bool, Bundle]:
    """The best initial bundle for pinholes (False) and for fisheyes (True), from several focal lengths."""
    order, widths_px = _order(sightings, seen, lengths), np.max(sightings.sizes_px, axis=1)
    # Each pair of cameras gets its share of the poses and of the points, though it may have seen only a few.
    sees = np.isfinite(seen[:, :, 0, 0]).T
    shares = [np.flatnonzero(a & b & (lengths == kind)) for a, b in combinations(sees, 2) for kind in (0, 1)]
    rows = np.unique(np.concatenate([own[_spread(len(own), _POSES_TO_START)] for own in shares]))
    few = seen[rows]
    guesses = [(list(focals_px), fisheye) for fisheye in (False, True) if focals_px]
    guesses += [((share * widths_px).tolist(), False) for share in _PINHOLE_FOCALS]
    guesses += [((share * widths_px).tolist(), True) for share in _FISHEYE_FOCALS]
    found = []
    for done, (guess, fisheye) in enumerate(guesses, 1):
        try:
            found.append(start(few, lengths[rows], sightings.sizes_px, order, guess, fisheye))
        except (cv2.error, np.linalg.LinAlgError):  # points that coincide, or lie on one line
            found.append(None)
        progress("Placing the cameras", done, len(guesses))
    ranked = sorted(filter(None, found), key=lambda bundle: -_misfit(bundle, few))
    if not ranked:
        raise _no_rig(sightings)
    return {bool(bundle.fisheye[0]): bundle for bundle in ranked}


def _misfit(bundle: Bundle, seen: Floats) -> float:
    """The bundle's cost. Dropped sightings count as outliers, so that dropping them gains nothing."""
    scale_px = ROUGH * np.max(bundle.sizes_px)
    dropped = np.isfinite(seen[..., 0]).sum() - np.isfinite(bundle.seen[..., 0]).sum()
    return float(bundle.costs(scale_px).sum() / scale_px**2 + dropped * np.log1p(_STRAY**2))


def _stray_px(bundle: Bundle) -> float:
    errors_px = bundle.errors_px()
    return max(_STRAY * float(np.median(errors_px[np.isfinite(errors_px)])), _LEAST_STRAY_PX)


def _best_lens(
    starts: dict[bool, Bundle], seen: Floats, lengths: Floats, focals_px: Sequence[float], progress: Progress
) -> tuple[_Lens, Bundle]:
    """The simplest lens that no other beats on left-out poses."""
    poses = np.column_stack([np.ones((len(seen), 6)), lengths])
    rough_px = ROUGH * np.max(next(iter(starts.values())).sizes_px)
    whole = {
        fisheye: adjusted(arranged(replace(bundle, poses=poses), seen, rough_px), rough_px, 25, 1e-3)
        for fisheye, bundle in starts.items()
    }
    scale_px = min(map(_stray_px, whole.values()))
    lenses = [lens for lens in _LENSES if lens.fisheye in whole and (lens.focal or focals_px)]
    fits = []
    for done, lens in enumerate(lenses, 1):
        bundle = _with_lens(whole[lens.fisheye], lens, focals_px, scale_px / _STRAY)
        bundle = adjusted(bundle, max(rough_px, scale_px), 25, 1e-3)
        bundle = adjusted(arranged(bundle, seen, scale_px), scale_px, 40, 1e-4)
        fits.append((lens, bundle, left_out_costs(bundle, scale_px)))
        progress("Choosing the lenses", done, len(lenses))
    least = min((costs for *_, costs in fits), key=np.sum)
    return next((lens, bundle) for lens, bundle, costs in fits if not predicts_better(least, costs, _GAIN))


def _with_lens(bundle: Bundle, lens: _Lens, focals_px: Sequence[float], noise_px: float) -> Bundle:
    """Frees the lens's parameters. Prior SDs: 2% of the image for the centre, and 0.3 for a radial term."""
    rows, pull = bundle.rows.copy(), bundle.pull.copy()
    pull[:, : POSE.start] = HELD
    pull[:, K1 : K1 + lens.terms] = noise_px / 0.3
    if lens.centre:
        pull[:, CENTRE] = noise_px / (0.02 * np.max(bundle.sizes_px, axis=1, keepdims=True))
    if lens.aspect:
        pull[:, ASPECT] = noise_px / 0.3
    if lens.focal:
        pull[:, FOCAL] = 0
    focals = rows[:, FOCAL] if lens.focal else focals_px
    plain = np.array([plain_row(size, focal) for size, focal in zip(bundle.sizes_px, focals, strict=True)])
    held = np.isinf(pull) & (np.arange(rows.shape[1]) < POSE.start)
    return replace(bundle, rows=np.where(held, plain, rows), pull=pull)


def _without_strays(bundle: Bundle, seen: Floats) -> tuple[Bundle, float]:
    """The final fit without outliers, and the standard deviation of the noise in x or y, in pixels."""
    for _ in range(2):
        stray_px = _stray_px(bundle)
        bundle = adjusted(arranged(bundle, seen, stray_px), stray_px / 2)
    stray_px = _stray_px(bundle)
    kept = np.where((bundle.errors_px() > stray_px)[..., None], np.nan, bundle.seen)
    kept[~is_usable(kept, bundle.poses[:, 6])] = np.nan
    bundle = adjusted(replace(bundle, seen=kept), 3 * stray_px)
    counts = 2 * np.isfinite(kept[..., 0]).sum(axis=(1, 2))
    freedom = np.sum((counts - 3 - 2 * bundle.poses[:, 6])[counts > 0]) - np.isfinite(bundle.pull).sum()
    return bundle, float(np.sqrt(np.nansum(bundle.errors_px() ** 2) / max(freedom, 1)))
