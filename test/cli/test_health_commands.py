import re

import numpy as np
import pytest
from clouds import STAMP_NS, cloud, courtyard, records, write_bag, xyz_columns
from yards import write_yards

from lidar_perception import Pipeline, Settings, open_recording


def write_drive_with_roof(path, dead_beam=None):
    """Sixteen sweeps from 0.25 m above a roof, which is all that the twelve lowest of 32 beams see."""
    xyz = courtyard(np.linspace(-30, 10, 32), np.arange(0, 360, 1.0))
    at_roof_height = xyz * 0.25 / np.maximum(-xyz[..., 2:], 1e-6)
    on_roof = (np.abs(at_roof_height[..., :2]) < (2.2, 0.9)).all(axis=-1, keepdims=True)
    xyz = np.where(on_roof, at_roof_height, xyz)
    if dead_beam is not None:
        xyz[dead_beam] = np.nan
    points = records("x:f4 y:f4 z:f4 ring:u2", **xyz_columns(xyz), ring=np.arange(32)[:, None]).ravel()
    return write_bag(path, [("/points", cloud(points, STAMP_NS + n * 10**8)) for n in range(16)])


def faults_by_sweep(path, calibration):
    settings = Settings(health={"calibration": str(calibration)}, realism={"enabled": False})
    with open_recording(path) as recording, Pipeline(settings) as pipeline:
        states = [pipeline.process(sweep, recording.motion).health for sweep in recording.sweeps()]
    assert not any(health.warning for health in states)
    return [[fault.kind for fault in health.faults] for health in states]


@pytest.mark.parametrize("name", ["calibrate", "inject"])
def test_the_released_spelling_has_every_flag_but_is_not_listed(command, monkeypatch, name):
    monkeypatch.setenv("COLUMNS", "200")
    new, released = (set(re.findall(r"--[a-z-]+", command(each, name, "--help").out)) for each in ("health", "realism"))
    assert new == released > {"--out", "--overwrite"}
    assert name in command("health", "--help").out
    assert name not in command("realism", "--help").out


def test_both_spellings_write_the_same_limits(command, tmp_path):
    clean = write_yards(tmp_path / "clean", [12] * 10)
    for group in ("health", "realism"):
        assert command(group, "calibrate", clean, "--out", tmp_path / f"{group}.json").code == 0
    assert (tmp_path / "health.json").read_text() == (tmp_path / "realism.json").read_text()


def test_beams_that_see_only_the_own_roof_are_not_dead_after_calibration(command, tmp_path):
    drive = write_drive_with_roof(tmp_path / "drive")
    calibration = tmp_path / "health.json"
    assert command("health", "calibrate", drive, "--out", calibration).code == 0
    assert faults_by_sweep(drive, calibration) == [[]] * 16

    broken = write_drive_with_roof(tmp_path / "broken", dead_beam=26)
    assert faults_by_sweep(broken, calibration)[-1] == ["dead_beams"]
