"""Rejecting false tracks, without regard to the animal's kind or behaviour.

False tracks have four causes: specks and leaves that line up by chance, scenery that trembles in place,
reflections, and a body that is found in two parts. Objects far larger or further away than the rest are real,
but cannot be located well, and are set aside.
"""

from collections.abc import Sequence
from itertools import compress

import numpy as np

from swarmscope.core.arrays import Flags, Floats, quantile
from swarmscope.core.io.track_table import TrackTable
from swarmscope.core.language import N_
from swarmscope.core.streaks.patches import ROOT_WEIGHTS
from swarmscope.core.streaks.streak import CELL_PX, PATCH_CELLS
from swarmscope.core.tracking.flying import is_flying
from swarmscope.core.tracking.tracklet import Tracklet
from swarmscope.offline.swarm.linking.cutting import close_pairs
from swarmscope.offline.swarm.reflections import are_reflections
from swarmscope.offline.swarm.rig.corrected_views import CorrectedViews
from swarmscope.offline.swarm.scales.flight import spacing_m
from swarmscope.offline.swarm.usual import SIZES, Usual

SCENERY = N_("stayed in one place, as leaves do")
BRIEF = N_("seen too briefly to be told from chance")
TWIN = N_("a second track on another's body")
LARGE = N_("far larger than the swarm's animals")
MIRRORED = N_("the mirror image of another track")
DISTANT = N_("too far beyond the swarm to be placed")

_SURE_FRAMES, _AMID_CHANCE = 10, 3.0  # the fewest sightings in a long track; a factor on it in heavy clutter
_POOR_GROUND, _POOR_SIGHTING = 0.6, 0.15  # poor below this share of the sky's sensitivity; its weight
_STEADY_SHARE, _SAME_SIZE = 0.9, 1.6  # a resting animal: least share of frames seen, largest size ratio
_BODY_WIDTHS, _TWIN_SHARE = 4.5, 0.75  # a twin is this close to a longer track in this share of its frames
_FEW = 0.2  # large tracks are set aside only below this share of points. Else they are the animals.
_VAGUE, _VAGUE_SPACINGS = 4.0, 0.15  # limits on position SD: times its median, times the animals' spacing
_FURTHEST = 1.4  # times the swarm's range. Depth errors grow with its square.


def why_not_real(tracks: Sequence[Tracklet], footage: CorrectedViews, least_frames: int) -> list[str | None]:
    """The reason to drop each track, or None to keep it."""
    if not tracks:
        return []
    images, signs = np.array(are_reflections(tracks, footage)), _Signs(tracks, footage)
    is_large = signs.sizes > SIZES[1]
    tests = {
        MIRRORED: images,
        TWIN: _are_twins(tracks, footage),
        SCENERY: ~(signs.flies | signs.is_sitting),
        BRIEF: ~(signs.is_long | signs.is_familiar)
        | ([t.placed.sum() for t in tracks] < np.array(least_frames)),
        LARGE: is_large & (np.average(is_large, weights=[*map(len, tracks)]) < _FEW),
        DISTANT: signs.is_distant,
    }
    return [next((reason for reason, fails in tests.items() if fails[k]), None) for k in range(len(tracks))]


def are_guesses(points: TrackTable) -> Flags:
    """Flag the points inside tracks that are so uncertain that they could be a neighbour's.

    The track keeps its identity over the gap that they leave.
    """
    if not len(points) or points.position_covariance_m2 is None:
        return np.zeros(len(points), bool)
    sd_m = np.trace(points.position_covariance_m2, axis1=1, axis2=2) ** 0.5
    is_inner = (np.diff(points.track_id, prepend=-1) == 0) & (np.diff(points.track_id, append=-1) == 0)
    most_m = max(_VAGUE * np.median(sd_m), _VAGUE_SPACINGS * spacing_m(points.frame, points.position_m))
    return np.asarray(is_inner & (sd_m > most_m))


