"""Every row of `bench` does the work of a real drive, also when a short recording is repeated. Nothing is timed."""

import inspect
from collections import defaultdict
from itertools import pairwise

import numpy as np
import pytest
from clouds import small_cloud, write_bag

from lidar_perception import Pipeline, Settings
from lidar_perception.core.motion import Motion
from lidar_perception.core.sensor_presets import PRESETS
from lidar_perception.offline.bench import benchmark as module
from lidar_perception.offline.bench.laps import DelayedMotion
from lidar_perception.offline.simulation.bag import write_drive
from lidar_perception.stages.camera.segmenter import ImageSegmenter
from lidar_perception.stages.fusion import FusionStage
from lidar_perception.stages.objects import ObjectStage
from lidar_perception.stages.range_image import RangeImageBuilder

TIMED = 4
CALLS = 1 + TIMED + 1  # One sweep warms up, and one measures the memory.


@pytest.fixture
def spy(monkeypatch):
    """Records a method's calls, as (first argument, result), for each object that it is called on."""

    def on(kind, name):
        calls = defaultdict(list)
        method = getattr(kind, name)

        def recorded(self, first, *others, **named):
            result = method(self, first, *others, **named)
            calls[self].append((first, result))
            return result

        monkeypatch.setattr(kind, name, recorded)
        return calls

    return on


@pytest.fixture
def bench(monkeypatch):
    monkeypatch.setattr(module, "PEERS", {})
    monkeypatch.setattr(module, "precompile", lambda: None)
    return lambda path: module.benchmark([path], Settings(), sweeps=TIMED, lidar_topic=None)


def assert_each_stamp_once(calls_by_object):
    assert calls_by_object
    for calls in calls_by_object.values():
        stamps_ns = [getattr(given, "sweep", given).stamp_ns for given, _ in calls]
        assert len(stamps_ns) == CALLS
        assert all(earlier < later for earlier, later in pairwise(stamps_ns))


def test_a_short_drive_with_a_camera_is_fused_tracked_and_segmented_in_every_lap(bench, spy, tmp_path):
    write_drive(tmp_path / "drive", sensor=PRESETS["VLP-16"], sweeps=3, seed=1, camera=True)
    processed = spy(Pipeline, "process")
    images = spy(ImageSegmenter, "segment")
    tracked = spy(ObjectStage, "track")
    remembering = [processed, tracked, spy(FusionStage, "with_earlier_sweeps"), spy(RangeImageBuilder, "build")]
    bench(tmp_path / "drive")

    for calls in remembering:
        assert_each_stamp_once(calls)
    alone, with_camera = ([result for _, result in calls] for calls in processed.values())
    assert [result.cameras for result in alone] == [()] * CALLS
    assert [result.cameras[0].state for result in with_camera] == ["ok"] * CALLS
    assert [len(calls) for calls in images.values()] == [CALLS]
    for result in alone + with_camera:
        assert result.deskew_mode == "odometry"
        assert {"scan", "grid"} <= vars(result).keys()
    assert len({id(result.sweep) for result in alone + with_camera}) == 2 * CALLS

    # The second lap gives what the first gave, so its motion and its images have moved with it.
    np.testing.assert_array_equal(with_camera[4].xyz, with_camera[1].xyz)
    assert with_camera[4].cameras[0].offset_ms == pytest.approx(with_camera[1].cameras[0].offset_ms)
    for calls in tracked.values():
        _, before = calls[-2]
        _, last = calls[-1]
        assert set(before.id) & set(last.id)


@pytest.mark.parametrize("clouds", [1, 3])
def test_clouds_with_one_stamp_and_no_motion_become_a_drive(bench, spy, tmp_path, clouds):
    processed = spy(Pipeline, "process")
    bench(write_bag(tmp_path / "in", [("/points", small_cloud())] * clouds))
    assert_each_stamp_once(processed)
    (calls,) = processed.values()
    assert all(sweep.time_s is not None for sweep, _ in calls)


def test_the_delay_reaches_every_question_about_a_stamp():
    methods = inspect.getmembers(Motion, inspect.isfunction)
    with_stamp = {name for name, method in methods if "stamp_ns" in inspect.signature(method).parameters}
    questions = {name for name in with_stamp if not name.startswith(("_", "add_"))}
    assert "path" in questions
    assert questions <= vars(DelayedMotion).keys()
