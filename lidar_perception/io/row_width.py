"""How many floats make a point in a .bin file, which does not say.

Cut into rows of the right width, each column holds one quantity, so a value's column says most about its sign and its
size. Twice the right width is just as regular, and is told apart by whether a row's two halves both look like points.
"""

import math

import numpy as np

from lidar_perception.core.arrays import Array, Doubles

WIDTHS = range(3, 9)
_KITTI_WIDTH = 4
_NUSCENES_WIDTH = 5

_BLOCK_VALUES = 840  # Whole rows of every width.
_MOST_BLOCKS = 24
_FEWEST_VALUES = 240

# Shares of the values' variance that their columns explain.
_LEAST_EXPLAINED = 0.06
_CHANCE_EXPLAINED_TIMES_VALUES = 40
_NEARLY_BEST = 0.9

_NEIGHBOURS_RAD = 0.25  # In a scan's order, the azimuth moves less than this from point to point.


def likely_widths(values: Array) -> list[int]:
    """The widths that fit a file's values best. There are several where the values leave a doubt."""
    sample = _sample(values)
    if len(sample) < _FEWEST_VALUES or sample.min() == sample.max():
        usual = [width for width in (_KITTI_WIDTH, _NUSCENES_WIDTH) if len(values) % width == 0]
        return usual[:1] or list(WIDTHS)
    explained = _explained_variance(sample)
    best = max(explained.values())
    if best < _LEAST_EXPLAINED + _CHANCE_EXPLAINED_TIMES_VALUES / len(sample):
        return [_KITTI_WIDTH] if _has_kitti_intensities(values) else list(WIDTHS)
    likely = {width for width in WIDTHS if explained[width] > _NEARLY_BEST * best}
    for double in {6, 8} & likely:
        half = double // 2
        likely -= {half, double}
        likely.add(half if _holds_two_points(_rows(sample, double)) else double)
    return sorted(likely)


def _sample(values: Array) -> Doubles:
    """Blocks of values from all over the file, with 0 in place of what is not finite."""
    blocks = _rows(values, _BLOCK_VALUES)
    if len(blocks):
        values = blocks[:: math.ceil(len(blocks) / _MOST_BLOCKS)].ravel()
    with np.errstate(invalid="ignore"):
        sample = values.astype(np.float64)
    return np.nan_to_num(sample, posinf=0, neginf=0)


def _explained_variance(sample: Doubles) -> dict[int, float]:
    """For each width, the share of variance that lies between its columns, summed over the values' sign and size."""
    signs = np.sign(sample)
    sizes = np.log(np.abs(sample).clip(1e-2, 1e5))
    traits = [trait for trait in (signs, sizes) if trait.std() > 1e-6]
    return {width: sum(_rows(trait, width).mean(0).var() / trait.var() for trait in traits) for width in WIDTHS}


def _has_kitti_intensities(values: Array) -> bool:
    """Whether the values make rows of four that end in a number from 0 to 1."""
    intensities = values[_KITTI_WIDTH - 1 :: _KITTI_WIDTH]
    return len(values) % _KITTI_WIDTH == 0 and bool(np.all((intensities >= 0) & (intensities <= 1)))


def _rows(values: Array, width: int) -> Array:
    return values[: len(values) // width * width].reshape(-1, width)


def _holds_two_points(rows: Doubles) -> bool:
    """Whether the second half of each row starts with another point's x and y."""
    places = rows.reshape(len(rows), 2, -1)[..., :2] @ (1, 1j)  # As x + iy, for each half.
    first, second, both = (part[part != 0] for part in (places[:, 0], places[:, 1], places.ravel()))
    if len(first) < 2 or len(second) < 2:
        return len(first) < len(rows) / 2  # Every other laser saw nothing, or else the half is padding.
    if _are_whole(second.imag) and not _are_whole(first.imag):
        return False  # These are laser numbers or colours.

    # In a scan's order, a second point lies the same way as the points before and after it.
    first_turn_rad = _median_turn_rad(first)
    if first_turn_rad < _NEIGHBOURS_RAD:
        return _median_turn_rad(both) < min(3 * first_turn_rad + 0.1, _NEIGHBOURS_RAD)

    # In any other order, the two halves are at least spread alike.
    direction_gap = abs(np.mean(first / np.abs(first)) - np.mean(second / np.abs(second)))
    size_ratio = np.median(np.abs(first)) / np.median(np.abs(second))
    return bool(direction_gap < 0.2 + 3 / len(second) ** 0.5 and 0.5 < size_ratio < 2)


def _are_whole(values: Array) -> bool:
    return bool(np.all(values == values.round()))


def _median_turn_rad(places: Array) -> float:
    """The usual change of azimuth from one place to the next."""
    return float(np.median(np.abs(np.angle(places[1:] / places[:-1]))))
