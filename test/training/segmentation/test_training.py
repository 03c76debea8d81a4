from itertools import islice

import numpy as np
import pytest
import torch
from clouds import cloud, courtyard, records, small_cloud, write_bag, xyz_columns

from lidar_perception import InputError, Pipeline, Settings, Sweep
from lidar_perception.classes import Label
from lidar_perception.training.segmentation import batches, trainer
from lidar_perception.training.segmentation.checkpoint import load_checkpoint
from lidar_perception.training.segmentation.loss import segmentation_loss
from lidar_perception.training.segmentation.recipe import Dataset, Recipe


def yard(wall_m):
    """Labelled as the shipped model never would, so that only learning can get it right."""
    xyz = courtyard(np.linspace(-15, 15, 16), np.arange(360) + 0.5, wall_m=wall_m).reshape(-1, 3)
    return xyz, np.where(xyz[:, 2] < -1.79, Label.TERRAIN, Label.RIDER)


@pytest.fixture
def labelled(tmp_path, monkeypatch):
    for name, size in {"CROPS": 2, "ROWS": 32, "COLUMNS": 64}.items():
        monkeypatch.setattr(batches, name, size)
    layout = "x:f4 y:f4 z:f4 label:u1"
    clouds = [cloud(records(layout, **xyz_columns(xyz), label=label)) for xyz, label in map(yard, (12, 25))]
    return write_bag(tmp_path / "labelled", [("/points", one) for one in clouds])


def test_a_trained_and_exported_model_has_learned(command, labelled, tmp_path):
    assert command("train", labelled, "--out", tmp_path / "run", "--steps", 100).code == 0
    assert command("export", tmp_path / "run", "--out", tmp_path / "bundle").code == 0
    xyz, label = yard(18)
    assert np.mean(Pipeline(Settings(model=str(tmp_path / "bundle"))).process(Sweep(xyz)).label == label) > 0.9
    assert "a finished run" in command("train", labelled, "--out", tmp_path / "run", "--steps", 100).err


def test_an_interrupted_run_ends_with_the_same_weights(labelled, tmp_path, monkeypatch):
    recipe = Recipe(train=(Dataset(recordings=(labelled.name,)),), steps=4)
    monkeypatch.setattr(trainer, "_SAVE_EVERY_S", -1)
    trainer.train(recipe, tmp_path, tmp_path / "whole", command="")

    def interrupted(steps, *_):
        yield from islice(steps, 2)
        raise KeyboardInterrupt

    with monkeypatch.context() as patch:
        patch.setattr(trainer, "track", interrupted)
        with pytest.raises(KeyboardInterrupt):
            trainer.train(recipe, tmp_path, tmp_path / "parts", command="")
    assert load_checkpoint(tmp_path / "parts").step == 2
    trainer.train(recipe, tmp_path, tmp_path / "parts", command="")
    torch.testing.assert_close(*(load_checkpoint(tmp_path / name).weights for name in ("whole", "parts")))


def test_mistakes_are_refused_before_training(command, labelled, tmp_path):
    plain = write_bag(tmp_path / "plain", [("/points", small_cloud())])
    assert "has no labels" in command("train", plain, "--out", tmp_path / "run").err
    assert "both training and validation" in command("train", labelled, "--validate", labelled, "--out", tmp_path).err


def test_a_checkpoint_cannot_run_code(tmp_path):
    class Payload:
        def __reduce__(self):
            return (tmp_path / "ran").touch, ()

    torch.save({"format_version": 1, "weights": Payload()}, tmp_path / "checkpoint.pt")
    with pytest.raises(InputError, match="not a LiLaNet checkpoint"):
        load_checkpoint(tmp_path)
    assert not (tmp_path / "ran").exists()


def test_any_allowed_class_is_right_and_unlabelled_pixels_do_not_count():
    logits = 30 * torch.eye(3).reshape(1, 3, 1, 3)
    assert segmentation_loss(logits, torch.tensor([[[0b001, 0b110, 0]]])) == pytest.approx(0, abs=1e-4)
    assert segmentation_loss(logits, torch.tensor([[[0b001, 0b101, 0]]])) > 5
