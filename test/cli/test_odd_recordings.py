"""Stamps, frames, paths and mountings as people really have them."""

import json
from dataclasses import replace

import numpy as np
import pytest
from clouds import STAMP_NS, cloud, read_clouds, records, write_bag, xyz_columns
from scipy.spatial.transform import Rotation

from lidar_perception import Pipeline, Sweep
from lidar_perception.core.sensor_presets import PRESETS
from lidar_perception.offline.simulation.drive import Drive, simulate_sweeps

PERIOD_NS = 10**8
ODD_NAME = "Straße à 100% #1?"


@pytest.fixture(scope="module")
def sweeps():
    return list(simulate_sweeps(PRESETS["VLP-16"], 3, seed=3))


@pytest.fixture(scope="module")
def unfused(sweeps):
    """The labels that each sweep gets from a pipeline that has seen no other."""
    labels = []
    for sweep in sweeps:
        with Pipeline() as pipeline:
            labels.append(pipeline.process(Sweep(sweep.xyz, intensity=sweep.intensity, ring=sweep.ring)).label)
    return labels


def labelled(command, folder, sweeps, stamps, frame):
    """Run the sweeps as a bag with these stamps and this frame, and return each sweep's labels."""
    folder.mkdir()
    layout = "x:f4 y:f4 z:f4 intensity:f4 ring:u2"
    points = [records(layout, **xyz_columns(s.xyz), intensity=s.intensity, ring=s.ring) for s in sweeps]
    write_bag(folder / "in", [("/points", cloud(*pair, frame)) for pair in zip(points, stamps, strict=True)])
    assert command("run", folder / "in", "--out", folder / "out").code == 0
    results = list(read_clouds(folder / "out/bag", "/lidar_perception/points"))
    assert [(each.stamp_ns, each.frame) for each in results] == [(stamp, frame) for stamp in stamps]
    assert json.loads((folder / "out/summary.json").read_text())["sweeps"] == len(stamps)
    assert command("inspect", folder / "in").code == 0
    return [each.points["label"].ravel() for each in results]


@pytest.mark.parametrize(("first_ns", "frame"), [(0, "/lidar"), (STAMP_NS, "../../up"), (2 * 10**18, "")])
def test_the_epoch_the_frame_and_the_path_do_not_change_the_fused_labels(
    command, tmp_path, sweeps, unfused, first_ns, frame
):
    offsets_ns = [number * PERIOD_NS for number in range(len(sweeps))]
    usual = labelled(command, tmp_path / "usual", sweeps, [STAMP_NS + offset for offset in offsets_ns], "lidar")
    odd = labelled(command, tmp_path / ODD_NAME, sweeps, [first_ns + offset for offset in offsets_ns], frame)
    np.testing.assert_array_equal(odd, usual)
    assert [np.array_equal(*pair) for pair in zip(usual, unfused, strict=True)] == [True, False, False]


@pytest.mark.parametrize(
    ("stamps", "frame"),
    [
        ([0, 0, 0], "lidar"),
        ([STAMP_NS] * 3, "/lidar"),
        ([STAMP_NS, STAMP_NS - 10**10, STAMP_NS - 10**10 - 1], "../../up"),
        ([STAMP_NS, 0, 2 * 10**18], ""),
    ],
)
def test_sweeps_whose_stamps_do_not_follow_each_other_keep_their_own_labels(
    command, tmp_path, sweeps, unfused, stamps, frame
):
    """Temporal fusion is on, but with such stamps nothing says that two sweeps show the same place."""
    np.testing.assert_array_equal(labelled(command, tmp_path / ODD_NAME, sweeps, stamps, frame), unfused)


@pytest.mark.parametrize(("roll_deg", "pitch_deg"), [(0, 15), (-20, 5), (180, 10)])
def test_a_tilted_frame_gives_the_labels_of_a_level_one(sweeps, roll_deg, pitch_deg):
    own = sweeps[0].xyz
    turned = Rotation.from_euler("xy", [roll_deg, pitch_deg], degrees=True).apply(own)
    pipeline = Pipeline()
    level, tilted, again = (pipeline.process(replace(sweeps[0], xyz=xyz)).label for xyz in (own, turned, own))
    assert np.mean((level == tilted)[sweeps[0].valid]) > 0.95
    np.testing.assert_array_equal(again, level)


@pytest.mark.parametrize("angles_deg", [(0, 12), (180, 0), (175, -8)])
def test_a_sensor_that_is_mounted_askew_labels_about_as_well(angles_deg):
    def accuracy(drive):
        sweep, _ = drive.scan(PRESETS["VLP-32C"], 0.0)
        return np.mean((Pipeline().process(sweep).label == sweep.label)[sweep.valid])

    askew = Drive(3)
    askew.mounting[:3, :3] = Rotation.from_euler("xy", angles_deg, degrees=True).as_matrix()
    assert accuracy(askew) > accuracy(Drive(3)) - 0.06
