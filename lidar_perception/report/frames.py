"""A frame of the report: one sweep's result, packed small for the page's script. viewer/data.js unpacks it.

Every array is made of bytes. Those whose names end in _xyz hold positions, in the level frame with the ground at z = 0.
"""

import base64
import math
import zlib
from typing import Any

import numpy as np

from lidar_perception.core.arrays import Array, Floats
from lidar_perception.core.classes import GROUND_LABELS
from lidar_perception.core.poses import applied
from lidar_perception.report.map_frame import map_image, map_place
from lidar_perception.result import Result
from lidar_perception.stages.range_image import levelled

STEPS_PER_M = 25  # Positions are stored as whole steps.
_MOST_STEPS = 16_000  # The difference of two positions then fits into 16 bits, with its sign.
_REACH_M = 80
_CELLS_PER_M = 8
_HASH_SLOTS = 2**20
_HEAD_BIT = 128
_SHADES_PER_LOG_M = 13
_LIGHTEST_SHADE = 63
_ZLIB_EFFORT = 4

# With these limits, one frame fits into the page even if it does not compress at all.
_MOST_POINTS = 70_000
_MOST_STIXELS = 40_000
_MOST_PIXELS = 280_000
_MOST_GRID_SIDE = 300
_MOST_RUNS = 4000


def pack_frame(result: Result, number: int) -> dict[str, Any]:
    """The frame for the sweep of that number, as plain values for JSON. `data` holds all arrays, compressed."""
    images = _images(result)
    arrays = _points(result) | _stixels(result) | _free_space(result) | images
    place = None
    if result.map:
        arrays["map_image"] = map_image(result.map)
        place = {"columns": arrays["map_image"].shape[1], "place": map_place(result.map, result.mounting)}
    data = zlib.compress(b"".join(values.tobytes() for values in arrays.values()), _ZLIB_EFFORT)
    rows, columns = images["label_image"].shape
    seconds, nanoseconds = divmod(result.sweep.stamp_ns, 10**9)
    return {
        "number": number,
        "stamp": f"{seconds}.{nanoseconds // 10**6:03d}",
        "sensor": result.image.sensor.name,
        "rows": rows,
        "columns": columns,
        "sensor_z": float(result.mounting.height_m),
        "stixels": len(result.stixels),
        "deskew": result.deskew_mode,
        "regions": _regions(result),
        "objects": _objects(result),
        "map": place,
        "sizes": {name: values.nbytes for name, values in arrays.items()},
        "data": base64.b64encode(data).decode(),
    }


def _points(result: Result) -> dict[str, Array]:
    """A thinned cloud: each point's place, its label, and whether it is an obstacle."""
    xyz = levelled(result.xyz, result.mounting)
    shown = _thinned(xyz, result.classes.kinds[result.label])
    shown = shown[_at_most(_MOST_POINTS, len(shown))]
    return {
        "points_xyz": _packed(xyz[shown]),
        "point_labels": result.label[shown],
        "point_blocks": np.isin(shown, result.obstacles.points).astype(np.uint8),
    }


def _stixels(result: Result) -> dict[str, Array]:
    """Each Stixel's foot, the way from there to its head, and what it is."""
    stixels = result.stixels
    shown = _at_most(_MOST_STIXELS, len(stixels))
    feet = levelled(stixels.foot[shown], result.mounting)
    heads = levelled(stixels.head[shown], result.mounting)
    return {
        "feet_xyz": _packed(feet),
        "spans_xyz": _packed(heads - feet),
        "stixel_labels": stixels.label[shown],
        "stixel_structures": stixels.structure[shown],
        "stixel_widths_cm": np.clip(stixels.width_m[shown] * 100, 0, 255).round().astype(np.uint8),
    }


def _images(result: Result) -> dict[str, Array]:
    """The range image by label, by Stixel and by depth, with 0 where it is empty. A wide one loses columns."""
    image = result.image
    stixels = result.stixels
    seen = image.point >= 0

    def per_pixel(per_point: Array) -> Array:
        if not len(per_point):
            return np.zeros(seen.shape, np.uint8)
        return np.asarray(per_point[image.point] * seen).astype(np.uint8)

    stixel_labels = np.r_[stixels.label, 0].astype(np.uint8)  # A point without a Stixel has the index -1.
    stixel_image = per_pixel(stixel_labels[stixels.of_point])
    in_image = stixels.column < seen.shape[1]  # Further columns are those of a concatenated cloud's other LiDARs.
    stixel_image[stixels.top_row[in_image], stixels.column[in_image]] |= _HEAD_BIT
    shades = np.clip(np.log1p(image.range_m) * _SHADES_PER_LOG_M, 1, _LIGHTEST_SHADE)
    stride = math.ceil(seen.size / _MOST_PIXELS)
    return {
        "label_image": per_pixel(result.label)[:, ::stride],
        "stixel_image": stixel_image[:, ::stride],
        "depth_image": per_pixel(shades)[:, ::stride],
    }


