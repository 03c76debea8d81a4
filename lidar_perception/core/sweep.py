"""One LiDAR sweep as arrays."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from lidar_perception.core.arrays import Array, Bools, Bytes, Floats, Ints
from lidar_perception.core.errors import InputError
from lidar_perception.kernels.jit import kernel
from lidar_perception.kernels.simd import Mask, Vector

MAX_POINTS = 20_000_000
MAX_BEAMS = 1024
MAX_RANGE_M = 10_000.0


@dataclass(frozen=True, eq=False)
class Sweep:
    """Points in the order in which they arrived. A no-return has NaN, infinite or all-zero coordinates.

    `intensity` may have any scale, `time_s` counts from the stamp, `label` holds true or stored class ids,
    and `shape` is an organised cloud's (height, width). `warnings` say what had to be mended in reading it.
    `fields` has the cloud's fields by name, as they came, for a model that takes its classes from one.
    """

    xyz: Floats
    intensity: Floats | None = None
    ring: Ints | None = field(default=None, kw_only=True)
    time_s: Floats | None = field(default=None, kw_only=True)
    label: Bytes | None = field(default=None, kw_only=True)
    stamp_ns: int = field(default=0, kw_only=True)
    frame_id: str = field(default="lidar", kw_only=True)
    shape: tuple[int, int] | None = field(default=None, kw_only=True)
    warnings: tuple[str, ...] = field(default=(), kw_only=True)
    fields: Mapping[str, Array] = field(default_factory=dict, kw_only=True, repr=False)

    def __post_init__(self) -> None:
        if np.ndim(self.xyz) != 2 or np.shape(self.xyz)[1] != 3:
            raise InputError(f"xyz has the shape {np.shape(self.xyz)}. Pass one row of x, y, z per point.")
        if len(self) > MAX_POINTS:
            raise InputError(f"A sweep has {len(self):,} points, over the limit of {MAX_POINTS:,}. Pass single sweeps.")
        if self.shape and self.shape[0] * self.shape[1] != len(self):
            raise InputError(f"The shape {self.shape} does not hold {len(self)} points. Correct it or leave it out.")
        kinds = {"xyz": "f4", "intensity": "f4", "ring": "i4", "time_s": "f4", "label": "u1"}
        for name, kind in kinds.items():
            values = getattr(self, name)
            if values is None:
                continue
            if name != "xyz" and np.shape(values) != (len(self),):
                raise InputError(f"{name} has the shape {np.shape(values)}. Pass {len(self)} values, one per point.")
            with np.errstate(invalid="ignore", over="ignore"):  # One array type per kernel, so each compiles once.
                object.__setattr__(self, name, np.require(values, kind, ["C", "A", "W", "E"]))

    def __len__(self) -> int:
        return len(self.xyz)

    @property
    def frame(self) -> str:
        """The frame's name as tf knows it. Outputs keep `frame_id` as it came."""
        return frame_name(self.frame_id)

    @cached_property
    def valid(self) -> Bools:
        """Which points are returns."""
        return find_returns(self.xyz)


def frame_name(frame_id: str) -> str:
    """A header's frame without the leading slash that ROS 1 allowed."""
    return frame_id.lstrip("/")


@kernel
def find_returns(xyz: Floats) -> Bools:
    """Which of these points are returns."""
    valid = np.empty(len(xyz), np.bool_)
    flat = xyz.ravel()  # With a stride that is known when compiling, the loop vectorises.
    for i in range(len(xyz)):
        valid[i] = is_return(flat[3 * i], flat[3 * i + 1], flat[3 * i + 2])
    return valid


@kernel
def is_return(x: Vector, y: Vector, z: Vector) -> Mask:
    """Whether a point, or each of a vector of points, is finite, off the origin and within the greatest range."""
    square = x * x + y * y + z * z
    return (square > 0) & (square < np.float32(MAX_RANGE_M**2))
