"""Scoring a network in training, point by point as `evaluate` does."""

from pathlib import Path

import numpy as np
import torch
from pydantic import JsonValue

from lidar_perception.classes import LIDAR_CLASSES, NAMES
from lidar_perception.evaluation.scores import Scores
from lidar_perception.geometry.range_image import Projector
from lidar_perception.geometry.view import upright_view
from lidar_perception.segmentation.segmenter import Logits, label_points, network_input, planes_of
from lidar_perception.training.segmentation.datasets import labelled_sweeps
from lidar_perception.training.segmentation.recipe import Dataset

_CLASS_IDS = np.array([NAMES.index(name) for name in LIDAR_CLASSES], np.uint8)


@torch.no_grad()
def validate(network: torch.nn.Module, dataset: Dataset, root: Path) -> dict[str, JsonValue]:
    network.eval()
    device, projector = next(network.parameters()).device, Projector()
    scores = Scores({NAMES.index(one): NAMES.index(label) for label, more in dataset.merged.items() for one in more})
    for sweep, motion in labelled_sweeps(dataset, root):
        image, mounting = upright_view(sweep, projector, motion)
        batch, left = network_input(planes_of(sweep, image, mounting), cyclic=image.sensor.full_circle)
        logits = Logits(network(torch.from_numpy(batch).to(device))[0].cpu().contiguous().numpy(), -left)
        assert sweep.label is not None
        scores.add(sweep.xyz, label_points(logits, _CLASS_IDS, image)[0], sweep.label)
    miou = scores.points.miou()
    return {
        "miou": None if miou is None else round(miou, 1),
        "iou": {name: round(iou, 1) for name, iou in scores.points.iou().items()},
    }
