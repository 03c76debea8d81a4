"""Where a segmentation run stands, and how that is kept in a checkpoint."""

from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import torch

from lidar_perception.core.errors import InputError
from lidar_perception.inference.bundle import Metadata
from lidar_perception.offline.training.checkpoint import CHECKPOINT_FILE, Checkpoint, load_checkpoint
from lidar_perception.offline.training.segmentation.recipe import Recipe

_REMEDY = "Pass the folder that `train --out` wrote."


@dataclass(frozen=True)
class RunState:
    """All that is needed to continue a run or to export it.

    `weights` are the latest, and `kept` those that validated best. Export takes these, if there are any. `samples` are
    training inputs, on which export calibrates INT8. `losses` has each step's loss, and `mious` each validation's step
    with its scores by name.
    """

    recipe: Recipe
    metadata: Metadata
    weights: dict[str, torch.Tensor]
    samples: torch.Tensor
    optimiser: list[dict[str, Any]] = field(default_factory=list)
    kept: dict[str, torch.Tensor] = field(default_factory=dict)
    losses: list[float] = field(default_factory=list)
    mious: dict[int, dict[str, float]] = field(default_factory=dict)
    temperature: float = 1.0
    finished: bool = False
    samples_from_above: torch.Tensor = field(default_factory=lambda: torch.empty(0))

    @property
    def step(self) -> int:
        """The number of steps done."""
        return len(self.losses)

    def save(self, folder: Path) -> None:
        """Write the checkpoint into the run's folder."""
        recipe = self.recipe.model_dump_json()
        names = ("samples", "samples_from_above", "kept", "mious", "temperature", "finished")
        extras = {name: getattr(self, name) for name in names}
        extras["metadata"] = self.metadata.model_dump_json()
        checkpoint = Checkpoint("segmentation", self.step, self.weights, self.optimiser, recipe, self.losses, extras)
        checkpoint.save(folder / CHECKPOINT_FILE)


OnSave = Callable[[RunState, Path], None]  # Gets the state that was saved, and the run's folder.


def is_finished(run: Path) -> bool:
    """Whether this folder holds a run that has been trained, calibrated and scored."""
    return (run / CHECKPOINT_FILE).exists() and load_run(run).finished


def load_run(path: Path) -> RunState:
    """Open a run, given as its folder or as its checkpoint."""
    file = path / CHECKPOINT_FILE if path.is_dir() else path
    saved = load_checkpoint(file, "segmentation", remedy=_REMEDY)
    try:
        recipe = Recipe.model_validate_json(saved.recipe)
        extras = dict(saved.extras)
        metadata = Metadata.model_validate_json(extras.pop("metadata"))
        return RunState(recipe, metadata, saved.weights, optimiser=saved.optimiser, losses=saved.losses, **extras)
    except (KeyError, TypeError, ValueError) as error:
        raise InputError(f"{file} is not a segmentation checkpoint. {_REMEDY}") from error
