"""The training run: prepare, descend, save as it goes, validate at the end."""

import logging
from dataclasses import replace
from pathlib import Path
from time import monotonic

import numpy as np
import torch

from lidar_perception.classes import LIDAR_CLASSES
from lidar_perception.errors import InputError
from lidar_perception.inference.bundle import Metadata
from lidar_perception.progress import track
from lidar_perception.segmentation import features
from lidar_perception.segmentation.segmenter import TASK
from lidar_perception.training.segmentation.batches import Batches
from lidar_perception.training.segmentation.checkpoint import CHECKPOINT_FILE, Checkpoint, load_checkpoint
from lidar_perception.training.segmentation.datasets import labelled_sweeps, store_dataset, store_simulation
from lidar_perception.training.segmentation.instances import InstanceBank
from lidar_perception.training.segmentation.loss import training_loss
from lidar_perception.training.segmentation.network import COMPACT_WIDTHS, CompactLiLaNet
from lidar_perception.training.segmentation.optimiser import Optimiser
from lidar_perception.training.segmentation.recipe import Recipe
from lidar_perception.training.segmentation.validation import validate

_SAVE_EVERY_S = 60
_CALIBRATION_BATCHES = 4
_log = logging.getLogger(__name__)


def train(recipe: Recipe, root: Path, out: Path, *, command: str, overwrite: bool = False) -> Metadata:
    """Train into the folder `out`. An unfinished run of the same recipe there is continued."""
    state = None if overwrite else _unfinished_run(recipe, out)
    _check_validation(recipe, root)
    real = [store_dataset(dataset, root, out / "cache") for dataset in recipe.train]
    simulation = recipe.simulation
    simulated = [store_simulation(simulation.streets, simulation.weight, out / "cache")] if simulation.streets else []
    batches = Batches([*real, *simulated], InstanceBank(real), recipe.seed)
    metadata = Metadata(
        task=TASK,
        classes=LIDAR_CLASSES,
        input={"version": features.VERSION, "channels": list(features.CHANNELS)},
        sensors=tuple(sorted({name for store in real for name in store.sensors})),
        data=tuple(dict.fromkeys(dataset.source for dataset in recipe.train if dataset.source)),
        terms=recipe.terms,
        command=command,
    )
    if state is None:
        torch.manual_seed(recipe.seed)
        weights = CompactLiLaNet(len(features.CHANNELS), len(LIDAR_CLASSES)).state_dict()
        samples = torch.cat([torch.from_numpy(batches[step][0]) for step in range(_CALIBRATION_BATCHES)]).half()
        state = Checkpoint(
            0, recipe.model_dump_json(), metadata.model_dump_json(), [*COMPACT_WIDTHS], weights, [], samples
        )
    state = _descend(state, recipe, batches, out)
    state.save(out)
    scores = {name: validate(state.network(), dataset, root) for name, dataset in recipe.validation.items()}
    metadata = metadata.model_copy(update={"scores": scores})
    replace(state, metadata=metadata.model_dump_json(), optimiser=[]).save(out)
    return metadata


def _descend(state: Checkpoint, recipe: Recipe, batches: Batches, out: Path) -> Checkpoint:
    device = torch.device("cuda" if torch.cuda.is_available() else "cpu")
    has_bf16 = torch.cuda.is_bf16_supported() if device.type == "cuda" else torch.cpu._is_avx512_bf16_supported()
    network = state.network().to(device, memory_format=torch.channels_last).train()  # type: ignore[call-overload]
    optimiser = Optimiser(network, recipe.learning_rate, recipe.steps)
    if state.optimiser:
        optimiser.restore(state.optimiser)
    saved_at, losses = monotonic(), []
    remaining = range(state.step, recipe.steps)
    for step, *batch in track(batches.prefetched(remaining), "Training", len(remaining)):
        inputs, allowed = (torch.from_numpy(array).to(device) for array in batch)
        with torch.autocast(device.type, torch.bfloat16, enabled=has_bf16):
            logits = network.logits_by_level(inputs.contiguous(memory_format=torch.channels_last))
        loss = training_loss(logits, allowed)
        if not loss.isfinite():
            raise InputError(f"Training diverged at step {step}. Lower the recipe's learning_rate.")
        optimiser.descend(loss, step)
        losses.append(loss.item())
        if monotonic() - saved_at > _SAVE_EVERY_S:
            replace(state, step=step + 1, weights=network.state_dict(), optimiser=optimiser.state()).save(out)
            _log.info("Step %d of %d: loss %.3f", step + 1, recipe.steps, np.mean(losses))
            saved_at, losses = monotonic(), []
    return replace(state, step=recipe.steps, weights=network.state_dict(), optimiser=optimiser.state())


def _unfinished_run(recipe: Recipe, out: Path) -> Checkpoint | None:
    if not (out / CHECKPOINT_FILE).exists():
        return None
    state = load_checkpoint(out)
    if not state.optimiser or Recipe.model_validate_json(state.recipe) != recipe:
        what = "a run with other settings" if state.optimiser else "a finished run"
        raise InputError(f"{out} holds {what}. Choose another --out, or pass --overwrite.")
    _log.info("Continuing from step %d.", state.step)
    return state


def _check_validation(recipe: Recipe, root: Path) -> None:
    """Fail now rather than after the training."""
    for dataset in recipe.validation.values():
        first, last = dataset.sweeps or (0, np.inf)
        held_out = {(root / path).resolve() for path in dataset.recordings}
        for other in recipe.train:
            start, stop = other.sweeps or (0, np.inf)
            shared = held_out & {(root / path).resolve() for path in other.recordings}
            if shared and start <= last and first <= stop:
                raise InputError(f"{min(shared)} is used for both training and validation. Hold it out of training.")
        next(labelled_sweeps(dataset, root), None)
