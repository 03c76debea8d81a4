"""A check of a camera's calibration against the LiDAR.

Both sensors classify the same scene. If the calibration holds, a point's class matches that of its pixel more often
than it would with the camera turned a little. So a sample of points is shifted as each of many trial turns would shift
it, and the matches are counted over recent sweeps. A turn that clearly wins shows that the calibration is wrong.
"""

from itertools import product
from typing import NamedTuple

import numpy as np

from lidar_perception.core.arrays import Bytes, Doubles, Floats, Ints
from lidar_perception.core.classes import Label
from lidar_perception.kernels.jit import finite_kernel, kernel
from lidar_perception.stages.camera.lens import Lens, distorted

# The trial turns about the optical frame's x, y and z: pitch, yaw and roll.
_TURNS_DEG = np.array(list(product(range(-3, 4), range(-3, 4), (-2, 0, 2))), np.float32)
_UNTURNED = int(np.abs(_TURNS_DEG).sum(axis=1).argmin())
_STEPS_PER_DEG = 100  # How a point's place moves with a turn is measured over one such step.

_POINTS_PER_FAMILY = 120
_FEWEST_POINTS = 200
_KEPT_SHARE = 0.9  # The share of the earlier counts that each sweep keeps.

# A turn wins if it gains this much agreement, plus the noise divided by the root of the number of points.
_LEAST_GAIN = 0.008
_GAIN_NOISE = 0.4
_HARMLESS_TURN_DEG = 1.5
_LEAST_AGREEMENT = 0.2  # Below this, the calibration is too far off for any trial turn to help.

# The family of each class. Classes that either sensor often takes for one another share one, and 0 stands for none.
_FAMILY = np.where(np.arange(256) <= Label.SKY, np.arange(256), 0).astype(np.uint8)
_FAMILY[[Label.RIDER, Label.TWO_WHEELER]] = Label.PERSON
_FAMILY[Label.LARGE_VEHICLE] = Label.SMALL_VEHICLE
_FAMILY[Label.TRAFFIC_SIGN] = Label.POLE


class Alignment(NamedTuple):
    """The verdict on a camera's calibration."""

    agreement: float  # The share of the sampled points whose class is their pixel's. Rare classes count more.
    gain: float  # What the best trial turn adds to that.
    turn_deg: tuple[float, float, float]  # That turn's pitch, yaw and roll.
    wrong: bool


class AlignmentWatch:
    """Judges one camera's calibration against one LiDAR. `found` is the verdict, once enough points were seen."""

    def __init__(self) -> None:
        self._matches = np.zeros(len(_TURNS_DEG))
        self._points = 0.0
        self.found: Alignment | None = None

    def observe(
        self, xyz: Floats, label: Bytes, place: Floats, image: Bytes, lens: Lens, cloud_to_camera: Doubles
    ) -> None:
        """Take a sweep's points in view, with the LiDAR's classes and their places in the camera's label image."""
        family = _FAMILY[label]
        chosen = _spread(family, _POINTS_PER_FAMILY)
        slopes = _place_slopes(xyz[chosen], lens, cloud_to_camera)
        matches, points = _agreeing(family[chosen], place[chosen], slopes, _TURNS_DEG, image, _FAMILY)
        self._matches = _KEPT_SHARE * self._matches + matches
        self._points = _KEPT_SHARE * self._points + points
        if self._points >= _FEWEST_POINTS:
            self.found = self._verdict()

    def _verdict(self) -> Alignment:
        shares = self._matches / self._points
        agreement = float(shares[_UNTURNED])
        gain = float(shares.max() - agreement)
        turn_deg = _TURNS_DEG[shares.argmax()]
        needed_gain = _LEAST_GAIN + _GAIN_NOISE / np.sqrt(self._points)
        if self.found and self.found.wrong:  # It takes less to stay wrong, so that the verdict does not flicker.
            is_turned = gain > needed_gain / 2
        else:
            is_turned = gain > needed_gain and np.abs(turn_deg).max() > _HARMLESS_TURN_DEG
        wrong = bool(is_turned or agreement < _LEAST_AGREEMENT)
        return Alignment(agreement, gain, tuple(turn_deg.tolist()), wrong)


