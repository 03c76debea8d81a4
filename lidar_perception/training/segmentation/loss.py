"""Cross-entropy and Dice loss, for pixels whose label may be missing or stand for several classes."""

import torch
from torch import Tensor


def segmentation_loss(logits: Tensor, allowed: Tensor) -> Tensor:
    """`allowed` has one bit per class that a pixel may have; any of them counts as right."""
    classes = logits.shape[1]
    allowed = allowed.reshape(-1)
    labelled = allowed.nonzero()[:, 0]
    scores = logits.permute(0, 2, 3, 1).reshape(-1, classes).index_select(0, labelled)
    probability = scores.T.float().contiguous().softmax(dim=0)
    target = (
        allowed[labelled] >> torch.arange(classes, device=logits.device, dtype=allowed.dtype)[:, None] & 1
    ).float()
    hit = probability * target
    cross_entropy = -(hit.sum(dim=0) + 1e-7).log().sum() / max(len(labelled), 1)
    certain = (target.sum(dim=0) == 1).float()
    overlap, true = hit @ certain, target @ certain
    wrong = probability.sum(dim=1) - hit.sum(dim=1)
    dice = (2 * overlap + 1) / (overlap + wrong + true + 1)
    present = true > 0
    return cross_entropy + ((1 - dice) * present).sum() / present.sum().clamp(min=1)
