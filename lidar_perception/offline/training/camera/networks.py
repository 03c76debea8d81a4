"""The two camera networks. Both start from the first stages of a ResNet-18 that was trained on ImageNet."""

import os
from typing import NamedTuple

import torch
from torch import Tensor, nn
from torch.nn import functional

from lidar_perception.core.classes import LEAF_NAMES
from lidar_perception.core.errors import InputError
from lidar_perception.offline.training.camera import dinov2

RESNET = "timm/resnet18.a1_in1k"
RESNET_REVISION = "491b427b45c94c7fb0e78b5474cc919aff584bbf"
_CONTEXT_CHANNELS = 128
_PATCH_DROPOUT = 0.15


class Widths(NamedTuple):
    """The small network's channels. A stage of the ResNet has two numbers: between its blocks, and inside them."""

    quarter: tuple[int, int]
    eighth: tuple[int, int]
    sixteenth: tuple[int, int]
    coarse: int
    fine: int


WIDE = Widths((64, 64), (128, 128), (256, 256), 64, 32)
THIN = Widths((48, 32), (112, 80), (224, 160), 48, 24)  # Half the work.


class Residual(nn.Module):
    """A ResNet's block, with its layers named as in the checkpoint. One that widens also halves the resolution."""

    def __init__(self, inputs: int, outputs: int, inner: int) -> None:
        super().__init__()
        stride = 1 if outputs == inputs else 2
        self.conv1 = nn.Conv2d(inputs, inner, 3, stride, 1, bias=False)
        self.bn1 = nn.BatchNorm2d(inner)
        self.conv2 = nn.Conv2d(inner, outputs, 3, 1, 1, bias=False)
        self.bn2 = nn.BatchNorm2d(outputs)
        shortcut = nn.Conv2d(inputs, outputs, 1, stride, bias=False), nn.BatchNorm2d(outputs)
        self.downsample = nn.Sequential(*shortcut) if stride > 1 else nn.Identity()

    def forward(self, x: Tensor) -> Tensor:
        """The sum of the two convolutions' result and the shortcut, rectified."""
        inner = self.bn1(self.conv1(x)).relu()
        return torch.relu(self.bn2(self.conv2(inner)) + self.downsample(x))


class Edges(nn.Module):
    """The ResNet down to a quarter of the resolution. It is never trained."""

    def __init__(self, blocks: int, channels: int = 64, inner: int = 64) -> None:
        super().__init__()
        self.conv1 = nn.Conv2d(3, channels, 7, 2, 3, bias=False)
        self.bn1 = nn.BatchNorm2d(channels)
        self.layer1 = nn.Sequential(*(Residual(channels, channels, inner) for _ in range(blocks)))
        self.requires_grad_(False).eval()

    def train(self, mode: bool = True) -> "Edges":
        """Stay in evaluation mode, so that the norms keep their statistics."""
        return super().train(False)

    def forward(self, image: Tensor) -> Tensor:
        """The image's features at a quarter of its resolution."""
        pooled = functional.max_pool2d(self.bn1(self.conv1(image)), 3, 2, 1)
        edges: Tensor = self.layer1(pooled.relu())
        return edges


class Shapes(nn.Module):
    """The ResNet's next three blocks, which are fine-tuned."""

    def __init__(self, widths: Widths) -> None:
        super().__init__()
        quarter = widths.quarter[0]
        eighth = widths.eighth[0]
        self.layer2 = nn.Sequential(Residual(quarter, *widths.eighth), Residual(eighth, *widths.eighth))
        self.layer3 = nn.Sequential(Residual(eighth, *widths.sixteenth))


