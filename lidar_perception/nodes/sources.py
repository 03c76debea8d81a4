"""Telling apart the LiDARs behind the clouds. Importable without ROS.

Several LiDARs may share a topic, and then differ in their frames. So the nodes' queues and tables have an entry for
each topic and frame. A driver whose `frame_id` keeps changing must not make them grow, which is what `Frames` sees to.
"""

from time import monotonic
from typing import NamedTuple

MOST_FRAMES = 16
CHANGING = "changing frames"  # Stands for all frames of a topic that brings too many.
_SETTLED_AFTER_S = 3.0


class Source(NamedTuple):
    """One LiDAR. `lidar` is empty for `points`, and else a further topic. `frame` may be CHANGING."""

    lidar: str
    frame: str


class Frames:
    """The latest frames of one topic. One thread notes them, another may read."""

    def __init__(self) -> None:
        self._latest: dict[str, None] = {}  # An ordered set, the longest unseen first.
        self._overflow_s = float("-inf")

    def __len__(self) -> int:
        return len(self._latest)

    @property
    def changing(self) -> bool:
        """Whether the topic has lately brought a new frame although MOST_FRAMES were known."""
        return monotonic() - self._overflow_s < _SETTLED_AFTER_S

    def note(self, frame: str) -> str:
        """Take a cloud's frame, and return the name to file the cloud under: that frame, or CHANGING."""
        if frame in self._latest:
            del self._latest[frame]
        elif len(self._latest) >= MOST_FRAMES:
            del self._latest[next(iter(self._latest))]
            self._overflow_s = monotonic()
        self._latest[frame] = None
        return CHANGING if self.changing else frame
