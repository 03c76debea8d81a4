"""Which sweeps' votes reach which."""

import numpy as np
import pytest

from lidar_perception.core.classes import Label
from lidar_perception.core.sweep import Sweep
from lidar_perception.offline.autolabel.voting import Labelled, voted


def drive(labels, stretches=None):
    """Sweeps of one point that stands still while the LiDAR passes, each with its label for it."""
    for number, label in enumerate(labels):
        pose = np.eye(4)
        pose[0, 3] = 3.0 * number
        xyz = np.array([[50.0 - 3.0 * number, 4.05, 1.05]], np.float32)
        seen = np.array([label], np.uint8), np.array([0.9 if label else 0], np.float32)
        yield Labelled(number, Sweep(xyz), 0, xyz, *seen, pose, stretches[number] if stretches else 0)


def labels_of(sweeps, behind):
    return [int(one.label[0]) for one in voted(sweeps, behind)]


@pytest.mark.parametrize("behind", [0, 3, 10, 25])
def test_a_vote_reaches_as_far_as_asked_and_at_most_ten_sweeps_back(behind):
    found = labels_of(drive([0] * 15 + [Label.POLE] + [0] * 30), behind)
    assert np.flatnonzero(found).tolist() == list(range(15 - min(behind, 10), 15 + behind + 1))


def test_no_vote_passes_between_stretches():
    assert labels_of(drive([Label.POLE, 0, 0, 0], [0, 0, 1, 1]), 30) == [Label.POLE, Label.POLE, 0, 0]


def test_what_can_move_keeps_its_label_and_gives_it_to_nobody():
    assert labels_of(drive([Label.PERSON, Label.PERSON, Label.POLE, 0]), 30) == [Label.PERSON, Label.PERSON, 0, 0]
