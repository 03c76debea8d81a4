"""Joint training: classes and geometry from the source, and geometry alone from the target (equations 7.2, 7.3)."""

import logging
import math
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
import torch
from torch import Tensor

from lidar_perception.core.arrays import Array
from lidar_perception.core.class_map import ClassMap
from lidar_perception.core.errors import InputError
from lidar_perception.offline.adaptation.completion.batches import CompletionBatches, store_target
from lidar_perception.offline.adaptation.completion.network import Batch, Completer, consistency_loss, geometry_loss
from lidar_perception.offline.adaptation.completion.queries import SUPPORTS
from lidar_perception.offline.adaptation.completion.statistics import SAME_SENSOR, with_statistics_of
from lidar_perception.offline.adaptation.new_sensor.options import SensorOptions
from lidar_perception.offline.training.checkpoint import CHECKPOINT_FILE
from lidar_perception.offline.training.distributed import ProcessGroup, join_process_group
from lidar_perception.offline.training.loop import run_steps
from lidar_perception.offline.training.segmentation.datasets import store_dataset
from lidar_perception.offline.training.segmentation.fitting import optimiser_for
from lidar_perception.offline.training.segmentation.instances import InstanceBank
from lidar_perception.offline.training.segmentation.loss import TrainingLoss
from lidar_perception.offline.training.segmentation.recipe import Augmentation, Recipe
from lidar_perception.offline.training.segmentation.run_state import OnSave, RunState, load_run
from lidar_perception.offline.training.segmentation.start import starting_point
from lidar_perception.offline.training.segmentation.weights import network_of
from lidar_perception.stages.segmentation.segmenter import image_channels, takes_pillars

# The weights of the losses at the places, beside LiLaNet's own loss.
_SEMANTICS_WEIGHT = 0.25
_GEOMETRY_WEIGHT = 2.0
_CONSISTENCY_WEIGHT = 0.5
_INT8_BATCHES = 8
_log = logging.getLogger(__name__)


def train_jointly(
    recipe: Recipe, options: SensorOptions, run: Path, cache: Path, *, command: str = "", on_save: OnSave | None = None
) -> None:
    """Leave a finished segmentation run in `run`, continuing one that was interrupted. `options` name the target."""
    if (run / CHECKPOINT_FILE).exists():
        state = load_run(run)
        _log.info("Continuing from step %d.", state.step)
    else:
        # Completion trains LiLaNet alone, and a view from above that knew nothing of the target would outvote it.
        network, metadata = starting_point(recipe.model_copy(update={"view_from_above": False}), Path(), command)
        state = RunState(recipe, metadata, network.state_dict(), torch.empty(0))
    if takes_pillars(state.metadata):
        raise InputError(f"--completion trains a LiLaNet, and {recipe.init} is a PiLaNet. Pass another --init.")
    unlabelled = store_target(options, cache)
    labelled = [store_dataset(each, Path(), ClassMap(state.metadata.own_classes), cache) for each in recipe.train]

    channels = len(image_channels(state.metadata))
    source_recipe = recipe.model_copy(update={"augmentation": Augmentation(beams=False)})
    target_recipe = recipe.model_copy(update={"augmentation": SAME_SENSOR, "crops": math.ceil(recipe.crops / 2)})
    source = CompletionBatches(labelled, InstanceBank(labelled), source_recipe, channels=channels)
    target = CompletionBatches([unlabelled], InstanceBank([]), target_recipe, rank=1, channels=channels)

    sensors = unlabelled.sensors.union(state.metadata.sensors, *(each.sensors for each in labelled))
    metadata = state.metadata.model_copy(update={"sensors": tuple(sorted(sensors))})
    int8_samples = np.concatenate([target[step][0] for step in range(_INT8_BATCHES)])
    state = replace(state, metadata=metadata, samples=torch.from_numpy(int8_samples).half())
    run.mkdir(parents=True, exist_ok=True)
    with join_process_group() as group:
        state = _fit(state, source, target, group, run, on_save)
        state = with_statistics_of(unlabelled, state, group.device)
    replace(state, optimiser=[], finished=True).save(run)


def _fit(
    state: RunState,
    source: CompletionBatches,
    target: CompletionBatches,
    group: ProcessGroup,
    run: Path,
    on_save: OnSave | None,
) -> RunState:
    """Take the remaining steps, and return the state after them.

    The decoder's weights are saved after the optimiser's state, and are dropped with it at the end.
    """
    recipe = state.recipe
    device = group.device
    precision = group.reduced_precision()
    torch.manual_seed(recipe.seed)
    model = Completer(network_of(state.metadata, state.weights))
    model.to(device, memory_format=torch.channels_last)  # type: ignore[call-overload]
    optimiser = optimiser_for(model, recipe, group)
    if state.optimiser:
        *optimiser_state, decoder_weights = state.optimiser
        optimiser.restore(optimiser_state)
        model.decoder.load_state_dict(decoder_weights)
    class_loss = TrainingLoss(ClassMap(state.metadata.own_classes), recipe.loss, device)

    def on_device(arrays: tuple[Array, ...]) -> Batch:
        return Batch(*(torch.from_numpy(each).to(device) for each in arrays))

    def losses_of(pair: Sequence[tuple[int, tuple[Array, ...]]]) -> list[Tensor]:
        labelled, unlabelled = (on_device(arrays) for _, arrays in pair)
        with torch.autocast(device.type, precision, enabled=precision is not None):
            answers = model(labelled, unlabelled)
        # The class loss takes images, so the places become rows and their supports columns.
        place_logits = answers.source[..., 1:].permute(2, 0, 1)[None]
        place_codes = labelled.place_codes[:, None].expand(-1, SUPPORTS)
        loss = class_loss(answers.logits, labelled.pixel_codes)
        loss = loss + _SEMANTICS_WEIGHT * class_loss([place_logits], place_codes)
        for places, batch in ((answers.source, labelled), (answers.target, unlabelled)):
            loss = loss + _GEOMETRY_WEIGHT * geometry_loss(places, batch.occupied)
            loss = loss + _CONSISTENCY_WEIGHT * consistency_loss(places)
        return [loss]

    def save(_: int) -> None:
        nonlocal state
        weights = {name: each.to("cpu", copy=True) for name, each in model.network.state_dict().items()}
        state = replace(state, weights=weights, optimiser=[*optimiser.state(), model.decoder.state_dict()])
        state.save(run)
        if on_save:
            on_save(state, run)

    steps = range(state.step, recipe.steps)
    pairs = zip(source.prefetched(steps), target.prefetched(steps), strict=True)
    run_steps(steps, pairs, losses_of, optimiser, history=state.losses, save=save)
    return state
