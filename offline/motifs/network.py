"""The multi-decoder β-VAE of Khan (2023), section 4.2."""

import numpy as np
import torch
from torch import Tensor, nn

from swarmscope.core.arrays import Image, Ints
from swarmscope.core.progress import Progress, no_progress
from swarmscope.offline.motifs.preparing import Windows
from swarmscope.offline.motifs.projection import WEIGHTS
from swarmscope.offline.motifs.settings import Network

_BATCH = 2048
_ACTIVE_VARIANCE = 0.01  # of a dimension's mean code, below which it carries nothing (Burda et al. 2016)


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
        self.recurrent = nn.GRU(self._inputs, sizes.encoder, bidirectional=True)
        self.code = nn.Linear(2 * sizes.encoder, 2 * sizes.latent)
        self.decoders = nn.ModuleDict(
            {kind: _Decoder(sizes.latent, sizes.decoder, n) for kind, n in wanted.items()}
        )

    def encode(self, windows: Tensor) -> tuple[Tensor, Tensor]:
        """The code's mean and log variance."""
        hidden, _ = self.recurrent(windows[:-1, :, : self._inputs])
        mean, log_variance = self.code(hidden.mean(dim=0)).chunk(2, dim=1)
        # Start with a small variance, or sampling noise would swamp the untrained codes.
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
            # Without the weight, any β of order 1 would collapse the posterior to the prior.
            error = error + WEIGHTS[kind] * (decoder(code, len(target)) - target).square().mean()
        return error, (mean.square() + log_variance.exp() - log_variance - 1).mean(dim=0) / 2


def batch_of(windows: Windows, starts: Ints) -> Tensor:
    return torch.from_numpy(np.ascontiguousarray(windows.at(starts).swapaxes(0, 1)))


@torch.no_grad()
def embed(network: Vae, windows: Windows, progress: Progress = no_progress) -> Image:
    """Every window's mean code."""
    starts = windows.starts
    codes = np.empty((len(starts), network.code.out_features // 2), np.float32)
    for first in range(0, len(starts), _BATCH):
        means, _ = network.encode(batch_of(windows, starts[first : first + _BATCH]))
        codes[first : first + _BATCH] = means.numpy()
        progress("Encoding", min(first + _BATCH, len(starts)), len(starts))
    return codes


def active_dimensions(codes: Image) -> int:
    return int((codes.var(axis=0) > _ACTIVE_VARIANCE).sum())
