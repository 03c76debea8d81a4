"""The realism network's adversarial losses, and its scores on held-out regions.

The classifier learns each region's category: real, syn or misc. For each category, an adversary tries to tell its data
sets apart from the same features. Its gradient is reversed, so the features lose what marks one sensor or simulator.
"""

import math
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor, nn

from lidar_perception.core.arrays import Array
from lidar_perception.offline.training.checkpoint import Checkpoint
from lidar_perception.offline.training.loop import run_steps
from lidar_perception.offline.training.optimiser import Optimiser
from lidar_perception.offline.training.realism.examples import DISTORTED, DataSet
from lidar_perception.offline.training.realism.network import RealismNetwork, head, reverse_gradient
from lidar_perception.offline.training.realism.recipe import Recipe
from lidar_perception.offline.training.schedule import Scheduled
from lidar_perception.stages.realism.inputs import layout_features, patch_features
from lidar_perception.stages.realism.regions import CATEGORIES
from lidar_perception.stages.realism.scorer import POOLED_REGIONS

_BATCH = {"real": 96, "syn": 96, "misc": 48}  # Regions.
_REGIONS_AT_ONCE = 256  # Outside training, to bound the memory.
_DISTORTED_WEIGHT = 0.1  # Foliage looks the same with and without noise, and should count as real.
_DISTORTED_FAULT_WEIGHT = 2.0  # For the fault detector, noise is the fault that matters most.
_ADVERSARY_RAMP = 0.25  # The share of the steps over which the adversaries' weight rises.

_MUON_RATE = 0.01  # For a network on statistics.
_ADAMW_RATE = 0.005  # For a network on points, like the next three.
_WARM_UP_STEPS = 100
_WEIGHT_DECAY = 0.02
_MOST_GRADIENT_NORM = 2.0

_LOGIT_SCALES = (0.5, 4, 36)  # The first and the last factor that calibration tries, and how many.


class _Batch(NamedTuple):
    """A step's regions, category after category. `set_numbers` has, for each category, the set of each region."""

    patches: Array
    layout: Array
    distorted: Tensor
    set_numbers: list[Tensor]


