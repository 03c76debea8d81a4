"""What LiLaNet and PiLaNet bring to the training loop: their loss, their optimiser and their validation."""

import logging
from dataclasses import replace
from pathlib import Path

import torch
from torch import Tensor, nn

from lidar_perception.core.arrays import Array
from lidar_perception.core.class_map import ClassMap
from lidar_perception.offline.training.distributed import ProcessGroup
from lidar_perception.offline.training.loop import run_steps
from lidar_perception.offline.training.optimiser import Optimiser
from lidar_perception.offline.training.segmentation import above_batches
from lidar_perception.offline.training.segmentation.batches import Batches
from lidar_perception.offline.training.segmentation.loss import TrainingLoss
from lidar_perception.offline.training.segmentation.network import Network
from lidar_perception.offline.training.segmentation.recipe import Recipe
from lidar_perception.offline.training.segmentation.run_state import OnSave, RunState
from lidar_perception.offline.training.segmentation.validation import Examiner
from lidar_perception.offline.training.segmentation.weights import network_of

_SWEEPS_PER_VALIDATION = 40
_NEW_RATE = 0.008
_FINE_TUNING_RATE = 0.002
_NORM_MEMORIES_PER_RUN = 20  # Batch normalisation averages its statistics over the run's steps divided by this.
_LEAST_NORM_MOMENTUM = 0.01
_MOST_NORM_MOMENTUM = 0.1
_log = logging.getLogger(__name__)


class _AllScales(nn.Module):
    """A network whose `forward` gives the logits at every scale, since DistributedDataParallel sees nothing else."""

    def __init__(self, network: Network) -> None:
        super().__init__()
        self.network = network

    def forward(self, *batch: Tensor) -> list[tuple[list[Tensor], Tensor]]:
        """For each of the network's views, its logits with their target codes. The views learn independently."""
        views = []
        if self.network.above:
            rasters, places, codes = batch[-above_batches.FIELDS :]
            views.append(([self.network.above.at_places(rasters, places)], codes))
            batch = batch[: -above_batches.FIELDS]
        *inputs, codes = batch
        return [(self.network.logits_by_scale(*inputs), codes), *views]


def fit(
    state: RunState, batches: Batches, group: ProcessGroup, root: Path, out: Path, on_save: OnSave | None
) -> RunState:
    """Take the recipe's remaining steps, and return the state that was saved last."""
    recipe = state.recipe
    device = group.device
    precision = group.reduced_precision()
    network = network_of(state.metadata, state.weights).to(device, memory_format=torch.channels_last)  # type: ignore[call-overload]
    model: nn.Module = _AllScales(network)
    if group.size > 1:
        model = nn.parallel.DistributedDataParallel(model)
    optimiser = optimiser_for(network, recipe, group)
    if state.optimiser:
        optimiser.restore(state.optimiser)
    loss_of = TrainingLoss(ClassMap(state.metadata.own_classes), recipe.loss, device)
    validated_steps = {recipe.steps * (turn + 1) // recipe.validations for turn in range(recipe.validations)}

    def losses_of(batch: tuple[Array, ...]) -> list[Tensor]:
        model.train()  # A validation leaves it in the other mode.
        with torch.autocast(device.type, precision, enabled=precision is not None):
            views = model(*(torch.from_numpy(array).to(device) for array in batch))
        return [torch.stack([loss_of(logits, codes) for logits, codes in views]).sum()]

    def save(done: int) -> None:
        nonlocal state
        weights = {name: each.to("cpu", copy=True) for name, each in network.state_dict().items()}
        state = replace(state, weights=weights, optimiser=optimiser.state())
        if recipe.validation and done in validated_steps:
            state = _validate(state, network, root)
        state.save(out)
        if on_save:
            on_save(state, out)

    steps = range(state.step, recipe.steps)
    run_steps(
        steps,
        (batch for _, batch in batches.prefetched(steps)),
        losses_of,
        optimiser,
        history=state.losses,
        save=save if group.leads else None,
        also_save_at=validated_steps if recipe.validation else (),
        title="Training" if group.leads else None,
        remedy="Lower the recipe's learning_rate.",
    )
    return state


def optimiser_for(network: nn.Module, recipe: Recipe, group: ProcessGroup) -> Optimiser:
    """The optimiser for a recipe.

    This also sets the network's batch normalisation: a batch has few places, so a long run averages over many batches.
    """
    momentum = min(max(_NORM_MEMORIES_PER_RUN / recipe.steps, _LEAST_NORM_MOMENTUM), _MOST_NORM_MOMENTUM)
    for layer in network.modules():
        if isinstance(layer, nn.BatchNorm1d | nn.BatchNorm2d):
            layer.momentum = momentum
    rate = recipe.learning_rate or (_FINE_TUNING_RATE if recipe.init else _NEW_RATE)
    scaler = torch.GradScaler(group.device.type, enabled=group.reduced_precision() == torch.float16)
    above = network.above if isinstance(network, Network) else None
    own_rates: dict[nn.Module, float] = {above: recipe.learning_rate_above or rate} if above else {}
    return Optimiser(network, rate, recipe.steps, scaler, own_rates)


def _validate(state: RunState, network: Network, root: Path) -> RunState:
    """The state with this step's scores. It keeps the weights if their mean over the validation sets is the best."""
    examiner = Examiner(network, state.metadata, root)
    sets = state.recipe.validation
    mious = {name: examiner.scores(dataset, _SWEEPS_PER_VALIDATION)["miou"] or 0.0 for name, dataset in sets.items()}
    _log.info("mIoU %s", ", ".join(f"{miou:.1f} on {name}" for name, miou in mious.items()))
    is_best = all(sum(mious.values()) >= sum(earlier.values()) for earlier in state.mious.values())
    kept = state.weights if is_best and state.recipe.keep == "best" else state.kept
    return replace(state, mious=state.mious | {state.step: mious}, kept=kept)
