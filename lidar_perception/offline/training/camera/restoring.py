"""A camera network's weights, read back from its bundle so that training can go on from them.

A bundle's graph has each batch norm folded into the convolution before it, so a restored norm only adds the bias.
"""

from collections.abc import Callable, Sequence
from functools import partial
from itertools import pairwise
from typing import Any

import torch
from onnx.numpy_helper import to_array
from torch import Tensor, nn

from lidar_perception.core.errors import InputError
from lidar_perception.inference.bundle import Bundle
from lidar_perception.inference.graphs import read_graph
from lidar_perception.offline.training.camera import dinov2
from lidar_perception.offline.training.camera.networks import THIN, WIDE, SmallNetwork, StrongHead

# It is given a convolution's name, the layer, its input and its output, and may return another output.
Visitor = Callable[[str, nn.Conv2d, Tensor, Tensor], Tensor | None]


def restored_small(bundle: Bundle) -> SmallNetwork:
    """The small network of a bundle, be it wide or thin."""
    for widths in (WIDE, THIN):
        network = SmallNetwork(widths).eval()
        if _restore(network, bundle, [torch.zeros(1, 3, 32, 32)]):
            return network
    raise InputError(f"{bundle.folder} is not a small model of `train-camera`. Pass one as --init, or leave that out.")


def restored_head(bundle: Bundle) -> StrongHead:
    """The strong model's head of a bundle. Call `unfold_norms` before training it."""
    head = StrongHead().eval()
    if _restore(head, bundle, [torch.zeros(1, 3, 32, 32), torch.zeros(1, dinov2.CHANNELS, 2, 2)]):
        return head
    raise InputError(f"{bundle.folder} is not a strong model of `train-camera`. Pass one as --init, or leave that out.")


@torch.no_grad()
def unfold_norms(head: StrongHead, features: Sequence[Tensor]) -> None:
    """Give a restored head's norms the statistics of a batch of `features`, without changing what the head computes.

    Otherwise the first training step, which normalises by its batch, would undo what the head knows.
    """
    norms = norms_by_convolution(head)

    def unfold(name: str, layer: nn.Conv2d, inputs: Tensor, outputs: Tensor) -> None:
        if name in norms:
            mean = outputs.mean(dim=(0, 2, 3))
            set_norm(norms[name], mean, outputs.var(dim=(0, 2, 3)), wanted_mean=mean + norms[name].bias)

    visit_convolutions(head, lambda: head.decode(*(part.float() for part in features)), unfold)


def set_norm(norm: nn.BatchNorm2d, mean: Tensor, variance: Tensor, *, wanted_mean: Tensor) -> None:
    """Make a norm shift inputs of this `mean` and `variance` to `wanted_mean`, and leave their spread as it is."""
    spread = (variance + norm.eps).sqrt()
    fitted = {"running_mean": mean, "running_var": variance, "weight": spread, "bias": wanted_mean}
    norm.load_state_dict(norm.state_dict() | fitted)


def visit_convolutions(network: nn.Module, run: Callable[[], object], visit: Visitor) -> list[str]:
    """Call `run`, and let `visit` see or replace each convolution's output. Return their names in that order."""
    order = []

    def hook(name: str, layer: nn.Conv2d, inputs: tuple[Tensor], outputs: Tensor) -> Tensor | None:
        order.append(name)
        return visit(name, layer, inputs[0], outputs)

    layers = [(name, layer) for name, layer in network.named_modules() if isinstance(layer, nn.Conv2d)]
    handles = [layer.register_forward_hook(partial(hook, name)) for name, layer in layers]
    run()
    for handle in handles:
        handle.remove()
    return order


def norms_by_convolution(network: nn.Module) -> dict[str, nn.BatchNorm2d]:
    """The network's batch norms, each under the name of the convolution before it."""
    pairs = pairwise(network.named_modules())
    return {name: after for (name, _), (_, after) in pairs if isinstance(after, nn.BatchNorm2d)}


@torch.no_grad()
def _restore(network: nn.Module, bundle: Bundle, blank_inputs: Sequence[Tensor]) -> bool:
    """Copy the graph's convolutions into `network` if all their shapes fit, and return whether they did."""
    graph = read_graph(bundle.graph).graph
    arrays = {each.name: torch.tensor(to_array(each)) for each in graph.initializer}
    convolutions = [node for node in graph.node if node.op_type == "Conv"]
    stored: list[list[Any]] = [[arrays.get(name) for name in node.input[1:]] for node in convolutions]
    stored_shapes = [tuple(getattr(part, "shape", None) for part in parts) for parts in stored]
    order = visit_convolutions(network, partial(network, *blank_inputs), lambda *_: None)
    layers: list[Any] = [network.get_submodule(name) for name in order]
    if stored_shapes != [(layer.weight.shape, layer.weight.shape[:1]) for layer in layers]:
        return False
    norms = norms_by_convolution(network)
    for name, layer, (weight, bias) in zip(order, layers, stored, strict=True):
        layer.weight.copy_(weight)
        norms.get(name, layer).bias.copy_(bias)
    return True
