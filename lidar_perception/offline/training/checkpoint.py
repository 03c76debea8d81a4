"""Any training run's state on disk: tensors and plain values only, so loading it runs no code."""

import io
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Literal

import torch

from lidar_perception.core.errors import InputError
from lidar_perception.io.output_folder import replacing

CHECKPOINT_FILE = "checkpoint.pt"
_FORMAT_VERSION = 2
Task = Literal["segmentation", "camera", "realism", "shapes"]


@dataclass(frozen=True)
class Checkpoint:
    """The state after `step` steps. `recipe` is JSON, and `extras` has what only this task needs."""

    task: Task
    step: int
    weights: dict[str, torch.Tensor]
    optimiser: list[dict[str, Any]]
    recipe: str = "{}"
    losses: list[float] = field(default_factory=list)
    extras: dict[str, Any] = field(default_factory=dict)

    def save(self, file: Path) -> None:
        """Write the checkpoint. An earlier one stays whole until the new one is."""
        content = io.BytesIO()  # torch would hide a full disk behind an error of its own.
        torch.save({"format_version": _FORMAT_VERSION, **vars(self)}, content)
        with replacing(file) as scratch:
            scratch.write_bytes(content.getbuffer())


def load_checkpoint(file: Path, task: Task, *, remedy: str) -> Checkpoint:
    """Open a checkpoint of any release. `remedy` is the advice if the file is not one of this task."""
    if not file.is_file():
        raise InputError(f"{file} does not exist. {remedy}")
    try:
        content = torch.load(file, map_location="cpu", weights_only=True)
        version = content.pop("format_version") if isinstance(content, dict) else 1
        if version > _FORMAT_VERSION:
            checkpoint = None
        elif version == 1:
            checkpoint = _from_version_1(content)
        else:
            checkpoint = Checkpoint(**content)
    except Exception as error:  # Foreign and damaged files fail in many ways.
        raise InputError(f"{file} is not a {task} checkpoint. {remedy}") from error
    if checkpoint is None:
        raise InputError(f"{file} has format version {version}, which this release does not know. Upgrade the package.")
    if checkpoint.task != task:
        raise InputError(f"{file} is a {checkpoint.task} checkpoint, not a {task} one. {remedy}")
    return checkpoint


def _from_version_1(content: Any) -> Checkpoint:
    """Convert the first format, in which each task had a layout of its own and the camera's was a bare tuple."""
    if isinstance(content, tuple):
        step, weights, optimiser = content
        return Checkpoint("camera", int(step), dict(weights), [dict(optimiser)])
    if "modules" in content:
        return Checkpoint("realism", content["step"], content["modules"], [content["optimiser"]], content["recipe"])
    shared = {name: content.pop(name) for name in ("weights", "optimiser", "recipe", "losses")}
    return Checkpoint("segmentation", len(shared["losses"]), **shared, extras=content)
