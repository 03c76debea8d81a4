import csv
import json
import os
import signal
import subprocess
import sys
import time
from xml.etree import ElementTree

import numpy as np
import pytest
import torch
from clouds import small_cloud, write_bag
from yards import write_sequence, write_yards, yard

from lidar_perception import InputError, Pipeline, Settings, Sweep
from lidar_perception.core.classes import Label
from lidar_perception.core.sensor_presets import PRESETS
from lidar_perception.offline.simulation.bag import write_drive
from lidar_perception.offline.training.distributed import ProcessGroup
from lidar_perception.offline.training.segmentation import batches
from lidar_perception.offline.training.segmentation.recipe import Recipe
from lidar_perception.offline.training.segmentation.run_state import load_run
from lidar_perception.offline.training.segmentation.trainer import train
from lidar_perception.report.curves import write_curves

FP32 = {"inference": {"precision": "fp32"}, "realism": {"enabled": False}}


@pytest.fixture
def labelled(tmp_path):
    return write_yards(tmp_path / "labelled")


def recipe_of(**keys):
    return Recipe.model_validate({"train": [{"recordings": ["labelled"]}], "crops": 1} | keys)


@pytest.mark.slow
def test_from_a_recording_without_labels_to_a_model_that_has_learned(command, tmp_path, monkeypatch):
    monkeypatch.setattr(batches, "ROWS", 16)
    monkeypatch.chdir(tmp_path)
    write_drive(tmp_path / "seen", sensor=PRESETS["VLP-16"], sweeps=8, seed=3, camera=True)
    write_drive(tmp_path / "new", sensor=PRESETS["VLP-16"], sweeps=2, seed=4, truth=tmp_path / "truth")
    for line in (
        "autolabel seen --out labelled --camera-model small",
        "train labelled/seen --out run --steps 150",
        "export run --out bundle",
        "run new --model bundle --out result",
    ):
        assert (outcome := command(*line.split())).code == 0, outcome.err
    scores = json.loads(command("evaluate", "result", "truth", "--json").out)
    confusion = np.array(scores["confusion"])
    assert np.trace(confusion) > 1.5 * confusion.sum(axis=1).max()  # Against always naming the commonest class.
    assert scores["iou"]["road"] > 50
    assert scores["iou"]["small_vehicle"] > 50
    assert scores["levels"][0]["miou"] > 80
    assert "a finished run" in command("train", "labelled/seen", "--out", "run", "--steps", 150).err


def test_fine_tuning_the_shipped_model_keeps_what_it_knows_and_its_terms(command, labelled, tmp_path, small_crops):
    assert command("train", labelled, "--init", "shipped", "--out", tmp_path / "run", "--steps", 1).code == 0
    assert command("export", tmp_path / "run", "--out", tmp_path / "bundle").code == 0
    tuned, shipped = (Pipeline(Settings(model=model, **FP32)) for model in (str(tmp_path / "bundle"), ""))
    sweep = Sweep(yard(18)[0])
    assert np.mean(tuned.process(sweep).label == shipped.process(sweep).label) > 0.8
    metadata = json.loads((tmp_path / "bundle/metadata.json").read_text())
    assert "non-commercial" in metadata["terms"]
    assert "SemanticKITTI" in {source["name"] for source in metadata["data"]}
    other = command("train", labelled, "--init", tmp_path / "bundle", "--network", "slim", "--out", tmp_path / "next")
    assert "compact network" in other.err


