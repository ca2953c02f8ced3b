"""Two independent rigs on one swarm, as in section 4.2 of Butail et al. (2012).

Their clocks differ, and so do their axes. Speed depends on neither, so the tracks' speeds are correlated to
propose a time offset. The rigid motion (Kabsch 1976) and the offset are then refined in turn on all points.
"""

from dataclasses import dataclass

import numpy as np
import scipy
from scipy.optimize import minimize_scalar
from scipy.spatial import KDTree
from scipy.spatial.transform import Rotation

from swarmscope.core.arrays import Floats, Ints
from swarmscope.core.errors import InputError
from swarmscope.offline.results.reading import Reconstruction
from swarmscope.offline.results.scores import Figures

_LONGEST_TRACKS = 25  # of each rig, whose speeds are compared
_PROPOSALS = 30  # the number of best-correlated pairs of tracks that are tried
_REFINEMENTS = 6  # rounds of matching the points and fitting to them
_LEAST_OVERLAP_S = 1.0
_LEAST_MATCHED = 0.3  # of the smaller rig's points, while both were recording


@dataclass(frozen=True)
class _Fit:
    """The time offset and rigid motion that map the second rig onto the first."""

    offset_s: float
    rotation: Rotation
    shift_m: Floats


class _Pairing:
    def __init__(self, first: Reconstruction, second: Reconstruction, cutoff_m: float) -> None:
        self.first, self.second, self._cutoff_m = first.tracks, second.tracks, cutoff_m
        self._fps = first.fps
        self._start_s = float(np.median(first.tracks.time_s - first.tracks.frame / first.fps))
        self._tree = KDTree(np.column_stack([first.tracks.position_m, 2 * cutoff_m * first.tracks.frame]))

    def resampled(self, offset_s: float, rows: Ints, frames: Floats | Ints) -> Floats:
        """The second rig's points, carried along their velocity to the first rig's frames."""
        early_s = self._start_s + frames / self._fps - self.second.time_s[rows] - offset_s
        return np.asarray(self.second.position_m[rows] + self.second.velocity_m_s[rows] * early_s[:, None])

    def frames(self, offset_s: float) -> Floats:
        return np.rint((self.second.time_s + offset_s - self._start_s) * self._fps)

    def matches(self, fit: _Fit) -> tuple[Ints, Ints]:
        """One to one: rows of the first rig, and of the second."""
        frames, rows = self.frames(fit.offset_s), np.arange(len(self.second))
        moved_m = fit.rotation.apply(self.resampled(fit.offset_s, rows, frames)) + fit.shift_m
        query = np.column_stack([moved_m, 2 * self._cutoff_m * frames])
        distances_m, nearest = self._tree.query(query, distance_upper_bound=self._cutoff_m)
        order = np.argsort(distances_m)[: np.isfinite(distances_m).sum()]
        ours, closest = np.unique(np.asarray(nearest)[order], return_index=True)
        return ours, order[closest]

    def aligned(self, offset_s: float, ours: Ints, theirs: Ints) -> tuple[_Fit, Floats]:
        """The best rigid motion for these pairs, and the residual distances."""
        a, b = self.first.position_m[ours], self.resampled(offset_s, theirs, self.first.frame[ours])
        left, _, right = np.linalg.svd((a - a.mean(axis=0)).T @ (b - b.mean(axis=0)))
        rotation = Rotation.from_matrix(left * [1, 1, np.linalg.det(left @ right)] @ right)
        shift_m = a.mean(axis=0) - rotation.apply(b.mean(axis=0))
        return _Fit(offset_s, rotation, shift_m), np.linalg.norm(rotation.apply(b) + shift_m - a, axis=1)

    def refined(self, fit: _Fit) -> _Fit:
        ours, theirs = self.matches(fit)
        if len(ours) < 3:
            return fit
        best = minimize_scalar(
            lambda offset_s: float(self.aligned(offset_s, ours, theirs)[1].mean()),
            bounds=(fit.offset_s - 1 / self._fps, fit.offset_s + 1 / self._fps),
            options={"xatol": 1e-5},
        )
        return self.aligned(float(best.x), ours, theirs)[0]

    def proposals(self) -> list[_Fit]:
        found = []
        ours, theirs = (
            sorted(table.rows_by_track().values(), key=len, reverse=True)[:_LONGEST_TRACKS]
            for table in (self.first, self.second)
        )
        profiles = [self._profile(self.second.time_s[r], self.second.velocity_m_s[r]) for r in theirs]
        for own in ours:
            a = self._profile(self.first.time_s[own], self.first.velocity_m_s[own])
            for other, b in zip(theirs, profiles, strict=True):
                overlap = scipy.signal.correlate(np.ones(len(a)), np.ones(len(b)))
                score = (
                    scipy.signal.correlate(a, b)
                    / np.sqrt(overlap)
                    * (overlap >= _LEAST_OVERLAP_S * self._fps)
                )
                lag_s = (int(score.argmax()) - len(b) + 1) / self._fps
                offset_s = self.first.time_s[own[0]] - self.second.time_s[other[0]] + lag_s
                found.append((score.max(), float(offset_s), own, other))
        fits = []
        for _, offset_s, own, other in sorted(found, key=lambda entry: -entry[0])[:_PROPOSALS]:
            _, i, j = np.intersect1d(self.first.frame[own], self.frames(offset_s)[other], return_indices=True)
            if len(i) >= 3:
                fits.append(self.aligned(offset_s, own[i], other[j])[0])
        return fits

    def _profile(self, times_s: Floats, velocity_m_s: Floats) -> Floats:
        even_s = np.arange(times_s[0], times_s[-1] + 0.5 / self._fps, 1 / self._fps)
        speeds = np.interp(even_s, times_s, np.linalg.norm(velocity_m_s, axis=1))
        return np.asarray((speeds - speeds.mean()) / (speeds.std() + 1e-12))


