"""The tests with a viewer start the real one, without a window. They need a graphics driver, such as Mesa's."""

import os
import sys
import time
from contextlib import contextmanager
from pathlib import Path

import cv2
import numpy as np
import psutil
import pytest
from results import write_recording, write_result

from lidar_perception import InputError, Label, Settings
from lidar_perception.core.classes import COLOURS
from lidar_perception.offline.review.origin import open_origin
from lidar_perception.offline.review.stored import open_result
from lidar_perception.report.rerun.feeding import Feeder, feed, open_view
from lidar_perception.report.rerun.scene import SHOWN_TOPICS, Scene
from lidar_perception.report.rerun.window import rerun_sdk

SWEEPS = 30


@pytest.fixture(autouse=True)
def own_environment(monkeypatch):
    monkeypatch.setattr(os, "environ", os.environ.copy())


@pytest.fixture
def sdk():
    try:
        return rerun_sdk()
    except InputError:
        pytest.skip("needs the extra `view`")


def figures(number):
    return {"health": 0.2, "faults": ["Blocked view."]} if number == 1 else {"health": 1, "confidence": 0.9}


@pytest.fixture(scope="module")
def result(tmp_path_factory):
    folder = tmp_path_factory.mktemp("view")
    recording = write_recording(folder / "in", 2, camera="image")
    return write_result(folder / "result", range(SWEEPS), recording=recording, timeline=figures)


class PaperWindow:
    """Notes what a viewer would get, by sweep and by entity."""

    def __init__(self):
        self.stream = self
        self.at = None
        self.sweep = 0
        self.entities = {}
        self.curves = {}

    def cursor(self):
        return self.at

    def move_cursor(self, sweep):
        self.at = sweep

    def set_time(self, _, sequence):
        self.sweep = sequence

    def log(self, path, entity, static=False):
        if not static:
            values = {str(each.component_descriptor()): each.as_arrow_array() for each in entity.as_component_batches()}
            self.entities.setdefault((self.sweep, path[-1], path[0]), {}).update(values)

    def send_columns(self, path, times, columns):
        values = np.ravel(next(iter(columns)).as_arrow_array().to_pylist())
        self.curves.setdefault(path, {}).update(zip(times[0].as_arrow_array().to_pylist(), values, strict=True))

    def send_blueprint(self, _): ...

    def flush(self): ...

    def value(self, sweep, top, name, component):
        return next(values for key, values in self.entities[sweep, name, top].items() if component in key).to_pylist()

    def shown(self):
        return {sweep for sweep, name, top in self.entities if (name, top) == ("points", "vehicle")}


@contextmanager
def on_paper(path, memory_bytes=2**30):
    with (
        open_result(path, SHOWN_TOPICS) as stored,
        open_result(path, ["/lidar_perception/realism_score"]) as survey,
        open_origin(stored, None, Settings()) as origin,
    ):
        window = PaperWindow()
        feeder = Feeder(window, Scene(window, stored, origin), stored, survey, memory_bytes)
        feeder.start(1)
        yield feeder


def settle(feeder):
    while feeder.step():
        pass
    return feeder.window


def test_every_sweep_is_sent_with_objects_map_cameras_and_curves(sdk, result):
    with on_paper(result) as feeder:
        window = settle(feeder)
    assert window.shown() == set(range(1, SWEEPS + 1))
    assert window.value(2, "vehicle", "captions", "labels") == ["#70000 1.5 m/s"]
    assert window.value(4, "vehicle", "map", "translation")[0] == pytest.approx([-33, -10, -1.8])
    assert "Blocked view." in window.value(2, "notes", "notes", "text")[0]
    assert (window.curves["/curves/health"][2], list(window.curves["/curves/fault"])) == (0.2, [2])
    image = cv2.imdecode(np.array(window.value(1, "cameras", "image", "blob")[0], np.uint8), cv2.IMREAD_COLOR)
    column, row = np.array(window.value(1, "cameras", "points", "positions"), int).T
    colours = COLOURS[window.value(1, "cameras", "points", "class_ids")].astype(int)
    assert np.mean(np.abs(image[row, column, ::-1] - colours).max(axis=1) < 40) > 0.93
    assert window.value(9, "cameras", "image", "is_recursive") == [False]  # Cleared, as the recording has ended.


def test_a_drive_that_does_not_fit_is_sent_around_the_cursor(sdk, result):
    with on_paper(result, memory_bytes=6 * 2**20) as feeder:
        window = settle(feeder)
        assert max(window.shown()) < 6
        for sweep in (25, 3, SWEEPS, 12, 13):
            window.at = sweep
            if sweep != 13:
                window.entities.clear()
            assert sweep in settle(feeder).shown()
            assert len(window.shown()) < 8
            assert window.value(sweep, "vehicle", "objects", "centers")[0][0] == pytest.approx(10.3 - sweep)


def test_an_older_result_gets_its_curves_from_the_bag(sdk, tmp_path):
    with on_paper(write_result(tmp_path / "old", range(2), old=True)) as feeder:
        curves = settle(feeder).curves
    assert curves == {"/curves/realism": {1: 0.75, 2: 0.75}, "/curves/confidence": pytest.approx({1: 0.9, 2: 0.9})}


def test_what_is_missing_is_named(command, result, monkeypatch):
    assert "has 30 sweeps" in command("view", result, "--sweep", 31).err
    monkeypatch.setitem(sys.modules, "rerun", None)
    done = command("view", result)
    assert done.code == 2
    assert 'pip install ".[view]"' in done.err


def test_without_a_screen_the_report_is_suggested(sdk, command, result):
    for name in ("DISPLAY", "WAYLAND_DISPLAY"):
        os.environ.pop(name, None)
    assert "report.html" in command("view", result).err


@pytest.mark.slow
def test_the_real_viewer_draws_a_sweep_keeps_to_loopback_and_sends_no_usage_data(sdk, tmp_path):
    os.environ.update(FORCE_RERUN_ANALYTICS="1", RUST_LOG="warn,re_analytics=debug")
    result = write_result(tmp_path / "a", range(3), recording=write_recording(tmp_path / "in", 3, camera="image"))
    earlier = set(psutil.Process().children(recursive=True))
    try:
        with open_view(result, Settings(), sweep=2, headless=True) as feeder:
            settle(feeder)
            time.sleep(2)
            control = feeder.window.control
            picture = cv2.imdecode(np.frombuffer(control.take_screenshot(), np.uint8), cv2.IMREAD_COLOR)[..., ::-1]
            state = control.get_state()
            (viewer,) = set(psutil.Process().children(recursive=True)) - earlier
            sockets = viewer.net_connections()
            said = Path(viewer.environ()["XDG_DATA_HOME"], "log").read_text()
            assert feeder.window.cursor() == 2
            viewer.terminate()
            feed(feeder)  # It ends with the viewer.
    except InputError as error:
        if "wgpu" not in str(error).lower():
            raise
        pytest.skip("needs a graphics driver")
    assert [report for view in state.views for report in view.reports] == []
    assert (np.abs(picture - COLOURS[Label.ROAD].astype(int)).max(axis=2) < 25).sum() > 5000
    assert {end.ip for each in sockets for end in (each.laddr, each.raddr) if end} == {"127.0.0.1"}
    assert "Analytics disabled" in said
