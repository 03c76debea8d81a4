"""The last step of every export: check the graph and write its calibration."""

from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path

import numpy as np
import onnx

from lidar_perception.core.arrays import Array
from lidar_perception.core.documents import read_document
from lidar_perception.core.errors import InputError
from lidar_perception.inference.agreement import labels_of
from lidar_perception.inference.bundle import CALIBRATION_FILE, METADATA_FILE, Bundle, Metadata, ShapeRange
from lidar_perception.inference.calibration import Activation, Calibration, Input, graph_hash
from lidar_perception.inference.cpu import CpuNetwork
from lidar_perception.inference.graphs import OPSET, WEIGHTED, read_graph, tensorrt_obstacles, with_nodes
from lidar_perception.inference.int8 import least_error_limit, quantised_groups, to_int8
from lidar_perception.kernels.jit import default_threads

_Samples = Sequence[Mapping[str, Array]]
_VALUES_PER_SAMPLE = 30_000
_MOST_CHANNELS = 32  # A longer second axis is not taken for one of channels.
_MOST_COST_OF_INT8_INPUTS = 0.01  # In mIoU, from 0 to 1.
_QUANTILES = np.linspace(0.01, 0.99, 9)
_RARE_ONE_IN = 1000


def finish_bundle(
    folder: Path,
    samples: Iterable[Mapping[str, Array]],
    *,
    shapes: Mapping[str, ShapeRange] | None = None,
    prefer_int8: bool = False,
    least_agreement: float = 0.95,
) -> Calibration:
    """Make the graph and metadata in `folder` ready for every back end and precision.

    `samples` are inputs from the training data. `shapes` is needed for each input that has free axes.
    With `prefer_int8`, the CPU's `auto` is INT8, provided that its labels reach an mIoU of `least_agreement`
    against FP32's on the samples.
    """
    bundle = Bundle(folder, read_document(folder / METADATA_FILE, Metadata))
    model = read_graph(bundle.graph)
    if obstacles := tensorrt_obstacles(model):
        raise InputError(f"TensorRT cannot run {', '.join(obstacles)}. Export with opset {OPSET} and other operators.")
    kept = [{name: np.array(array, order="C") for name, array in sample.items()} for sample in samples]
    if not kept:
        raise InputError("There is nothing to calibrate on. Pass at least one training sample.")
    kept.sort(key=lambda sample: [array.shape for array in sample.values()])  # So each shape is compiled once.
    inputs = {port.name: _describe(port, kept, (shapes or {}).get(port.name)) for port in model.graph.input}
    activations, largest = _measure_activations(model, kept)
    activations, agreement = _choose_activations(model, activations, kept, len(bundle.metadata.classes))
    bundle.graph.write_bytes(model.SerializeToString())
    calibration = Calibration(
        graph_sha256=graph_hash(bundle),
        inputs=inputs,
        largest_activation=_short(largest),
        int8_agreement=round(agreement, 4),
        int8_by_default=prefer_int8 and agreement >= least_agreement,
        activations=activations,
    )
    (folder / CALIBRATION_FILE).write_text(calibration.model_dump_json() + "\n", encoding="utf-8")
    return calibration


def _describe(port: onnx.ValueInfoProto, samples: _Samples, shapes: ShapeRange | None) -> Input:
    """An input's type, its range of shapes, and the quantiles of its values in the samples."""
    fixed = tuple(axis.dim_value for axis in port.type.tensor_type.shape.dim)  # A free axis has 0.
    if shapes is None and all(fixed):
        shapes = ShapeRange(smallest=fixed, usual=fixed, largest=fixed)
    if shapes is None or len(shapes.usual) != len(fixed):
        raise ValueError(f"The input {port.name} needs a shape range with {len(fixed)} axes.")
    if any(size and not size == shapes.smallest[axis] == shapes.largest[axis] for axis, size in enumerate(fixed)):
        raise ValueError(f"The shape range of {port.name} varies an axis that the graph fixes.")
    arrays = [sample[port.name] for sample in samples]
    if len(fixed) > 1 and 0 < fixed[1] <= _MOST_CHANNELS:
        quantiles = [_quantiles([array[:, channel] for array in arrays]) for channel in range(fixed[1])]
    else:
        quantiles = [_quantiles(arrays)]
    dtype = onnx.helper.tensor_dtype_to_np_dtype(port.type.tensor_type.elem_type).name
    return Input.model_validate({"dtype": dtype, "shapes": shapes, "quantiles": quantiles})


