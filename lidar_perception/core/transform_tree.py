"""The tf tree."""

from dataclasses import dataclass

import numpy as np

from lidar_perception.core.arrays import Doubles
from lidar_perception.core.history import History
from lidar_perception.core.poses import inverse

_IDENTITY = np.eye(4)[None]
_MOST_FRAMES = 10_000


@dataclass(frozen=True)
class Link:
    """A frame's tie to its parent, with the history of its pose in that parent."""

    parent: str
    static: bool
    history: History


class TransformTree:
    """Frames and their poses over time. `links` holds each frame's link to its parent, by the child's name."""

    def __init__(self) -> None:
        self.links: dict[str, Link] = {}

    def copy(self) -> "TransformTree":
        """A tree with the same links, which later additions to this one do not change."""
        twin = TransformTree()
        twin.links = {child: Link(link.parent, link.static, link.history.copy()) for child, link in self.links.items()}
        return twin

    def add(self, parent: str, child: str, stamp_ns: int | None, pose: tuple[float, ...]) -> None:
        """Record the child's pose in the parent; without a stamp it holds for all time. A loop is ignored."""
        static = stamp_ns is None
        link = self.links.get(child)
        if link is None or link.parent != parent or link.static != static:
            if child in self.ancestry(parent):
                return
            if link is None and len(self.links) >= _MOST_FRAMES:
                self._drop_a_link()
            link = Link(parent, static, History())
        self.links.pop(child, None)  # The links stand in the order in which they were last heard of.
        self.links[child] = link
        link.history.add(stamp_ns or 0, pose)

    def _drop_a_link(self) -> None:
        """Make room by dropping the moving link that has been silent longest, or else the oldest static one."""
        moving = (child for child, link in self.links.items() if not link.static)
        del self.links[next(moving, next(iter(self.links)))]

    def ancestry(self, frame: str) -> list[str]:
        """The frame, its parent, and so on to the root."""
        frames = [frame]
        while frames[-1] in self.links:
            frames.append(self.links[frames[-1]].parent)
        return frames

    def lookup(self, target: str, source: str, stamp_ns: int, offsets_s: Doubles) -> Doubles | None:
        """The poses of `source` in `target` at these times, or None if no chain joins them."""
        above_target = self.ancestry(target)
        common = next((frame for frame in self.ancestry(source) if frame in above_target), None)
        if common is None:
            return None
        source_in_common = self._in_ancestor(source, common, stamp_ns, offsets_s)
        if target == common:
            return source_in_common
        target_in_common = self._in_ancestor(target, common, stamp_ns, offsets_s)
        return inverse(target_in_common) @ source_in_common

    def _in_ancestor(self, frame: str, ancestor: str, stamp_ns: int, offsets_s: Doubles) -> Doubles:
        """The poses of a frame in one of its ancestors at these times."""
        poses: Doubles = _IDENTITY.repeat(len(offsets_s), axis=0)
        while frame != ancestor:
            link = self.links[frame]
            poses = link.history.poses(stamp_ns, offsets_s) @ poses
            frame = link.parent
        return poses
