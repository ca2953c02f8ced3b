"""The multi-decoder β-VAE of Khan (2023), section 4.2."""

import numpy as np
import torch
from torch import Tensor, nn

from swarmscope.core.arrays import Image, Ints
from swarmscope.core.progress import Progress, no_progress
from swarmscope.offline.motifs.preparing import Windows
from swarmscope.offline.motifs.settings import Network

# Each decoder's mean squared error counts as this many independent values. Without that weight, any β of
# order 1 would make an empty code the best.
_WEIGHTS = {"posture": 20.0, "next": 5.0, "velocity": 10.0, "forelegs": 5.0, "belly": 2.0, "limbs": 20.0}
_BATCH = 2048
_ACTIVE_VARIANCE = 0.01  # of a dimension's mean code, below which it carries nothing (Burda et al. 2016)
_PROJECTION_WINDOWS = 20_000
_LEAST_SIZE = 0.08  # of a direction's spread, against the widest


class _Decoder(nn.Module):
    def __init__(self, latent: int, hidden: int, outputs: int) -> None:
        super().__init__()
        self.recurrent, self.out = nn.GRU(latent, hidden, bidirectional=True), nn.Linear(2 * hidden, outputs)

    def forward(self, code: Tensor, steps: int) -> Tensor:
        decoded: Tensor = self.out(self.recurrent(code.expand(steps, -1, -1))[0])
        return decoded


class Vae(nn.Module):
    """Windows are (steps and the next, batch, channels)."""

    def __init__(self, sizes: Network, kinds: dict[str, int]) -> None:
        super().__init__()
        ends = np.cumsum(list(kinds.values())).tolist()
        self._columns = {
            kind: slice(end - count, end) for (kind, count), end in zip(kinds.items(), ends, strict=True)
        }
        self._inputs = kinds["posture"] if sizes.plain else ends[-1]
        wanted = {"posture": kinds["posture"]} if sizes.plain else kinds | {"next": kinds["posture"]}
        self.importance = np.sqrt([_WEIGHTS[kind] / n for kind, n in kinds.items() for _ in range(n)])[
            : self._inputs
        ]
        self.recurrent = nn.GRU(self._inputs, sizes.encoder, bidirectional=True)
        self.code = nn.Linear(2 * sizes.encoder, 2 * sizes.latent)
        self.decoders = nn.ModuleDict(
            {kind: _Decoder(sizes.latent, sizes.decoder, n) for kind, n in wanted.items()}
        )

    def encode(self, windows: Tensor) -> tuple[Tensor, Tensor]:
        """The code's mean and log variance."""
        mean, log_variance = self.code(self.recurrent(windows[:-1, :, : self._inputs])[0].mean(dim=0)).chunk(
            2, dim=1
        )
        return mean, (log_variance - 2).clamp(-12, 4)

    def losses(self, windows: Tensor, noise: Tensor) -> tuple[Tensor, Tensor]:
        """The decoders' weighted errors, and each latent dimension's divergence from the prior."""
        mean, log_variance = self.encode(windows)
        code, error = mean + (log_variance / 2).exp() * noise, torch.zeros(())
        for kind, decoder in self.decoders.items():
            target = (
                windows[-1:, :, self._columns["posture"]]
                if kind == "next"
                else windows[:-1, :, self._columns[kind]]
            )
            error = error + _WEIGHTS[kind] * (decoder(code, len(target)) - target).square().mean()
        return error, (mean.square() + log_variance.exp() - log_variance - 1).mean(dim=0) / 2


def batch_of(windows: Windows, starts: Ints) -> Tensor:
    return torch.from_numpy(np.ascontiguousarray(windows.at(starts).swapaxes(0, 1)))


@torch.no_grad()
def embed(network: Vae, windows: Windows, progress: Progress = no_progress) -> Image:
    """Every window's mean code."""
    starts = windows.starts
    codes = np.empty((len(starts), network.code.out_features // 2), np.float32)
    for first in range(0, len(starts), _BATCH):
        codes[first : first + _BATCH] = network.encode(batch_of(windows, starts[first : first + _BATCH]))[
            0
        ].numpy()
        progress("Encoding", min(first + _BATCH, len(starts)), len(starts))
    return codes


def active_dimensions(codes: Image) -> int:
    return int((codes.var(axis=0) > _ACTIVE_VARIANCE).sum())


def learn_projection(network: Vae, windows: Windows, codes: Image) -> Image:
    """A linear map of the codes, after which their distances are those of the windows' mean features.

    The prior makes every latent dimension equally wide, whether it tells walking from rest, or only the
    phase of a stride. This restores their importance, and drops the directions that have almost none.
    """
    every = len(codes) // _PROJECTION_WINDOWS + 1
    means = (
        windows.at(windows.starts[::every])[:, :-1, : len(network.importance)].mean(axis=1)
        * network.importance
    )
    centred = codes[::every] - codes[::every].mean(axis=0)
    to_features = np.linalg.lstsq(centred, means - means.mean(axis=0), rcond=1e-2)[0]
    _, sizes, directions = np.linalg.svd(centred @ to_features, full_matrices=False)
    return np.asarray(to_features @ directions[sizes > _LEAST_SIZE * sizes[0]].T, np.float32)
