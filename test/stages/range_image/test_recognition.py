from itertools import islice

import numpy as np
import pytest
from clouds import courtyard

from lidar_perception.core.errors import InputError
from lidar_perception.core.sensor_presets import PRESETS, named_sensor
from lidar_perception.core.sweep import Sweep
from lidar_perception.io.recording import open_recording
from lidar_perception.stages.range_image import projection
from lidar_perception.stages.range_image.directions import directions_of
from lidar_perception.stages.range_image.mounting import find_mounting
from lidar_perception.stages.range_image.projection import Projector


@pytest.mark.parametrize("name", PRESETS)
def test_each_preset_is_recognised_from_shuffled_coordinates(name):
    xyz = courtyard(PRESETS[name].row_elevations_deg, PRESETS[name].column_azimuths_deg).reshape(-1, 3)
    image = Projector().project(Sweep(np.random.default_rng(0).permutation(xyz)))
    assert (image.sensor, image.fill) == (PRESETS[name], 1)


def test_a_recognised_grid_is_spared_the_search_for_beams_until_another_sensor_takes_its_place(monkeypatch):
    searches = []
    search = projection.find_beams
    projector = Projector()
    monkeypatch.setattr(projection, "find_beams", lambda *given, **named: searches.append(1) or search(*given, **named))
    names = ["InnovizOne", "InnovizOne", "VLP-32C"]  # They have about as many points.
    clouds = (courtyard(PRESETS[name].row_elevations_deg, PRESETS[name].column_azimuths_deg) for name in names)
    assert [projector.project(Sweep(xyz.reshape(-1, 3))).sensor.name for xyz in clouds] == names
    assert len(searches) == 2


def test_an_unknown_sensor_gets_its_own_table_and_columns():
    table = np.linspace(-22, 22, 40)
    sensor = Projector().project(Sweep(courtyard(table, np.arange(1024) * 360 / 1024).reshape(-1, 3))).sensor
    assert (sensor.name, sensor.columns) == ("unknown 40-beam", 1024)
    np.testing.assert_allclose(sensor.elevations_deg, table, atol=0.01)


@pytest.mark.parametrize(
    ("recording", "name", "columns", "height_m"),
    [
        ("bags/drive", "HDL-64E", 2048, 1.73),
        ("bags/kitti_08", "HDL-64E", 2048, 1.73),
        ("kitti360/sequences/09", "HDL-64E", 2048, 1.73),
        ("bags/hdl32e_labelled", "HDL-32E", 1088, 1.84),
        ("bags/vlp16_dual_return", "VLP-16", 1800, None),
        ("bags/vlp32c_organised", "VLP-32C", 1800, None),
        ("bags/vls128_nebula", "VLS-128", 1800, None),
        ("bags/innoviz_two", "InnovizTwo", 672, None),
    ],
)
def test_real_sensors(real_data, recording, name, columns, height_m):
    with open_recording(real_data / recording) as source:
        for sweep in islice(source.sweeps(), 15):
            sensor = Projector().project(sweep).sensor
            assert (sensor.name, sensor.columns) == (name, columns)
            assert height_m is None or find_mounting(sweep, None).height_m == pytest.approx(height_m, abs=0.15)


def test_sensors_by_name_and_by_file(tmp_path):
    assert named_sensor("vlp_32c") is PRESETS["VLP-32C"]
    with pytest.raises(InputError, match="Did you mean 'VLS-128'"):
        named_sensor("VLS-182")
    file = tmp_path / "mine.yaml"
    file.write_text("elevation_range_deg: [-10, 10]\nrows: 2\n")
    assert named_sensor(str(file)).row_elevations_deg.tolist() == [5, -5]
    file.write_text("rows: 2\n")
    with pytest.raises(InputError, match="either elevations_deg, or elevation_range_deg with rows"):
        named_sensor(str(file))


def test_directions_agree_with_numpy():
    xyz = np.random.default_rng(0).normal(0, 30, (5000, 3))
    found = directions_of(Sweep(xyz))
    np.testing.assert_allclose(found.azimuth_deg, np.degrees(np.arctan2(xyz[:, 1], xyz[:, 0])), atol=0.001)
    np.testing.assert_allclose(found.elevation_deg, np.degrees(np.arcsin(xyz[:, 2] / found.range_m)), atol=0.002)
