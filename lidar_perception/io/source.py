"""What every kind of recording offers."""

import logging
from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Iterator
from pathlib import Path

from lidar_perception.core.motion import Motion
from lidar_perception.core.sweep import Sweep


class Recording(ABC):
    """A source of sweeps. While one is being handled, `motion` holds what is known around its time.

    `received_ns` is when that sweep was recorded, `lidar` its topic unless that is the first one read, and
    `warnings` counts what had to be skipped.
    """

    def __init__(self, path: Path, sweep_count: int, base_frame: str) -> None:
        self.path = path
        self.sweep_count = sweep_count
        self.motion = Motion(base_frame)
        self.received_ns = 0
        self.lidar = ""
        self.warnings: Counter[str] = Counter()

    def log_warnings(self) -> None:
        """Log each warning with its count, for commands that write no summary."""
        for warning, count in self.warnings.items():
            logging.getLogger(__name__).warning("%s, %d times: %s", self.path, count, warning)

    @abstractmethod
    def sweeps(self) -> Iterator[Sweep]:
        """The usable sweeps, in order."""