def _quantiles(arrays: Sequence[Array]) -> list[float]:
    values = np.concatenate([_some(array) for array in arrays])
    return [_short(value) for value in np.quantile(values, _QUANTILES)]


def _measure_activations(model: onnx.ModelProto, samples: _Samples) -> tuple[dict[str, Activation], float]:
    """The INT8 range of each tensor that can be quantised, and the largest value around any weighted layer."""
    groups = quantised_groups(model, with_inputs=True)
    layers = [node for node in model.graph.node if node.op_type in WEIGHTED]
    around_layers = {name for node in layers for name in (node.input[0], node.output[0])}
    seen = _values_of(model, sorted(around_layers.union(*groups)), samples)
    if not all(np.isfinite(values).all() for values in seen.values()):
        raise InputError("The network computes NaN or infinity on its samples. Export an earlier checkpoint.")
    activations: dict[str, Activation] = {}
    for group in groups:
        limit = _short(max(least_error_limit(seen[name]) for name in group))
        for name in sorted(group):
            activations[name] = Activation(limit=limit, signed=bool(seen[name].min() < 0))
    largest = max((float(np.abs(values).max()) for values in seen.values()), default=0.0)
    return activations, largest


def _values_of(model: onnx.ModelProto, names: Sequence[str], samples: _Samples) -> dict[str, Array]:
    """Some of the values that the named tensors take on the samples, with their extremes among them."""
    probe = with_nodes(model, model.graph.node)
    del probe.graph.output[:]
    for index, name in enumerate(names):  # A negation makes each an output of its own, even if it is an input.
        probe.graph.node.append(onnx.helper.make_node("Neg", [name], [f"probe/{index}"]))
        probe.graph.output.append(onnx.helper.make_tensor_value_info(f"probe/{index}", onnx.TensorProto.FLOAT, None))
    network = _exact_network(probe)
    values: dict[str, list[Array]] = {name: [] for name in names}
    for sample in samples:
        outputs = network(sample)
        for index, name in enumerate(names):
            negated = outputs.pop(f"probe/{index}")
            values[name].append(-np.append(_some(negated), [negated.min(), negated.max()]))
    return {name: np.concatenate(parts) for name, parts in values.items()}


def _choose_activations(
    model: onnx.ModelProto, every: dict[str, Activation], samples: _Samples, classes: int
) -> tuple[dict[str, Activation], float]:
    """The tensors to quantise, and the mIoU that INT8 then has against FP32.

    The inputs are among them unless that changes many labels, because the first layer is often the dearest.
    """
    exact = _labels(model, samples, classes)

    def agreement(activations: dict[str, Activation]) -> float:
        return _mean_iou(_labels(to_int8(model, activations, for_cpu=True), samples, classes), exact)

    inner_names = sorted(name for group in quantised_groups(model) for name in group)
    inner = {name: every[name] for name in inner_names}
    with_inputs = agreement(every)
    without_inputs = agreement(inner)
    if with_inputs > without_inputs - _MOST_COST_OF_INT8_INPUTS:
        return every, with_inputs
    return inner, without_inputs


def _exact_network(model: onnx.ModelProto) -> CpuNetwork:
    return CpuNetwork(model.SerializeToString(), threads=default_threads(), exact=True, shapes_kept=1)


def _labels(model: onnx.ModelProto, samples: _Samples, classes: int) -> Array:
    """All labels that a graph gives the samples, in one flat array."""
    network = _exact_network(model)
    found = (labels_of(output, classes) for sample in samples for output in network(sample).values())
    return np.concatenate([np.empty(0, int), *(part.flatten() for part in found if part is not None)])


def _mean_iou(found: Array, exact: Array) -> float:
    """The mean IoU over the labels that are not rare, from 0 to 1."""
    labels, counts = np.unique(exact, return_counts=True)
    common = labels[counts > exact.size / _RARE_ONE_IN]
    scores = [np.sum((exact == c) & (found == c)) / np.sum((exact == c) | (found == c)) for c in common]
    return float(np.mean(scores)) if scores else 0.0


def _some(values: Array) -> Array:
    """A seeded draw from an array's values."""
    return values.reshape(-1)[np.random.default_rng(0).integers(values.size, size=_VALUES_PER_SAMPLE)]


def _short(value: float) -> float:
    """A number with four significant digits, which keeps the file small."""
    return float(f"{value:.4g}")
