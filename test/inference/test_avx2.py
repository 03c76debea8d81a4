"""Our INT8 kernels, against ONNX Runtime."""

import logging

import numpy as np
import pytest
from onnx import TensorProto, helper
from onnx_reference import reference_session
from small_bundles import CLASSES, SHAPES, assert_outputs_belong_to_the_caller, features, make_model

from lidar_perception.core.settings import InferenceSettings
from lidar_perception.inference import backends
from lidar_perception.inference.bundle import Bundle, Metadata, load_bundle
from lidar_perception.inference.calibration import Activation, Calibration, Input, read_calibration
from lidar_perception.inference.cpu import has_int8_instructions
from lidar_perception.inference.cpu_int8 import CpuInt8Network
from lidar_perception.inference.graphs import read_graph
from lidar_perception.inference.int8 import to_int8
from lidar_perception.kernels.versions import NUMBA_IS_TESTED

if not (NUMBA_IS_TESTED and has_int8_instructions()):
    pytest.skip("needs AVX2 and a tested numba", allow_module_level=True)

from lidar_perception.inference.avx2 import network as avx2_network
from lidar_perception.inference.avx2.network import Avx2Network, open_avx2

LILANET = load_bundle("", task="segmentation", default="lilanet")
CAMERA = load_bundle("", task="camera", default="camera")
INT8 = InferenceSettings(backend="cpu", precision="int8", threads=1)


def opened(folder, weight, after=(), **attributes):
    """A convolution and the nodes `after` it, behind a first layer that copies the inputs into bytes."""
    stem = np.eye(3, dtype=np.float32)[np.arange(weight.shape[1] * attributes.get("group", 1)) % 3, :, None, None]
    nodes = [
        helper.make_node("Conv", ["features", "stem"], ["copied"]),
        helper.make_node("Relu", ["copied"], ["bytes"]),
        helper.make_node("Conv", ["bytes", "weight", "bias"], ["sums" if after else "logits"], **attributes),
        *after,
    ]
    ports = [(name, TensorProto.FLOAT, [1, None, None, None]) for name in ("features", "logits")]
    constants = {"stem": stem, "weight": weight.astype(np.float32), "bias": np.arange(len(weight), dtype=np.float32)}
    constants["twice"] = np.float32([1, 1, 2, 2])
    bundle = Bundle(folder, Metadata(task="small", classes=CLASSES, input={}))
    graph = make_model(nodes, ports[:1], ports[1:], constants).SerializeToString()
    bundle.graph.write_bytes(graph)
    calibration = Calibration(
        graph_sha256="",
        inputs={"features": Input(dtype="float32", shapes=SHAPES["features"], quantiles=((0, 255),))},
        largest_activation=255,
        activations={"bytes": Activation(limit=255, signed=False)},
    )
    return open_avx2(bundle, calibration, threads=2), reference_session(graph)


