"""What an animal looks like, and how likely a stretch of track is to be each animal.

A fragment is a stretch in which an animal is alone, and so surely one animal. Whatever changes within
fragments is no part of an identity. Scaling the features by those changes is linear discriminant analysis
that needs no labels.
"""

from dataclasses import dataclass

import numpy as np
from scipy.spatial.distance import cdist

from swarmscope.core.arrays import Floats, Ints, Records
from swarmscope.offline.silhouettes.silhouette import bodies_of
from swarmscope.offline.silhouettes.splitting import LONG, SHORT

FEATURES = 12
SAMPLE_S = 0.4  # of a fragment, over which its appearance is averaged
SAMPLE = np.dtype(
    [
        ("track", "i8"),  # from 0
        ("fragment", "i8"),  # numbered within the track
        ("first_frame", "i8"),
        ("frames", "i8"),
        ("position_px", "f8", (2,)),
        ("log_light", "f8"),
        ("features", "f8", (FEATURES,)),
    ]
)
_LAG_SAMPLES = 3  # after which an animal is compared with itself
_LEAST_PAIRS = 20  # of such samples
_LIGHT_LOG_RATIO = 0.25  # within which two places are lit alike
_USUAL_SHARE = 0.9  # of the changes. The others are bends and scraps.
_LEAST_VARIANCE_RATIO = 1.8  # of all animals over one, for a direction to tell them apart
_MOST_WEIGHT = 4  # independent views of one fragment, of which an animal gives one in each 4 body lengths
_TAILS = 6.0  # Student's degrees of freedom: a fish bends, and a scrap may pass for a body
_LEAST_ODDS = 1e-3  # so that no single fragment rules an identity out


def features_of(blobs: Records) -> Floats:
    """(n, FEATURES): size, shape, darkness, and how that lies along the body, whichever end is the head."""
    slices, squared = blobs["darkness"][:, :-1], blobs["darkness"][:, -1]
    total, bodies = slices.sum(axis=1), bodies_of(blobs)
    shares = slices / total[:, None]
    even, odd = shares + shares[:, ::-1], abs(shares - shares[:, ::-1])
    sizes = np.log([blobs["area_px2"], bodies[:, LONG], bodies[:, SHORT], total, squared])
    return np.column_stack([sizes.T, even[:, :3], odd[:, :4]])


@dataclass(frozen=True)
class Fragments:
    track: Ints
    first_frame: Ints
    frames: Floats
    weight: Floats  # in independent views: an animal that rests shows only one side
    appearance: Floats  # (n, dimensions), in standard deviations of one animal's from moment to moment
    distinct: float  # how often an animal is more like itself, a second later, than like another

    def clearest_frame(self) -> float:
        """That at which the most animals are in good fragments."""
        times = np.concatenate([self.first_frame, self.first_frame + self.frames])
        order, merit = np.argsort(times, kind="stable"), np.sqrt(self.weight)
        return float(times[order][np.cumsum(np.concatenate([merit, -merit])[order]).argmax()])

    def odds(self, identity: Ints, animals: int, trust: Floats) -> Floats:
        """(n, animals): how much likelier each fragment is to be that animal than any animal.

        Each animal's appearance is the robust mean of the fragments that now have its `identity`, each
        weighted by the `trust` in that.
        """
        rows, dimensions = np.arange(len(identity)), self.appearance.shape[1]
        weight = self.weight * trust
        for _round in range(3):
            member = (identity[:, None] == np.arange(animals)) * weight[:, None]
            totals = member.sum(axis=0) + 0.02  # an animal with no fragment looks like the average
            means = member.T @ self.appearance / totals[:, None]
            misses = self.appearance - means[identity]
            distances = self.weight * (misses**2).sum(axis=1)
            weight = (
                self.weight * trust * np.minimum((_TAILS + dimensions) / (_TAILS + distances / 2), 1) ** 2
            )
        # Between fragments an animal differs by more than within one.
        own_variances = np.maximum(np.average(self.weight[:, None] * misses**2, 0, weight), 1)
        squared = cdist(self.appearance, means, "seuclidean", V=own_variances) ** 2
        variances = 1 / self.weight[:, None] + 1 / totals
        # A fragment is no witness for itself, so it is compared with the mean of the rest.
        rest = totals[identity] - member[rows, identity]
        squared[rows, identity] *= (totals[identity] / rest) ** 2
        variances[rows, identity] = 1 / self.weight + 1 / rest
        between_animals = ((self.appearance.var(axis=0) + 1e-6) / own_variances).mean()
        variances = np.minimum(variances, 1 / self.weight[:, None] + between_animals)
        log_density = -(_TAILS + dimensions) / 2 * np.log1p(squared / variances / _TAILS)
        log_density -= dimensions / 2 * np.log(variances)
        density = np.exp(log_density - log_density.max(axis=1, keepdims=True))
        return np.asarray(density / density.mean(axis=1, keepdims=True) + _LEAST_ODDS)