def compare_rigs(first: Reconstruction, second: Reconstruction, cutoff_m: float) -> Figures:
    refusal = InputError(
        f"{first.path} and {second.path}: no time offset makes their tracks agree. "
        "Check that they show the same swarm at the same time, and their frame rates and units."
    )
    if not len(first.tracks) or not len(second.tracks):
        raise refusal
    pairing = _Pairing(first, second, cutoff_m)
    fit = max(pairing.proposals(), key=lambda proposal: len(pairing.matches(proposal)[0]), default=None)
    if fit is None:
        raise refusal
    for _ in range(_REFINEMENTS):
        fit = pairing.refined(fit)
    (ours, theirs), frames = pairing.matches(fit), pairing.frames(fit.offset_s)
    shared = np.intersect1d(first.tracks.frame, frames)
    possible = min(
        np.isin(first.tracks.frame, shared).sum(),
        len(np.unique(np.column_stack([second.tracks.track_id, frames])[np.isin(frames, shared)], axis=0)),
    )
    if len(ours) < max(_LEAST_MATCHED * possible, _LEAST_OVERLAP_S * min(first.fps, second.fps), 3):
        raise refusal
    distances_m = pairing.aligned(fit.offset_s, ours, theirs)[1]
    as_given_m = (
        pairing.resampled(fit.offset_s, theirs, first.tracks.frame[ours]) - first.tracks.position_m[ours]
    )
    return {
        "time_offset_s": fit.offset_s,
        "matched_points": len(ours),
        "matched_share": float(len(ours) / possible),
        "mean_distance_mm": 1000 * float(np.linalg.norm(as_given_m, axis=1).mean()),
        "aligned_distance_mm": 1000 * float(distances_m.mean()),
        "aligned_sd_mm": 1000 * float(distances_m.std()),
        "rotation_deg": float(np.degrees(fit.rotation.magnitude())),
        **{f"shift_{axis}_m": value for axis, value in zip("xyz", fit.shift_m.tolist(), strict=True)},
    }
