"""Steps whose results are kept in folders, and made only when something asks for them."""

import hashlib
import logging
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

from pydantic import Field

from lidar_perception.core.documents import read_document
from lidar_perception.core.errors import InputError
from lidar_perception.core.settings import Group
from lidar_perception.io.output_folder import output_folder

_STAMP_FILE = "step.json"
_log = logging.getLogger(__name__)


class _Stamp(Group):
    format_version: int = Field(default=1, ge=1, le=1)
    fingerprint: str


@dataclass(frozen=True, eq=False)
class Step:
    """A piece of work whose result is a folder, which `make` gets empty and fills.

    The result depends on nothing but the steps that it `needs`, and `settings`.
    """

    folder: Path
    make: Callable[[Path], object]
    needs: tuple["Step", ...] = ()
    settings: object = None

    @cached_property
    def fingerprint(self) -> str:
        """A short hash of all that the result depends on."""
        earlier = [step.fingerprint for step in self.needs]
        description = ascii((self.folder.name, earlier, self.settings))
        return hashlib.sha256(description.encode()).hexdigest()[:16]

    @property
    def is_done(self) -> bool:
        """Whether the folder holds the result of this very input and these settings."""
        stamp = self.folder / _STAMP_FILE
        return stamp.is_file() and read_document(stamp, _Stamp).fingerprint == self.fingerprint

    def missing(self) -> list["Step"]:
        """The steps to take, in order and ending with this one."""
        if self.is_done:
            return []
        earlier = [each for step in self.needs for each in step.missing()]
        return [*dict.fromkeys(earlier), self]


def reach(goal: Step, *, overwrite: bool) -> None:
    """Take the goal's missing steps. Each folder appears whole or not at all."""
    steps = goal.missing()
    taken = [step.folder for step in steps if step.folder.exists()]
    if taken and not overwrite:
        raise InputError(
            f"{taken[0]} holds a result of other input or settings. Choose another --out, or pass --overwrite."
        )
    for number, step in enumerate(steps, 1):
        _log.info("Step %d of %d: %s", number, len(steps), step.folder.name)
        with output_folder(step.folder.parent, [step.folder.name], overwrite=overwrite) as scratch:
            folder = scratch / step.folder.name
            folder.mkdir()
            step.make(folder)
            (folder / _STAMP_FILE).write_text(_Stamp(fingerprint=step.fingerprint).model_dump_json() + "\n")