@pytest.mark.parametrize("seed", range(24))
def test_any_convolution_is_exact_even_where_16_bits_would_overflow(tmp_path, seed):
    random = np.random.default_rng(seed)
    size = random.choice([1, 3, 5], 2)
    strides = random.integers(1, 3, 2)
    dilations = random.integers(1, 4, 2)
    weight = random.integers(-63, 64, (*random.integers(3, 40, 2), *size)) // random.choice([1, 8])
    weight[:, 0, 0, 0] = 63  # So the weights need no rounding.
    if seed % 3 == 0:
        weight[0] = 63
        weight[1] = -63
    network, reference = opened(
        tmp_path, weight, strides=strides.tolist(), dilations=dilations.tolist(), pads=[*size // 2 * dilations] * 2
    )
    for shape in ((1, 1), random.integers(1, [9, 450]), (1, 1)):
        image = {"features": random.integers(-100, 600, (1, 3, *shape)).clip(max=255).astype(np.float32)}
        np.testing.assert_array_equal(network(image)["logits"], reference(image)["logits"])


def _pool(output):
    return helper.make_node("MaxPool", ["sums"], [output], kernel_shape=[3, 3], strides=[2, 2], pads=[1] * 4)


def _resize(**attributes):
    return helper.make_node("Resize", ["sums", "", "twice"], ["logits"], **attributes)


@pytest.mark.parametrize(
    ("after", "taken"),
    [
        ([_pool("most"), helper.make_node("Relu", ["most"], ["logits"])], True),
        ([_resize(mode="linear")], True),
        ([helper.make_node("Add", ["sums", "bytes"], ["logits"])], True),
        ([_pool("logits")], False),
        ([_resize(mode="linear", coordinate_transformation_mode="align_corners")], False),
        ([_resize()], False),
        ([helper.make_node("Sigmoid", ["sums"], ["logits"])], False),
    ],
    ids=["pooled", "linear", "residual", "pooled without ReLU", "corners", "nearest", "sigmoid"],
)
def test_other_layers_are_exact_or_declined(tmp_path, after, taken):
    random = np.random.default_rng(0)
    weight = random.integers(-63, 64, (20, 20, 1, 1))
    weight[:, 0] = -63
    network, reference = opened(tmp_path, weight, after)
    assert bool(network) == taken
    for shape in [(1, 1), (4, 6), (5, 401)] * taken:
        image = {"features": random.integers(0, 256, (1, 3, *shape)).astype(np.float32)}
        np.testing.assert_allclose(network(image)["logits"], reference(image)["logits"], atol=0.01)


@pytest.mark.parametrize(
    ("shape", "attributes"),
    [((4, 4, 3, 3), {}), ((4, 4, 2, 2), {"pads": [1] * 4}), ((4, 2, 1, 1), {"group": 2})],
    ids=["unpadded", "even", "grouped"],
)
def test_other_convolutions_are_declined(tmp_path, shape, attributes):
    assert opened(tmp_path, np.ones(shape), **attributes)[0] is None


@pytest.mark.parametrize("shipped", [LILANET, CAMERA], ids=["lilanet", "camera"])
def test_a_network_is_as_near_to_its_floats_as_its_int8_graph_is_on_any_number_of_threads(shipped):
    calibration = read_calibration(shipped)
    ((name, shapes),) = calibration.shapes.items()
    sample = calibration.sample({name: (*shapes.usual[:2], 32, 224)})
    rounded = to_int8(read_graph(shipped.graph), calibration.activations, for_cpu=True, weight_bits=7)
    exact, expected = (
        reference_session(graph)(sample)["logits"]
        for graph in (shipped.graph.read_bytes(), rounded.SerializeToString())
    )
    network = Avx2Network(shipped, calibration, threads=1)
    found = network(sample)["logits"]
    assert np.linalg.norm(found - exact) < 1.1 * np.linalg.norm(expected - exact)
    network.threads = 4
    for _ in range(3):
        network({name: np.full_like(sample[name], np.nan)})
        assert np.array_equal(network(sample)["logits"], found)
    with pytest.raises(RuntimeError, match="do not fit"):
        network({name: sample[name][..., :200]})


@pytest.mark.parametrize(
    ("flags", "numba_is_tested", "kind"),
    [
        ({"avx2"}, True, Avx2Network),
        ({"avx2"}, False, CpuInt8Network),
        ({"avx2", "avx_vnni"}, True, CpuInt8Network),
        ({"avx2", "avx512bw"}, True, CpuInt8Network),
        ({"asimd"}, True, CpuInt8Network),
    ],
)
def test_other_cpus_and_numbas_get_openvino(monkeypatch, flags, numba_is_tested, kind):
    monkeypatch.setattr("lidar_perception.inference.cpu.cpu_flags", lambda: flags)
    monkeypatch.setattr(backends, "NUMBA_IS_TESTED", numba_is_tested)
    assert type(backends.open_network(LILANET, INT8)) is kind


@pytest.mark.parametrize("shipped", [LILANET, CAMERA], ids=["lilanet", "camera"])
def test_a_pass_of_the_check_is_remembered_until_the_code_changes(shipped, monkeypatch, tmp_path):
    checks = []
    check = avx2_network.int8_disagreement

    def counted_check(*arguments, **options):
        checks.append(check(*arguments, **options))
        return checks[-1]

    def checks_after_a_start():
        assert open_avx2(shipped, read_calibration(shipped), threads=1)
        return checks

    monkeypatch.setattr(avx2_network, "int8_disagreement", counted_check)
    monkeypatch.setattr(avx2_network, "_CODE_FOLDERS", (*avx2_network._CODE_FOLDERS, tmp_path))
    (tmp_path / "kernel.py").write_text("TILE = 6")
    assert checks_after_a_start() == [None]
    assert checks_after_a_start() == [None]
    (tmp_path / "kernel.py").write_text("TILE = 4")
    assert checks_after_a_start() == [None, None]


@pytest.mark.parametrize(
    ("name", "value"),
    [("weights._WORD_SPAN", 2**19), ("planning._INPUT_HEADROOM", 0.001)],
    ids=["sums overflow", "the input saturates"],
)
def test_kernels_that_miscompute_give_way_to_openvino(monkeypatch, caplog, engine_folder, name, value):
    monkeypatch.setattr(backends, "has_only_avx2", lambda: True)
    monkeypatch.setattr(f"lidar_perception.inference.avx2.{name}", value)
    assert type(backends.open_network(LILANET, INT8)) is CpuInt8Network
    (warning,) = (record.getMessage() for record in caplog.records if record.levelno == logging.WARNING)
    assert "AVX2 kernels miscompute" in warning
    assert not list(engine_folder.glob("*.passed"))


def test_outputs_belong_to_the_caller(tmp_path):
    network, _ = opened(tmp_path, np.ones((4, 3, 1, 1)))
    assert_outputs_belong_to_the_caller(network, features(), features(seed=1))


def test_other_networks_get_openvino(monkeypatch, bundle):
    monkeypatch.setattr(backends, "has_only_avx2", lambda: True)
    network = backends.open_network(bundle, INT8)
    assert type(network) is CpuInt8Network
    assert network(features())["logits"].shape == (1, 4, 16, 64)
