"""From the evidence to a verdict. Each reason states a measurement, and names only tested causes.

Limits are shares, or multiples of the distance between animals. They lie between the values of good and bad
results on rendered scenes. benchmarks/verdicts.py checks them on other scenes.
"""

from collections.abc import Iterator, Sequence

import numpy as np

from swarmscope.core.language import N_
from swarmscope.core.streaks.fliers import Fliers
from swarmscope.offline.results.verdict import Finding, Judgement, graded
from swarmscope.offline.results.wording import NOTHING_FLIES
from swarmscope.offline.swarm.detection.store import DetectionIndex
from swarmscope.offline.swarm.rig.corrected_views import CorrectedViews
from swarmscope.offline.swarm.rig.corrections import bumps
from swarmscope.offline.swarm.verdict.evidence import Evidence

# Where there are two limits, a result is doubtful beyond the first and has failed beyond the second.
_STREAKS_EXPLAINED = 0.75, 0.4
_FLIERS_TRACKED = 0.7, 0.0  # never fails: rain also counts as fliers, and need not harm the tracks
_PLAINLY_SEEN = 0.6
_USABLE_BACKGROUND = 0.75
_BREAKS_PER_S = 0.18, 2.0
_TOO_FAST = 0.02
_OTHER_INSECTS = 0.5
_FEW, _PASSING = 4, 0.9
_ERROR_SPACINGS = 0.15, 0.4
_UNSEEN_ERROR_PX = 0.4  # along the epipolar lines, which even a good calibration has
_ZOOM_LEVER_PX = 200.0  # a usual disparity: converts a measured zoom error into pixels that may remain
_ZOOM = 0.012
_LOST_IMAGES = 0.1
_CLIPPED = 0.15
_FAINT_SNR, _FROZEN = 10.0, 0.5  # possible causes, reported only if the tracks show a problem


def judge(
    evidence: Evidence | None, footage: CorrectedViews, fliers: Sequence[Fliers], index: DetectionIndex
) -> Judgement:
    if evidence is None:
        return Judgement("failed", [*overexposed(index), _why_no_swarm(footage, fliers), *_faint(0.0, index)])
    symptoms = list(_of_tracks(evidence))
    # Overexposure is reported even if the tracks look good, since they do not show it.
    found: list[Finding] = [("doubtful", reason) for reason in overexposed(index)]
    found += [*([] if footage.is_lone else _of_geometry(evidence, footage)), *_of_images(footage), *symptoms]
    judgement = Judgement.of(found, _praise(evidence, index.reduction))
    return Judgement(
        judgement.verdict, [*judgement.reasons, *(_faint(evidence.usual_snr, index) if symptoms else ())]
    )


def overexposed(index: DetectionIndex) -> list[str]:
    return [
        N_(
            "Camera {name} is overexposed: {share:.0%} of its picture is pure white, and an animal shows "
            "little or not at all there. Shorten the exposure, or close the aperture.",
            name=name,
            share=own.clipped_share,
        )
        for name, own in index.pictures.items()
        if own.clipped_share > _CLIPPED
    ]


def _faint(snr: float, index: DetectionIndex) -> Iterator[str]:
    """`snr` is 0 where no animal was tracked."""
    if 0 < snr < _FAINT_SNR:
        yield N_(
            "The animals barely stand out, at {snr:.1f} times the noise. Fainter ones are missed.", snr=snr
        )
    if snr < _FAINT_SNR and index.frozen_share > _FROZEN:
        yield N_(
            "Compression, not the sensor, limits what can be seen: {share:.0%} of the picture is merely "
            "copied from frame to frame, so faint animals are erased. Film at a higher bit rate.",
            share=index.frozen_share,
        )


def _why_no_swarm(footage: CorrectedViews, fliers: Sequence[Fliers]) -> str:
    names = [camera.name for camera, own in zip(footage.usual_cameras, fliers, strict=True) if own.shown]
    if not names:
        return NOTHING_FLIES
    if len(names) == 1 and not footage.is_lone:
        return N_("No swarm was found: only camera {name} shows anything in flight.", name=names[0])
    return N_(
        "No swarm was found, though something seems to fly in {names}: it could not be followed. The cause "
        "was not found. It may be leaves in a gust.",
        names=", ".join(names),
    )


