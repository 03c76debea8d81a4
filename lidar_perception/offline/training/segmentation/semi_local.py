"""Semi-local convolution (Triess, 2022, section 3.3): each band of a scan's rows has a kernel of its own."""

from collections.abc import Iterator
from contextlib import contextmanager
from copy import deepcopy
from typing import cast

import numpy as np
import torch
from torch import Tensor, nn

from lidar_perception.core.arrays import Array

_ROUNDING = 1e-4  # Keeps a row that lies exactly on a border in the band that starts there.


class SemiLocal(nn.Sequential):
    """A convolution with a kernel for each band, followed by the normalisation and activation that all bands share.

    It is made from a plain `convolution`, and equals it until it is trained. Of H output rows, row h takes kernel
    floor(h * bands / H). Each image is a whole scan, except within `placed`.
    """

    row_shares: Array | None = None

    def __init__(self, plain: nn.Sequential, bands: int) -> None:
        kernel, norm, activation = plain
        assert isinstance(kernel, nn.Conv2d)
        self._bands = bands
        self._stride = kernel.stride[0]
        self._margin = int(kernel.padding[0])
        kernel.padding = (0, int(kernel.padding[1]))  # A band's margins are its neighbours' rows.
        super().__init__(nn.ModuleList(deepcopy(kernel) for _ in range(bands)), norm, activation)

    def forward(self, image: Tensor) -> Tensor:
        """The activated output, in which each row comes from its band's kernel."""
        rows = (image.shape[2] + self._stride - 1) // self._stride
        if self.row_shares is None and not self.training:
            return self._of_whole_scans(image, rows)
        if self.row_shares is None:
            shares = np.tile(np.arange(rows) / rows, (len(image), 1))
        else:  # They are given for the rows of the network's input, which may be more than this layer's.
            shares = self.row_shares[:, :: self.row_shares.shape[1] // rows]
        band = (shares * self._bands + _ROUNDING).astype(int).clip(max=self._bands - 1)
        return self._activated(self._of_crops(image, band))

    def _of_whole_scans(self, image: Tensor, rows: int) -> Tensor:
        """The output in the form that is exported, which serves any number of rows.

        All bands are computed equally high, so that none is empty. Each output row is then picked from its band.
        """
        bands = self._bands
        stride = self._stride
        padded = nn.functional.pad(image, (0, 0, self._margin, self._margin + stride))
        height = (rows + bands - 1) // bands
        parts = []
        for number, kernel in enumerate(self._kernels()):
            top = (number * rows + bands - 1) // bands
            window = padded[:, :, top * stride : (top + height - 1) * stride + 2 * self._margin + 1]
            parts.append(self._activated(kernel(window)))  # Band by band, so that export folds the normalisation.
        row = torch.arange(rows, device=image.device)
        band = (row * bands).div(rows, rounding_mode="trunc")
        tops = (band * rows + bands - 1).div(bands, rounding_mode="trunc")
        return torch.cat(parts, dim=2).index_select(2, band * height + row - tops)

    def _of_crops(self, image: Tensor, band: Array) -> Tensor:
        """The convolution of crops whose rows may belong to any band. `band` is (crop, output row).

        The padded crops are cut into blocks of `stride` rows. An output row needs one block and the `reach` next ones.
        The blocks that a band needs, of all crops, are joined into one image, so that each kernel runs only once. Of
        its output, the rows that straddle a joint are never picked.
        """
        crops, rows = band.shape
        reach = 2 * self._margin // self._stride
        below = (rows + reach) * self._stride - image.shape[2] - self._margin
        padded = nn.functional.pad(image.permute(0, 2, 3, 1), (0, 0, 0, 0, self._margin, below))
        blocks = padded.reshape(-1, self._stride, *padded.shape[2:])
        first_block = np.arange(len(blocks)).reshape(crops, -1)[:, :rows]

        needed = []
        for number in range(self._bands):
            firsts = np.r_[0, first_block[band == number]]  # With block 0, every kernel gets a gradient, as it must.
            needed.append(np.unique(firsts[:, None] + np.arange(reach + 1)))
        windows = _picked(blocks, np.concatenate(needed)).split([len(each) for each in needed])

        parts: list[Tensor] = []
        place = np.empty_like(first_block)  # Of each output row, among the rows of all parts.
        for number, kernel in enumerate(self._kernels()):
            in_band = band == number
            place[in_band] = sum(map(len, parts)) + np.searchsorted(needed[number], first_block[in_band])
            joined = windows[number].flatten(0, 1)[None].permute(0, 3, 1, 2)
            parts.append(kernel(joined).permute(0, 2, 3, 1).squeeze(0))
        output = _picked(torch.cat(parts), place.ravel())
        return output.view(crops, rows, *parts[0].shape[1:]).permute(0, 3, 1, 2)

    def _kernels(self) -> nn.ModuleList:
        return cast("nn.ModuleList", self[0])

    def _activated(self, image: Tensor) -> Tensor:
        _, norm, activation = self
        return cast("Tensor", activation(norm(image)))


def _picked(rows: Tensor, which: Array) -> Tensor:
    return rows.index_select(0, torch.from_numpy(which).to(rows.device))


def make_semi_local(module: nn.Module, bands: int, *, but: nn.Module) -> None:
    """Replace every `convolution` below `module`, other than those in `but`."""
    for name, child in module.named_children():
        if child is but:
            continue
        if isinstance(child, nn.Sequential) and len(child) and isinstance(child[0], nn.Conv2d):
            module.register_module(name, SemiLocal(child, bands))
        else:
            make_semi_local(child, bands, but=but)


@contextmanager
def placed(network: nn.Module, row_shares: Tensor) -> Iterator[None]:
    """Tell the semi-local layers where the rows lie, for crops that stack or cut scans.

    `row_shares` is (crop, row): how far down its own scan each row lies, from 0 to 1.
    """
    layers = [each for each in network.modules() if isinstance(each, SemiLocal)]
    shares = row_shares.cpu().numpy()
    for layer in layers:
        layer.row_shares = shares
    try:
        yield
    finally:
        for layer in layers:
            layer.row_shares = None