class Fitting:
    """A realism network in training, with its adversaries and its optimiser."""

    def __init__(self, sets: Sequence[DataSet], recipe: Recipe) -> None:
        torch.manual_seed(recipe.seed)
        self._recipe = recipe
        self._sets = _by_category(sets)
        self._device = torch.device("cuda" if torch.cuda.is_available() else "cpu")
        self._bf16 = self._device.type == "cpu" and torch.ops.mkldnn._is_mkldnn_bf16_supported()
        self.network = RealismNetwork(recipe.widths, recipe.patches).to(self._device)
        self.adversaries = nn.ModuleList(head(len(each)) for each in self._sets).to(self._device)
        self._modules = nn.ModuleList([self.network, self.adversaries])
        self._optimiser = self._new_optimiser()
        self._inputs = [[self._inputs_of(each) for each in sets] for sets in self._sets]
        self._history: list[float] = []
        self.step = 0

    def run(self, checkpoint: Path) -> None:
        """Take the recipe's remaining steps, and save to `checkpoint` on the way."""

        def save(done: int) -> None:
            self.step = done
            weights = self._modules.state_dict()
            recipe = self._recipe.model_dump_json()
            Checkpoint("realism", done, weights, self._optimiser.state(), recipe, self._history).save(checkpoint)

        self._modules.train()
        steps = range(self.step, self._recipe.steps)
        run_steps(steps, steps, self._losses, self._optimiser, history=self._history, save=save)

    def restore(self, saved: Checkpoint) -> None:
        """Continue from a checkpoint that `run` saved."""
        self._modules.load_state_dict(saved.weights)
        self._optimiser.restore(saved.optimiser)
        self._history = list(saved.losses)
        self.step = saved.step

    @torch.no_grad()
    def calibrate(self, held_out: Sequence[DataSet]) -> None:
        """Scale the logits to the least log loss over pools: eight regions hold more evidence than one."""
        self._modules.eval()
        scales = torch.linspace(*_LOGIT_SCALES)
        losses = torch.zeros_like(scales)
        undistorted = [each for each in held_out if each.name != DISTORTED]
        for category, sets in enumerate(_by_category(undistorted)):
            logits = torch.cat([self._pooled_logits(self._features_of(each)) for each in sets]).cpu()
            log_probabilities = (scales[:, None, None] * logits).log_softmax(2)
            losses -= log_probabilities[..., category].mean(1)
        best = scales[losses.argmin()].item()
        for weights in self.network.classifier[-1].parameters():
            weights.mul_(best)

    @torch.no_grad()
    def scores(self, held_out: Sequence[DataSet]) -> dict[str, float]:
        """Each set's mean score in its own category, and accuracies in which every class weighs the same."""
        self._modules.eval()
        scores = {}
        category_recalls = []
        for category, sets in enumerate(_by_category(held_out)):
            adversary_recalls = []
            pools_right = []
            for set_number, each in enumerate(sets):
                features = self._features_of(each)
                probabilities = self._pooled_logits(features).softmax(1)
                scores[f"{each.category} score of {each.name}"] = probabilities[:, category].mean().item()
                pools_right.append(probabilities.argmax(1) == category)
                guessed_sets = self.adversaries[category](features).argmax(1)
                adversary_recalls.append((guessed_sets == set_number).float().mean().item())
            category_recalls.append(torch.cat(pools_right).float().mean().item())
            scores[f"{CATEGORIES[category]} adversary accuracy"] = float(np.mean(adversary_recalls))
            scores[f"{CATEGORIES[category]} adversary chance"] = 1 / len(sets)
        scores["accuracy"] = float(np.mean(category_recalls))
        return {name: round(value, 3) for name, value in scores.items()}

    def _new_optimiser(self) -> Optimiser | Scheduled:
        if self._recipe.patches == "points":
            adam = torch.optim.AdamW(self._modules.parameters(), weight_decay=_WEIGHT_DECAY, fused=True)
            return Scheduled([adam], self._rates_at, most_norm=_MOST_GRADIENT_NORM)
        return Optimiser(self._modules, _MUON_RATE, self._recipe.steps, torch.GradScaler(enabled=False))

    def _rates_at(self, step: int) -> list[float]:
        """AdamW's learning rate, which rises briefly and then falls along a cosine."""
        rising = (step + 1) / _WARM_UP_STEPS
        falling = 0.5 + 0.5 * math.cos(math.pi * step / self._recipe.steps)
        return [_ADAMW_RATE * min(rising, falling)]

    def _losses(self, step: int) -> list[Tensor]:
        """The step's one loss: the sum of the classifier's, the fault detector's and the adversaries'."""
        torch.manual_seed(self._recipe.seed + step)
        batch = self._draw(np.random.default_rng([self._recipe.seed, step]))
        features = self._features(batch.patches, batch.layout)
        counts = list(_BATCH.values())
        categories = self._tensor(np.arange(len(CATEGORIES)).repeat(counts))

        by_region = nn.functional.cross_entropy(self.network.classifier(features), categories, reduction="none")
        total = (by_region * torch.where(batch.distorted, _DISTORTED_WEIGHT, 1.0)).mean()

        faulty = (categories == CATEGORIES.index("misc")).float()
        fault_logits = self.network.fault_detector(features)[:, 0]
        fault_weights = torch.where(batch.distorted, _DISTORTED_FAULT_WEIGHT, 1.0)
        total = total + nn.functional.binary_cross_entropy_with_logits(fault_logits, faulty, fault_weights)

        ramp = min(step / _ADVERSARY_RAMP / self._recipe.steps, 1)
        by_category = reverse_gradient(features, ramp * self._recipe.adversary_weight).split(counts)
        for category, own in enumerate(by_category):
            sizes = self._set_sizes(category)
            balance = self._tensor((sizes.mean() / sizes).astype(np.float32))
            loss = nn.functional.cross_entropy(self.adversaries[category](own), batch.set_numbers[category], balance)
            total = total + loss * len(own) / len(features)
        return [total]

    def _draw(self, rng: np.random.Generator) -> _Batch:
        """A batch in which all regions of a category are equally likely, whatever their set."""
        patches = []
        layouts = []
        distorted = []
        set_numbers = []
        for category, sets in enumerate(self._sets):
            sizes = self._set_sizes(category)
            counts = rng.multinomial(_BATCH[CATEGORIES[category]], sizes / sizes.sum())
            for (all_patches, all_layouts), count in zip(self._inputs[category], counts, strict=True):
                rows = rng.integers(len(all_layouts), size=count)
                patches.append(all_patches[rows])
                layouts.append(all_layouts[rows])
            distorted.append(np.repeat([each.name == DISTORTED for each in sets], counts))
            set_numbers.append(self._tensor(np.arange(len(sets)).repeat(counts)))
        is_distorted = self._tensor(np.concatenate(distorted))
        return _Batch(np.concatenate(patches), np.concatenate(layouts), is_distorted, set_numbers)

    def _set_sizes(self, category: int) -> Array:
        """The number of regions in each of a category's sets."""
        return np.array([len(each.layout) for each in self._sets[category]])

    def _inputs_of(self, regions: DataSet) -> tuple[Array, Array]:
        """The network's inputs for the patches and the layout, by region. Half precision keeps the first small."""
        parts = []
        for part in _in_parts(regions.patches):
            points = np.concatenate(part, dtype=np.float32)
            parts.append(patch_features(points, self._recipe.patches).astype(np.float16))
        patches = np.concatenate(parts)
        layout = layout_features(regions.layout.astype(np.float32))
        return patches.reshape(*layout.shape[:2], *patches.shape[1:]), layout

    def _features_of(self, regions: DataSet) -> Tensor:
        patches, layout = self._inputs_of(regions)
        return torch.cat([self._features(*part) for part in zip(_in_parts(patches), _in_parts(layout), strict=True)])

    def _pooled_logits(self, features: Tensor) -> Tensor:
        """The mean logits of each pool of regions."""
        return torch.as_tensor(self.network.classifier(features)).view(-1, POOLED_REGIONS, len(CATEGORIES)).mean(1)

    def _features(self, patches: Array, layout: Array) -> Tensor:
        with torch.autocast("cpu", torch.bfloat16, enabled=self._bf16):
            return self.network.features(self._tensor(patches).float().flatten(0, 1), self._tensor(layout))

    def _tensor(self, values: Array) -> Tensor:
        return torch.from_numpy(values).to(self._device)


def _by_category(sets: Sequence[DataSet]) -> list[list[DataSet]]:
    return [[each for each in sets if each.category == category] for category in CATEGORIES]


def _in_parts(by_region: Array) -> list[Array]:
    return np.array_split(by_region, len(by_region) // _REGIONS_AT_ONCE + 1)
