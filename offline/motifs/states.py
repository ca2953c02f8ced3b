"""Motifs as states among the windows' codes: a hidden Markov model, or k-means."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.sparse.csgraph import connected_components
from scipy.spatial.distance import cdist
from sklearn.cluster import KMeans
from sklearn.metrics import adjusted_rand_score

from swarmscope.core.arrays import Floats, Image, Ints
from swarmscope.core.errors import InputError
from swarmscope.core.kernels import parallel_map
from swarmscope.core.progress import Progress, no_progress
from swarmscope.offline.motifs.hmm import Hmm, first_hmm, improved
from swarmscope.offline.motifs.settings import MotifSettings

_PIECE_WINDOWS = 500
# Expectation-maximisation finds only a local optimum, and with few starts the seed decides which. So many are
# given a few rounds each, and the best are taken further (Biernacki, Celeux and Govaert 2003).
_STARTS, _TRIAL_ROUNDS, _FINALISTS, _ROUNDS = 80, 10, 6, 200
# Two motifs are twins if closer than both of these: in SDs, and as a share of the RMS distance.
_TWINS_SD, _TWINS_SHARE = 3.0, 0.3


def _thinned(pieces: list[Image], step: int) -> tuple[Floats, Ints]:
    thinned = [piece[::step] for piece in pieces]
    return np.concatenate(thinned, dtype=np.float64), np.array([len(piece) for piece in thinned])


@dataclass(frozen=True)
class States:
    """The fitted states, the commonest first. k-means has no covariance and no transitions."""

    means: Floats
    covariance: Floats
    transitions: Floats
    step: int  # windows per transition: neighbours overlap too much to count as separate evidence

    def label(self, codes: Image, lengths: Ints) -> Ints:
        if not self.transitions.size:
            return np.asarray(((self.means**2).sum(axis=1) - 2 * codes @ self.means.T).argmin(axis=1))
        staying = np.eye(len(self.means))
        hmm = Hmm(self.means, self.covariance * self.step, staying + (self.transitions - staying) / self.step)
        return hmm.likeliest_states(codes.astype(np.float64), lengths)

    def log_likelihood(self, pieces: list[Image]) -> float:
        """The mean log likelihood per step."""
        codes, lengths = _thinned(pieces, self.step)
        return Hmm(self.means, self.covariance, self.transitions).expectations(codes, lengths)[0] / len(codes)

    def twins(self, shares: Floats) -> Ints:
        """A number for each state, the same for those that are nearly alike. `shares` are of the time.

        With more states than behaviours, the spare ones divide a behaviour by each animal's own posture.
        """
        if not self.transitions.size:
            return np.arange(len(self.means))
        means = Hmm(self.means, self.covariance, self.transitions).whitened(self.means)
        apart = cdist(means, means)
        near = min(_TWINS_SD, _TWINS_SHARE * float(shares @ apart**2 @ shares) ** 0.5)
        return np.asarray(connected_components(apart < near)[1], np.int64)


def pieces_of(codes: Image, lengths: Ints, windows: int = 100_000) -> list[Image]:
    """A sample of about `windows` codes from the whole input, in unbroken pieces."""
    pieces = [
        piece
        for run in np.split(codes, np.cumsum(lengths)[:-1])
        for piece in np.array_split(run, len(run) // _PIECE_WINDOWS + 1)
    ]
    return pieces[:: len(codes) // max(windows, 1) + 1]


def fit_states(pieces: list[Image], settings: MotifSettings, starts: int = _STARTS) -> States:
    """The likeliest of several starts."""
    windows, count = sum(map(len, pieces)), settings.states
    if windows < 5 * count:
        raise InputError(
            f"{windows} windows are too few for {count} states. Give more poses, or fewer --states."
        )
    step = max(min(round(settings.network.window * settings.stride / 4), windows // (50 * count)), 1)
    (codes, lengths), is_hmm = _thinned(pieces, step), settings.method == "hmm"

    def centres(start: int) -> Floats:
        with warnings.catch_warnings(action="ignore"):  # it warns of fewer distinct points than clusters
            clusters = KMeans(count, n_init=1 if is_hmm else 10, random_state=settings.seed + start * 1000)
            return np.asarray(clusters.fit(codes).cluster_centers_)

    best = States(centres(0), np.empty((0, 0)), np.empty((0, 0)), step)
    if is_hmm:
        best = States(*_likeliest_hmm([best.means, *map(centres, range(1, starts))], codes, lengths), step)
    labels = best.label(np.concatenate(pieces), np.array([len(piece) for piece in pieces]))
    order = np.argsort(-np.bincount(labels, minlength=count), kind="stable")
    return States(
        best.means[order],
        best.covariance,
        best.transitions[order][:, order] if is_hmm else best.transitions,
        step,
    )


def _likeliest_hmm(starts: list[Floats], codes: Floats, lengths: Ints) -> Hmm:
    """The best HMM over all starts. States share a covariance, or they would split by variability."""
    hmms, floors = zip(*(first_hmm(means, codes) for means in starts), strict=True)

    def ranked(trials: Sequence[Hmm], rounds: int) -> list[Hmm]:
        fits = parallel_map(lambda hmm: improved(hmm, codes, lengths, min(floors), rounds), trials)
        return [hmm for hmm, _ in sorted(fits, key=lambda fit: -fit[1])]

    return ranked(ranked(hmms, _TRIAL_ROUNDS)[:_FINALISTS], _ROUNDS)[0]


def compare_counts(
    codes: Image, lengths: Ints, counts: range, settings: MotifSettings, progress: Progress = no_progress
) -> dict[int, dict[str, float]]:
    """Each number of states is fitted to two halves of the data apart, and scored on the other half."""
    pieces, rows = pieces_of(codes, lengths), {}
    pieces = pieces if len(pieces) > 1 else np.array_split(pieces[0], 2)
    halves = pieces[::2], pieces[1::2]
    whole, sizes = np.concatenate(pieces), np.array([len(piece) for piece in pieces])
    for done, count in enumerate(counts, 1):
        fits = [
            fit_states(half, settings.model_copy(update={"states": count, "method": "hmm"}), 1)
            for half in halves
        ]
        first, second = (fit.label(whole, sizes) for fit in fits)
        rows[count] = {
            "held_out_log_likelihood": (fits[0].log_likelihood(halves[1]) + fits[1].log_likelihood(halves[0]))
            / 2,
            "agreement": float(adjusted_rand_score(first, second)),
            "rarest_share": float(np.bincount(first, minlength=count).min() / len(first)),
            "mean_bout_s": len(first) / (np.count_nonzero(np.diff(first)) + 1) / settings.fps,
        }
        progress("Trying", done, len(counts))
    return rows


def suggested_count(rows: dict[int, dict[str, float]]) -> int:
    """The knee: furthest above the line between the curve's ends (Satopää et al. 2011)."""
    likelihoods = np.array([row["held_out_log_likelihood"] for row in rows.values()])
    line = np.linspace(likelihoods[0], max(likelihoods[-1], likelihoods[0]), len(rows))
    return list(rows)[int(np.argmax(likelihoods - line))]
