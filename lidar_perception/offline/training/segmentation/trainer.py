"""A training run from start to end: prepare, fit, calibrate, score."""

import logging
import math
from dataclasses import replace
from pathlib import Path

import numpy as np
import torch
from pydantic import JsonValue

from lidar_perception.core.class_map import ClassMap
from lidar_perception.core.errors import InputError
from lidar_perception.core.progress import track
from lidar_perception.inference.bundle import Metadata
from lidar_perception.offline.training.checkpoint import CHECKPOINT_FILE
from lidar_perception.offline.training.distributed import ProcessGroup, join_process_group
from lidar_perception.offline.training.segmentation import above_batches
from lidar_perception.offline.training.segmentation.batches import Batches, SemiLocalBatches
from lidar_perception.offline.training.segmentation.datasets import store_dataset, store_simulation
from lidar_perception.offline.training.segmentation.fitting import fit
from lidar_perception.offline.training.segmentation.held_out import check_held_out
from lidar_perception.offline.training.segmentation.instances import InstanceBank
from lidar_perception.offline.training.segmentation.pillar_batches import PillarBatches
from lidar_perception.offline.training.segmentation.recipe import Recipe
from lidar_perception.offline.training.segmentation.run_state import OnSave, RunState, load_run
from lidar_perception.offline.training.segmentation.shapes.generation import generated_instances
from lidar_perception.offline.training.segmentation.start import starting_point
from lidar_perception.offline.training.segmentation.store import ScanStore
from lidar_perception.offline.training.segmentation.validation import FEWEST_FAMILIAR_SCANS, Examiner
from lidar_perception.offline.training.segmentation.weights import bands_of, network_of
from lidar_perception.stages.segmentation import familiarity
from lidar_perception.stages.segmentation.above import share_of
from lidar_perception.stages.segmentation.segmenter import image_channels, is_flattened, takes_pillars

_INT8_SAMPLES = 16  # The crops that a checkpoint keeps, on which export calibrates INT8.
_MOST_FAMILIAR_SCANS = 250
_STEPS_PER_FAMILIAR_SCAN = 10  # So a run spends little of its time on them.
_log = logging.getLogger(__name__)


def train(
    recipe: Recipe,
    root: Path,
    out: Path,
    *,
    command: str,
    overwrite: bool = False,
    cache: Path | None = None,
    on_save: OnSave | None = None,
) -> Metadata | None:
    """Train into the folder `out`, continuing an unfinished run of this recipe. Only the leader has a result."""
    with join_process_group() as group:
        state = group.from_leader(lambda: _first_state(recipe, root, out, command, overwrite=overwrite))
        classes = ClassMap(state.metadata.own_classes)
        cache = cache or out / "cache"
        real = [store_dataset(dataset, root, classes, cache, group.rank) for dataset in recipe.train]
        simulated = [store_simulation(recipe.simulation, classes, cache)] if recipe.simulation.streets else []
        bank = _instance_bank(real or simulated, recipe, group, cache)
        batches = _batches_for(state.metadata)(
            [*real, *simulated],
            bank,
            recipe,
            group.rank,
            channels=len(image_channels(state.metadata)),
            flattened=is_flattened(state.metadata),
            from_above=bool(share_of(state.metadata)),
        )
        state = _with_int8_samples(replace(state, metadata=_with_sensors_of(real, state.metadata)), batches)
        out.mkdir(parents=True, exist_ok=True)
        state = fit(state, batches, group, root, out, on_save)
    return _finish(state, batches, group, root, out) if group.leads else None


def _instance_bank(stores: list[ScanStore], recipe: Recipe, group: ProcessGroup, cache: Path) -> InstanceBank:
    """The instances that the recipe pastes: none, those in `stores`, or generated ones too."""
    bank = InstanceBank(stores if recipe.augmentation.inject else [])
    if shapes := recipe.shapes:
        generated = group.from_leader(lambda: generated_instances(bank, shapes.steps, cache, recipe.seed))
        bank.add_generated(generated, shapes.share)
    return bank


def _with_sensors_of(stores: list[ScanStore], metadata: Metadata) -> Metadata:
    sensors = set(metadata.sensors).union(*(store.sensors for store in stores))
    return metadata.model_copy(update={"sensors": tuple(sorted(sensors))})


def _with_int8_samples(state: RunState, batches: Batches) -> RunState:
    """The state with the features of the first crops, and with the maps of the first squares if there are any."""
    first = [batches[step] for step in range(math.ceil(_INT8_SAMPLES / state.recipe.crops))]

    def samples(field: int) -> torch.Tensor:
        return torch.from_numpy(np.concatenate([batch[field] for batch in first])[:_INT8_SAMPLES]).half()

    if share_of(state.metadata):
        state = replace(state, samples_from_above=samples(-above_batches.FIELDS))
    return replace(state, samples=samples(0))


def _batches_for(metadata: Metadata) -> type[Batches]:
    if takes_pillars(metadata):
        return PillarBatches
    return SemiLocalBatches if bands_of(metadata) > 1 else Batches


def _first_state(recipe: Recipe, root: Path, out: Path, command: str, *, overwrite: bool) -> RunState:
    """The state to train on from: that of the unfinished run in `out`, or a new one."""
    if recipe.init and (root / recipe.init).resolve() in (out.resolve(), out.resolve() / CHECKPOINT_FILE):
        raise InputError(f"Training into {out} would replace the weights that it starts from. Choose another --out.")
    if overwrite or not (out / CHECKPOINT_FILE).exists():
        network, metadata = starting_point(recipe, root, command)
        state = RunState(recipe, metadata, network.state_dict(), torch.empty(0))
    else:
        state = load_run(out)
        if state.finished or state.recipe != recipe:
            what = "a finished run" if state.finished else "a run with other settings"
            raise InputError(f"{out} holds {what}. Choose another --out, or pass --overwrite.")
        _log.info("Continuing from step %d.", state.step)
    check_held_out(recipe, root, ClassMap(state.metadata.own_classes))
    return state


def _finish(state: RunState, batches: Batches, group: ProcessGroup, root: Path, out: Path) -> Metadata:
    """Calibrate and score the weights that are kept, and save the run as finished."""
    recipe = state.recipe
    network = network_of(state.metadata, state.kept or state.weights).to(group.device)
    if state.kept:
        best = max(reversed(state.mious), key=lambda step: sum(state.mious[step].values()))
        _log.info("Keeping the weights of step %d, which validated best.", best)
    temperature = 1.0
    if recipe.calibration:
        temperature = Examiner(network, state.metadata, root).temperature(recipe.calibration)
        _log.info("Calibrated the confidence with a temperature of %.2f.", temperature)
    examiner = Examiner(network, state.metadata, root, temperature)
    scores = {name: examiner.scores(dataset) for name, dataset in recipe.validation.items()}
    definition = state.metadata.input | _familiar(examiner, batches, recipe.steps)
    metadata = state.metadata.model_copy(update={"scores": scores, "input": definition})
    replace(state, metadata=metadata, optimiser=[], temperature=temperature, finished=True).save(out)
    return metadata


def _familiar(examiner: Examiner, batches: Batches, steps: int) -> dict[str, JsonValue]:
    """The entry of the input's definition that tells what the model knows. A short run leaves it as it was."""
    count = min(steps // _STEPS_PER_FAMILIAR_SCAN, _MOST_FAMILIAR_SCANS)
    if count < FEWEST_FAMILIAR_SCANS:
        return {}
    familiar = examiner.familiar(track(batches.whole_scans(count), "Describing the training data", count))
    return {familiarity.KEY: familiar.model_dump(mode="json")} if familiar else {}
