"""A small detector that a CPU trains from scratch on about 150 pictures.

It marks each animal's centre and gives the distances to its box's sides, as in Liu et al. (2020), "Training-
time-friendly network for real-time object detection". It is saved as ONNX, with YOLOv8's layout of outputs.
"""

import io
import warnings
from pathlib import Path

import cv2
import numpy as np
import onnx
import torch
from torch import Tensor, nn
from torch.nn import functional

from swarmscope.core.arrays import Floats, Image
from swarmscope.core.io.files import replacing
from swarmscope.core.progress import Progress
from swarmscope.offline.events.boxes import centres, sizes
from swarmscope.offline.events.networks import INPUT_KEY, YoloDetector
from swarmscope.offline.events.scores import average_precisions
from swarmscope.offline.events.snapshots import read_snapshots
from swarmscope.offline.results.scores import Figures

_STRIDE_PX = 4
_BATCH = 16
_HELD_OUT = 8  # one picture in this many
_RARE_LOGIT = -3.0  # a cell's initial logit, since few cells are centres
_ANIMAL_CROP_SHARE = 0.85  # the others lie anywhere, and teach the background
_CROP_LENGTHS = 3.5  # a crop's side, in animals
_BOX_WEIGHT = 5.0  # of the overlap's loss, against the centres'; as in Liu et al.
_PEAK_LEARNING_RATE = 6e-3


def _block(inputs: int, outputs: int, stride: int = 1, dilation: int = 1) -> nn.Module:
    convolution = nn.Conv2d(inputs, outputs, 3, stride, dilation, dilation, bias=False)
    return nn.Sequential(convolution, nn.BatchNorm2d(outputs), nn.ReLU(inplace=True))


class _Detector(nn.Module):
    def __init__(self, usual_px: float) -> None:
        super().__init__()
        self._usual_px = usual_px
        self.fine = nn.Sequential(_block(3, 16, 2), _block(16, 32, 2), _block(32, 32))
        self.coarse = nn.Sequential(
            _block(32, 48, 2), _block(48, 48), _block(48, 48, dilation=2), _block(48, 32)
        )
        self.head = nn.Sequential(_block(32, 32), nn.Conv2d(32, 5, 1))

    def maps(self, pictures: Tensor) -> tuple[Tensor, Tensor]:
        """Each cell's logit of being a centre, and its box in pixels from the picture's corner."""
        fine = self.fine(pictures)
        raw = self.head(fine + functional.interpolate(self.coarse(fine), scale_factor=2.0))
        ones = torch.ones_like(raw[:, :1])
        cells = (torch.cat([ones.cumsum(3), ones.cumsum(2)], 1) - 0.5) * _STRIDE_PX
        reach = functional.softplus(raw[:, 1:]) * self._usual_px / 2
        return raw[:, :1] + _RARE_LOGIT, torch.cat([cells - reach[:, :2], cells + reach[:, 2:]], 1)

    def forward(self, pictures: Tensor) -> Tensor:
        logits, boxes = self.maps(pictures)
        scores = torch.sigmoid(logits) * (logits >= functional.max_pool2d(logits, 3, 1, 1))
        middles, sides = (boxes[:, :2] + boxes[:, 2:]) / 2, boxes[:, 2:] - boxes[:, :2]
        return torch.cat([middles, sides, scores], 1).flatten(2)


def _example(
    picture: Image, boxes_px: Floats, side_px: int, rng: np.random.Generator
) -> tuple[Image, Floats]:
    """A crop, mostly about an animal: mirrored, transposed, scaled and lit a little differently."""
    near = len(boxes_px) and rng.random() < _ANIMAL_CROP_SHARE
    middle = centres(boxes_px)[rng.integers(len(boxes_px))] if near else rng.random(2) * picture.shape[1::-1]
    turn = (np.diag(rng.choice([-1.0, 1.0], 2)) * rng.uniform(0.85, 1.18, 2))[:: rng.choice([-1, 1])]
    shift = side_px * rng.uniform(0.15, 0.85, 2) - turn @ middle
    crop = cv2.warpAffine(
        picture, np.column_stack([turn, shift]), (side_px, side_px), borderMode=cv2.BORDER_REPLICATE
    )
    corners = boxes_px.reshape(-1, 2, 2) @ turn.T + shift + 0.5
    lit = crop * np.float32(rng.uniform(0.8, 1.2) / 255)
    return lit, np.hstack([corners.min(axis=1), corners.max(axis=1)])


