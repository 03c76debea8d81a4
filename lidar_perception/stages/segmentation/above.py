"""The view from above: a second, small network that labels a bird's-eye map of LiLaNet's input.

It scores every class in each cell of the map, for three bands of heights. Each pixel's logits are then the weighted
mean of LiLaNet's and those of its cell and band. The two views err in different places.
"""

from collections.abc import Callable
from typing import NamedTuple, cast

import numpy as np

from lidar_perception.core.arrays import Array, Floats, Ints
from lidar_perception.core.errors import InputError
from lidar_perception.inference.bundle import Bundle, Metadata, read_bundle
from lidar_perception.kernels.jit import finite_kernel, in_parallel
from lidar_perception.stages.segmentation import features
from lidar_perception.stages.segmentation.planes import RANGE, X, Y

FOLDER = "above"  # Within a bundle, where the branch lies as a bundle of its own.
TASK = "view from above"
VERSION = 1
CELL_M = 0.3
SIDE = 208  # Of the map around the sensor, in cells.
STRIDE = 2  # The scores have one cell for so many of the map's, along each side.
BANDS = ("ground", "body", "overhead")
_SLICES_FROM_M = (0.25, 0.55, 0.9, 1.3, 1.7, 2.2, 3.2)  # Heights over the ground. Below the first, a point is ground.
_FIRST_OVERHEAD_SLICE = 5
CHANNELS = (
    "has_ground",
    "ground_intensity",
    "ground_roughness",
    "kerb_height",
    "height_over_road",
    "across_street",
    "standing_intensity",
    "standing_roughness",
    "top",
    *(f"occupied_from_{height_m}_m" for height_m in _SLICES_FROM_M),
)
_GROUND, _GROUND_INTENSITY, _GROUND_ROUGHNESS, _KERB, _OVER_ROAD, _ACROSS = range(6)
_STANDING_INTENSITY, _STANDING_ROUGHNESS, _TOP, _FIRST_SLICE = range(6, 10)
_CHANNEL_COUNT = len(CHANNELS)

# The channels of LiLaNet's input that the map is made of.
_OF_INTENSITY = features.CHANNELS.index("intensity")
_OF_HEIGHT = features.CHANNELS.index("height_over_ground")
_OF_KERB = features.CHANNELS.index("kerb_height")
_OF_STEP = features.CHANNELS.index("step_left")
_OF_ROAD = features.CHANNELS.index("height_over_road")
_OF_ACROSS = features.CHANNELS.index("across_street")
_SLICES_FROM = tuple(features.height_channel(height_m) for height_m in _SLICES_FROM_M)


class Raster(NamedTuple):
    """A square map as (channel, x, y), and where each pixel of the range image finds its scores.

    A `place` counts through the scores of one class as (band, x, y). It is -1 for a pixel that is not on the map.
    """

    channels: Floats
    place: Ints


def share_of(metadata: Metadata) -> float:
    """The weight of a model's view from above in its logits, or 0 if it has none."""
    return cast(float, metadata.input.get("share_from_above", 0.0))


def branch_of(bundle: Bundle) -> Bundle | None:
    """The bundle of a model's view from above, if it has one."""
    if not share_of(bundle.metadata):
        return None
    if not (bundle.folder / FOLDER).is_dir():
        raise InputError(f"{bundle.folder} lacks its folder `{FOLDER}`. Copy the whole bundle, or export it again.")
    branch = read_bundle(bundle.folder / FOLDER)
    if branch.metadata.input.get("version") != VERSION:
        raise InputError(f"{branch.folder} uses an input that this release does not know. Upgrade lidar_perception.")
    return branch


def raster_of(planes: Floats, inputs: Floats, left: int, centre_m: complex = 0, side: int = SIDE) -> Raster:
    """The map around `centre_m`, which is x + iy. The planes' channels begin at the column `left` of `inputs`."""
    corner_m = centre_m - side * CELL_M / 2 * (1 + 1j)
    sums, place = _summed(planes, inputs, left, corner_m.real, corner_m.imag, side)
    return Raster(_averaged(sums).reshape(-1, side, side), place)


