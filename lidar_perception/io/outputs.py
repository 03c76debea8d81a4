"""The output topics, and the records that their clouds hold."""

import re

import numpy as np

from lidar_perception.core.arrays import Array, Bools, Bytes, Floats, Ints, Records
from lidar_perception.kernels.jit import kernel

NAMESPACE = "/lidar_perception"
POINTS_TOPIC = f"{NAMESPACE}/points"
STIXELS_TOPIC = f"{NAMESPACE}/stixels"
REALISM_TOPIC = f"{NAMESPACE}/realism"
REALISM_SCORE_TOPIC = f"{NAMESPACE}/realism_score"
OBSTACLES_TOPIC = f"{NAMESPACE}/obstacles"
SCAN_TOPIC = f"{NAMESPACE}/scan"
GRID_TOPIC = f"{NAMESPACE}/grid"
MAP_TOPIC = f"{NAMESPACE}/map"
OBJECTS_TOPIC = f"{NAMESPACE}/objects"
OBJECT_MARKERS_TOPIC = f"{NAMESPACE}/object_markers"
ODOMETRY_TOPIC = f"{NAMESPACE}/odometry"


def topic_for(output: str, lidar: str) -> str:
    """The topic on which one LiDAR's `output` appears.

    The first LiDAR's name is empty. A further one's outputs lie in a namespace of its own topic as one word.
    """
    parent, _, name = output.rpartition("/")
    return f"{parent}/{_as_word(lidar)}/{name}" if lidar else output


def level_frame(cloud_frame: str, lidar: str) -> str:
    """The name of the level frame about a LiDAR. It includes `lidar`, as several may share their clouds' frame."""
    return "_".join(filter(None, (cloud_frame, _as_word(lidar), "level")))


def _as_word(topic: str) -> str:
    return re.sub(r"[^A-Za-z0-9]+", "_", topic).strip("_")


def _record(fields: str) -> np.dtype[np.void]:
    """The record type of `name:type` fields, float32 by default. It is aligned, as C++ subscribers cast its bytes."""
    pairs = [field.partition(":") for field in fields.split()]
    return np.dtype([(name, f"<{kind or 'f4'}") for name, _, kind in pairs], align=True)


POINT_RECORD = _record("x y z intensity label:u1 confidence stixel:i4 object:u4 moving:u1")
STIXEL_RECORD = _record(
    "x y z top_x top_y top_z width structure:u1 label:u1 confidence column:u2 bottom_row:u2 top_row:u2"
)
OBSTACLE_RECORD = _record("x y z intensity label:u1")
OBJECT_RECORD = _record(
    "x y z length width height yaw vx vy label:u1 confidence id:u4 "
    "vz qx qy qz qw existence age_s moving:u1 sigma_m sigma_m_s"
)
REGION_RECORD = _record("x y z real syn misc anomaly")


def packed_points(
    xyz: Floats, intensity: Floats, label: Bytes, confidence: Floats, stixel: Ints, object_id: Array, moving: Bools
) -> Records:
    """The arrays as POINT_RECORDs, made in one pass over the memory where NumPy would take one for each field."""
    words = np.empty((len(xyz), POINT_RECORD.itemsize // 4), np.int32)
    _pack(xyz, intensity, label, confidence, stixel, object_id, moving, words.view(np.float32), words)
    return words.reshape(-1).view(POINT_RECORD)


@kernel
def _pack(
    xyz: Floats,
    intensity: Floats,
    label: Bytes,
    confidence: Floats,
    stixel: Ints,
    object_id: Array,
    moving: Bools,
    floats: Floats,
    words: Array,
) -> None:
    """Fill the records, which `floats` and `words` both view. A byte is written as a word, to zero its padding."""
    for i in range(len(xyz)):
        floats[i, 0], floats[i, 1], floats[i, 2] = xyz[i, 0], xyz[i, 1], xyz[i, 2]
        floats[i, 3] = intensity[i]
        words[i, 4] = label[i]
        floats[i, 5] = confidence[i]
        words[i, 6] = stixel[i]
        words[i, 7] = object_id[i]
        words[i, 8] = moving[i]
