"""The `body.box` that would remove what travels along, for the user to check and paste."""

from dataclasses import dataclass

import numpy as np

from lidar_perception.core.arrays import Doubles
from lidar_perception.stages.body.boxes import boxes_as_text

_SIDES = ("ahead", "to the left", "behind", "to the right")


@dataclass(frozen=True, eq=False)
class BoxProposal:
    """`travelling` are boxes around what travels along. `own` are the boxes given so far, or those around the roof.

    They are in the base frame. Where tf does not lead there, they are in the cloud's, which `other_frame` then names.
    """

    travelling: Doubles
    own: Doubles
    sensor_xy: Doubles
    other_frame: str = ""

    @property
    def box(self) -> str:
        """The whole value for `body.box`. It includes the roof, because a box ends the search for that."""
        return boxes_as_text(np.concatenate([self.own, self.travelling]))

    @property
    def message(self) -> str:
        """Where the things are, and what to do if they belong to the vehicle."""
        places = ", ".join(dict.fromkeys(self._place(box) for box in self.travelling))
        frame = f" and base_frame to {self.other_frame}" if self.other_frame else ""
        return (
            f"Something travels along with the LiDAR ({places}) and stays an obstacle. "
            f'Only if it is part of the vehicle, set body.box to "{self.box}"{frame}.'
        )

    def _place(self, box: Doubles) -> str:
        x, y = box[:2].mean(axis=1) - self.sensor_xy
        side = _SIDES[round(np.arctan2(y, x) / (np.pi / 2)) % len(_SIDES)]
        return f"{np.hypot(x, y):.1f} m {side}"