@pytest.mark.slow
def test_own_classes_come_out_with_their_names_and_stixel_structure(command, tmp_path, small_crops):
    (tmp_path / "map.yaml").write_text(
        "classes:\n"
        "  - {name: gravel, kind: terrain, labels: [200], semantickitti: [44]}\n"
        "  - {name: hedge, kind: vegetation, labels: [1], semantickitti: [259]}\n"
        "  - {name: person}\n"
    )
    bag = write_yards(tmp_path / "bag", ground=200, wall=1)
    # A yard looks alike all round, so a doubtful beam is lost whole, and is a fifth of the ground. The unseen wall at
    # 16 m therefore needs a like one in training, with the same last beam on the ground and the same first on the wall.
    folder = write_sequence(tmp_path / "00", (15, 21), ground=44, wall=259)
    assert "not our class ids" in command("train", bag, "--out", tmp_path / "run").err
    flags = "--classes", tmp_path / "map.yaml", "--steps", 80, "--out", tmp_path / "run"
    assert command("train", bag, folder, *flags).code == 0
    assert command("export", tmp_path / "run", "--out", tmp_path / "bundle").code == 0
    new = write_sequence(tmp_path / "01", (16,), ground=44, wall=259)
    assert command("run", new, "--model", tmp_path / "bundle", "--out", tmp_path / "result").code == 0
    in_our_ids = write_yards(tmp_path / "ours", (18,), "/lidar_perception/points", wall=Label.VEGETATION)
    iou = json.loads(command("evaluate", tmp_path / "result", new, "--json").out)["iou"]
    assert set(iou) == {"gravel", "hedge"}
    assert min(iou.values()) > 85
    assert set(json.loads((tmp_path / "result/summary.json").read_text())["class_percent"]) >= set(iou)
    recipe = recipe_of(
        train=[{"recordings": ["bag"]}], init="run", steps=1, validation={"ours": {"recordings": [str(in_our_ids)]}}
    )
    scores = train(recipe, tmp_path, tmp_path / "more", command="").scores
    assert set(scores["ours"]["iou"]) == {"terrain", "vegetation"}
    stixels = Pipeline(Settings(model=str(tmp_path / "bundle"), **FP32)).process(Sweep(yard(16)[0])).stixels
    assert set(zip(stixels.label.tolist(), stixels.structure.tolist(), strict=True)) == {(32, 0), (33, 1)}


@pytest.mark.slow
def test_a_hierarchical_model_says_vehicle_where_the_labels_disagree(command, tmp_path, small_crops):
    any_vehicle = np.random.default_rng(0).choice([5, 6, 7], 16 * 360, p=[0.42, 0.42, 0.16])  # Even, once weighted.
    write_yards(tmp_path / "labelled", wall=any_vehicle)
    recipe = recipe_of(steps=150, loss={"dice": 0, "hierarchy": {"weighting": "ancestors_by_distance"}})
    train(recipe, tmp_path, tmp_path / "run", command="")
    assert command("export", tmp_path / "run", "--out", tmp_path / "bundle").code == 0
    xyz, label = yard(12)
    result = Pipeline(Settings(model=str(tmp_path / "bundle"), **FP32)).process(Sweep(xyz))
    assert np.mean(result.label[label == Label.RIDER] == Label.VEHICLE) > 0.6
    assert np.mean(result.label[label == Label.TERRAIN] == Label.TERRAIN) > 0.6


def test_the_best_weights_are_kept_calibrated_and_drawn(labelled, tmp_path, small_crops):
    write_yards(tmp_path / "contrary", (18,), ground=Label.ROAD, wall=Label.TERRAIN)
    half_wrong = write_yards(tmp_path / "half", (18,), wall=np.resize([Label.RIDER, Label.POLE], 16 * 360))
    held_out = {
        "validation": {"<contrary>": {"recordings": ["contrary"]}},
        "calibration": [{"recordings": [str(half_wrong)]}],
    }
    recipe = recipe_of(steps=60, validations=12, **held_out)
    scores = train(recipe, tmp_path, tmp_path / "run", command="", on_save=write_curves).scores
    with (tmp_path / "run/curves.csv").open() as file:
        rows = list(csv.DictReader(file))
    mious = [float(row["miou <contrary>"]) for row in rows if row["miou <contrary>"]]
    assert len(mious) == 12
    assert scores["<contrary>"]["miou"] == pytest.approx(max(mious), abs=0.2)
    assert float(rows[-1]["loss"]) < float(rows[0]["loss"]) / 2
    assert len(ElementTree.parse(tmp_path / "run/curves.svg").findall(".//{*}polyline")) == 2


