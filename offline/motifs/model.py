"""A trained model of motifs: learning it, applying it, and keeping it as plain arrays."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

import numpy as np
import torch

from swarmscope.core.arrays import Image
from swarmscope.core.errors import InputError
from swarmscope.core.progress import Progress, no_progress
from swarmscope.offline.motifs.folder import MODEL_NAME, MotifFolder
from swarmscope.offline.motifs.network import Vae, active_dimensions, embed, learn_projection
from swarmscope.offline.motifs.preparing import Run, Windows, channels, learn_scaling
from swarmscope.offline.motifs.settings import MotifSettings
from swarmscope.offline.motifs.states import States, fit_states, pieces_of
from swarmscope.offline.motifs.training import train

_NETWORK = "network."


@dataclass(frozen=True)
class Model:
    settings: MotifSettings
    scaling: Image
    network: Vae
    projection: Image
    states: States
    facts: dict[str, Any]  # of its training

    def codes(self, windows: Windows, progress: Progress = no_progress) -> Image:
        return np.asarray(embed(self.network, windows, progress) @ self.projection)

    def arrays(self) -> dict[str, Any]:
        weights = {_NETWORK + name: value.numpy() for name, value in self.network.state_dict().items()}
        return {"scaling": self.scaling, "projection": self.projection} | asdict(self.states) | weights

    def warnings(self) -> list[str]:
        active, latent = self.facts["active_dimensions"], self.settings.network.latent
        if active >= min(3, latent):
            return []
        return [
            f"The latent space has nearly collapsed: {active} of {latent} dimensions carry information. "
            "Unless the behaviour is that simple, lower network.beta."
        ]


def learn(
    runs: Sequence[Run], dimensions: int, settings: MotifSettings, checkpoint: Path | None, progress: Progress
) -> Model:
    kinds = channels(settings.skeleton, dimensions)
    scaling = learn_scaling(runs, kinds, settings.skeleton.axis is None)
    windows = Windows.of(runs, scaling, settings)
    network, history = train(windows, kinds, settings.network, settings.seed, checkpoint, progress)
    codes = embed(network, windows, progress)
    if not (active := active_dimensions(codes)):
        raise InputError(
            "The latent space has collapsed: every window gets the same code. "
            "Check that the animals move, or lower network.beta in --settings."
        )
    progress("Finding motifs", 0, 1)
    projection = learn_projection(network, windows, codes)
    states = fit_states(pieces_of(codes @ projection, windows.counts), settings)
    progress("Finding motifs", 1, 1)
    facts = {"dimensions": dimensions, "history": history, "latent_variances": codes.var(axis=0).tolist()}
    return Model(settings, scaling, network, projection, states, facts | {"active_dimensions": active})


def load_model(folder: MotifFolder, settings: MotifSettings) -> Model:
    arrays, facts = folder.arrays(MODEL_NAME), folder.facts["model"]
    try:
        network = Vae(settings.network, channels(settings.skeleton, facts["dimensions"]))
        network.load_state_dict(
            {name: torch.from_numpy(np.array(arrays[_NETWORK + name])) for name in network.state_dict()}
        )
        states = States(arrays["means"], arrays["covariance"], arrays["transitions"], int(arrays["step"]))
        return Model(settings, arrays["scaling"], network, arrays["projection"], states, facts)
    except (KeyError, RuntimeError) as error:
        raise InputError(f"{folder.path}: its model and its settings do not match. Fit again.") from error
