"""Cross-entropy and Dice loss, for pixels whose label may be missing or stand for several classes."""

import numpy as np
import torch
from torch import Tensor

from lidar_perception.core.class_map import ClassMap
from lidar_perception.core.classes import NAMES
from lidar_perception.offline.training.segmentation.hierarchy import soft_targets
from lidar_perception.offline.training.segmentation.recipe import Loss
from lidar_perception.offline.training.segmentation.targets import allowed_by_code, leaf_names

# Rare classes count more, but only a little: with more, signs and bicycles are called people. Others count 1.
_WEIGHTS = {
    "road": 0.8,
    "sidewalk": 1.2,
    "person": 2.0,
    "rider": 2.0,
    "small_vehicle": 1.3,
    "large_vehicle": 1.8,
    "two_wheeler": 2.5,
    "pole": 2.2,
    "traffic_sign": 3.0,
    "vegetation": 0.8,
}
_COARSE_WEIGHT = 0.4  # Of the coarsest scale's loss, beside the finest one's.
_LEAST_PROBABILITY = 1e-7


class TrainingLoss:
    """The loss of a segmentation network. Any class that a pixel's code allows counts as right."""

    def __init__(self, classes: ClassMap, terms: Loss, device: torch.device) -> None:
        self._terms = terms
        self._allowed = torch.tensor(allowed_by_code(classes).T, dtype=torch.float32, device=device).contiguous()
        self._is_labelled = self._allowed.any(dim=0)
        kinds = classes.kinds[classes.ids_of(leaf_names(classes))]
        self._weights = self._allowed.new_tensor([_WEIGHTS.get(NAMES[kind], 1.0) for kind in kinds])
        self._soft_targets = self._allowed.new_tensor(soft_targets(terms.hierarchy) if terms.hierarchy else np.empty(0))

    def __call__(self, logits_by_scale: list[Tensor], codes: Tensor) -> Tensor:
        """The loss of a batch. The coarsest scale is scored beside the finest, so that the deep layers learn early."""
        fine = logits_by_scale[0]
        coarse = logits_by_scale[-1]
        if fine is coarse:
            return self._at_scale(fine, codes)
        step = fine.shape[-1] // coarse.shape[-1]
        sampled = codes[:, step // 2 :: step, step // 2 :: step]
        return self._at_scale(fine, codes) + _COARSE_WEIGHT * self._at_scale(coarse, sampled)

    def _at_scale(self, logits: Tensor, codes: Tensor) -> Tensor:
        """The loss of one image of logits. Within, tensors are (class, labelled pixel)."""
        codes = codes.reshape(-1)
        labelled = self._is_labelled[codes].nonzero()[:, 0]
        by_pixel = logits.permute(0, 2, 3, 1).reshape(-1, logits.shape[1])
        scores = by_pixel.index_select(0, labelled).T.float().contiguous()
        allowed = self._allowed.index_select(1, codes[labelled])
        probability = scores[: len(allowed)].softmax(dim=0)  # Of the leaves alone.
        right = probability * allowed
        certain = (allowed.sum(dim=0) == 1).float()

        log_loss = self._log_loss(scores, allowed, right)
        pixel_weights = self._weights @ allowed * certain + 1 - certain  # A pixel of several classes counts 1.
        cross_entropy = log_loss @ pixel_weights / max(len(labelled), 1)

        # Dice counts a hit only for a pixel of one class, but a class that is not allowed is wrong for any pixel.
        overlap = right @ certain
        size = allowed @ certain
        wrong = probability.sum(dim=1) - right.sum(dim=1)
        present = size > 0
        dice_by_class = (1 - (2 * overlap + 1) / (overlap + wrong + size + 1)) * present
        weighted_dice = self._terms.dice * dice_by_class.sum() / present.sum().clamp(min=1)
        return self._terms.cross_entropy * cross_entropy + weighted_dice

    def _log_loss(self, scores: Tensor, allowed: Tensor, right: Tensor) -> Tensor:
        """Each pixel's cross-entropy. `right` holds the probabilities of its `allowed` classes."""
        if not self._terms.hierarchy:
            return -(right.sum(dim=0) + _LEAST_PROBABILITY).log()
        true = (right + allowed).detach().max(dim=0).indices  # The likeliest of the allowed classes.
        predicted = scores.detach().max(dim=0).indices
        return -(self._soft_targets[true, predicted].T * scores.log_softmax(dim=0)).sum(dim=0)