def may_be_animals(tracklets: Sequence[Tracklet], footage: CorrectedViews) -> Flags:
    """A lenient filter for use before joining: drops leaves, but keeps still pieces of possible flights."""
    if not tracklets:
        return np.empty(0, bool)
    signs = _Signs(tracklets, footage)
    return np.asarray(signs.flies | signs.is_sitting | signs.is_familiar)


class _Signs:
    """Evidence that each track is an animal. Long, moving tracks are the reference for the others."""

    def __init__(self, tracks: Sequence[Tracklet], footage: CorrectedViews) -> None:
        lengths, seen = np.array([(len(track), track.plainly_placed.sum()) for track in tracks]).T
        open_shares = np.array([_open_share(track, footage) for track in tracks])
        needed = max(footage.detector.sure_s * footage.fps, _SURE_FRAMES)
        needed /= open_shares + _POOR_SIGHTING * (1 - open_shares)
        self.is_long = seen >= np.minimum(needed, footage.frame_count / 2)
        # In heavy clutter, as in a gust, some false tracks are long by chance.
        if seen[self.is_long].sum() < seen[~self.is_long].sum():
            self.is_long = seen >= np.minimum(_AMID_CHANCE * needed, footage.frame_count / 2)
        self.is_familiar = self.is_sitting = self.is_distant = np.zeros(len(tracks), bool)
        self.flies, self.sizes = ~self.is_sitting, np.ones(len(tracks))
        if not footage.detector.has_shapes:  # another detector has already classified its points
            return
        self.flies = np.array([is_flying(track, footage.frame_count / footage.fps) for track in tracks])
        if not (is_sure := self.is_long & self.flies).any():
            return
        usual = Usual.of(list(compress(tracks, is_sure)), footage)
        inside, ranges_m = usual.hold(tracks), _ranges_m(tracks, footage)
        self.sizes = usual.sizes(tracks)
        self.is_familiar = inside & (self.sizes > SIZES[0])
        is_steady = self.is_long & (seen >= _STEADY_SHARE * lengths) & (open_shares > 0.5)
        self.is_sitting = is_steady & (abs(np.log(self.sizes)) < np.log(_SAME_SIZE))
        self.is_distant = ~inside & (
            ranges_m > _FURTHEST * np.median(ranges_m[is_sure & inside | ~inside.any()])
        )


def _are_twins(tracks: Sequence[Tracklet], footage: CorrectedViews) -> Flags:
    """Flag the tracks that stay next to a longer track nearly all the time."""
    lengths = np.array([len(track) for track in tracks])
    owners, pairs = np.repeat(np.arange(len(tracks)), lengths), close_pairs(tracks, footage, _BODY_WIDTHS)
    of_shorter = np.unique(pairs[np.arange(len(pairs)), lengths[owners[pairs]].argmin(axis=1)])
    return np.asarray(np.bincount(owners[of_shorter], minlength=len(tracks)) > _TWIN_SHARE * lengths)


def _open_share(track: Tracklet, footage: CorrectedViews) -> float:
    """The share of a track's streaks whose background is nearly as quiet as the best of the picture."""
    sensitivity = footage.frame(track.first_frame + len(track) // 2).sensitivity
    if not sensitivity.size or not track.seen.any():
        return 1.0
    patches = track.streaks["mid_px"][track.seen] // (CELL_PX * PATCH_CELLS)
    x, y = np.clip(patches, 0, np.subtract(sensitivity.shape[:0:-1], 1)).astype(np.int64).T
    views = np.nonzero(track.seen)[1]
    best = np.array([quantile(own[::3, ::3], 0.75) for own in sensitivity], int)
    return float(np.mean(ROOT_WEIGHTS[sensitivity[views, y, x]] >= _POOR_GROUND * ROOT_WEIGHTS[best[views]]))


def _ranges_m(tracks: Sequence[Tracklet], footage: CorrectedViews) -> Floats:
    eye_m = np.mean([camera.centre_m for camera in footage.usual_cameras], axis=0)
    return np.array([np.median(np.linalg.norm(track.states[:, :3] - eye_m, axis=1)) for track in tracks])
