import json
import sys
from itertools import chain
from pathlib import Path

import pytest
import typer
from yards import write_yards

from lidar_perception.cli.app import build_app
from lidar_perception.inference.bundle import load_bundle, shipped_bundles
from lidar_perception.offline.training import loop
from lidar_perception.offline.training.segmentation.run_state import load_run

NOT_TRAINING = ("autolabel", "tools/", "export")
LAST_ROUND = [*["autolabel"] * 3, "tools/fill-labels", "autolabel", "train", "tools/average-with-start", "export"]


def training_of(steps):
    return " && ".join(f"lidar-perception {line}" for line in steps if not line.startswith(NOT_TRAINING))


@pytest.mark.slow
def test_it_continues_after_an_interruption_at_each_step(load, command, tmp_path, monkeypatch):
    script, calls, stops = load("train-model"), [], ["autolabel", "within train", "train", "export", "train"]
    recipe = {"train": [{"recordings": [write_yards(tmp_path / "labelled").name]}], "crops": 1, "steps": 2}
    inits = {"": None, "_places": "runs/lilanet", "_wide": "runs/places", "_views": "runs/three_rounds"}
    for ending, init in inits.items():
        name = f"lilanet{ending}"
        script.RECIPES[f"{name}.yaml"] = tmp_path / f"{name}.yaml"
        (tmp_path / f"{name}.yaml").write_text(json.dumps(recipe | {"init": init}))

    def one_step(work, *_):
        yield next(work)
        raise KeyboardInterrupt

    def call(line):
        calls.append(name := line.split()[0])
        with monkeypatch.context() as patch:
            if cut_short := stops[:1] == [f"within {name}"]:
                patch.setattr(loop, "_SAVE_EVERY_S", -1)
                patch.setattr(loop, "track", one_step)
            if name == "tools/average-with-start":
                load("average-with-start", *line.split()[1:]).main()
            if name in ("train", "export"):  # Labelling has tests of its own, and would download a model.
                assert bool((outcome := command(*line.split())).code) == cut_short, outcome.err
        if cut_short or stops[:1] == [name]:
            raise KeyboardInterrupt(stops.pop(0))

    script.call = call
    while stops:
        with pytest.raises(KeyboardInterrupt):
            script.train_model("lilanet")
    assert load_run(Path("runs/lilanet")).step == 2
    Path("models/lilanet").mkdir(parents=True)
    Path("models/lilanet/model.onnx").write_text("from an export that was killed while it moved its files in")
    for _ in range(2):
        script.train_model("lilanet")
    assert calls == [
        "autolabel",
        "autolabel",
        "train",
        "autolabel",
        "train",
        "train",
        "export",
        "autolabel",
        "train",
        "export",
        *LAST_ROUND,
    ]
    bundle = load_bundle("models/lilanet", task="segmentation", default="")
    assert bundle.metadata.command == training_of(script.STEPS["lilanet"])
    assert Path("runs/lilanet/curves.svg").exists()


def test_each_shipped_bundle_records_the_command_that_the_script_runs(load, tools):
    script = load("train-model")
    recorded = {
        file.parent.name: json.loads(file.read_text())["command"] for file in tools.parent.glob("models/*/*data.json")
    }
    assert recorded == {name: training_of(steps) for name, steps in script.STEPS.items()}
    assert all((tools.parent / source).is_file() for source in script.RECIPES.values())
    for line in chain(*script.STEPS.values()):
        if line.startswith("tools/"):
            assert (tools.parent / line.split()[0]).is_file()
            continue
        found, words = typer.main.get_command(build_app()), line.split()
        while hasattr(found, "commands"):
            found = found.commands[words.pop(0)]
        assert found.make_context("", words).params["out"]  # An unknown flag raises.


def test_the_last_round_alone_starts_from_the_shipped_weights(load, tools, tmp_path):
    script, calls = load("train-model", "lilanet", tmp_path, "--last-round"), []
    script.call = lambda line: calls.append(line.split()[0])
    script.forget_unknown_sensors = lambda _: None
    script.main()
    assert calls == LAST_ROUND
    weights = (tools.parent / "models/lilanet/weights.npz").read_bytes()
    assert (tmp_path / "runs/three_rounds/weights.npz").read_bytes() == weights


def test_no_shipped_bundle_vouches_for_an_unknown_sensor():
    assert not [name for bundle in shipped_bundles() for name in bundle.metadata.sensors if "unknown" in name]


def test_a_failing_command_ends_it_with_that_code(load, tmp_path, capfd):
    script = load("train-model", "camera", tmp_path)
    with pytest.raises(SystemExit, match="2"):
        script.main()
    assert "camera_semantics" in capfd.readouterr().err
    sys.argv[-1] = "nowhere"
    with pytest.raises(SystemExit, match="2"):
        script.main()
    assert "nowhere is not a folder" in capfd.readouterr().err
