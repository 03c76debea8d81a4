import io

import numpy as np
import onnx
import pytest
import torch

from lidar_perception.inference.graphs import tensorrt_obstacles
from lidar_perception.offline.training.segmentation.network import build_network

THESIS_MILLIONS = {"base": 7.85, "slim": 3.79, "dilated": 3.79, "factorised": 3.29, "shared": 2.07, "separable": 2.00}


@pytest.mark.parametrize(("name", "millions"), [*THESIS_MILLIONS.items(), ("optimised", 2.07)])
def test_weight_counts_match_the_thesis(name, millions):
    network = build_network(name, channels=2, classes=13)
    # The thesis has a bias where batch normalisation has a bias and a scale.
    scales = sum(layer.num_features for layer in network.modules() if isinstance(layer, torch.nn.BatchNorm2d))
    assert (sum(each.numel() for each in network.parameters()) - scales) / 1e6 == pytest.approx(millions, abs=0.006)


@pytest.mark.filterwarnings("ignore::DeprecationWarning")
@pytest.mark.parametrize("name", ["slim", "separable", "optimised"])
@torch.no_grad()
def test_the_wrap_equals_cyclic_padding_in_every_layer(name):
    torch.manual_seed(0)
    network = build_network(name, 2, 13).eval()
    image = torch.randn(1, 2, 4, 48)
    wrap = network.wrap_columns
    wrapped = network(torch.cat([image[..., -wrap:], image, image[..., :wrap]], dim=3))[..., wrap:-wrap]
    torch.onnx.export(network, (image,), graph := io.BytesIO(), opset_version=17, dynamo=False)
    assert not tensorrt_obstacles(onnx.load_from_string(graph.getvalue()))
    for layer in network.modules():
        if isinstance(layer, torch.nn.Conv2d):
            side = layer.padding[1]
            layer.padding = (layer.padding[0], 0)
            layer.register_forward_pre_hook(
                lambda _, x, side=side: torch.nn.functional.pad(x[0], (side, side, 0, 0), "circular")
            )
    np.testing.assert_allclose(wrapped, network(image), atol=1e-6)


def test_the_outer_beams_reach_the_output():
    image = torch.randn(1, 2, 8, 16, requires_grad=True)
    build_network("base", 2, 13).eval()(image)[0, :, 0].sum().backward()
    assert image.grad[0, :, 0].abs().sum() > 0
