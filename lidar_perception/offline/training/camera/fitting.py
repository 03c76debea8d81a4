"""What both camera networks bring to the training loop: their optimiser, their batches and their loss."""

from pathlib import Path
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional

from lidar_perception.offline.training.camera.crops import Crops
from lidar_perception.offline.training.camera.merged_classes import ALLOWED, UNKNOWN
from lidar_perception.offline.training.camera.networks import SmallNetwork, StrongHead
from lidar_perception.offline.training.checkpoint import Checkpoint, load_checkpoint
from lidar_perception.offline.training.loop import run_steps
from lidar_perception.offline.training.schedule import Scheduled

_BATCH = 6
_RATE = 5e-3
_FINE_TUNING_RATE = 7e-4  # For the layers that were trained on ImageNet.
_WARM_UP_SHARE = 0.04
_DICE_WEIGHT = 1.5
_IMPOSSIBLE = -60.0  # A log-probability whose exponential is next to nothing, yet no slow subnormal number.


def fit(network: SmallNetwork | StrongHead, crops: Crops, steps: int, checkpoint: Path) -> None:
    """Train `network` in place. It continues from `checkpoint` if that exists."""
    device = "cuda" if torch.cuda.is_available() else "cpu"
    bf16 = device == "cpu" and torch.cpu._is_avx512_bf16_supported()
    input_type = torch.bfloat16 if bf16 else torch.float32
    network.to(device, memory_format=torch.channels_last).train()  # type: ignore[call-overload]
    optimiser = _optimiser(network, steps)
    remaining = range(steps)
    history: list[float] = []
    if checkpoint.is_file():
        saved = load_checkpoint(checkpoint, "camera", remedy="Delete it, or choose another --cache.")
        network.load_state_dict(saved.weights)
        optimiser.restore(saved.optimiser)
        remaining = range(saved.step, steps)
        history = saved.losses

    def losses_of(step: int) -> list[Tensor]:
        torch.manual_seed(step)
        *inputs, labels = (part.to(device) for part in crops.batch(_BATCH, np.random.default_rng(step)))
        with torch.autocast("cpu", enabled=bf16):
            logits = network.decode(*(part.to(input_type) for part in inputs))
        return [pixel_loss(logits.float(), labels)]

    def save(done: int) -> None:
        Checkpoint("camera", done, network.state_dict(), optimiser.state(), losses=history).save(checkpoint)

    run_steps(remaining, remaining, losses_of, optimiser, history=history, save=save)
    network.cpu().eval()


def pixel_loss(logits: Tensor, labels: Tensor) -> Tensor:
    """Cross-entropy, which keeps the confidence honest, plus Dice over the classes present, which keeps small ones.

    A pixel of a merged class costs only the probability that the network puts outside that class's members.
    """
    known = (labels != UNKNOWN).flatten()
    scores = logits.permute(0, 2, 3, 1).flatten(0, 2)[known].log_softmax(1)
    true = labels.flatten()[known]
    classes = scores.shape[1]
    agreement = _with_merged_classes(scores, true) if (true >= classes).any() else _with_plain_classes(scores, true)
    dice = 1 - 2 * agreement.overlap / (scores.exp().sum(0) + agreement.pixels + 1)
    dice = dice[1:][agreement.present[1:]]
    return agreement.entropy / max(len(true), 1) + _DICE_WEIGHT * dice.sum() / max(len(dice), 1)


class _Agreement(NamedTuple):
    """How a batch's scores agree with its labels. All but the summed `entropy` have a value for each class."""

    entropy: Tensor
    overlap: Tensor  # The probability that the class's own pixels give it, summed.
    pixels: Tensor
    present: Tensor


def _with_plain_classes(scores: Tensor, true: Tensor) -> _Agreement:
    pixels = torch.bincount(true, minlength=scores.shape[1])
    own = scores.gather(1, true[:, None])[:, 0]
    overlap = scores.new_zeros(len(pixels)).index_add(0, true, own.exp())
    return _Agreement(functional.nll_loss(scores, true, reduction="sum"), overlap, pixels, pixels > 0)


def _with_merged_classes(scores: Tensor, true: Tensor) -> _Agreement:
    """The agreement where the members of a merged class share each of its pixels as the network itself would."""
    allowed = torch.from_numpy(ALLOWED).to(true.device)[true]
    allowed_scores = scores.masked_fill(~allowed, _IMPOSSIBLE)
    shares = allowed_scores.detach().softmax(1)
    # A member is present only where it is the likeliest, or else Dice would make the network invent it.
    present = torch.bincount(shares.argmax(1), minlength=scores.shape[1]) > 0
    return _Agreement(-allowed_scores.logsumexp(1).sum(), (shares * scores.exp()).sum(0), shares.sum(0), present)


def _optimiser(network: SmallNetwork | StrongHead, steps: int) -> Scheduled:
    """AdamW whose rates rise and then fall to zero in straight lines, with a lower one for the pre-trained layers."""
    trained = {name: weight for name, weight in network.named_parameters() if weight.requires_grad}
    new = [weight for name, weight in trained.items() if not name.startswith("shapes.")]
    pretrained = [weight for name, weight in trained.items() if name.startswith("shapes.")]

    def rates_at(step: int) -> list[float]:
        progress = (step + 0.5) / steps
        factor = min(progress / _WARM_UP_SHARE, (1 - progress) / (1 - _WARM_UP_SHARE))
        return [factor * _RATE, factor * _FINE_TUNING_RATE]

    groups = [{"params": new}, {"params": pretrained}]
    return Scheduled([torch.optim.AdamW(groups, betas=(0.9, 0.98), weight_decay=0.05, fused=True)], rates_at)
