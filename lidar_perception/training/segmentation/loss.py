"""Cross-entropy and Dice loss, for pixels whose label may be missing or stand for several classes."""

import torch
from torch import Tensor

from lidar_perception.classes import LIDAR_CLASSES

# About the inverse cube root of each class's share of a street.
_WEIGHTS = {
    "road": 0.7, "sidewalk": 1.2, "person": 4.0, "rider": 4.0, "small_vehicle": 1.5, "large_vehicle": 1.5,
    "two_wheeler": 4.0, "pole": 2.5, "traffic_sign": 5.0, "vegetation": 0.8,
}  # fmt: skip
_COARSE_SHARE = 0.4


def training_loss(logits_by_level: list[Tensor], allowed: Tensor) -> Tensor:
    """The coarsest level is scored too, so that the deep layers learn early."""
    fine, coarse = logits_by_level[0], logits_by_level[-1]
    step = fine.shape[-1] // coarse.shape[-1]
    sampled = allowed[:, step // 2 :: step, step // 2 :: step]
    return segmentation_loss(fine, allowed) + _COARSE_SHARE * segmentation_loss(coarse, sampled)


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
    certain = (target.sum(dim=0) == 1).float()
    weights = target.new_tensor([_WEIGHTS.get(name, 1.0) for name in LIDAR_CLASSES[:classes]])
    cross_entropy = -(hit.sum(dim=0) + 1e-7).log() @ (weights @ target * certain + 1 - certain) / max(len(labelled), 1)
    overlap, true = hit @ certain, target @ certain
    wrong = probability.sum(dim=1) - hit.sum(dim=1)
    dice = (2 * overlap + 1) / (overlap + wrong + true + 1)
    present = true > 0
    return cross_entropy + ((1 - dice) * present).sum() / present.sum().clamp(min=1)