def _of_geometry(e: Evidence, footage: CorrectedViews) -> Iterator[Finding]:
    limits_mm = _ERROR_SPACINGS[0] * e.spacing_mm, _ERROR_SPACINGS[1] * e.spacing_mm
    text = N_(
        "The cameras are not in step: streaks miss each other in proportion to their speed, as for a lag of "
        "{lag_frames:.2f} frames or more. That puts depths out by about {error_mm:.0f} mm.",
        lag_frames=abs(e.lag_frames),
        error_mm=e.lag_error_mm,
    )
    yield from graded(e.lag_error_mm, limits_mm, text)
    zooms = [max(abs(correction.zoom) for correction in history) for history in footage.refits]
    unseen_px = max(_UNSEEN_ERROR_PX, _ZOOM_LEVER_PX * max(zooms), e.reprojection_px)
    error_mm = float(np.hypot(e.position_sd_mm, unseen_px * e.depth_per_px_mm))
    text = N_(
        "Positions are uncertain by about {error_mm:.0f} mm, and neighbours are {spacing_mm:.0f} mm apart. "
        "The cameras may be {unseen_px:.1f} px off, and a pixel is worth {depth_mm:.0f} mm of depth. Put "
        "them nearer, or further apart.",
        error_mm=error_mm,
        spacing_mm=e.spacing_mm,
        unseen_px=unseen_px,
        depth_mm=e.depth_per_px_mm,
    )
    yield from graded(error_mm, limits_mm, text)
    for bump, moved_px in bumps(footage.usual_cameras, footage.refits).items():
        if moved_px * e.depth_per_px_mm > limits_mm[0]:  # it may have turned as far along the epipolar lines
            yield "doubtful", bump
    for camera, zoom in zip(footage.usual_cameras, zooms, strict=True):
        if zoom > _ZOOM:
            text = N_(
                "Camera {camera} magnifies {zoom:.1%} more or less than calibrated. That was corrected, but "
                "the depth scale may be out. Calibrate again.",
                camera=camera.name,
                zoom=zoom,
            )
            yield "doubtful", text


def _of_images(footage: CorrectedViews) -> Iterator[Finding]:
    # For unsynchronised cameras, only real losses count: not a later start, nor a lower frame rate.
    frames = slice(None) if footage.timing.is_in_step else footage.shared_frames
    unplaced = ~footage.can_place & (footage.is_lost.any(axis=1) | footage.timing.is_in_step)
    if (lost := float(np.mean(unplaced[frames]))) > _LOST_IMAGES:
        yield "doubtful", N_("In {share:.0%} of the frames, too few cameras have an image.", share=lost)


def _of_tracks(e: Evidence) -> Iterator[Finding]:
    text = N_(
        "Tracks explain only {share:.0%} of the clear streaks around the swarm.", share=e.streaks_explained
    )
    yield from graded(e.streaks_explained, _STREAKS_EXPLAINED, text)
    text = N_("Only {share:.0%} of what is seen to fly was followed.", share=e.fliers_tracked)
    yield from graded(e.fliers_tracked, _FLIERS_TRACKED, text)
    text = N_("Tracks break in mid-air: the usual one lasts {seconds:.1f} s.", seconds=e.usual_track_s)
    yield from graded(e.breaks_per_animal_s, _BREAKS_PER_S, text)
    if np.isnan([e.streaks_explained, e.fliers_tracked]).all():
        yield "doubtful", N_("Too little was tracked to tell whether it is right.")
    if e.animals_in_view < _FEW and e.straightness > _PASSING:
        text = N_("Only a few that pass straight through were followed. A swarm may be too faint to see.")
        yield "doubtful", text
    if e.usable_background < _USABLE_BACKGROUND:
        text = N_(
            "Only {share:.0%} of the swarm's space is in view, and before a background against which an "
            "animal shows. So the count is too low.",
            share=e.usable_background,
        )
        yield "doubtful", text
    if e.seen_in_stereo < _PLAINLY_SEEN:
        text = N_(
            "Only {share:.0%} of the points were plainly seen. The rest lean on the frames around them.",
            share=e.seen_in_stereo,
        )
        yield "doubtful", text
    if e.too_fast > _TOO_FAST:
        yield "doubtful", N_("{share:.1%} of the points are faster than --max-speed.", share=e.too_fast)
    if e.other_insects > _OTHER_INSECTS:
        yield "doubtful", N_("{share:.0%} of the points seem to be of other insects.", share=e.other_insects)


def _praise(e: Evidence, reduction: int) -> list[str]:
    reasons = [
        N_(
            "About {count:.0f} animals were followed at once, most for {seconds:.1f} s.",
            count=e.animals_in_view,
            seconds=e.usual_track_s,
        ),
        N_(
            "Tracks usually pass within {error_px:.2f} px of their streaks.",
            error_px=reduction * e.reprojection_px,
        ),
    ]
    if np.isfinite(e.streaks_explained):
        reasons.append(
            N_("They explain {share:.0%} of the clear streaks around the swarm.", share=e.streaks_explained)
        )
    return reasons
