"""Batch normalisation by the target's own statistics, which needs no labels."""

from dataclasses import replace

import torch
from torch.optim.swa_utils import update_bn

from lidar_perception.offline.training.segmentation.batches import Batches
from lidar_perception.offline.training.segmentation.instances import InstanceBank
from lidar_perception.offline.training.segmentation.recipe import Augmentation
from lidar_perception.offline.training.segmentation.run_state import RunState
from lidar_perception.offline.training.segmentation.store import ScanStore
from lidar_perception.offline.training.segmentation.weights import network_of
from lidar_perception.stages.segmentation.segmenter import image_channels

SAME_SENSOR = Augmentation(inject=False, mix=False, beams=False, height=False)
_BATCHES = 12
_CROPS = 4


def with_statistics_of(target: ScanStore, state: RunState, device: torch.device) -> RunState:
    """The state with the running means and variances that the target gives. No weight changes."""
    recipe = state.recipe.model_copy(update={"augmentation": SAME_SENSOR, "crops": _CROPS})
    batches = Batches([target], InstanceBank([]), recipe, channels=len(image_channels(state.metadata)))
    network = network_of(state.metadata, state.weights).to(device)
    images = (torch.from_numpy(batches[step][0]) for step in range(_BATCHES))
    update_bn(images, network, device)
    return replace(state, weights=network.cpu().state_dict())
