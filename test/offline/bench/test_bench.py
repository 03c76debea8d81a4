import builtins
import json
import os
import platform
from functools import partial

import numpy as np
import onnx
import pytest
import torch

from lidar_perception.core.installation import shipped
from lidar_perception.core.sensor_presets import PRESETS
from lidar_perception.offline.bench.ground import GroundScore
from lidar_perception.offline.bench.memory import peak_mb
from lidar_perception.offline.simulation.bag import write_drive
from lidar_perception.offline.training.segmentation.network import build_network

PEER_MODULES = ("kiss_icp", "pypatchworkpp", "fpsample", "torch")


def test_without_peers_or_recording_our_stages_are_timed_and_the_missing_named(command, monkeypatch):
    def import_without_peers(name, scope=None, *others, real=builtins.__import__, **options):
        if name.startswith(PEER_MODULES) and (scope or {}).get("__package__") == "lidar_perception.offline.bench":
            raise ModuleNotFoundError(name)
        return real(name, scope, *others, **options)

    monkeypatch.setattr(builtins, "__import__", import_without_peers)
    done = command("bench", "--sweeps", 2, "--sensor", "VLP-16")
    assert done.code == 0
    assert done.out.startswith("2 simulated sweeps of VLP-16")
    assert done.out.count(" ms") == 2 * 9
    assert "not installed: kiss-icp, pypatchworkpp, fpsample, torch." in done.out


def test_peers_are_compared_on_a_labelled_recording_without_motion(command, tmp_path, request):
    request.addfinalizer(partial(torch.set_num_threads, torch.get_num_threads()))
    for module in PEER_MODULES:
        if "SKIPPED_LIST" not in os.environ or platform.machine() != "x86_64":  # There, `make` has installed them.
            pytest.importorskip(module)
    write_drive(tmp_path / "drive", sensor=PRESETS["VLP-16"], sweeps=1, seed=0, truth=tmp_path / "truth")
    figures = json.loads(command("bench", tmp_path / "truth", "--sweeps", 1, "--json").out)
    peers = {stage: len(entry["peers"]) for stage, entry in figures["stages"].items()}
    assert peers == {
        "deskew": 1,
        "network": 1,
        "segmentation": 1,
        "stixels": 1,
        "driving": 0,
        "map": 0,
        "sampling": 1,
        "realism": 0,
        "lidar": 2,
    }
    lidar = figures["stages"]["lidar"]
    theirs_ms = sum(peer["median_ms"] for peer in lidar["peers"])
    assert lidar["speedup"] == pytest.approx(theirs_ms / lidar["median_ms"], abs=0.02)
    assert [f1 > 70 for f1 in figures["ground_f1"].values()] == [True, True]


def test_a_recording_of_tiny_clouds_is_refused(command, tmp_path):
    np.ones((999, 4), np.float32).tofile(tmp_path / "tiny.bin")
    done = command("bench", tmp_path / "tiny.bin")
    assert done.code == 2
    assert "has 1000 returns" in done.err


def test_the_pytorch_peer_has_the_shipped_networks_layers():
    graph = onnx.load(shipped("models/lilanet") / "model.onnx").graph
    theirs = [tuple(weight.dims) for weight in graph.initializer if len(weight.dims) == 4]
    metadata = json.loads((shipped("models/lilanet") / "metadata.json").read_text())
    layers = build_network("compact", len(metadata["input"]["channels"]), len(metadata["classes"])).modules()
    assert sorted(theirs) == sorted(tuple(each.weight.shape) for each in layers if isinstance(each, torch.nn.Conv2d))


def test_the_ground_score_leaves_out_unlabelled_points():
    score = GroundScore()
    assert score.f1 is None
    score.add(np.array([1, 1, 1, 0, 1, 1, 0], bool), np.array([1, 2, 12, 1, 8, 0, 5], np.uint8))
    assert score.f1 == 75


def test_the_peak_holds_memory_that_is_freed_again():
    peak = peak_mb(lambda: np.ones(80_000_000, np.uint8).sum())
    if peak is None:
        pytest.skip("this system does not reset the peak")
    assert peak == pytest.approx(80, abs=10)
