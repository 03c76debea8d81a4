import numpy as np
import onnx
import pytest
from onnx import TensorProto, helper, numpy_helper

from lidar_perception.core.classes import Label
from lidar_perception.core.errors import InputError
from lidar_perception.core.settings import Settings
from lidar_perception.offline.simulation.camera import photograph
from lidar_perception.offline.simulation.drive import Drive
from lidar_perception.stages.camera.segmenter import ImageSegmenter


def own_network(folder, *, ending="Identity", size=("h", "w"), classes=19):
    """Red is a car. Blue is a truck or a bus, each a little less likely than road."""
    weight = np.zeros((classes, 3, 1, 1), np.float32)
    weight[13, 0] = 4
    weight[[14, 15], 2] = 4
    weight[0, 2] = 4.1
    options = {"Softmax": {"axis": 1}, "ArgMax": {"axis": 1}}.get(ending, {})
    nodes = [helper.make_node("Conv", ["x", "weight"], ["z"]), helper.make_node(ending, ["z"], ["y"], **options)]
    image = helper.make_tensor_value_info("x", TensorProto.FLOAT, [1, 3, *size])
    result = helper.make_tensor_value_info("y", TensorProto.INT64 if ending == "ArgMax" else 1, [None] * 4)
    graph = helper.make_graph(nodes, "own", [image], [result], [numpy_helper.from_array(weight, "weight")])
    onnx.save(helper.make_model(graph, opset_imports=[helper.make_opsetid("", 17)]), folder / "own.onnx")
    return ImageSegmenter(Settings(camera={"model": str(folder / "own.onnx")}))


@pytest.mark.parametrize(
    ("ending", "size", "blue"),
    [
        ("Identity", ("h", "w"), Label.LARGE_VEHICLE),
        ("Softmax", (32, 64), Label.LARGE_VEHICLE),
        ("ArgMax", (32, 64), Label.ROAD),
    ],
)
def test_the_users_cityscapes_network(tmp_path, ending, size, blue):
    rgb = np.zeros((60, 100, 3), np.uint8)
    rgb[:, :50, 0] = rgb[:, 50:, 2] = 255
    label, confidence = own_network(tmp_path, ending=ending, size=size).segment(rgb)
    assert (label[0, 0], label[0, -1]) == (Label.SMALL_VEHICLE, blue)
    assert ending == "ArgMax" or confidence[0, -1] / 255 == pytest.approx(0.6, abs=0.03)


def test_unsuitable_networks_are_named(tmp_path):
    with pytest.raises(InputError, match="not 19 classes"):
        own_network(tmp_path, classes=21, size=(8, 8)).segment(np.zeros((8, 8, 3), np.uint8))
    (tmp_path / "text.onnx").write_text("no graph")
    for name, cause in (("text.onnx", "not a readable ONNX"), ("absent.onnx", "does not exist"), ("", "not a model")):
        with pytest.raises(InputError, match=cause):
            ImageSegmenter(Settings(camera={"model": str(tmp_path / name)}))


def test_a_bare_graph_does_not_fall_back_from_tensorrt():
    with pytest.raises(InputError, match="no calibration"):
        ImageSegmenter(Settings(camera={"model": "own.onnx"}, inference={"backend": "tensorrt"}))


def test_the_shipped_model_reads_an_unseen_simulated_street():
    rgb, truth = photograph(Drive(3), 0.5)
    label = ImageSegmenter(Settings()).segment(rgb).label
    rows, columns = (((np.arange(n) + 0.5) * m / n).astype(int) for n, m in zip(truth.shape, label.shape, strict=True))
    assert np.mean(label[rows][:, columns] == truth) > 0.85


def test_the_rows_above_the_lidar_are_skipped_and_the_rest_stays_in_place():
    rgb = photograph(Drive(3), 0.5)[0]
    segmenter = ImageSegmenter(Settings())
    whole = segmenter.segment(rgb).label
    cropped = segmenter.segment(rgb, 0.35).label
    assert not cropped[: len(whole) // 4].any()
    assert np.mean((whole == cropped)[len(whole) * 35 // 100 :]) > 0.9
