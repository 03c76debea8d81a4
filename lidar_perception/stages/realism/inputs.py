"""The network's inputs. All come from coordinates alone and lie near -1 to 1, which suits 16-bit arithmetic."""

from typing import Literal

import numpy as np

from lidar_perception.core.arrays import Array, Floats
from lidar_perception.stages.realism.features import point_features
from lidar_perception.stages.realism.grouping import PATCHES, REGIONS, Grouping
from lidar_perception.stages.realism.statistics import patch_statistics

PatchInput = Literal["points", "statistics"]
INPUT_DEFINITIONS: dict[PatchInput, dict[str, str | int]] = {
    "points": {"features": "realism", "version": 1},
    "statistics": {"features": "realism statistics", "version": 1},
}
LAYOUT_CHANNELS = 4
_USUAL_RADIUS_M = 3
_TINY_M2 = np.float32(1e-6)


def network_inputs(grouping: Grouping, kind: PatchInput, threads: int = 1) -> dict[str, Array]:
    """The network's inputs by name. Small clouds are padded, so the shapes never change."""
    return {
        kind: _padded(patch_features(grouping.patches, kind, threads), PATCHES),
        "members": _padded(grouping.members, REGIONS),
        "layout": _padded(layout_features(grouping.layout), REGIONS),
    }


def patch_features(offsets: Floats, kind: PatchInput, threads: int = 1) -> Floats:
    """What the network sees of each patch: its points' features, or its statistics."""
    return point_features(offsets, threads) if kind == "points" else patch_statistics(offsets, threads)


def layout_features(offsets: Floats) -> Floats:
    """Each patch's offset in radii of its region, and that radius."""
    radius = np.sqrt(np.einsum("ijk,ijk->ij", offsets, offsets).max(1) + _TINY_M2)[:, None, None]
    size = np.broadcast_to(radius / (radius + _USUAL_RADIUS_M), (*offsets.shape[:2], 1))
    return np.concatenate([offsets / radius, size], 2, dtype=np.float32)


def _padded(values: Array, rows: int) -> Array:
    """The values, repeated until they have so many rows."""
    return values if len(values) == rows else np.resize(values, (rows, *values.shape[1:]))