def _place_slopes(xyz: Floats, lens: Lens, cloud_to_camera: Doubles) -> Floats:
    """How far each point's place in the image moves for one degree about each axis: (point, axis, across and down)."""
    cloud_to_lens = lens.camera_to_lens @ cloud_to_camera
    in_lens = xyz @ cloud_to_lens[:3, :3].T + cloud_to_lens[:3, 3]
    focal = lens.matrix.diagonal()[:2] / (lens.width, lens.height)
    return _slopes(in_lens, focal, tuple(lens.distortion.tolist()), lens.fisheye)


@finite_kernel
def _spread(family: Bytes, most: int) -> Ints:
    """The indices of up to `most` points of each family, evenly from its first to its last.

    As in Bresenham's line, each point adds to its family's credit, and is chosen when that reaches the family's size.
    """
    sizes = np.zeros(256, np.int64)
    for each in family:
        sizes[each] += 1
    credit = np.zeros(256, np.int64)
    chosen = np.empty(len(family), np.int32)
    count = 0
    for i in range(len(family)):
        own = family[i]
        credit[own] += most
        if own and credit[own] >= sizes[own]:
            credit[own] -= sizes[own]
            chosen[count] = i
            count += 1
    return chosen[:count]


@kernel
def _slopes(in_lens: Doubles, focal: Doubles, distortion: tuple[float, ...], fisheye: bool) -> Floats:
    """The slopes of `_place_slopes`, by finite differences. `focal` is in widths and heights of the image."""
    slopes = np.empty((len(in_lens), 3, 2), np.float32)
    step = np.pi / 180 / _STEPS_PER_DEG
    for i in range(len(in_lens)):
        x, y, z = in_lens[i, 0], in_lens[i, 1], in_lens[i, 2]
        u, v = distorted(x, y, z, distortion, fisheye)
        pitched = (x, y - step * z, z + step * y)
        yawed = (x + step * z, y, z - step * x)
        rolled = (x - step * y, y + step * x, z)
        turned = (pitched, yawed, rolled)
        for axis in range(3):
            new_u, new_v = distorted(turned[axis][0], turned[axis][1], turned[axis][2], distortion, fisheye)
            slopes[i, axis, 0] = _STEPS_PER_DEG * focal[0] * (new_u - u)
            slopes[i, axis, 1] = _STEPS_PER_DEG * focal[1] * (new_v - v)
    return slopes


@finite_kernel
def _agreeing(
    family: Bytes, place: Floats, slopes: Floats, turns_deg: Floats, image: Bytes, family_of: Bytes
) -> tuple[Ints, int]:
    """For each turn, how many points land on a pixel of their family; and how many points lie on any label at all.

    The turns are small, so a point moves along its slopes, and needs no projection of its own for each.
    """
    rows, columns = image.shape
    matches = np.zeros(len(turns_deg), np.int32)
    points = 0
    for i in range(len(family)):
        u = place[i, 0] * columns
        v = place[i, 1] * rows
        if not image[int(v), int(u)]:
            continue
        points += 1
        u_by_pitch = slopes[i, 0, 0] * columns
        u_by_yaw = slopes[i, 1, 0] * columns
        u_by_roll = slopes[i, 2, 0] * columns
        v_by_pitch = slopes[i, 0, 1] * rows
        v_by_yaw = slopes[i, 1, 1] * rows
        v_by_roll = slopes[i, 2, 1] * rows
        for n in range(len(turns_deg)):
            pitch, yaw, roll = turns_deg[n, 0], turns_deg[n, 1], turns_deg[n, 2]
            column = min(max(int(u + pitch * u_by_pitch + yaw * u_by_yaw + roll * u_by_roll), 0), columns - 1)
            row = min(max(int(v + pitch * v_by_pitch + yaw * v_by_yaw + roll * v_by_roll), 0), rows - 1)
            matches[n] += family_of[image[np.uint32(row), np.uint32(column)]] == family[i]
    return matches, points