def _targets(boxes_px: Floats, side_px: int) -> Image:
    """(6, cells, cells): how central each cell is, the box that it should give, and that box's weight."""
    cells_px = (np.indices((side_px // _STRIDE_PX,) * 2)[::-1] + 0.5) * _STRIDE_PX
    targets = np.zeros((6, *cells_px.shape[1:]), np.float32)
    for box, centre, size in zip(boxes_px, centres(boxes_px), sizes(boxes_px), strict=True):
        spread_px = np.maximum(size / 9, 0.55 * _STRIDE_PX)
        bump = np.exp(
            -0.5 * (((cells_px - centre[:, None, None]) / spread_px[:, None, None]) ** 2).sum(axis=0)
        )
        if centre.min() >= 0 and centre.max() < side_px:
            bump /= bump.max()
        own = (bump > targets[0]) & (bump > 0.1)
        targets[1:5, own], targets[5, own] = box[:, None], bump[own] / max(bump.sum(), 1)
        targets[0] = np.maximum(targets[0], bump)
    return targets


def _loss(logits: Tensor, boxes: Tensor, targets: Tensor) -> Tensor:
    """Focal loss on the centres (Law and Deng 2018), and overlap on the boxes."""
    heat, wanted, weight, chance = targets[:, :1], targets[:, 1:5], targets[:, 5], torch.sigmoid(logits)
    found = (1 - chance) ** 2 * functional.logsigmoid(logits) * (heat == 1)
    spurious = chance**2 * functional.logsigmoid(-logits) * (1 - heat) ** 4
    sides = torch.minimum(boxes[:, 2:], wanted[:, 2:]) - torch.maximum(boxes[:, :2], wanted[:, :2])
    shared = sides.clamp(min=0).prod(1)
    union = (boxes[:, 2:] - boxes[:, :2]).prod(1) + (wanted[:, 2:] - wanted[:, :2]).prod(1) - shared
    box_loss = (weight * (1 - shared / (union + 1e-6))).sum()
    animals = (heat == 1).sum().clamp(min=1)
    return (_BOX_WEIGHT * box_loss - (found + spurious).sum()) / animals


def train(folder: Path, out: Path, steps: int, seed: int, progress: Progress) -> Figures:
    """Returns the precision on pictures that were held out."""
    pictures, labels, made_as = read_snapshots(folder)
    held = list(range(_HELD_OUT // 2, len(pictures), _HELD_OUT))
    learnt = [k for k in range(len(pictures)) if k not in held]
    usual_px = float(np.median(sizes(np.concatenate(labels)).max(axis=1)))
    side_px = int(np.clip(np.ceil(_CROP_LENGTHS * usual_px / 32) * 32, 64, 160))
    rng = np.random.default_rng(seed)
    torch.manual_seed(seed)
    model = _Detector(usual_px).to(memory_format=torch.channels_last)  # type: ignore[call-overload]
    optimiser = torch.optim.AdamW(model.parameters(), weight_decay=0.02)
    schedule = torch.optim.lr_scheduler.OneCycleLR(
        optimiser, _PEAK_LEARNING_RATE, total_steps=steps, pct_start=0.15
    )
    for step in range(steps):
        crops, boxes = zip(
            *(_example(pictures[k], labels[k], side_px, rng) for k in rng.choice(learnt, _BATCH)), strict=True
        )
        targets = torch.from_numpy(np.array([_targets(each, side_px) for each in boxes]))
        optimiser.zero_grad()
        logits, found = model.maps(torch.from_numpy(np.array(crops)).permute(0, 3, 1, 2))
        _loss(logits, found, targets).backward()  # type: ignore[no-untyped-call]
        optimiser.step()
        schedule.step()
        progress("Training", step + 1, steps)
    _save(model.eval(), out, made_as)
    detector = YoloDetector(out, 0.05)
    precisions = average_precisions([labels[k] for k in held], [detector(pictures[k]) for k in held])
    return {
        "pictures": len(learnt),
        "held_out": len(held),
        "map_50": float(precisions[0]),
        "map_50_95": float(precisions.mean()),
    }


def _save(model: nn.Module, out: Path, made_as: str) -> None:
    exported, free = io.BytesIO(), {"images": {2: "height", 3: "width"}, "boxes": {2: "cells"}}
    # It warns that this exporter is old. The new one needs a further package.
    with warnings.catch_warnings(action="ignore"):
        torch.onnx.export(
            model,
            (torch.zeros(1, 3, 64, 64),),
            exported,  # type: ignore[arg-type]
            input_names=["images"],
            output_names=["boxes"],
            dynamic_axes=free,
            dynamo=False,
        )
    graph = onnx.load_from_string(exported.getvalue())
    graph.metadata_props.add(key=INPUT_KEY, value=made_as)
    out.parent.mkdir(parents=True, exist_ok=True)
    with replacing(out) as file:
        file.write(graph.SerializeToString())