@pytest.mark.slow
def test_a_killed_run_ends_with_the_same_weights_and_another_seed_does_not(command, labelled, tmp_path):
    write_yards(tmp_path / "other", (18,))
    recipe = recipe_of(steps=24, columns=64, validations=6, validation={"other": {"recordings": ["other"]}})
    (tmp_path / "recipe.json").write_text(recipe.model_dump_json())
    line = "train", "--recipe", tmp_path / "recipe.json", "--data", tmp_path, "--out"
    apart = sys.executable, "-m", "lidar_perception", *line  # Other tests change this process's number of threads.
    with subprocess.Popen([*apart, tmp_path / "parts"]) as process:
        while process.poll() is None and not (tmp_path / "parts/checkpoint.pt").exists():
            time.sleep(0.005)
        process.send_signal(signal.SIGKILL)
    killed_at = load_run(tmp_path / "parts").step
    assert 0 < killed_at < 24
    assert "other settings" in command(*line, tmp_path / "parts", "--seed", 1).err
    continued = subprocess.run([*apart, tmp_path / "parts"], capture_output=True, text=True, check=True)
    assert f"Continuing from step {killed_at}." in continued.stderr  # Starting over would give the same weights too.
    subprocess.run([*apart, tmp_path / "whole"], check=True)
    assert command(*line, tmp_path / "seed", "--seed", 1, "--steps", 1).code == 0
    parts, whole, seed = (load_run(tmp_path / name) for name in ("parts", "whole", "seed"))
    torch.testing.assert_close(parts.weights, whole.weights, rtol=0, atol=0)
    assert parts.losses == whole.losses
    assert seed.losses[0] != pytest.approx(whole.losses[0], rel=1e-3)


@pytest.mark.slow
def test_two_processes_of_torchrun_train_one_model(labelled, tmp_path):
    alone = ["unshare", "--map-root-user", "--net"]
    if subprocess.run([*alone, "true"], check=False).returncode:
        pytest.skip("network namespaces are not allowed here")
    recipe = recipe_of(
        steps=30, validations=1, validation={"other": {"recordings": [write_yards(tmp_path / "other", (18,)).name]}}
    )
    (tmp_path / "recipe.json").write_text(recipe.model_dump_json())
    launch = (
        "import fcntl, socket, struct; fcntl.ioctl(socket.socket(), 0x8914, struct.pack('16sH22x', b'lo', 1));"
        "from torch.distributed.run import main; main()"  # torchrun, after `ip link set lo up`.
    )
    flags = "--nproc-per-node 2 --master-addr 127.0.0.1 -m lidar_perception train --recipe recipe.json --out group"
    environment = os.environ | {"GLOO_SOCKET_IFNAME": "lo"}
    command = [*alone, sys.executable, "-c", launch, *flags.split()]
    done = subprocess.run(
        command, cwd=tmp_path, env=environment, capture_output=True, text=True, timeout=300, check=False
    )
    assert done.returncode == 0, done.stderr
    assert done.stdout.count("Next:") == 1
    train(recipe, tmp_path, tmp_path / "single", command="")
    group, single = (load_run(tmp_path / name) for name in ("group", "single"))
    assert group.metadata.scores["other"]["miou"] > 70
    # The leader sees the same batches in both runs, so only the other process's gradients can part them.
    assert group.losses[0] == pytest.approx(single.losses[0], rel=1e-3)
    assert group.losses[1] != pytest.approx(single.losses[1], rel=1e-3)


def test_half_precision_scales_the_loss_and_learns(labelled, tmp_path, small_crops, monkeypatch):
    monkeypatch.setattr(ProcessGroup, "reduced_precision", lambda _: torch.float16)
    train(recipe_of(steps=25), tmp_path, tmp_path / "run", command="")
    losses = load_run(tmp_path / "run").losses
    assert np.mean(losses[-3:]) < losses[0] / 2


def test_mistakes_are_refused_before_training(command, labelled, tmp_path):
    plain = write_bag(tmp_path / "plain", [("/points", small_cloud())])
    other = write_yards(tmp_path / "other")
    for cause, flags in {
        "has no labels": [plain],
        "both training and validation": [labelled, "--validate", labelled],
        "both validation and calibration": [labelled, "--validate", other, "--calibrate", other],
        "'compact', 'base'": [labelled, "--network", "tiny"],
        "no class map": [labelled, "--classes", "kitti"],
        "does not exist": [labelled, "--init", tmp_path / "nowhere"],
        "replace the weights": [labelled, "--init", tmp_path / "run", "--overwrite"],
    }.items():
        outcome = command("train", *flags, "--out", tmp_path / "run")
        assert (outcome.code, cause in outcome.err) == (2, True), outcome.err


def test_a_checkpoint_cannot_run_code(tmp_path):
    class Payload:
        def __reduce__(self):
            return (tmp_path / "ran").touch, ()

    torch.save({"format_version": 1, "weights": Payload()}, tmp_path / "checkpoint.pt")
    with pytest.raises(InputError, match="not a segmentation checkpoint"):
        load_run(tmp_path)
    assert not (tmp_path / "ran").exists()
