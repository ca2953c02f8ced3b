"""A trained model of motifs: learning it, applying it, and keeping it as plain arrays."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy.optimize import linear_sum_assignment
from sklearn.metrics import normalized_mutual_info_score

from swarmscope.core.arrays import Image, Ints
from swarmscope.core.errors import InputError, needs_extra
from swarmscope.core.language import N_
from swarmscope.core.progress import Progress, no_progress
from swarmscope.offline.motifs.folder import MODEL_NAME, MotifFolder
from swarmscope.offline.motifs.preparing import Run, Windows, channels, learn_scaling
from swarmscope.offline.motifs.projection import importance_of, learn_projection, projected
from swarmscope.offline.motifs.settings import MotifSettings
from swarmscope.offline.motifs.states import States, fit_states, pieces_of

if TYPE_CHECKING:
    from swarmscope.offline.motifs.network import Vae

_NETWORK = "network."
_LEAST_CHANGE_SD = 1e-3
_LEAST_SAME = 0.7  # of the frames, on which two seeds should agree


@dataclass(frozen=True)
class Model:
    settings: MotifSettings
    scaling: Image
    network: "Vae | None"
    projection: Image
    states: States
    facts: dict[str, Any]  # of its training

    def codes(self, windows: Windows, progress: Progress = no_progress) -> Image:
        return projected(_latent(self.network, windows, progress), windows, self.projection)

    def arrays(self) -> dict[str, Any]:
        tensors = {} if self.network is None else self.network.state_dict()
        weights = {_NETWORK + name: value.numpy() for name, value in tensors.items()}
        return {"scaling": self.scaling, "projection": self.projection} | asdict(self.states) | weights

    def warnings(self) -> list[str]:
        latent = self.settings.network.latent
        warnings = []
        if (active := self.facts.get("active_dimensions", latent)) < min(3, latent):
            text = N_(
                "The latent space has nearly collapsed: {active} of {latent} dimensions carry information. "
                "Unless the behaviour is that simple, lower network.beta.",
                active=active,
                latent=latent,
            )
            warnings.append(text)
        if (same := self.facts.get("second_seed", {}).get("same_motif", 1)) < _LEAST_SAME:
            text = N_(
                "Another seed gives the same motif in only {same:.0%} of the frames. Merge those that come "
                "and go, or try fewer --states.",
                same=same,
            )
            warnings.append(text)
        return warnings

    def labels(self, runs: Sequence[Run]) -> Ints:
        """The motif of every window."""
        windows = Windows.of(runs, self.scaling, self.settings)
        return self.states.label(self.codes(windows), windows.counts)


def _latent(network: "Vae | None", windows: Windows, progress: Progress) -> Image:
    if network is None:
        return np.empty((len(windows.starts), 0), np.float32)
    from swarmscope.offline.motifs.network import embed

    return embed(network, windows, progress)


def learn(
    runs: Sequence[Run], dimensions: int, settings: MotifSettings, checkpoint: Path | None, progress: Progress
) -> Model:
    kinds = channels(settings.skeleton, dimensions)
    scaling = learn_scaling(runs, kinds, settings.skeleton.axis is None)
    windows = Windows.of(runs, scaling, settings)
    network, facts = None, dict[str, Any](dimensions=dimensions)
    if settings.uses_network:
        with needs_extra("learn", "The network"):
            from swarmscope.offline.motifs.network import active_dimensions
            from swarmscope.offline.motifs.training import train

        network, facts["history"] = train(
            windows, kinds, settings.network, settings.seed, checkpoint, progress
        )
    codes, is_plain = _latent(network, windows, progress), network is not None and settings.network.plain
    if network is not None:
        facts |= {
            "latent_variances": codes.var(axis=0).tolist(),
            "active_dimensions": active_dimensions(codes),
        }
        if not facts["active_dimensions"]:
            raise InputError(
                "The latent space has collapsed: every window gets the same code. "
                "Check that the animals move, or lower network.beta in --settings."
            )
    elif np.ptp(windows.values, axis=0).max() < _LEAST_CHANGE_SD:
        raise InputError("The poses never change, so there are no motifs. Check that the animals move.")
    progress("Finding motifs", 0, 1)
    importance = importance_of(kinds)[: kinds["posture"] if is_plain else None]
    projection = learn_projection(windows, codes, importance, not is_plain)
    states = fit_states(pieces_of(projected(codes, windows, projection), windows.counts), settings)
    progress("Finding motifs", 1, 1)
    return Model(settings, scaling, network, projection, states, facts)


def with_second_seed(model: Model, runs: Sequence[Run], progress: Progress) -> Model:
    """Learns everything again from the next seed, and adds to the facts how well the two agree."""
    settings = model.settings.model_copy(update={"seed": (model.settings.seed + 1) % 2**31})
    other = learn(runs, model.facts["dimensions"], settings, None, progress)
    ours, theirs = model.labels(runs), other.labels(runs)
    shared = np.zeros((settings.states, settings.states))
    np.add.at(shared, (ours, theirs), 1)
    rows, columns = linear_sum_assignment(-shared)
    either = shared.sum(axis=1)[rows] + shared.sum(axis=0)[columns] - shared[rows, columns]
    agreement = {
        "nmi": float(normalized_mutual_info_score(ours, theirs)),
        "same_motif": float(shared[rows, columns].sum() / len(ours)),
        "overlaps": (shared[rows, columns] / np.maximum(either, 1)).tolist(),  # by motif
    }
    return replace(model, facts=model.facts | {"second_seed": agreement})


def load_model(folder: MotifFolder, settings: MotifSettings) -> Model:
    arrays, facts = folder.arrays(MODEL_NAME), folder.facts["model"]
    try:
        network = None
        if settings.uses_network:
            with needs_extra("learn", f"{folder.path}: this model"):
                from torch import from_numpy

                from swarmscope.offline.motifs.network import Vae

            network = Vae(settings.network, channels(settings.skeleton, facts["dimensions"]))
            network.load_state_dict(
                {name: from_numpy(arrays[_NETWORK + name]) for name in network.state_dict()}
            )
        states = States(arrays["means"], arrays["covariance"], arrays["transitions"], int(arrays["step"]))
        return Model(settings, arrays["scaling"], network, arrays["projection"], states, facts)
    except (KeyError, RuntimeError) as error:
        raise InputError(f"{folder.path}: its model and its settings do not match. Fit again.") from error
