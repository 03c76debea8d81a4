"""One sweep's result, packed small for the report's script."""

import base64
import zlib
from typing import Any

import numpy as np

from lidar_perception.core.arrays import Array, Floats
from lidar_perception.core.classes import GROUND_LABELS
from lidar_perception.core.poses import applied
from lidar_perception.result import Result
from lidar_perception.stages.range_image import levelled

STEPS_PER_M = 25
_REACH_M = 80
_CELLS_PER_M = 8
# With these, one frame fits into the page even if it does not compress at all.
_MOST_POINTS, _MOST_STIXELS, _MOST_PIXELS = 70_000, 40_000, 280_000
_MOST_GRID_SIDE, _MOST_RUNS = 300, 4000


def pack_frame(result: Result, number: int) -> dict[str, Any]:
    """Coordinates have the ground at z = 0, and their arrays' names end in _xyz. viewer/data.js unpacks them."""
    image, stixels, mounting = result.image, result.stixels, result.mounting
    xyz = levelled(result.xyz, mounting)
    shown = _thinned(xyz, result.classes.kinds[result.label])
    shown, kept = shown[_at_most(_MOST_POINTS, len(shown))], _at_most(_MOST_STIXELS, len(stixels))
    feet, heads = (levelled(ends[kept], mounting) for ends in (stixels.foot, stixels.head))
    seen = image.point >= 0
    columns = np.s_[:, :: -(-seen.size // _MOST_PIXELS)]

    def per_pixel(values: Array) -> Array:
        return (values[image.point] * seen if len(values) else seen).astype(np.uint8)

    stixel_image = per_pixel(np.r_[stixels.label, 0].astype(np.uint8)[stixels.of_point])
    stixel_image[stixels.top_row, stixels.column] |= 128  # Marks each Stixel's head.
    arrays = {
        "points_xyz": _packed(xyz[shown]),
        "point_labels": result.label[shown],
        "feet_xyz": _packed(feet),
        "spans_xyz": _packed(heads - feet),
        "stixel_labels": stixels.label[kept],
        **_free_space(result),
        "stixel_structures": stixels.structure[kept],
        "stixel_widths_cm": np.clip(stixels.width_m[kept] * 100, 0, 255).round().astype(np.uint8),
        "point_blocks": np.isin(shown, result.obstacles.points).astype(np.uint8),
        "label_image": per_pixel(result.label)[columns],
        "stixel_image": stixel_image[columns],
        "depth_image": per_pixel(np.clip(np.log1p(image.range_m) * 13, 1, 63))[columns],
    }
    return {
        "number": number,
        "stamp": f"{result.sweep.stamp_ns // 10**9}.{result.sweep.stamp_ns % 10**9 // 10**6:03d}",
        "frame_id": result.sweep.frame,
        "sensor": image.sensor.name,
        "rows": seen.shape[0],
        "columns": seen[columns].shape[1],
        "sensor_z": float(mounting.height_m),
        "stixels": len(stixels),
        "returns": int(np.count_nonzero(result.label)),
        "deskew": result.deskew_mode,
        "regions": _regions(result),
        "objects": _objects(result),
        "sizes": {name: values.nbytes for name, values in arrays.items()},
        "data": base64.b64encode(zlib.compress(b"".join(values.tobytes() for values in arrays.values()), 4)).decode(),
    }


def _thinned(xyz: Floats, label: Array) -> Array:
    """One point for each small cell, with what stands on the ground in layers of its own."""
    near = np.flatnonzero((np.abs(xyz[:, 0]) < _REACH_M) & (np.abs(xyz[:, 1]) < _REACH_M))
    cell = ((xyz[near] + _REACH_M) * _CELLS_PER_M).astype(np.int64)
    layer = np.where(np.isin(label[near], GROUND_LABELS), 0, cell[:, 2])
    slot = (cell[:, 0] * 73856093 ^ cell[:, 1] * 19349663 ^ layer * 83492791) & (2**20 - 1)
    holder = np.empty(2**20, np.int32)
    holder[slot] = near
    return np.asarray(near[holder[slot] == near])


def _at_most(most: int, count: int) -> Array:
    return np.linspace(0, count - 1, min(most, count)).astype(np.int64)


def _packed(xyz: Floats) -> Array:
    """Axis by axis, the steps from point to point with the sign in the lowest bit: all low bytes, then all high."""
    steps = np.diff(np.clip(xyz.T * STEPS_PER_M, -16000, 16000).round().astype(np.int32).ravel(), prepend=0)
    folded = 2 * np.abs(steps) - (steps < 0)
    return np.concatenate([folded & 255, folded >> 8]).astype(np.uint8)


def _free_space(result: Result) -> dict[str, Array]:
    """The scan's hits, and the corners of each run of free cells along the grid's rows."""
    grid, scan, obstacles = result.grid, result.scan, result.obstacles
    hits = np.flatnonzero(scan < _REACH_M)
    bearings = hits * 2 * np.pi / len(scan) - np.pi
    thinning = -(-len(grid.cells) // _MOST_GRID_SIDE)
    free = np.pad(grid.cells[::thinning, ::thinning] == 0, ((0, 0), (1, 1)))
    row, column = np.nonzero(free[:, 1:] != free[:, :-1])
    corners = np.c_[np.repeat(column, 2), (row[:, None] + (0, 1)).ravel()] * grid.cell_m * thinning + grid.corner[:2]

    def packed(xy: Array) -> Array:
        xyz = applied(obstacles.pose, np.c_[xy, np.full(len(xy), grid.corner[2])])
        return _packed(levelled(xyz.astype(np.float32), result.mounting))

    ends = np.c_[np.cos(bearings), np.sin(bearings)] * scan[hits, None]
    return {"scan_xyz": packed(ends), "free_xyz": packed(corners[: 4 * _MOST_RUNS])}


def _objects(result: Result) -> list[list[float]]:
    """The label, the centre, the size, the yaw, and the velocity or zeros."""
    objects, rotation = result.objects, result.mounting.cloud_to_level[:, :3]
    ahead, velocity = objects.axes[:, :, 0] @ rotation.T, np.nan_to_num(objects.velocity) @ rotation.T
    centre, yaw = levelled(objects.centre, result.mounting), np.arctan2(ahead[:, 1], ahead[:, 0])
    rows: list[list[float]] = np.c_[objects.label, centre, objects.size, yaw, velocity[:, :2]].round(2).tolist()
    return rows


def _regions(result: Result) -> list[list[float]]:
    """x, y, z, the place in the range image as shares of its width and height, and the probability of real."""
    if result.realism is None:
        return []
    centres, sensor = result.realism.centres, result.image.sensor
    right, left = sensor.azimuth_range_deg
    across = (left - np.degrees(np.arctan2(centres[:, 1], centres[:, 0]))) % 360 / (left - right)
    elevation = np.degrees(np.arctan2(centres[:, 2], np.hypot(centres[:, 0], centres[:, 1])))
    table = sensor.row_elevations_deg
    place = np.c_[across, (np.abs(elevation[:, None] - table).argmin(axis=1) + 0.5) / len(table)]
    place = 1 - place if result.mounting.upside_down else place
    rows: list[list[float]] = (
        np.c_[levelled(centres, result.mounting), place, result.realism.probabilities[:, 0]]
        .astype(np.float64)
        .round(3)
        .tolist()
    )
    return rows
