import cv2
import numpy as np
import onnx
import pytest

from lidar_perception.core.classes import LEAF_NAMES, Label
from lidar_perception.core.settings import Settings
from lidar_perception.inference.bundle import load_bundle
from lidar_perception.inference.cpu import CpuNetwork
from lidar_perception.offline.training.camera.merged_classes import UNKNOWN, Merged
from lidar_perception.stages.camera.segmenter import STRONG_TASK, ImageSegmenter

pytest.importorskip("torch")
pytest.importorskip("transformers")


@pytest.fixture
def train(command, tmp_path, monkeypatch):
    """Blue sky over a grey road, from random weights, so that nothing is downloaded."""
    from lidar_perception.offline.training.camera import bundles, crops

    monkeypatch.setattr(bundles, "load_imagenet_weights", lambda network: None)
    monkeypatch.setattr(crops, "_SMALL_CROP", (64, 64))
    monkeypatch.setattr(bundles, "_THINNING_CROPS", 32)
    for name in ("images", "labels"):
        (tmp_path / "data" / name).mkdir(parents=True)
    for horizon in (90, 110):
        sky = np.arange(192)[:, None].repeat(640, 1) < horizon
        cv2.imwrite(f"{tmp_path}/data/images/{horizon}.png", np.uint8(np.where(sky[..., None], (250, 160, 90), 70)))
        cv2.imwrite(f"{tmp_path}/data/labels/{horizon}.png", np.uint8(np.where(sky, Label.SKY, Label.ROAD)))
    paths = tmp_path / "data", "--out", tmp_path / "model", "--cache", tmp_path / "cache"
    return lambda *flags: command("train-camera", *paths, *flags)


def test_training_gives_a_bundle_that_has_learnt(train, tmp_path):
    assert train("--steps", 25, "--hold-out", 1).code == 0
    segmenter = ImageSegmenter(Settings(camera={"model": str(tmp_path / "model")}))
    assert segmenter.bundle.metadata.scores["held-out pixels"]["miou"] > 85
    assert segmenter.segment(np.full((192, 640, 3), 70, np.uint8)).label[50, 50] == Label.ROAD


def test_mistakes_in_the_data_are_named(train, tmp_path):
    assert "none is left" in train("--hold-out", 2).err
    (tmp_path / "data/labels/90.png").unlink()
    assert "90.png is missing" in train().err


def test_a_model_started_from_the_shipped_one_keeps_its_knowledge_credits_and_terms(train, tmp_path):
    assert train("--init", "shipped", "--steps", 1).code == 0
    tuned, shipped = ImageSegmenter(Settings(camera={"model": str(tmp_path / "model")})), ImageSegmenter(Settings())
    now, before = tuned.bundle.metadata, shipped.bundle.metadata
    assert (now.data, now.terms) == (before.data, before.terms)
    assert now.command.startswith(f"{before.command} && ")
    kernels = (
        max((each for each in onnx.load(one.bundle.graph).graph.initializer), key=lambda each: len(each.raw_data))
        for one in (tuned, shipped)
    )
    assert np.corrcoef(*(onnx.numpy_helper.to_array(each).ravel() for each in kernels))[0, 1] > 0.5


def test_further_folders_are_trained_on(train, tmp_path):
    assert "from 3 images" in train("--steps", 1, "--hold-out", 1, "--labelled", tmp_path / "data").out


def test_a_merged_class_costs_nothing_for_any_member_and_much_for_another():
    import torch

    from lidar_perception.offline.training.camera.fitting import pixel_loss

    def loss(found, true):
        logits = torch.zeros(1, len(LEAF_NAMES), 16, 16)
        logits[:, found] = 12
        return pixel_loss(logits, torch.full((1, 16, 16), int(true))).item()

    assert max(loss(Label.TERRAIN, Merged.PLANT), loss(Label.VEGETATION, Merged.PLANT)) < 0.01
    assert loss(Label.TERRAIN, Label.VEGETATION) > 10
    assert loss(Label.ROAD, Merged.PLANT) > 10


def test_any_member_of_a_merged_class_is_scored_as_right():
    from lidar_perception.offline.training.camera.examples import Example
    from lidar_perception.offline.training.camera.scoring import pixel_confusion

    true = np.uint8([Merged.PLANT, Merged.PLANT, Merged.PLANT, Label.ROAD, UNKNOWN]).repeat(600)[None]
    found = np.uint8([Label.TERRAIN, Label.VEGETATION, Label.ROAD, Label.ROAD, Label.TERRAIN]).repeat(600)[None]
    iou = pixel_confusion([Example(None, true)], lambda rgb: found).iou()
    assert iou == pytest.approx({"terrain": 100, "vegetation": 50, "road": 50})


def test_the_restored_head_computes_what_its_bundle_does_and_keeps_that_in_training():
    import torch

    from lidar_perception.offline.training.camera import dinov2
    from lidar_perception.offline.training.camera.restoring import restored_head, unfold_norms

    bundle = load_bundle("", task=STRONG_TASK, default="camera_strong")
    torch.manual_seed(0)
    image = torch.randn(1, 3, 256, 256)
    patches = torch.randn(1, dinov2.CHANNELS, 16, 16)
    exported = CpuNetwork(bundle.graph, threads=1, exact=True)({"image": image.numpy(), "patches": patches.numpy()})
    head = restored_head(bundle)
    unfold_norms(head, [head.edges(image), patches])
    np.testing.assert_allclose(head(image, patches).detach(), exported["logits"], atol=0.02)
    head.train()
    head.narrow[0].eval()  # The dropout.
    np.testing.assert_allclose(head(image, patches).detach(), exported["logits"], atol=0.2)
