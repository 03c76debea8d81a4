import numpy as np
import pytest
import torch
from yards import write_yards

from lidar_perception.core.classes import LIDAR_CLASSES, Label
from lidar_perception.inference.bundle import Metadata
from lidar_perception.offline.training.segmentation.recipe import Dataset
from lidar_perception.offline.training.segmentation.validation import Examiner


def test_calibration_makes_confidence_match_accuracy(tmp_path):
    always_road = torch.nn.Conv2d(12, 12, 1).requires_grad_(False)
    always_road.weight[:] = 0
    always_road.bias[:] = 10 * torch.eye(12)[0]
    labels = np.resize([Label.ROAD] * 3 + [Label.POLE], 16 * 360)
    dataset = Dataset(recordings=(write_yards(tmp_path / "bag", ground=labels, wall=labels).name,))
    metadata = Metadata(task="segmentation", classes=LIDAR_CLASSES, input={"version": 1})
    temperature = Examiner(always_road, metadata, tmp_path).temperature([dataset])
    assert temperature == pytest.approx(10 / np.log(3 * 11), rel=0.02)
    assert Examiner(always_road, metadata, tmp_path).scores(dataset)["calibration_error"] == pytest.approx(25, abs=0.2)
    assert Examiner(always_road, metadata, tmp_path, temperature).scores(dataset)["calibration_error"] < 1
