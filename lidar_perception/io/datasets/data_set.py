"""What the public data sets offer beyond their clouds: cameras, poses and boxes."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

import numpy as np

from lidar_perception.core.arrays import Array, Doubles
from lidar_perception.core.errors import InputError
from lidar_perception.io.file_recording import WORLD_FRAME, FileRecording, Link

_LOOKAHEAD_NS = 250_000_000  # The poses run so far ahead of the sweeps, to cover each sweep and its images.


class Photo(NamedTuple):
    """A rectified image file, with the 3 x 3 matrix of its camera. The camera's name is that of its optical frame."""

    camera: str
    file: Path
    stamp_ns: int
    matrix: Doubles


class TrueBox(NamedTuple):
    """An upright box of one of our classes: its centre and size in metres and its yaw, in the cloud's frame."""

    label: int
    x: float
    y: float
    z: float
    length: float
    width: float
    height: float
    yaw: float


class DataSet(FileRecording):
    """A recording in a data set's own layout. `cameras` names those whose images are there."""

    cameras: tuple[str, ...] = ()
    has_point_labels = False
    has_boxes = False

    def __init__(self, path: Path, files: list[Path], stamps_ns: list[int], base_frame: str) -> None:
        super().__init__(path, files, base_frame, stamps_ns=stamps_ns)
        self._trajectory: Sequence[tuple[int, Doubles]] = ()  # The base frame's poses with their stamps, in order.
        self._numbers = {stamp_ns: index for index, stamp_ns in enumerate(stamps_ns)}
        self._poses_told = 0
        self._mounted: dict[str, Doubles] = {}

    def photos_at(self, stamp_ns: int) -> list[Photo]:
        """The images that belong to the sweep with this stamp."""
        photos = self._photos(self._numbers[stamp_ns]) if stamp_ns in self._numbers else []
        return [photo for photo in photos if photo.file.is_file()]

    def boxes(self) -> dict[int, list[TrueBox]]:
        """The true boxes of each sweep that was annotated, by its stamp."""
        raise NotImplementedError

    def _photos(self, index: int) -> list[Photo]:
        raise NotImplementedError

    def _mountings(self, index: int) -> list[Link]:
        """The static links that hold for one sweep."""
        raise NotImplementedError

    def _tell_motion(self, index: int) -> None:
        if index == 0:
            self._poses_told = 0
            self._mounted = {}
        for link in self._mountings(index):
            if not np.array_equal(self._mounted.get(link.child, ()), link.pose):
                self._mounted[link.child] = link.pose
                self._tell(link, index)
        horizon_ns = self.stamps_ns[index] + _LOOKAHEAD_NS
        while self._poses_told < len(self._trajectory) and self._trajectory[self._poses_told][0] <= horizon_ns:
            self._tell(Link(WORLD_FRAME, self.motion.base_frame, *self._trajectory[self._poses_told]), index)
            self._poses_told += 1


def pose_of(rotation: Array, shift: Sequence[float] | Array) -> Doubles:
    """A 4 x 4 pose from the nine numbers of a rotation and the three of a shift."""
    pose = np.eye(4)
    pose[:3, :3] = np.reshape(rotation, (3, 3))
    pose[:3, 3] = np.ravel(shift)
    return pose


@contextmanager
def blaming(source: Path) -> Iterator[None]:
    """Raise what a missing or misshapen entry causes again as an InputError that names its file."""
    try:
        yield
    except InputError:
        raise
    except (LookupError, ValueError, TypeError, SyntaxError) as error:
        cause = f"it lacks {error}" if isinstance(error, KeyError) else str(error).rstrip(".")
        raise InputError(f"{source} is not as the data set publishes it: {cause}. Download it again.") from error