def _thinned(xyz: Floats, label: Array) -> Array:
    """The index of one point for each small cell. The ground is one layer of cells, whatever its height."""
    near = np.flatnonzero((np.abs(xyz[:, 0]) < _REACH_M) & (np.abs(xyz[:, 1]) < _REACH_M))
    cell = ((xyz[near] + _REACH_M) * _CELLS_PER_M).astype(np.int64)
    layer = np.where(np.isin(label[near], GROUND_LABELS), 0, cell[:, 2])
    # Cells are hashed instead of sorted. The last point written to a slot stays, and a rare collision costs a point.
    slot = (cell[:, 0] * 73856093 ^ cell[:, 1] * 19349663 ^ layer * 83492791) & (_HASH_SLOTS - 1)
    holder = np.empty(_HASH_SLOTS, np.int32)
    holder[slot] = near
    return np.asarray(near[holder[slot] == near])


def _at_most(most: int, count: int) -> Array:
    """Evenly spread indices into `count` things: all of them, or `most` if there are more."""
    return np.linspace(0, count - 1, min(most, count)).astype(np.int64)


def _packed(xyz: Floats) -> Array:
    """Positions as bytes that compress well.

    Axis by axis, each is the difference from the one before, with the sign in the lowest bit. All low bytes come
    first, and then all high bytes, which are mostly 0.
    """
    steps = np.clip(xyz.T * STEPS_PER_M, -_MOST_STEPS, _MOST_STEPS).round().astype(np.int32)
    differences = np.diff(steps.ravel(), prepend=0)
    folded = 2 * np.abs(differences) - (differences < 0)
    return np.concatenate([folded & 255, folded >> 8]).astype(np.uint8)


def _free_space(result: Result) -> dict[str, Array]:
    """The scan's hits, and the corners of each run of free cells along the grid's rows."""

    def packed(xy: Array) -> Array:
        on_ground = np.c_[xy, np.full(len(xy), result.grid.corner[2])]
        in_cloud = applied(result.obstacles.pose, on_ground).astype(np.float32)
        return _packed(levelled(in_cloud, result.mounting))

    return {"scan_xyz": packed(_scan_hits(result.scan)), "free_xyz": packed(_free_corners(result))}


def _scan_hits(scan: Floats) -> Array:
    """The x and y of each bearing's obstacle, if it is within reach."""
    hits = np.flatnonzero(scan < _REACH_M)
    bearings_rad = hits * 2 * np.pi / len(scan) - np.pi
    return np.asarray(np.c_[np.cos(bearings_rad), np.sin(bearings_rad)] * scan[hits, None])


def _free_corners(result: Result) -> Array:
    """The x and y of four corners for each run of free cells: two where it starts, and two where it ends."""
    grid = result.grid
    stride = math.ceil(len(grid.cells) / _MOST_GRID_SIDE)
    free = np.pad(grid.cells[::stride, ::stride] == 0, ((0, 0), (1, 1)))
    row, column = np.nonzero(free[:, 1:] != free[:, :-1])
    both_sides = (row[:, None] + (0, 1)).ravel()
    corners = np.c_[np.repeat(column, 2), both_sides] * grid.cell_m * stride + grid.corner[:2]
    return np.asarray(corners[: 4 * _MOST_RUNS])


def _objects(result: Result) -> list[dict[str, Any]]:
    """Each object's id, label and box, and its velocity over the ground if that is known."""
    objects = result.objects
    cloud_to_level = result.mounting.cloud_to_level[:, :3]
    centre = levelled(objects.centre, result.mounting)
    ahead = objects.axes[:, :, 0] @ cloud_to_level.T
    yaw = np.arctan2(ahead[:, 1], ahead[:, 0])
    velocity = objects.velocity @ cloud_to_level.T
    return [
        {
            "id": int(objects.id[n]),
            "label": int(objects.label[n]),
            "centre": _rounded(centre[n]),
            "size": _rounded(objects.size[n]),
            "yaw": _rounded(yaw[n]),
            "velocity": _rounded(velocity[n, :2]) if np.isfinite(velocity[n]).all() else None,
        }
        for n in range(len(objects))
    ]


def _rounded(values: Array) -> Any:
    return values.astype(np.float64).round(2).tolist()


def _regions(result: Result) -> list[list[float]]:
    """A row for each realism region: its centre, its place in the range image, and the probability of real."""
    if result.realism is None:
        return []
    centres = result.realism.centres
    real = result.realism.probabilities[:, 0]
    columns = np.c_[levelled(centres, result.mounting), _place_in_image(centres, result), real]
    rows: list[list[float]] = columns.astype(np.float64).round(3).tolist()
    return rows


def _place_in_image(xyz: Floats, result: Result) -> Array:
    """Where points lie in the range image, as shares of its width and of its height."""
    sensor = result.image.sensor
    right_deg, left_deg = sensor.azimuth_range_deg
    azimuth_deg = np.degrees(np.arctan2(xyz[:, 1], xyz[:, 0]))
    across = (left_deg - azimuth_deg) % 360 / (left_deg - right_deg)
    elevation_deg = np.degrees(np.arctan2(xyz[:, 2], np.hypot(xyz[:, 0], xyz[:, 1])))
    row = np.abs(elevation_deg[:, None] - sensor.row_elevations_deg).argmin(axis=1)
    down = (row + 0.5) / len(sensor.row_elevations_deg)
    place = np.c_[across, down]
    return np.asarray(1 - place if result.mounting.upside_down else place)