def add_view_from_above(
    logits: Floats, planes: Floats, inputs: Floats, left: int, infer: Callable[..., Array], share: float, threads: int
) -> None:
    """Blend the branch's scores into LiLaNet's `logits`, in which the image begins at the column `left`."""
    channels, place = raster_of(planes, inputs, left)
    scores = np.require(infer(channels[None]), np.float32, ["C", "W"]).reshape(len(logits), -1)
    in_parallel(_blend, len(logits), threads, logits, left, scores, place, np.float32(share))


@finite_kernel
def _summed(
    planes: Floats, inputs: Floats, left: int, corner_x: float, corner_y: float, side: int
) -> tuple[Floats, Ints]:
    """Each cell's sums as (cell, channel), and each pixel's place. The channels of presence count their points."""
    sums = np.zeros((side * side, _CHANNEL_COUNT), np.float32)
    place = np.full(planes.shape[1:], -1, np.int32)
    scored_side = side // STRIDE
    for row in range(planes.shape[1]):
        for column in range(planes.shape[2]):
            u = (planes[X, row, column] - corner_x) * (1 / CELL_M)
            v = (planes[Y, row, column] - corner_y) * (1 / CELL_M)
            if not (planes[RANGE, row, column] > 0 and 0 <= u < side and 0 <= v < side):
                continue
            cell = np.uint32(int(u) * side + int(v))
            c = np.uint32(left + column)
            height = inputs[_OF_HEIGHT, row, c]
            slices_below = 0
            for limit in _SLICES_FROM:
                slices_below += height >= limit
            sums[cell, _ACROSS] = inputs[_OF_ACROSS, row, c]
            if slices_below:
                sums[cell, _FIRST_SLICE + slices_below - 1] += 1
                sums[cell, _STANDING_INTENSITY] += inputs[_OF_INTENSITY, row, c]
                sums[cell, _STANDING_ROUGHNESS] += abs(inputs[_OF_STEP, row, c])
                sums[cell, _TOP] = max(sums[cell, _TOP], height + 1)
            else:
                sums[cell, _GROUND] += 1
                sums[cell, _GROUND_INTENSITY] += inputs[_OF_INTENSITY, row, c]
                sums[cell, _GROUND_ROUGHNESS] += abs(inputs[_OF_STEP, row, c])
                sums[cell, _KERB] += inputs[_OF_KERB, row, c]
                sums[cell, _OVER_ROAD] += inputs[_OF_ROAD, row, c]
            band = int(slices_below > 0) + int(slices_below > _FIRST_OVERHEAD_SLICE)
            place[row, column] = (band * scored_side + int(u) // STRIDE) * scored_side + int(v) // STRIDE
    return sums, place


@finite_kernel
def _averaged(sums: Floats) -> Floats:
    """The map as (channel, cell). It holds means and presence rather than counts, which depend on the sensor."""
    channels = np.zeros((_CHANNEL_COUNT, len(sums)), np.float32)
    for cell in range(len(sums)):
        if sums[cell, _GROUND]:
            for channel in range(_GROUND, _ACROSS):
                channels[channel, cell] = sums[cell, channel] / sums[cell, _GROUND]
        elif not sums[cell, _TOP]:
            continue
        channels[_ACROSS, cell] = sums[cell, _ACROSS]
        if sums[cell, _TOP]:
            standing = np.float32(0)
            for channel in range(_FIRST_SLICE, _CHANNEL_COUNT):
                standing += sums[cell, channel]
                channels[channel, cell] = min(sums[cell, channel], 1)
            channels[_STANDING_INTENSITY, cell] = sums[cell, _STANDING_INTENSITY] / standing
            channels[_STANDING_ROUGHNESS, cell] = sums[cell, _STANDING_ROUGHNESS] / standing
            channels[_TOP, cell] = sums[cell, _TOP] / 2
    return channels


@finite_kernel
def _blend(start: int, stop: int, logits: Floats, left: int, scores: Floats, place: Ints, share: np.float32) -> None:
    """Move some classes' logits towards the scores by `share`. Multiplying by `on_map` spares a branch."""
    for k in range(start, stop):
        of_class = scores[k]
        for row in range(len(place)):
            line = logits[k, row, left:]
            places = place[row]
            for c in range(np.uint64(len(places))):
                on_map = np.float32(places[c] >= 0)
                line[c] += share * on_map * (of_class[np.uint32(max(places[c], 0))] - line[c])
