"""What a track's whole life says."""

import numpy as np
import pytest

from lidar_perception.core.classes import Label
from lidar_perception.offline.mapping.lives import life_of
from lidar_perception.offline.mapping.surveyed import SIGHTING


def parked(count=40):
    seen = np.zeros(count, SIGHTING)
    seen["stamp_ns"] = np.arange(count) * 10**8
    seen["centre"] = np.random.default_rng(0).normal(0, 0.05, (count, 3))
    seen["size"] = 4.4, 1.8, 1.5
    seen["label"] = Label.SMALL_VEHICLE
    seen["confidence"] = 0.9
    seen["points"] = 400
    return seen


def test_near_views_decide_the_class_and_the_size():
    seen = parked()
    far = slice(0, 25)
    seen["points"][far] = 9
    seen["label"][far] = Label.PERSON
    seen["size"][far] = 1
    seen["size"][-1] = 9, 1.8, 1.5  # Once, it was joined with the car behind.
    life = life_of(seen)
    assert life.label == Label.SMALL_VEHICLE
    assert life.size == pytest.approx((4.4, 1.8, 1.5))
    assert not life.leaves


@pytest.mark.parametrize(("named", "label"), [(15, Label.SMALL_VEHICLE), (2, Label.DYNAMIC_OBSTACLE)])
def test_a_mover_takes_the_name_that_it_often_had(named, label):
    seen = parked()
    seen["label"][named:] = Label.DYNAMIC_OBSTACLE
    assert life_of(seen).label == label


def test_only_what_gets_somewhere_moves():
    seen = parked()
    seen["moving"][10:14] = True
    assert not life_of(seen).moves
    seen["centre"][12:, 0] += 3
    assert life_of(seen).moves


def test_what_is_later_seen_gone_leaves_without_moving():
    seen = parked()
    seen["emptied"][-5:] = 0.8
    life = life_of(seen)
    assert life.leaves
    assert not life.moves
