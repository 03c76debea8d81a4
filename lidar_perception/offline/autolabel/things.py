"""A detector's box says what a thing is, and the cluster of points inside it where the thing ends."""

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components
from scipy.spatial import cKDTree

from lidar_perception.core.arrays import Array, Bools, Bytes, Floats, Ints
from lidar_perception.core.classes import Label
from lidar_perception.offline.autolabel.ground import height_over_ground
from lidar_perception.stages.camera.detections import PEOPLE_AND_BIKES, SURE, VEHICLES, DetectedImage, Detection
from lidar_perception.stages.camera.transfer import View
from lidar_perception.stages.camera.visibility import CLEAR, HIDDEN, NEAR_SIDE

_THIN = (*PEOPLE_AND_BIKES, Label.POLE)
_SOLE_M = 0.12  # Lower points count as ground.
_GROUND_RADIUS_M = 1.0
_FEWEST_POINTS = 4
_NEIGHBOURS = 12
_GAP_M = 0.2  # With the share of the range, the widest gap within a cluster.
_GAP_SHARE_OF_RANGE = 0.015
_HEIGHT_WEIGHT = 0.5  # In a gap, since beams lie further apart than the points of one.
_TALLEST_SMALL_VEHICLE_M = 2.6
_TALLEST_PERSON_M = 2.6
_DEEPEST_M = 0.9  # Of a person or a two-wheeler, from its middle.
_SURE_PIXEL = 0.9  # A box does not overrule a pixel of another class with this confidence.


def view_labels(view: View, xyz: Floats) -> tuple[Bytes, Floats]:
    """The label and the confidence of each point in a camera's view. At a border, a thin thing is the nearer side."""
    thin_in_front = (view.sight == NEAR_SIDE) & np.isin(view.seen, _THIN)
    label = view.seen * ((view.sight == CLEAR) | thin_in_front)
    confidence = view.confidence.copy()
    if not isinstance(view.image, DetectedImage):
        return label, confidence
    outliner = _Outliner(view, xyz[view.projected.points])
    label[np.isin(label, PEOPLE_AND_BIKES)] = 0  # Only a box makes these.
    sure_boxes = [box for box in view.image.detections if box.score >= SURE]
    for box in sorted(sure_boxes, key=_area, reverse=True):
        found = outliner.person_or_bike(box) if box.label in PEOPLE_AND_BIKES else outliner.vehicle(box)
        if found:
            points, classes = found
            label[points] = classes
            confidence[points] = box.score
    return label, confidence


class _Outliner:
    """Finds the points of the thing in a box, as indices among the points in view."""

    def __init__(self, view: View, xyz: Floats) -> None:
        self._view = view
        self._xyz = xyz
        self._range_m = np.linalg.norm(xyz, axis=1)
        self._standing = (height_over_ground(xyz, _GROUND_RADIUS_M) > _SOLE_M) & (view.sight != HIDDEN)

    def person_or_bike(self, box: Detection) -> tuple[Array, Array] | None:
        """The thing's points and their classes. Those whose pixels are of its kind keep the pixel's class."""
        akin = np.isin(self._view.seen, PEOPLE_AND_BIKES)
        inside = self._inside(box)
        thing = self._main_cluster(inside[self._height_m(box)[inside] < _TALLEST_PERSON_M], akin)
        if thing is None:
            return None
        middle_m = np.median(self._range_m[thing[akin[thing]]])
        thing = thing[np.abs(self._range_m[thing] - middle_m) < _DEEPEST_M]
        thing = thing[akin[thing] | (self._view.confidence[thing] < _SURE_PIXEL)]
        return thing, np.where(akin[thing], self._view.seen[thing], box.label)

    def vehicle(self, box: Detection) -> tuple[Array, Label] | None:
        """The vehicle's points and its class. It is large only if the detector says so and it is tall enough."""
        akin = np.isin(self._view.seen, VEHICLES)
        thing = self._main_cluster(self._inside(box), akin)
        if thing is None:
            return None
        thing = thing[akin[thing]]
        large = box.label == Label.LARGE_VEHICLE and np.median(self._height_m(box)[thing]) > _TALLEST_SMALL_VEHICLE_M
        return thing, Label.LARGE_VEHICLE if large else Label.SMALL_VEHICLE

    def _inside(self, box: Detection) -> Array:
        """The visible points above the ground that fall into a box."""
        across, down = self._view.projected.place.T
        boxed = (across > box.left) & (across < box.right) & (down > box.top) & (down < box.bottom)
        return np.flatnonzero(self._standing & boxed)

    def _height_m(self, box: Detection) -> Array:
        """How tall the box would be at each point's range."""
        lens = self._view.exposure.lens
        return np.asarray((box.bottom - box.top) * lens.height / lens.matrix[1, 1] * self._range_m)

    def _main_cluster(self, points: Array, akin: Bools) -> Array | None:
        """The cluster of `points` that holds the most of those marked `akin`, or None if there are too few."""
        if akin[points].sum() < _FEWEST_POINTS:
            return None
        cluster = _clusters(self._xyz[points], self._range_m[points])
        return np.asarray(points[cluster == np.bincount(cluster[akin[points]]).argmax()])


def _area(box: Detection) -> float:
    return (box.right - box.left) * (box.bottom - box.top)


def _clusters(xyz: Floats, range_m: Floats) -> Ints:
    """The number of each point's cluster, which is all that it reaches without crossing a wide gap."""
    squeezed = xyz * (1, 1, _HEIGHT_WEIGHT)
    distance_m, other = cKDTree(squeezed).query(squeezed, min(_NEIGHBOURS, len(xyz)))
    near = distance_m < (_GAP_M + _GAP_SHARE_OF_RANGE * range_m)[:, None]
    links = coo_array((np.ones(near.sum()), (np.nonzero(near)[0], other[near])), shape=(len(xyz), len(xyz)))
    _, cluster = connected_components(links, directed=False)
    return np.asarray(cluster)
