"""The body stage: it takes the vehicle's own returns out of a sweep, and nothing that could be anyone else's."""

from collections import defaultdict
from dataclasses import dataclass

import numpy as np

from lidar_perception.core.arrays import Array, Bools, Doubles, Floats, Ints
from lidar_perception.core.motion import Motion
from lidar_perception.core.poses import applied
from lidar_perception.core.removal import without_points
from lidar_perception.core.settings import Settings
from lidar_perception.core.sweep import Sweep, frame_name
from lidar_perception.stages.body.boxes import boxes_around, in_boxes, parse_boxes
from lidar_perception.stages.body.lookout import Lookout
from lidar_perception.stages.body.proposal import BoxProposal

_FEWEST_TRAVELLING = 3  # Points.
_NO_POINTS = np.empty(0, np.int32)


@dataclass(frozen=True, eq=False)
class Body:
    """The vehicle's own points in a sweep. Both lists of points hold their numbers in `sweep`."""

    sweep: Sweep
    index: Ints
    rest: Sweep  # In this, the body's points are no-returns, which no later stage touches.
    travelling: Ints  # The points that keep their place beside the sensor, but may be anyone's. They are in `rest`.
    has_driven: bool  # Whether the vehicle is moving, and has come far enough to show what travels along.
    cloud_in_base: Doubles | None  # None where tf does not join the two frames.
    proposal: BoxProposal | None = None
    warning: str = ""

    def put_back(self, xyz: Floats) -> Floats:
        """The deskewed `rest` with the body's points, which travel with the sensor and so need no correction."""
        if len(self.index):
            xyz = xyz.copy()
            xyz[self.index] = self.sweep.xyz[self.index]
        return xyz

    def in_base(self, points: Array) -> Doubles:
        """Where some of the sweep's points lie in the base frame, or in the cloud's frame if that is unknown."""
        return _in_base(self.sweep.xyz[points], self.cloud_in_base)


class BodyFinder:
    """Finds the body in the sweeps of one LiDAR, which must come in order."""

    def __init__(self) -> None:
        self._lookouts: dict[int, Lookout] = defaultdict(Lookout)
        self._proposal: BoxProposal | None = None

    def find(self, sweep: Sweep, sensors_in_cloud: list[Doubles], motion: Motion | None, settings: Settings) -> Body:
        """The body: what lies in `body.box` or else on the roof, and what is nearer than `body.min_range_m`."""
        cloud_in_base = _cloud_in_base(sweep, motion, settings.base_frame)
        boxes = parse_boxes(settings.body.box)
        warning = ""
        if len(boxes) and cloud_in_base is None:  # In any other frame, the box would erase what stands beside us.
            boxes = boxes[:0]
            warning = (
                f"body.box is not applied, because tf does not lead from {settings.base_frame} to {sweep.frame}. "
                f"Publish that transform, or set base_frame to {sweep.frame} and give the box in that frame."
            )

        is_body = _is_set_aside(sweep, sensors_in_cloud, cloud_in_base, boxes, settings.body.min_range_m)
        seen = [
            self._lookouts[number].look(sweep, sensor_in_cloud, motion, cloud_in_base, for_roof=not len(boxes))
            for number, sensor_in_cloud in enumerate(sensors_in_cloud if settings.body.detect else ())
        ]
        roof = np.concatenate([_NO_POINTS, *(each.roof for each in seen)])
        travelling = np.concatenate([_NO_POINTS, *(each.travelling for each in seen)])
        is_body[roof] = True
        travelling = travelling[~is_body[travelling]]

        index = np.flatnonzero(is_body).astype(np.int32)
        self._propose(sweep, travelling, roof, boxes, sensors_in_cloud[0], cloud_in_base)
        has_driven = any(each.has_driven for each in seen)
        rest = without_points(sweep, index)
        return Body(sweep, index, rest, travelling, has_driven, cloud_in_base, self._proposal, warning)

    def _propose(
        self,
        sweep: Sweep,
        travelling: Ints,
        roof: Ints,
        boxes: Doubles,
        sensor_in_cloud: Doubles,
        cloud_in_base: Doubles | None,
    ) -> None:
        """Renew the proposal only when it no longer holds all that travels along, so that its text stays steady."""
        if len(travelling) < _FEWEST_TRAVELLING:
            self._proposal = None
            return
        xyz = _in_base(sweep.xyz[travelling], cloud_in_base)
        if self._proposal and in_boxes(xyz, self._proposal.travelling).all():
            return
        self._proposal = BoxProposal(
            travelling=boxes_around(xyz),
            own=boxes if len(boxes) else boxes_around(_in_base(sweep.xyz[roof], cloud_in_base)),
            sensor_xy=_in_base(sensor_in_cloud[:3, 3], cloud_in_base)[:2],
            other_frame=sweep.frame if cloud_in_base is None else "",
        )


def _cloud_in_base(sweep: Sweep, motion: Motion | None, base_frame: str) -> Doubles | None:
    if sweep.frame == frame_name(base_frame):
        return np.eye(4)
    return motion.transform(motion.base_frame, sweep.frame, sweep.stamp_ns) if motion else None


def _in_base(xyz: Floats | Doubles, cloud_in_base: Doubles | None) -> Doubles:
    return applied(np.eye(4) if cloud_in_base is None else cloud_in_base, xyz)


def _is_set_aside(
    sweep: Sweep, sensors_in_cloud: list[Doubles], cloud_in_base: Doubles | None, boxes: Doubles, min_range_m: float
) -> Bools:
    """Which points the user's settings make part of the body."""
    is_body = np.zeros(len(sweep), np.bool_)
    if not (len(boxes) or min_range_m):
        return is_body
    returns = np.flatnonzero(sweep.valid)
    xyz = sweep.xyz.take(returns, axis=0)
    if len(boxes):
        is_body[returns] = in_boxes(_in_base(xyz, cloud_in_base), boxes)
    for sensor_in_cloud in sensors_in_cloud if min_range_m else ():
        is_body[returns] |= np.linalg.norm(xyz - sensor_in_cloud[:3, 3], axis=1) < min_range_m
    return is_body
