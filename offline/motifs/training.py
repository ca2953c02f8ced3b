"""Training the network: seeded, in minibatches, with validation, early stopping and checkpoints."""

from pathlib import Path
from pickle import UnpicklingError
from typing import Any

import numpy as np
import torch
import xxhash

from swarmscope.core.arrays import Ints
from swarmscope.core.errors import InputError
from swarmscope.core.io.files import replacing
from swarmscope.core.progress import Progress
from swarmscope.offline.motifs.network import Vae, batch_of
from swarmscope.offline.motifs.preparing import Windows
from swarmscope.offline.motifs.settings import Network

_FREE_NATS = 0.05  # per latent dimension, this much KL divergence is not penalised (Kingma et al. 2016)
_WARM_SHARE = 0.25  # of the epochs, over which β rises from zero
_HELD_OUT = 8  # one block in this many
_MOST_VALIDATION = 4096
_LEAST_WINDOWS = 60
_LEAST_BATCHES = 20  # in an epoch, however few the windows
_MOST_GRADIENT = 20.0  # the gradient's norm is clipped to this, since recurrent networks' can explode


def held_out(windows: Windows) -> tuple[Ints, Ints]:
    """Starts to learn from and to validate on. They come in blocks, and share no frame."""
    starts, span = windows.starts, int(windows.steps[-1]) + 1
    if len(starts) < _LEAST_WINDOWS:
        raise InputError(
            f"Only {len(starts)} windows are free of gaps, too few to learn from. Give more or cleaner poses."
        )
    block = int(np.clip(len(starts) // _HELD_OUT, 1, 20 * span))
    is_held = np.arange(len(starts)) // block % _HELD_OUT == _HELD_OUT - 1
    held = starts[is_held]
    near = np.searchsorted(held, starts + span) > np.searchsorted(held, starts - span, "right")
    return starts[~near], held[:: len(held) // _MOST_VALIDATION + 1]


def train(
    windows: Windows,
    kinds: dict[str, int],
    sizes: Network,
    seed: int,
    checkpoint: Path | None,
    progress: Progress,
) -> tuple[Vae, list[dict[str, float]]]:
    """The best network, and each epoch's losses. It resumes a checkpoint of the same data and sizes."""
    torch.manual_seed(seed)
    network, (learning, validating) = Vae(sizes, kinds), held_out(windows)
    optimiser = torch.optim.Adam(network.parameters(), sizes.learning_rate)
    key = xxhash.xxh3_64_hexdigest(windows.values.data) + repr(
        (windows.lengths.tolist(), windows.steps.tolist(), sizes, seed)
    )
    state: dict[str, Any] = _resumed(checkpoint, key) or {"key": key, "history": []}
    if state["history"]:
        network.load_state_dict(state["network"])
        optimiser.load_state_dict(state["optimiser"])
    batches = min(max(len(learning) // sizes.batch, _LEAST_BATCHES), sizes.epoch_batches)
    warm = int(_WARM_SHARE * sizes.epochs)
    for epoch in range(len(state["history"]), sizes.epochs):
        if epoch - state.get("best_epoch", 0) > sizes.patience:
            break
        rng, total = np.random.default_rng([seed, epoch]), 0.0
        for step in range(epoch * batches, (epoch + 1) * batches):
            # Steady for about half of the training, and then falling to a tenth.
            done_share = step / batches / sizes.epochs
            optimiser.param_groups[0]["lr"] = sizes.learning_rate * min(1, 2.1 - 2 * done_share)
            noise = torch.from_numpy(rng.standard_normal((sizes.batch, sizes.latent), np.float32))
            error, divergence = network.losses(batch_of(windows, rng.choice(learning, sizes.batch)), noise)
            beta = sizes.beta * min((step + 1) / max(warm * batches, 1), 1)
            optimiser.zero_grad()
            (error + beta * divergence.clamp(min=_FREE_NATS).sum()).backward()  # type: ignore[no-untyped-call]
            torch.nn.utils.clip_grad_norm_(network.parameters(), _MOST_GRADIENT)
            optimiser.step()
            total += (error + sizes.beta * divergence.sum()).item() / batches
            progress("Training", step + 1, sizes.epochs * batches)
        state["history"].append({"training": total} | _validate(network, windows, validating, sizes))
        losses = [each["validation"] for each in state["history"]]
        if epoch <= warm or losses[-1] < losses[state["best_epoch"]]:
            weights = {name: value.clone() for name, value in network.state_dict().items()}
            state |= {"best_epoch": epoch, "best": weights}
        if checkpoint is not None:
            with replacing(checkpoint) as file:
                torch.save(
                    state | {"network": network.state_dict(), "optimiser": optimiser.state_dict()}, file
                )
    network.load_state_dict(state["best"])
    return network, state["history"]


def _resumed(checkpoint: Path | None, key: str) -> dict[str, Any] | None:
    try:
        state = torch.load(checkpoint, weights_only=True) if checkpoint and checkpoint.is_file() else {}
    except (RuntimeError, EOFError, OSError, UnpicklingError):  # damaged, so train from the start
        return None
    return state if state.get("key") == key else None


@torch.no_grad()
def _validate(network: Vae, windows: Windows, starts: Ints, sizes: Network) -> dict[str, float]:
    noise = torch.from_numpy(
        np.random.default_rng(0).standard_normal((len(starts), sizes.latent), np.float32)
    )
    error, divergence = network.losses(batch_of(windows, starts), noise)
    return {
        "validation": (error + sizes.beta * divergence.sum()).item(),
        "divergence": divergence.sum().item(),
    }