def fragments_of(samples: Records, length_px: float, fps: float) -> Fragments | None:
    """From SAMPLE records. None if the animals were too seldom alone."""
    samples = _in_usual_light(samples[np.lexsort((samples["first_frame"], samples["track"]))])
    keys = np.column_stack([samples["track"], samples["fragment"]])
    _, starts, owner = np.unique(keys, axis=0, return_index=True, return_inverse=True)
    owner, positions_px = owner.ravel(), samples["position_px"]
    early = np.flatnonzero(owner[_LAG_SAMPLES:] == owner[:-_LAG_SAMPLES])
    has_moved = np.hypot(*(positions_px[early + _LAG_SAMPLES] - positions_px[early]).T) > length_px / 2
    early = early[has_moved] if has_moved.sum() > 2 * _LEAST_PAIRS else early
    if len(early) < _LEAST_PAIRS:
        return None
    late = early + _LAG_SAMPLES
    appearance = _discriminants(_without_place(samples, early, late), early, late)
    others = np.random.default_rng(0).integers(len(samples), size=len(early))
    to_itself, to_other = (np.linalg.norm(appearance[k] - appearance[early], axis=1) for k in (late, others))
    distinct = float(np.mean((to_itself < to_other)[samples["track"][others] != samples["track"][early]]))
    frames = np.bincount(owner, samples["frames"]).astype(np.float64)
    sums = np.column_stack([np.bincount(owner, samples["frames"] * column) for column in appearance.T])
    steps_px = np.append(0, np.hypot(*np.diff(positions_px, axis=0).T) * (np.diff(owner) == 0))
    views = np.minimum(1 + np.bincount(owner, steps_px) / length_px / 4, _MOST_WEIGHT)
    weight, first = np.minimum(frames / (SAMPLE_S * fps), 1) * views, samples[starts]
    return Fragments(first["track"], first["first_frame"], frames, weight, sums / frames[:, None], distinct)


def _in_usual_light(samples: Records) -> Records:
    """That in which most animals move about. Under a shelter they look different, and show it poorly."""
    is_moving = np.append(False, np.hypot(*np.diff(samples["position_px"], axis=0).T) > 1)[: len(samples)]
    if not len(light := np.sort(samples["log_light"][is_moving])):
        return samples
    alike = np.searchsorted(light, light + _LIGHT_LOG_RATIO) - np.searchsorted(
        light, light - _LIGHT_LOG_RATIO
    )
    return np.asarray(samples[abs(samples["log_light"] - light[alike.argmax()]) <= _LIGHT_LOG_RATIO])


def _without_place(samples: Records, early: Ints, late: Ints) -> Floats:
    """The features, less what follows from the place and its light, by ridge regression within fragments."""
    place, features = np.column_stack([samples["position_px"], samples["log_light"]]), samples["features"]
    x, y, light = ((place - place.mean(axis=0)) / (place.std(axis=0) + 1e-6)).T
    terms = np.column_stack([x, y, x * x, y * y, x * y, light, light**2])
    causes, effects = terms[late] - terms[early], features[late] - features[early]
    coefficients = np.linalg.solve(causes.T @ causes + np.eye(terms.shape[1]), causes.T @ effects)
    return np.asarray(features - terms @ coefficients)


def _discriminants(features: Floats, early: Ints, late: Ints) -> Floats:
    """Whitened by the changes from `early` to `late`, along the directions in which animals differ most."""
    changes = features[late] - features[early]
    within = np.cov(changes.T) / 2
    for _round in range(2):
        distances = (changes @ np.linalg.pinv(within) * changes).sum(axis=1)
        within = np.cov(changes[distances <= np.quantile(distances, _USUAL_SHARE)].T) / 2
        shrinkage = 0.01 + 3 / len(changes)
        within += shrinkage * np.diag(np.diag(within)) + 1e-8 * np.eye(len(within))
    whitened = (features - features.mean(axis=0)) @ np.linalg.inv(np.linalg.cholesky(within)).T
    variances, axes = np.linalg.eigh(np.cov(whitened.T))
    return np.asarray(whitened @ axes[:, variances >= min(_LEAST_VARIANCE_RATIO, variances[-1])])
