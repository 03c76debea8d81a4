"""The realism network, and the gradient reversal through which the adversaries see its features.

As in PointNet++, one set abstraction describes each patch of points, and a second each region of patches.
"""

import torch
from torch import Tensor, nn

from lidar_perception.stages.realism.features import POINT_CHANNELS
from lidar_perception.stages.realism.inputs import LAYOUT_CHANNELS, PatchInput
from lidar_perception.stages.realism.regions import CATEGORIES
from lidar_perception.stages.realism.statistics import PATCH_CHANNELS

_FEATURES = 16
_OUTPUTS_PER_WIDTH = 3  # Of a set abstraction: two widths of maxima, and one of means.
_HEAD_WIDTH = 128
_HEAD_LEAK = 0.1
_HEAD_DROPOUT = 0.5


class RealismNetwork(nn.Module):
    """Gives each region its logits for the categories, and one for a fault.

    On points, `widths` of 64 and 128 give the published layer sizes. On statistics, these take the place of the
    patches' set abstraction.
    """

    def __init__(self, widths: tuple[int, int], kind: PatchInput) -> None:
        super().__init__()
        patch_width, region_width = widths
        if kind == "points":
            patch_outputs = _OUTPUTS_PER_WIDTH * patch_width
            self.patch_level: nn.Module = _SetAbstraction(POINT_CHANNELS, patch_width, bias=True)
            self.region_level = _SetAbstraction(patch_outputs + LAYOUT_CHANNELS, region_width, bias=True)
        else:  # Without a bias, Muon trains a layer. It finds the small differences between related statistics.
            self.patch_level = nn.BatchNorm1d(PATCH_CHANNELS)
            self.region_level = _SetAbstraction(PATCH_CHANNELS + LAYOUT_CHANNELS, region_width, bias=False)
        # Few features of a fixed scale: they can neither hide a data set from the adversaries nor outrun them.
        self.bottleneck = nn.Sequential(
            nn.Linear(_OUTPUTS_PER_WIDTH * region_width, _FEATURES),
            nn.BatchNorm1d(_FEATURES, affine=False),
        )
        self.classifier = head(len(CATEGORIES))
        self.fault_detector = head(1)

    def features(self, inputs: Tensor, layout: Tensor, members: Tensor | None = None) -> Tensor:
        """Each region's features. Without `members`, `inputs` lists the patches region by region."""
        patches = self.patch_level(inputs)
        if members is None:
            grouped = patches.reshape(*layout.shape[:2], -1)
        else:
            grouped = nn.functional.embedding(members, patches)
        regions = self.region_level(torch.cat([grouped, layout.to(grouped.dtype)], -1))
        return torch.as_tensor(self.bottleneck(regions)).float()

    def forward(self, inputs: Tensor, members: Tensor, layout: Tensor) -> tuple[Tensor, Tensor]:
        """Each region's logits for the categories, and its logit for a fault."""
        features = self.features(inputs, layout, members)
        return self.classifier(features), self.fault_detector(features)


class _SetAbstraction(nn.Module):
    """Describes a group by the maximum of three shared layers, and by the second's mean, which counts rough points."""

    def __init__(self, inputs: int, width: int, *, bias: bool) -> None:
        super().__init__()
        self.first = nn.Linear(inputs, width, bias)
        self.second = nn.Linear(width, width, bias)
        self.third = nn.Linear(width, 2 * width, bias)
        for layer in (self.first, self.second, self.third):
            nn.init.kaiming_normal_(layer.weight)

    def forward(self, groups: Tensor) -> Tensor:
        hidden = self.first(groups.flatten(0, 1)).relu_()
        hidden = self.second(hidden).relu_()
        last = self.third(hidden).reshape(*groups.shape[:2], -1)
        if self.training:  # The same maximum, with a far cheaper gradient.
            largest = nn.functional.max_pool2d(last[:, None].permute(0, 3, 1, 2), (1, groups.shape[1])).flatten(1)
        else:
            largest = last.amax(1)
        return torch.cat([largest.relu(), hidden.reshape(*groups.shape[:2], -1).mean(1)], -1)


def head(outputs: int) -> nn.Sequential:
    """A small classifier on a region's features."""
    return nn.Sequential(
        nn.Linear(_FEATURES, _HEAD_WIDTH),
        nn.LeakyReLU(_HEAD_LEAK),
        nn.Dropout(_HEAD_DROPOUT),
        nn.Linear(_HEAD_WIDTH, outputs),
    )


def reverse_gradient(features: Tensor, weight: float) -> Tensor:
    """The same values, whose gradient is multiplied by -`weight`."""
    return features.detach() - weight * (features - features.detach())
