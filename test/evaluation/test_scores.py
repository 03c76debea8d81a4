import numpy as np
import pytest

from lidar_perception.errors import InputError
from lidar_perception.evaluation.scores import Scores, StixelAssignment


def summary_of(pairs, merge=None):
    truth, predicted = (np.repeat(column, list(pairs.values())).astype(np.uint8) for column in zip(*pairs, strict=True))
    scores = Scores(merge)
    scores.add(np.ones((len(truth), 3), np.float32), predicted, truth)
    return scores.summary()


def test_iou_leaves_out_unlabelled_points_and_rare_classes():
    summary = summary_of({(1, 1): 600, (1, 2): 200, (2, 2): 600, (3, 1): 200, (0, 1): 200, (2, 0): 200})
    assert summary["iou"] == {"road": 60, "sidewalk": 75}
    assert (summary["miou"], summary["labelled_percent"], summary["confusion"][1][2]) == (67.5, 90, 200)


def test_merged_classes_count_as_one():
    assert summary_of({(8, 8): 500, (8, 9): 500}, {9: 8})["iou"] == {"construction": 100}


def test_an_outlier_lies_over_five_per_cent_of_its_range_from_its_stixel():
    xyz = np.array([[10.4, 0, 0.5], [10.6, 0, 0.5], [10, 0, 1.7], [10, 0, 0], [np.nan] * 3], np.float32)
    labels, scores = np.ones(5, np.uint8), Scores()
    foot, head = np.array([[[10, 0, 0]], [[10, 0, 1]]], np.float32)
    scores.add(xyz, labels, labels, StixelAssignment(np.array([0, 0, 0, -1, -1]), foot, head, labels[:1]))
    figures = scores.summary()["stixels"]
    assert [figures[f"{name}_percent"] for name in ("covered", "outlier", "compression")] == [75, 50, 75]


def test_truth_of_another_size_is_refused():
    with pytest.raises(InputError, match="point for point"):
        Scores().add(np.ones((2, 3)), np.ones(2, np.uint8), np.ones(3, np.uint8))
