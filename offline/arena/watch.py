"""Finding the animals in each frame whatever befalls the arena, and remembering what did."""

from collections import defaultdict
from dataclasses import replace

import numpy as np

from swarmscope.core.arrays import Floats, Image
from swarmscope.core.language import N_, Nn_
from swarmscope.offline.results.wording import in_frames
from swarmscope.offline.silhouettes.knocks import Landmarks, in_view, moved, steadied
from swarmscope.offline.silhouettes.light import LEAST_GAIN
from swarmscope.offline.silhouettes.segmentation import Segmenter
from swarmscope.offline.silhouettes.silhouette import Silhouettes

INTRUDED = N_("Something large, such as a hand or a sharp shadow, hid part of the arena in {frames}.")
_SHADED = N_("The light was uneven in {frames}, as under a shadow. That was corrected.")
_DIMMED = N_("The light differed from the usual by over a fifth in {frames}. That was corrected.")
_BLIND = N_("The light was too far from the usual to see anything in {frames}.")
_UNKNOWN = N_("The arena's edges were not found in {frames}. Check the tracks there.")
_LIGHT_CHANGE_SHARE = 0.2
_SLACK_PX = 0.4  # interpolation blurs an edge
_LEAST_FRAMES = 3  # of a disturbance, for it to be worth a line
_CALM_FRAMES = 8  # between two checks of the light and the camera, while nothing happens
_SURGE_RATIO = 1.08  # of the blobs' total area, that calls for a check at once


class Watch:
    """A segmenter, with checks on the camera and the light."""

    def __init__(self, segmenter: Segmenter) -> None:
        self._landmarks = Landmarks(segmenter.background, segmenter.noise, ~segmenter.trembling)
        self.knocks: list[Floats] = []  # each a frame, and the pose from then on
        self._disturbed: dict[str, list[int]] = defaultdict(list)
        self._gain = 1.0
        self._calm_until, self._area_px2 = 0, 0.0
        self.use(segmenter)

    @property
    def pose(self) -> Floats:
        return self._landmarks.pose

    def use(self, segmenter: Segmenter) -> None:
        self.segmenter, self._mask = segmenter, segmenter.mask
        if self.knocks:
            self._follow_pose()

    def _follow_pose(self) -> None:
        mask = self._mask & in_view(self._mask.shape, self.pose)
        self.segmenter = replace(self.segmenter, mask=mask, slack_px=_SLACK_PX)

    def look(self, frame: int, image: Image) -> tuple[Image, Silhouettes]:
        """The picture as it would be had the camera never moved, and the silhouettes in that."""
        steady = steadied(image, self.pose) if self.knocks else image
        found = self.segmenter.find(steady, is_even=True) if frame < self._calm_until else None
        if found is None or self._has_surged(found):
            steady, found = self._checked(frame, image, steady)
        if not LEAST_GAIN < self._gain < 1 / LEAST_GAIN:
            self.note(frame, _BLIND, True)
            self._calm_until = 0
            return steady, Silhouettes.none()
        self.note(frame, _SHADED, found.is_shaded)
        has_changed = abs(self._gain - 1) > _LIGHT_CHANGE_SHARE
        self.note(frame, _DIMMED, has_changed and not found.is_shaded)
        self.note(frame, _UNKNOWN, self._landmarks.is_lost)
        return steady, found

    def _has_surged(self, found: Silhouettes) -> bool:
        """A knock or a shadow shows at once as more silhouette, or much less."""
        ratio = (found.blobs["area_px2"].sum() + 1) / (self._area_px2 + 1)
        return not 1 / _SURGE_RATIO**2 <= ratio <= _SURGE_RATIO

    def _checked(self, frame: int, image: Image, steady: Image) -> tuple[Image, Silhouettes]:
        """As `look`, after following the camera and evening the light. That is too slow for every frame."""
        if self._landmarks.follow(image):
            self.knocks.append(np.append(frame, self.pose))
            self._follow_pose()
            steady = steadied(image, self.pose)
        found, self._gain = self.segmenter.find(steady), self.segmenter.gain(steady)
        was_just_knocked = bool(self.knocks) and self.knocks[-1][0] > frame - _CALM_FRAMES
        is_unsettled = found.is_shaded or self._landmarks.is_lost or was_just_knocked
        self._calm_until = frame if is_unsettled else frame + _CALM_FRAMES
        self._area_px2 = float(found.blobs["area_px2"].sum())
        return steady, found

    def note(self, frame: int, disturbance: str, applies: bool) -> None:
        if applies:
            self._disturbed[disturbance].append(frame)

    def _intruded_frames(self) -> list[int]:
        """Less the large blobs that have another cause: a shadow's first and last edge, or a shaken wall."""
        shaded, unknown = (set(self._disturbed.get(text, [])) for text in (_SHADED, _UNKNOWN))
        frames = np.array([k for k in self._disturbed.get(INTRUDED, []) if k not in unknown], np.int64)
        return [
            frame
            for run in np.split(frames, np.flatnonzero(np.diff(frames) > 1) + 1)
            if len(run) > _CALM_FRAMES or shaded.isdisjoint([*(run - 1), *(run + 1)])
            for frame in run.tolist()
        ]

    def warnings(self) -> list[str]:
        disturbed = self._disturbed | {INTRUDED: self._intruded_frames()}
        lines = [N_(text, frames=in_frames(k)) for text, k in disturbed.items() if len(k) >= _LEAST_FRAMES]
        if self.knocks:
            knocks, middle_px = np.array(self.knocks), np.array(self._mask.shape[::-1]) / 2
            farthest_px = np.linalg.norm(moved(middle_px, knocks[:, 1:]) - middle_px, axis=1).max()
            message = N_(
                "The camera moved at {frames}, by up to {farthest_px:.1f} px, {turn_deg:.1f}° and a zoom of "
                "{zoom:.1%}. Regions, speeds and floor coordinates follow the arena.",
                frames=in_frames(knocks[:, 0].astype(int).tolist()),
                farthest_px=farthest_px,
                turn_deg=np.degrees(abs(knocks[:, 3]).max()),
                zoom=np.expm1(abs(knocks[:, 4]).max()),
            )
            lines.append(message)
        if threads := self.segmenter.threads:
            message = N_(
                "Threads or edges tremble in {share:.0%} of the picture. Whatever is under {width_px} px "
                "wide was ignored there.",
                share=threads.zone.mean(),
                width_px=threads.width_px,
            )
            lines.append(message)
        elif wires := self.segmenter.wires:
            message = Nn_(
                "{count} stretch of trembling wire was taken out of every frame.",
                "{count} stretches of trembling wire were taken out of every frame.",
                len(wires),
            )
            lines.append(message)
        if motionless := self.segmenter.motionless_px:
            places = ", ".join(f"({x}, {y})" for x, y in motionless)
            message = N_("What never moves at {places} was taken for an animal, by its look.", places=places)
            lines.append(message)
        return lines
