from itertools import islice

import numpy as np
import pytest

from lidar_perception import Pipeline, Settings, open_recording
from lidar_perception.core.sensor_presets import PRESETS
from lidar_perception.offline.model_check import segmentation_verdict
from lidar_perception.offline.simulation.drive import simulate_sweeps
from lidar_perception.stages.preprocess import Preprocessor
from lidar_perception.stages.segmentation import familiarity

ROOMS = ["bags/vlp16_dual_return", "bags/vlp32c_organised"]
STREETS = ["semantickitti/sequences/08", "bags/hdl32e_scene_0006", "bags/vlp32c_autolabelled_val"]


def first_sweeps(path, count=1):
    with open_recording(path) as recording:
        return [*islice(recording.sweeps(), count)]


@pytest.mark.parametrize("name", ROOMS + STREETS)
def test_rooms_are_unfamiliar_and_streets_are_not(real_data, name):
    verdict = segmentation_verdict(Preprocessor().prepare(*first_sweeps(real_data / name)))
    assert verdict.startswith("unfamiliar" if name in ROOMS else "ready")


def test_a_model_that_cannot_be_opened_is_named():
    (sweep,) = simulate_sweeps(PRESETS["VLP-16"], 1, seed=3)
    verdict = segmentation_verdict(Preprocessor(Settings(model="nowhere")).prepare(sweep))
    assert verdict.startswith("not possible: nowhere is not a model bundle")


def test_an_unfamiliar_sweep_loses_confidence_and_nothing_else(monkeypatch):
    sweeps = [*simulate_sweeps(PRESETS["VLP-16"], 2, seed=3)]

    def last_result(unfamiliarity):
        monkeypatch.setattr(familiarity.Familiar, "unfamiliarity", lambda *_: unfamiliarity)
        with Pipeline(Settings(realism={"enabled": False})) as pipeline:
            return [pipeline.process(sweep) for sweep in sweeps][-1]

    known, strange = last_result(0.5), last_result(1.5)
    assert set(strange.warnings) - set(known.warnings) == {familiarity.WARNING}
    np.testing.assert_array_equal(strange.confidence, known.confidence / 2)
    np.testing.assert_array_equal(strange.label, known.label)
    np.testing.assert_array_equal(strange.obstacles.points, known.obstacles.points)
    np.testing.assert_array_equal(strange.scan, known.scan)
    np.testing.assert_array_equal(strange.map.cells, known.map.cells)
