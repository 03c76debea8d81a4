import re
from pathlib import Path

import numpy as np
import pytest
from clouds import read_clouds, small_cloud, write_bag
from data_sets import write_kitti_drive

from lidar_perception import Settings, open_recording, read_moments
from lidar_perception.core.sensor_presets import PRESETS
from lidar_perception.offline.run import run
from lidar_perception.offline.simulation.bag import write_drive

MANUAL = Path(__file__).parents[1] / "docs/python.md"


def test_the_manuals_loop_gives_what_run_gives(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_drive(Path("demo/drive"), sensor=PRESETS["VLP-16"], sweeps=2, seed=1, camera=True)
    example = re.search(r"```python\n(.+?)```", MANUAL.read_text(), re.S)[1]
    assert len(example.splitlines()) <= 10
    names = {}
    exec(example, names)
    result = names["result"]
    assert [(camera.state, camera.points > 0) for camera in result.cameras] == [("ok", True)]
    run([Path("demo/drive")], Path("result"), Settings())
    *_, stored = read_clouds(Path("result/bag"), "/lidar_perception/points")
    np.testing.assert_array_equal(stored.points["label"].ravel(), result.label)
    np.testing.assert_array_equal(stored.points["stixel"].ravel(), result.stixels.of_point)
    np.testing.assert_array_equal(stored.points["moving"].ravel(), result.moving)
    np.testing.assert_allclose(result.map.cloud_in_frame, names["moment"].pose, atol=1e-3)


def test_moments_keep_their_poses_and_images_while_reading_goes_on(tmp_path):
    with open_recording(write_kitti_drive(tmp_path)) as recording:
        moments = list(read_moments(recording))
    assert [moment.pose[1, 3] for moment in moments] == pytest.approx([0.8, 1.8, 3.8], abs=0.001)
    for moment in moments:
        (image,) = moment.images()
        assert (image.camera, image.rgb.shape, image.stamp_ns) == ("image_02", (100, 200, 3), moment.sweep.stamp_ns)
        assert image.info.k[0] == 100
        np.testing.assert_allclose(image.camera_in_cloud[:3, 2:], [[1, 0], [0, 0.5], [0, 0]], atol=1e-9)


def test_a_bare_recording_has_no_pose_and_no_images(tmp_path):
    with open_recording(write_bag(tmp_path / "bag", [("/points", small_cloud())])) as recording:
        (moment,) = read_moments(recording)
    assert (moment.pose, moment.images()) == (None, [])
