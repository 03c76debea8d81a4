"""Bringing another project's ONNX file into the form that every back end takes."""

from contextlib import suppress
from pathlib import Path

import onnx
from google.protobuf.message import DecodeError  # type: ignore[import-untyped,unused-ignore]
from onnx import helper, version_converter

from lidar_perception.core.errors import InputError
from lidar_perception.inference.graphs import OPSET
from lidar_perception.stages.segmentation.foreign.projection import CHANNELS, RangeNetInput
from lidar_perception.stages.segmentation.foreign.rangenet import INPUT, OUTPUT

_FIRST_IR_WITH_PLAIN_WEIGHTS = 4  # Before it, each weight had to be an input as well.


def read_foreign_graph(path: Path, definition: RangeNetInput, classes: int) -> onnx.ModelProto:
    """The graph with one input of the image's size and one output, under our names, and with its weights inside.

    Further outputs, such as CENet's auxiliary heads, are dropped.
    """
    model = _load(path)
    weights = {tensor.name for tensor in model.graph.initializer}
    inputs = [port for port in model.graph.input if port.name not in weights]
    if len(inputs) != 1 or not model.graph.output:
        raise InputError(f"{path} has {len(inputs)} inputs. Export the network with the range image as its only one.")
    image = (definition.rows, definition.columns)
    _check_shape(inputs[0], (1, len(CHANNELS), *image), path)
    _check_shape(model.graph.output[0], (1, classes, *image), path)

    making_way = {name: f"{name}/inner" for name in (INPUT, OUTPUT)}
    _rename(model.graph, making_way | {inputs[0].name: INPUT, model.graph.output[0].name: OUTPUT})
    for ports, name, channels in ((model.graph.input, INPUT, len(CHANNELS)), (model.graph.output, OUTPUT, classes)):
        del ports[:]
        ports.append(helper.make_tensor_value_info(name, onnx.TensorProto.FLOAT, (1, channels, *image)))
    del model.graph.value_info[:]
    model.ir_version = max(model.ir_version, _FIRST_IR_WITH_PLAIN_WEIGHTS)
    with suppress(RuntimeError, version_converter.ConvertError):  # The CPU runs the other opsets too.
        model = version_converter.convert_version(model, OPSET)
    return model


def _load(path: Path) -> onnx.ModelProto:
    try:
        model = onnx.load(path, format="protobuf")
    except OSError as error:
        raise InputError(f"Cannot read {error.filename or path}: {error.strerror}. Check the path.") from error
    except (DecodeError, ValueError, onnx.checker.ValidationError) as error:
        raise InputError(f"{path} is not a whole ONNX file. Export the network with torch.onnx.export.") from error
    if not model.graph.node:
        raise InputError(f"{path} holds no network. Export it with torch.onnx.export.")
    return model


def _check_shape(port: onnx.ValueInfoProto, expected: tuple[int, ...], path: Path) -> None:
    """Refuse a port that is not of floats, or whose fixed axes differ from what the YAML files say."""
    tensor = port.type.tensor_type
    if tensor.elem_type != onnx.TensorProto.FLOAT:
        raise InputError(f"'{port.name}' in {path} is not float32. Export the network in FP32, without an argmax.")
    found = [axis.dim_value for axis in tensor.shape.dim] or [0] * len(expected)  # A free axis has 0.
    if len(found) != len(expected) or any(size not in (0, each) for size, each in zip(found, expected, strict=True)):
        raise InputError(
            f"'{port.name}' in {path} has the shape {tuple(size or 'any' for size in found)}, but the YAML files "
            f"describe {expected}. Pass the files that it was trained with, or export it at that size."
        )


def _rename(graph: onnx.GraphProto, names: dict[str, str]) -> None:
    """Rename tensors, in the branches of a graph too."""
    for node in graph.node:
        node.input[:] = [names.get(name, name) for name in node.input]
        node.output[:] = [names.get(name, name) for name in node.output]
        for attribute in node.attribute:
            if attribute.HasField("g"):
                _rename(attribute.g, names)
    for tensor in graph.initializer:
        tensor.name = names.get(tensor.name, tensor.name)
