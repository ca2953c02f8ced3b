"""Projecting each window to the few dimensions in which motifs are sought."""

import numpy as np

from swarmscope.core.arrays import Floats, Image, Ints
from swarmscope.offline.motifs.preparing import Windows

# Each kind of feature counts as this many independent values, here and in the network's loss.
WEIGHTS = {"posture": 20.0, "next": 5.0, "velocity": 10.0, "forelegs": 5.0, "belly": 2.0, "limbs": 20.0}
_PROJECTION_WINDOWS = 20_000
_BELL_SD = 2.3  # the Gaussian window's half-length, in SDs
_MOST_COMPONENTS = 8  # chosen on three of the labelled mice
_DECODED_ONLY = ("forelegs", "belly")  # left out: single noisy values, on which states would split
_LEAST_SIZE = 0.08  # components with less than this share of the first one's SD are dropped


def importance_of(kinds: dict[str, int]) -> Floats:
    """A factor for each channel. `kinds` counts the channels of each kind."""
    shares = [0 if kind in _DECODED_ONLY else WEIGHTS[kind] / count for kind, count in kinds.items()]
    return np.asarray(np.sqrt(np.repeat(shares, list(kinds.values()))))


def middles(windows: Windows, starts: Ints) -> Image:
    """The Gaussian-weighted mean of each window's features: (windows, channels)."""
    weights = np.exp(-0.5 * np.linspace(-_BELL_SD, _BELL_SD, len(windows.steps) - 1) ** 2).astype(np.float32)
    total = sum(
        weight * windows.values[starts + step] for weight, step in zip(weights, windows.steps, strict=False)
    )
    return np.asarray(total / weights.sum())


def projected(codes: Image, windows: Windows, projection: Image) -> Image:
    """A projection has a row for each latent dimension, and then, from format 2, for each feature."""
    latent, starts = codes.shape[1], windows.starts
    result = codes @ projection[:latent]
    if len(projection) == latent:
        return np.asarray(result)
    for first in range(0, len(starts), _PROJECTION_WINDOWS):
        part = slice(first, first + _PROJECTION_WINDOWS)
        result[part] += middles(windows, starts[part]) @ projection[latent:]
    return np.asarray(result)


def learn_projection(windows: Windows, codes: Image, importance: Floats, with_features: bool) -> Image:
    """A linear map (latent + channels, components) to the space in which motifs are found.

    Without a network the `codes` have no columns, and it gives the principal components of the features.

    The prior gives every latent dimension the same variance, whether it separates walking from rest or only
    encodes the phase of a stride. So codes are first regressed on the mean features. The prediction is free
    of noise but blurred, and varies with the seed. It is added to the measured features, and the principal
    components of the sum are kept.
    """
    every = len(codes) // _PROJECTION_WINDOWS + 1
    features = middles(windows, windows.starts[::every])[:, : len(importance)] * importance
    features, centred = features - features.mean(axis=0), codes[::every] - codes[::every].mean(axis=0)
    to_features = np.linalg.lstsq(centred, features, rcond=1e-2)[0]
    if not with_features:
        return np.asarray(to_features @ _principal_axes(centred @ to_features), np.float32)
    axes = _principal_axes(features + centred @ to_features)
    return np.vstack([to_features @ axes, importance[:, None] * axes]).astype(np.float32)


def _principal_axes(centred: Image) -> Image:
    _, sizes, directions = np.linalg.svd(centred, full_matrices=False)
    return np.asarray(directions[sizes > _LEAST_SIZE * sizes[0]][:_MOST_COMPONENTS].T)
