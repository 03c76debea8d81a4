"""From the rare instances of a bank to generated ones."""

import logging
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from lidar_perception.core.arrays import Array, Floats
from lidar_perception.core.classes import NAMES
from lidar_perception.core.errors import InputError
from lidar_perception.offline.training.segmentation.instances import FEWEST_ROWS, RARE_LABELS, InstanceBank
from lidar_perception.offline.training.segmentation.scan import Scan, bits
from lidar_perception.offline.training.segmentation.shapes.fitting import ShapeModel, varied
from lidar_perception.offline.training.segmentation.shapes.surface import instance_of, size_of, surface_of

_PER_KIND = 300  # Generated instances.
_log = logging.getLogger(__name__)


def examples_of(instances: Sequence[Scan]) -> tuple[Floats, Array]:
    """Each instance's surface, and the label that most of its points have."""
    surfaces = np.array([surface_of(instance) for instance in instances])
    votes = [[instance.within(bits(label)).sum() for label in RARE_LABELS] for instance in instances]
    return surfaces, np.array(RARE_LABELS)[np.argmax(votes, axis=1)]


def rare_objects(bank: InstanceBank) -> list[Scan]:
    """The bank's rare instances, each once, though it has a rider both alone and as a rider or two-wheeler."""
    by_content = {instance.planes.tobytes(): instance for kind in bank.rare().values() for instance in kind}
    return list(by_content.values())


def learn_shapes(bank: InstanceBank, steps: int, cache: Path) -> ShapeModel:
    """A generator that has learned from the bank's rare instances for `steps`."""
    instances = rare_objects(bank)
    if not instances:
        raise InputError(
            "The training data shows no person, rider, two-wheeler or large vehicle well enough to learn shapes from. "
            "Add a data set that does, such as one with `boxes`, or leave `shapes` out of the recipe."
        )
    surfaces, labels = examples_of(instances)
    counts = zip(*np.unique(labels, return_counts=True), strict=True)
    _log.info("Objects to learn shapes from: %s.", ", ".join(f"{count} {NAMES[label]}" for label, count in counts))
    return ShapeModel(surfaces, labels, steps, cache)


def generated_instances(bank: InstanceBank, steps: int, cache: Path, seed: int) -> dict[int, list[Scan]]:
    """For each rare kind of the bank, new instances whose sizes are spread like those of the real ones."""
    model = learn_shapes(bank, steps, cache)
    rng = np.random.default_rng(seed)
    return {kind: _generated_like(instances, model, rng) for kind, instances in bank.rare().items()}


def _generated_like(instances: Sequence[Scan], model: ShapeModel, rng: np.random.Generator) -> list[Scan]:
    """New instances, each with the label, the place and about the size of a real one."""
    real, labels = examples_of(instances)
    drawn = rng.integers(len(instances), size=_PER_KIND)
    surfaces = model.generate(labels[drawn], varied(size_of(real[drawn]), rng), rng)
    generated = []
    for surface, number in zip(surfaces, drawn, strict=True):
        instance = instance_of(surface, instances[number], bits(labels[number]), rng)
        rows_with_returns = instance.within(bits(*RARE_LABELS)).any(axis=1).sum()
        if rows_with_returns >= FEWEST_ROWS:
            generated.append(instance)
    return generated
