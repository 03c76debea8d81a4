"""Runs that the first release left unfinished go on as if nothing had happened."""

from contextlib import contextmanager
from itertools import islice

import numpy as np
import pytest
import torch
from yards import write_yards, yard

from lidar_perception import InputError, Pipeline, Settings, Sweep
from lidar_perception.offline.training import loop
from lidar_perception.offline.training.camera import crops
from lidar_perception.offline.training.camera.examples import Example
from lidar_perception.offline.training.camera.fitting import fit
from lidar_perception.offline.training.camera.networks import SmallNetwork
from lidar_perception.offline.training.checkpoint import Checkpoint, load_checkpoint
from lidar_perception.offline.training.segmentation import batches, start
from lidar_perception.offline.training.segmentation.export import export
from lidar_perception.offline.training.segmentation.recipe import Recipe
from lidar_perception.offline.training.segmentation.run_state import load_run
from lidar_perception.offline.training.segmentation.trainer import train
from lidar_perception.offline.training.segmentation.weights import network_of
from lidar_perception.stages.segmentation import features


@contextmanager
def interrupted_after(steps):
    def some(work, *_):
        yield from islice(work, steps)
        raise KeyboardInterrupt

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(loop, "_SAVE_EVERY_S", -1)
        patch.setattr(loop, "track", some)
        with pytest.raises(KeyboardInterrupt):
            yield


def test_a_released_segmentation_run_continues(tmp_path, monkeypatch):
    monkeypatch.setattr(batches, "ROWS", 16)
    monkeypatch.setattr(batches, "COLUMNS", 64)
    recipe = Recipe(train=[{"recordings": [write_yards(tmp_path / "labelled").name]}], crops=1, steps=4)
    parts, whole = (tmp_path / name / "checkpoint.pt" for name in ("parts", "whole"))
    with interrupted_after(2):
        train(recipe, tmp_path, parts.parent, command="")
    saved = load_checkpoint(parts, "segmentation", remedy="")
    released = {"format_version": 1, "recipe": saved.recipe, "metadata": saved.extras["metadata"]}
    released |= {"weights": saved.weights, "samples": saved.extras["samples"], "optimiser": saved.optimiser}
    torch.save(released | {"kept": {}, "losses": [7.0, 8.0], "mious": {}, "temperature": 1.0, "finished": False}, parts)
    for file in (parts, whole):
        train(recipe, tmp_path, file.parent, command="")
    resumed, straight = (load_checkpoint(file, "segmentation", remedy="") for file in (parts, whole))
    assert resumed.losses == [7.0, 8.0, *straight.losses[2:]]
    torch.testing.assert_close(resumed.weights, straight.weights, rtol=0, atol=0)


def test_a_model_of_the_first_input_version_goes_on_runs_and_is_fine_tuned(tmp_path, monkeypatch):
    monkeypatch.setattr(batches, "ROWS", 16)
    recipe = Recipe(train=[{"recordings": [write_yards(tmp_path / "labelled").name]}], crops=1, columns=64, steps=3)
    with monkeypatch.context() as patch, interrupted_after(2):
        patch.setattr(features, "VERSION", 1)
        patch.setattr(start, "channels_of", lambda _: features.CHANNELS_BY_VERSION[1])
        train(recipe, tmp_path, tmp_path / "old", command="")
    assert train(recipe, tmp_path, tmp_path / "old", command="").input["version"] == 1
    export(tmp_path / "old", tmp_path / "bundle")
    with Pipeline(Settings(model=str(tmp_path / "bundle"), inference={"precision": "fp32"})) as pipeline:
        assert pipeline.process(Sweep(yard(12)[0])).label.all()
    old = load_run(tmp_path / "old")
    tuned, metadata = start.starting_point(recipe.model_copy(update={"init": "old"}), tmp_path, "")
    inputs = torch.randn(1, len(metadata.input["channels"]), 16, 64)
    torch.testing.assert_close(tuned.eval()(inputs), network_of(old.metadata, old.weights).eval()(inputs[:, :12]))


def test_a_released_camera_run_continues(tmp_path, monkeypatch):
    monkeypatch.setattr(crops, "_SMALL_CROP", (32, 32))
    rng = np.random.default_rng(0)
    file = tmp_path / "parts.pt"
    example = Example(rng.integers(255, size=(192, 640, 3), dtype=np.uint8), rng.integers(1, 4, (192, 640), np.uint8))

    def trained(checkpoint):
        torch.manual_seed(0)
        network = SmallNetwork()
        fit(network, crops.ImageCrops([example]), 4, checkpoint)
        return network.state_dict()

    with interrupted_after(2):
        trained(file)
    saved = load_checkpoint(file, "camera", remedy="")
    torch.save((2, saved.weights, saved.optimiser[0]), file)
    torch.testing.assert_close(trained(file), trained(tmp_path / "whole.pt"), rtol=0, atol=0)
    assert len(load_checkpoint(file, "camera", remedy="").losses) == 2


def test_what_cannot_be_continued_is_named(tmp_path):
    file = tmp_path / "checkpoint.pt"
    for cause, write in {
        "does not exist. Do this": lambda: None,
        "a realism checkpoint, not a camera one. Do this": lambda: Checkpoint("realism", 0, {}, []).save(file),
        "not a camera checkpoint. Do this": lambda: file.write_bytes(file.read_bytes()[:200]),
        "is not a camera checkpoint": lambda: torch.save(torch.nn.Linear(1, 1).state_dict(), file),
        "format version 3": lambda: torch.save({"format_version": 3}, file),
    }.items():
        write()
        with pytest.raises(InputError, match=cause):
            load_checkpoint(file, "camera", remedy="Do this.")
