"""How well a camera's classes fit the LiDAR's, as it is calibrated and under trial turns.

The fit is Cohen's kappa: 1 if each point has its pixel's class, and 0 if no more do than by chance. So a turn gains
nothing by putting all points on the road. Points are drawn from the whole sweep, since a turn brings others into view.
"""

import math
from typing import NamedTuple

import cv2
import numpy as np

from lidar_perception.core.arrays import Array, Bytes, Doubles, Floats, Ints
from lidar_perception.core.classes import Label
from lidar_perception.kernels.jit import finite_kernel
from lidar_perception.stages.camera.lens import Lens, distorted
from lidar_perception.stages.camera.segmenter import LabelImage

_POINTS_PER_FAMILY = 400
_NEAREST_M = 0.3
_LAST_PLACE = 0.999999
_HALF_TRUSTED_POINTS = 15  # A fit that rests on so few sure points counts half.
_LEAST_VARIETY = 0.03  # This keeps the fit low, and not undefined, where all points have one class.

# The family of each class. Classes that either sensor often takes for one another share one, and 0 stands for none.
_FAMILIES = int(Label.SKY) + 1
_FAMILY = np.where(np.arange(256) <= Label.SKY, np.arange(256), 0).astype(np.uint8)
_FAMILY[[Label.RIDER, Label.TWO_WHEELER]] = Label.PERSON
_FAMILY[Label.LARGE_VEHICLE] = Label.SMALL_VEHICLE
_FAMILY[Label.TRAFFIC_SIGN] = Label.POLE


class Sample(NamedTuple):
    """Some points of a sweep, as many of each family of classes as of any other, with the LiDAR's confidence."""

    xyz: Floats
    family: Bytes
    confidence: Floats


def sample_of(xyz: Floats, kinds: Bytes, confidence: Floats) -> Sample:
    """The sample of a sweep whose points have these classes."""
    family = _FAMILY.take(kinds)
    chosen = _spread(family, _POINTS_PER_FAMILY)
    return Sample(xyz.take(chosen, axis=0), family.take(chosen), confidence.take(chosen))


class Pairing:
    """A sweep's sample beside the label image that one camera took of it."""

    def __init__(self, sample: Sample, image: LabelImage, lens: Lens, cloud_to_camera: Doubles) -> None:
        cloud_to_lens = lens.camera_to_lens @ cloud_to_camera
        in_lens = sample.xyz @ cloud_to_lens[:3, :3].T + cloud_to_lens[:3, 3]
        distance_m = np.linalg.norm(in_lens, axis=1)
        usable = distance_m > _NEAREST_M
        self._directions = in_lens[usable] / distance_m[usable, None]
        self._family = sample.family[usable]
        self._confidence = sample.confidence[usable]
        self._image = image
        to_pixel = lens.matrix[:2] + np.array([[0, 0, 0.5], [0, 0, 0.5]])
        to_place = to_pixel / np.array([[lens.width], [lens.height]])
        self._optics = to_place, tuple(lens.distortion.tolist()), lens.fisheye, math.cos(_widest_in_view_rad(lens))

    def counts(self, rotations: Doubles) -> Floats:
        """For each rotation of the points about the lens, their weights by the LiDAR's family and by the camera's."""
        to_place, distortion, fisheye, least_cosine = self._optics
        return _counts(
            rotations,
            self._directions,
            self._family,
            self._confidence,
            self._image.label,
            self._image.confidence,
            to_place,
            distortion,
            fisheye,
            least_cosine,
            _FAMILY,
        )


def _widest_in_view_rad(lens: Lens) -> float:
    """An angle from the axis beyond which no point is in the image. It rules out most points cheaply."""
    if lens.fisheye or lens.distortion.any():
        return lens.widest_rad
    centre = lens.matrix[:2, 2]
    to_far_corner = np.maximum(centre, (lens.width, lens.height) - centre) / lens.matrix.diagonal()[:2]
    return math.atan(math.hypot(*to_far_corner))


def rotations_of(turns_deg: Array) -> Doubles:
    """The matrices of turns, each of which is a rotation vector in the optical frame: pitch, yaw and roll."""
    return np.array([cv2.Rodrigues(turn_rad)[0] for turn_rad in np.radians(turns_deg, dtype=float)], float)


def fits(counts: Array) -> Doubles:
    """The fit of each trial, from what `Pairing.counts` gave or from a sum of that."""
    points = counts.sum(axis=(1, 2), dtype=float) + 1e-9
    agreement = np.trace(counts, axis1=1, axis2=2) / points
    chance = (counts.sum(axis=1) * counts.sum(axis=2)).sum(axis=1) / points**2
    kappa = (agreement - chance) / (1 - chance + _LEAST_VARIETY)
    return np.asarray(kappa * points / (points + _HALF_TRUSTED_POINTS))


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


@finite_kernel
def _counts(
    rotations: Doubles,
    directions: Doubles,
    family: Bytes,
    confidence: Floats,
    pixel_label: Bytes,
    pixel_confidence: Bytes,
    to_place: Doubles,
    distortion: tuple[float, ...],
    fisheye: bool,
    least_cosine: float,
    family_of: Bytes,
) -> Floats:
    """The counts of `Pairing.counts`. A point weighs the square of both sensors' confidences."""
    counts = np.zeros((len(rotations), _FAMILIES, _FAMILIES), np.float32)
    rows, columns = pixel_label.shape
    confidence_rows, confidence_columns = pixel_confidence.shape
    for n in range(len(rotations)):
        r = rotations[n]
        for i in range(len(family)):
            x, y, z = directions[i, 0], directions[i, 1], directions[i, 2]
            ahead = r[2, 0] * x + r[2, 1] * y + r[2, 2] * z
            if ahead <= least_cosine:
                continue
            right = r[0, 0] * x + r[0, 1] * y + r[0, 2] * z
            below = r[1, 0] * x + r[1, 1] * y + r[1, 2] * z
            u, v = distorted(right, below, ahead, distortion, fisheye)
            across = to_place[0, 0] * u + to_place[0, 1] * v + to_place[0, 2]
            down = to_place[1, 1] * v + to_place[1, 2]
            if not (0 <= across < _LAST_PLACE and 0 <= down < _LAST_PLACE):
                continue
            seen = family_of[pixel_label[np.uint32(down * rows), np.uint32(across * columns)]]
            if seen:
                sure = pixel_confidence[np.uint32(down * confidence_rows), np.uint32(across * confidence_columns)]
                counts[n, family[i], seen] += (confidence[i] * sure / 255) ** 2
    return counts
