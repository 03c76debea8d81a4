from pathlib import Path

import numpy as np
import pytest
import torch

from lidar_perception.core.class_map import OUR_CLASSES, ClassMap, OwnClass
from lidar_perception.core.classes import LIDAR_CLASSES, Label
from lidar_perception.core.errors import InputError
from lidar_perception.io.kitti import SEMANTIC_KITTI_IDS
from lidar_perception.offline.training.segmentation.hierarchy import OUTPUTS, soft_targets
from lidar_perception.offline.training.segmentation.loss import TrainingLoss
from lidar_perception.offline.training.segmentation.own_classes import read_classes
from lidar_perception.offline.training.segmentation.recipe import Hierarchy, Loss
from lidar_perception.offline.training.segmentation.scan import bits
from lidar_perception.offline.training.segmentation.targets import allowed_by_code, leaf_names

CPU = torch.device("cpu")
RIDER_UP = ["rider", "human", "dynamic_obstacle", "obstacle", "anything"]


def allowed(classes, *labels):
    return set(np.array(leaf_names(classes))[allowed_by_code(classes)[bits(*labels)]])


def test_a_coarse_label_allows_each_class_in_it():
    kitti = read_classes("semantickitti", Path())
    assert allowed(OUR_CLASSES, Label.HUMAN, Label.POLE) == {"person", "rider", "pole"}
    assert allowed(kitti, Label.TWO_WHEELER) == {"bicycle", "motorcycle"}
    few = ClassMap([OwnClass(name="thing", kind="obstacle"), OwnClass(name="person")])
    assert [allowed(few, label) for label in (Label.POLE, Label.PERSON, Label.ROAD)] == [{"thing"}, {"person"}, set()]


def test_the_19_classes_lie_within_ours():
    kitti = read_classes("semantickitti", Path())
    kinds = kitti.kinds[kitti.ids_from("semantickitti")]
    assert len(np.unique(kitti.colours[kitti.ids_of(leaf_names(kitti))], axis=0)) == 19
    assert [raw for label, ids in SEMANTIC_KITTI_IDS.items() for raw in ids if kinds[raw] != label] == [52]


@pytest.mark.parametrize(
    ("entries", "cause"),
    [
        ("{name: cone}, {name: road}", "give 'cone' a kind"),
        ("{name: road, kind: pole}, {name: pole}", "is one of our classes"),
        ("{name: road, labels: [3]}, {name: pole, labels: [3]}", "2 classes have labels id 3"),
        ("{name: road}, {name: road}", "2 classes have the name 'road'"),
        ("{name: road, lables: [3]}, {name: pole}", "Did you mean 'labels'"),
    ],
)
def test_a_doubtful_class_map_is_refused(entries, cause, tmp_path):
    (tmp_path / "map.yaml").write_text(f"classes: [{entries}]")
    with pytest.raises(InputError, match=cause):
        read_classes("map.yaml", tmp_path)


def test_any_allowed_class_is_right_and_unlabelled_pixels_do_not_count():
    logits = [30 * torch.eye(12)[:, :3].reshape(1, 12, 1, 3)]
    loss = TrainingLoss(OUR_CLASSES, Loss(), CPU)
    assert loss(logits, torch.tensor([[[0b001, 0b110, 0]]])) == pytest.approx(0, abs=1e-4)
    assert loss(logits, torch.tensor([[[0b001, 0b101, 0]]])) > 5
    assert loss(logits, torch.zeros(1, 1, 3, dtype=torch.int32)) == 0


def test_each_term_follows_its_formula():
    torch.manual_seed(0)
    logits = torch.randn(1, 12, 5, 9)
    label = torch.tensor([7, 11])[torch.randint(2, (1, 5, 9))]  # Both weigh 1.
    only = {
        term: TrainingLoss(OUR_CLASSES, Loss(**{term: 0}), CPU)([logits], 1 << label)
        for term in ("dice", "cross_entropy")
    }
    assert only["dice"] == pytest.approx(torch.nn.functional.cross_entropy(logits, label).item(), rel=1e-4)
    pairs = [(logits.softmax(dim=1)[:, k], label == k) for k in (7, 11)]
    dice = [(2 * (p * true).sum() + 1) / (p.sum() + true.sum() + 1) for p, true in pairs]
    assert only["cross_entropy"] == pytest.approx(1 - np.mean(dice), rel=1e-4)


@pytest.mark.parametrize(
    ("weighting", "weights"),
    [
        ("ancestors", dict.fromkeys(RIDER_UP, 1)),
        ("ancestors_by_distance", {name: 1 / (1 + steps) for steps, name in enumerate(RIDER_UP)}),
        ("path", dict.fromkeys([*RIDER_UP[:3], "vehicle", "two_wheeler"], 1)),
        (
            "path_by_distance",
            {"rider": 1, "human": 1 / 2, "dynamic_obstacle": 1 / 3, "vehicle": 1 / 4, "two_wheeler": 1 / 5},
        ),
    ],
)
def test_the_four_weightings_for_a_rider_taken_for_a_two_wheeler(weighting, weights):
    expected = np.array([weights.get(name, 0) for name in OUTPUTS])
    for normalisation, shares in {"sum": expected, "softmax": np.exp(expected)}.items():
        table = soft_targets(Hierarchy(weighting=weighting, normalisation=normalisation))
        np.testing.assert_allclose(
            table[LIDAR_CLASSES.index("rider"), OUTPUTS.index("two_wheeler")], shares / shares.sum()
        )


def test_the_hierarchical_loss_is_least_at_its_soft_target():
    rider = OUTPUTS.index("rider")
    loss = TrainingLoss(OUR_CLASSES, Loss(dice=0, hierarchy=Hierarchy()), CPU)
    logits = torch.tensor(np.log(soft_targets(Hierarchy())[rider, rider] + 1e-9)).reshape(1, -1, 1, 1).requires_grad_()
    loss([logits], torch.tensor([[[bits(Label.HUMAN)]]])).backward()
    assert logits.grad.abs().max() < 1e-5
