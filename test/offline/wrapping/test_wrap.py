import json

import numpy as np
import onnx
import pytest
import torch
import yaml
from rangenets import range_image, write_configs

from lidar_perception import Label, Pipeline, Settings, Sweep
from lidar_perception.core.sensor_presets import PRESETS
from lidar_perception.io.kitti import SEMANTIC_KITTI_IDS
from lidar_perception.offline.simulation.drive import simulate_sweeps
from lidar_perception.offline.wrapping.configs import read_input
from lidar_perception.offline.wrapping.graph import read_foreign_graph

NAMES = ["unlabeled", "road", "other-vehicle", "building"]
IMAGE = 16, 256, 16, -16
OUTPUTS = np.full(256, 3)
OUTPUTS[[Label.ROAD, Label.SIDEWALK, Label.TERRAIN]] = 1
OUTPUTS[[Label.SMALL_VEHICLE, Label.LARGE_VEHICLE]] = 2
pytestmark = pytest.mark.filterwarnings("ignore::DeprecationWarning")


class Small(torch.nn.Module):
    """Like CENet, it has an auxiliary output."""

    def __init__(self):
        super().__init__()
        self.hidden = torch.nn.Conv2d(5, 12, 3, padding=1)
        self.head = torch.nn.Conv2d(12, len(NAMES), 1)
        self.softmax = True

    def forward(self, image):
        hidden = torch.nn.functional.leaky_relu(self.hidden(image))
        return self.head(hidden).softmax(1) if self.softmax else self.head(hidden), hidden


def street(seed):
    """A street's returns, their true outputs, and their image with each pixel's point."""
    sweep = next(simulate_sweeps(PRESETS["VLP-16"], 1, seed=seed, skew=False))
    xyz, intensity = sweep.xyz[sweep.valid], sweep.intensity[sweep.valid] / np.nanmax(sweep.intensity)
    return Sweep(xyz, intensity), OUTPUTS[sweep.label[sweep.valid]], *range_image(xyz, intensity, *IMAGE)


@pytest.fixture(scope="module")
def network():
    torch.manual_seed(0)
    network = Small()
    _, truth, image, owner = street(1)
    target = torch.from_numpy(np.where(owner >= 0, truth[owner], 0))[None]
    optimiser = torch.optim.Adam(network.parameters(), 0.03)
    for _ in range(80):
        optimiser.zero_grad()
        torch.nn.functional.nll_loss(
            network(torch.from_numpy(image)[None])[0].add(1e-9).log(), target, ignore_index=0
        ).backward()
        optimiser.step()
    return network.eval()


def exported(network, folder, **options):
    """The arguments of `wrap` for a network."""
    torch.onnx.export(network, (torch.zeros(1, 5, *IMAGE[:2]),), folder / "model.onnx", dynamo=False, **options)
    return [folder / "model.onnx", *write_configs(folder, NAMES, *IMAGE), "--out", folder / "bundle"]


@pytest.mark.parametrize(
    ("softmax", "options"),
    [
        (True, {"opset_version": 9, "keep_initializers_as_inputs": True}),
        pytest.param(
            False,
            {"input_names": ["scores"], "dynamic_axes": {"scores": {0: "batch", 3: "columns"}}},
            marks=pytest.mark.slow,
        ),
    ],
)
def test_a_wrapped_network_labels_as_it_does_in_its_own_project(command, network, tmp_path, softmax, options):
    network.softmax = softmax
    assert (outcome := command("wrap", *exported(network, tmp_path, **options))).code == 0, outcome.err
    assert "other_vehicle (large_vehicle)" in outcome.out
    assert (tmp_path / "bundle/calibration.json").is_file()
    sweep, truth, image, owner = street(2)
    network.softmax = False
    logits = network(torch.from_numpy(image)[None])[0][0, 1:].detach()
    settings = Settings(model=str(tmp_path / "bundle"), inference={"precision": "fp32"}, realism={"enabled": False})
    with Pipeline(settings) as pipeline:
        result = pipeline.process(sweep)
        ids = pipeline.classes.ids_of(["road", "other_vehicle", "building"])
    seen = (owner >= 0) & (result.label[owner] > 0)
    assert np.mean(result.label[owner[seen]] == ids[logits.argmax(0).numpy()[seen]]) > 0.99
    assert np.median(abs(result.confidence[owner[seen]] - logits.softmax(0).amax(0).numpy()[seen])) < 0.01
    assert np.mean(result.label == ids[truth - 1]) > 0.7
    assert set(result.stixels.structure) == {0, 1}
    assert not any("wrapped" in each for each in result.warnings)


def change(path, edit):
    content = yaml.safe_load(path.read_text())
    edit(content)
    path.write_text(yaml.safe_dump(content))


def test_unknown_names_need_a_kind_and_semantickittis_ids_bring_its_terms(command, network, tmp_path):
    arguments = exported(network, tmp_path)
    kitti = {each: "any" for ids in SEMANTIC_KITTI_IDS.values() for each in ids}
    change(arguments[2], lambda data: data.update(labels=kitti | data["labels"] | {30: "Gazebo"}))
    refused = command("wrap", *arguments)
    assert (refused.code, "--kind gazebo=" in refused.err) == (2, True)
    assert not (tmp_path / "bundle").exists()
    assert command("wrap", *arguments, "--kind", "gazebo=construction").code == 0
    metadata = json.loads((tmp_path / "bundle/metadata.json").read_text())
    gazebo = {"name": "gazebo", "kind": "construction", "semantickitti": [30], "colour": [200, 0, 3]}
    assert {key: metadata["own_classes"][-1][key] for key in gazebo} == gazebo
    assert "non-commercial" in metadata["terms"]
    assert "--teacher-model" in command("adapt", tmp_path, "--init", tmp_path / "bundle", "--out", "adapted").err
    assert "exists already" in command("wrap", *arguments, "--kind", "gazebo=construction").err


def test_files_that_do_not_belong_together_are_refused(command, network, tmp_path):
    graph, architecture, data, *out = exported(network, tmp_path)
    assert "dataset" in command("wrap", graph, data, architecture, *out).err
    assert "ONNX" in command("wrap", data, architecture, data, *out).err
    change(architecture, lambda content: content["dataset"]["sensor"]["img_prop"].update(width=2048))
    assert (
        "(1, 5, 16, 256), but the YAML files describe (1, 5, 16, 2048)"
        in command("wrap", graph, architecture, data, *out).err
    )


def test_weights_in_a_file_of_their_own_move_into_the_graph(network, tmp_path):
    graph, architecture, *_ = exported(network, tmp_path)
    onnx.save(onnx.load(graph), graph, save_as_external_data=True, location="weights", size_threshold=0)
    stored = read_foreign_graph(graph, read_input(architecture), len(NAMES))
    assert all(tensor.raw_data for tensor in stored.graph.initializer)