def _layer(inputs: int, outputs: int, size: int = 1, dilation: int = 1) -> nn.Module:
    """A convolution that keeps the resolution, with its batch norm and ReLU."""
    convolution = nn.Conv2d(inputs, outputs, size, padding=size // 2 * dilation, dilation=dilation, bias=False)
    return nn.Sequential(convolution, nn.BatchNorm2d(outputs), nn.ReLU())


def _enlarged(x: Tensor, factor: float) -> Tensor:
    return functional.interpolate(x, scale_factor=factor, mode="bilinear")


class SmallNetwork(nn.Module):
    """The camera model that runs on the vehicle: part of a ResNet, dilated layers for context, and a decoder.

    A number in a layer's name says by how much the resolution is reduced there.
    """

    def __init__(self, widths: Widths = WIDE) -> None:
        super().__init__()
        self.edges = Edges(2, *widths.quarter)
        self.shapes = Shapes(widths)
        self.narrow = _layer(widths.sixteenth[0], _CONTEXT_CHANNELS)
        self.near = _layer(_CONTEXT_CHANNELS, _CONTEXT_CHANNELS, 3, dilation=2)
        self.far = _layer(_CONTEXT_CHANNELS, _CONTEXT_CHANNELS, 3, dilation=4)
        self.from_16 = _layer(_CONTEXT_CHANNELS, widths.coarse)
        self.from_8 = _layer(widths.eighth[0], widths.coarse)
        self.at_8 = _layer(widths.coarse, widths.coarse, 3)
        self.to_4 = _layer(widths.coarse, widths.fine)
        self.from_4 = _layer(widths.quarter[0], widths.fine)
        self.at_4 = _layer(widths.fine, widths.fine, 3)
        self.coarse = nn.Conv2d(widths.coarse, len(LEAF_NAMES), 1)
        self.fine = nn.Conv2d(widths.fine, len(LEAF_NAMES), 1)

    def forward(self, image: Tensor) -> Tensor:
        """The logits at half the image's resolution."""
        return _enlarged(self.decode(image), 2)

    def decode(self, image: Tensor) -> Tensor:
        """The logits at a quarter of the image's resolution, which training uses."""
        quarter = self.edges(image)
        eighth = self.shapes.layer2(quarter)
        context = self.narrow(self.shapes.layer3(eighth))
        context = context + self.near(context)
        context = context + self.far(context)
        x = self.at_8(_enlarged(self.from_16(context), 2) + self.from_8(eighth))
        fine: Tensor = self.fine(self.at_4(_enlarged(self.to_4(x), 2) + self.from_4(quarter)))
        return fine + _enlarged(self.coarse(x), 2)


class StrongHead(nn.Module):
    """The trained part of the strong model. DINOv2's patches tell it what a thing is, and the image where it ends."""

    def __init__(self) -> None:
        super().__init__()
        self.edges = Edges(1)
        self.narrow = nn.Sequential(nn.Dropout2d(_PATCH_DROPOUT), _layer(dinov2.CHANNELS, _CONTEXT_CHANNELS))
        self.near = _layer(_CONTEXT_CHANNELS, _CONTEXT_CHANNELS, 3)
        self.to_4 = _layer(_CONTEXT_CHANNELS, WIDE.fine)
        self.from_4 = _layer(WIDE.quarter[0], WIDE.fine)
        self.at_4 = nn.Sequential(_layer(WIDE.fine, WIDE.fine, 3), _layer(WIDE.fine, WIDE.fine, 3, dilation=2))
        self.coarse = nn.Conv2d(_CONTEXT_CHANNELS, len(LEAF_NAMES), 1)
        self.fine = nn.Conv2d(WIDE.fine, len(LEAF_NAMES), 1)

    def forward(self, image: Tensor, patches: Tensor) -> Tensor:
        """The logits at half the resolution of the image, which has 16 pixels for each patch."""
        return _enlarged(self.decode(self.edges(image), patches), 2)

    def decode(self, edges: Tensor, patches: Tensor) -> Tensor:
        """The logits at the resolution of `edges`, from the frozen networks' features. Training uses these."""
        context = self.narrow(patches)
        context = context + self.near(context)
        fine: Tensor = self.fine(self.at_4(_enlarged(self.to_4(context), 4) + self.from_4(edges)))
        return fine + _enlarged(self.coarse(context), 4)


def load_imagenet_weights(network: nn.Module) -> None:
    """Give the network's parts of the ResNet their trained weights, which are downloaded the first time."""
    os.environ["HF_HUB_DISABLE_TELEMETRY"] = "1"
    from huggingface_hub import hf_hub_download
    from safetensors.torch import load_file

    try:
        weights = load_file(hf_hub_download(RESNET, "model.safetensors", revision=RESNET_REVISION))
    except OSError as error:
        raise InputError(f"Cannot download {RESNET} (47 MB). Connect to the internet once.") from error
    for part in network.children():
        if isinstance(part, Edges | Shapes):
            part.load_state_dict({name: weights[name] for name in part.state_dict()})
