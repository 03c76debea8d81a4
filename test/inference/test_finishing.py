import numpy as np
import onnx
import pytest
from hypothesis import given
from hypothesis import strategies as st
from onnx import TensorProto, helper
from onnx_reference import reference_session
from small_bundles import encoder_decoder, features, make_model, write_bundle

from lidar_perception.core.errors import InputError
from lidar_perception.inference.calibration import Activation, read_calibration
from lidar_perception.inference.fp16 import to_fp16
from lidar_perception.inference.graphs import attribute, constants, read_graph
from lidar_perception.inference.int8 import least_error_limit, quantised_groups, to_int8

IMAGE = [("features", TensorProto.FLOAT, [1, 3, "rows", "columns"])]


def test_finishing_keeps_the_function_and_lowers_the_ir_version(bundle):
    assert onnx.load(bundle.graph).ir_version == 8
    before, after = (
        reference_session(graph)(features())["logits"]
        for graph in (encoder_decoder().SerializeToString(), bundle.graph.read_bytes())
    )
    assert np.array_equal(before, after)


@pytest.mark.parametrize(
    ("node", "opset", "message"),
    [
        (helper.make_node("NonZero", ["features"], ["out"]), 17, "NonZero"),
        (helper.make_node("Relu", ["features"], ["out"]), 21, "opset 21"),
        (helper.make_node("Resize", ["features", "", "scales"], ["out"], mode="cubic"), 17, "cubic Resize"),
        (helper.make_node("Squeeze", ["features", "features"], ["out"]), 17, "computed axes"),
    ],
)
def test_what_tensorrt_cannot_parse_is_refused(tmp_path, node, opset, message):
    model = make_model([node], IMAGE, [("out", TensorProto.FLOAT, ["size"])], {"scales": np.ones(4, "f")}, opset)
    with pytest.raises(InputError, match=message):
        write_bundle(tmp_path, model)


def test_unusable_samples_and_ranges_are_refused(tmp_path):
    with pytest.raises(InputError, match="nothing to calibrate"):
        write_bundle(tmp_path, samples=[])
    with pytest.raises(InputError, match="NaN"):
        write_bundle(tmp_path, encoder_decoder(gain=1e12))
    with pytest.raises(ValueError, match="needs a shape range"):
        write_bundle(tmp_path, shapes=None)


def test_the_synthetic_sample_has_each_channels_range(tmp_path):
    inputs = {"features": features()["features"] * np.float32([1, 10, 0])[:, None, None] + 5}
    sample = read_calibration(write_bundle(tmp_path, samples=[inputs])).sample()["features"]
    assert (sample.shape, sample.dtype) == ((1, 3, 16, 64), np.float32)
    assert sample.std(axis=(0, 2, 3)) == pytest.approx([1, 10, 0], rel=0.4)


def test_joined_tensors_share_a_scale_and_the_input_stays_float(bundle):
    groups = sorted(map(sorted, quantised_groups(read_graph(bundle.graph))))
    assert groups == [["deep", "joined", "resized", "skip", "spread"], ["low"]]


def test_with_seven_bit_weights_no_two_products_overflow_sixteen_bits(bundle):
    model = to_int8(read_graph(bundle.graph), read_calibration(bundle).activations, for_cpu=True, weight_bits=7)
    values = constants(model)
    pairs = [node for node in model.graph.node if node.op_type == "QuantizeLinear" and node.input[0] in values]
    weights = [
        np.moveaxis(values[node.input[0]], attribute(node, "axis", 1), -1) / values[node.input[1]] for node in pairs
    ]
    largest = [np.abs(each).round().max() for each in weights]
    assert largest == [63] * len(pairs) != []
    assert 2 * 255 * max(largest) < 2**15


@pytest.mark.parametrize("for_cpu", [False, True])
def test_every_layer_gets_quantised_data_and_weights(bundle, for_cpu):
    activations = read_calibration(bundle).activations | {"features": Activation(limit=3, signed=True)}
    model = to_int8(read_graph(bundle.graph), activations, for_cpu=for_cpu)
    onnx.checker.check_model(model, full_check=True)
    maker = {node.output[0]: node.op_type for node in model.graph.node}
    sources = [{maker.get(name) for name in node.input[:2]} for node in model.graph.node if "Conv" in node.op_type]
    assert sources == [{"DequantizeLinear"}] * 4 + [{"Concat", None} if for_cpu else {"DequantizeLinear"}]
    assert any(tensor.data_type == TensorProto.UINT8 for tensor in model.graph.initializer) == for_cpu


@given(seed=st.integers(0, 1000), freedom=st.integers(2, 30), scale=st.floats(1e-3, 1e3))
def test_the_limit_is_as_good_as_one_found_by_trying(seed, freedom, scale):
    values = np.random.default_rng(seed).standard_t(freedom, 5000) * scale

    def error(limit):
        return np.mean((np.round(values.clip(-limit, limit) / limit * 127) * limit / 127 - values) ** 2)

    best = min(error(limit) for limit in np.abs(values).max() * np.linspace(0.2, 1, 40))
    assert error(least_error_limit(values)) < 1.15 * best


def test_fp16_rounds_each_layer_but_not_arithmetic_on_shapes():
    nodes = [
        helper.make_node("Conv", ["features", "one"], ["copy"]),
        helper.make_node("Add", ["copy", "large"], ["raised"]),
        helper.make_node("Sub", ["raised", "large"], ["lowered"]),
        helper.make_node("Shape", ["lowered"], ["shape"]),
        helper.make_node("Cast", ["shape"], ["sizes"], to=TensorProto.FLOAT),
        helper.make_node("Add", ["sizes", "large"], ["more"]),
    ]
    outputs = [("lowered", TensorProto.FLOAT, [1, 1, "rows", "columns"]), ("more", TensorProto.FLOAT, [4])]
    model = make_model(nodes, IMAGE, outputs, {"one": np.ones((1, 3, 1, 1), "f"), "large": np.array(2048, "f")})
    found = reference_session(to_fp16(model).SerializeToString())({"features": np.full((1, 3, 1, 2049), 0.25, "f")})
    assert not found["lowered"].any()
    assert found["more"][3] == 4097


@pytest.mark.parametrize(("unit", "quantised"), [(1, True), (1000, False)])
def test_the_input_is_quantised_only_if_its_channels_can_share_a_scale(tmp_path, unit, quantised):
    units = np.float32([1, 1, unit])[:, None, None]
    weights = np.float32([[1, 0, 0], [0, 1, 0], [0, 0, 1], [-1, -1, -1]])[..., None, None] / units
    node = helper.make_node("Conv", ["features", "weights"], ["out"])
    output = ("out", TensorProto.FLOAT, [1, 4, "r", "c"])
    sample = {"features": np.clip(features()["features"] * 9, -1, 1) * units}
    sample["features"] *= np.float32([1, 0.8, 0.6])[:, None, None]
    bundle = write_bundle(tmp_path, make_model([node], IMAGE, [output], {"weights": weights}), [sample])
    assert ("features" in read_calibration(bundle).activations) == quantised
