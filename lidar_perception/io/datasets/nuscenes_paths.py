"""Paths that name a part of nuScenes, such as ROOT/scene-0061 or ROOT/val, although no such folder exists."""

from pathlib import Path
from typing import NamedTuple

from lidar_perception.core.documents import suggestion
from lidar_perception.core.errors import InputError
from lidar_perception.io.datasets.nuscenes_tables import read_scenes

_PREFERRED_VERSIONS = ("v1.0-trainval", "v1.0-mini", "v1.0-test")
_SPLITS = ("train", "val")
# The numbers of the official validation scenes. All other scenes of v1.0-trainval are for training.
_VALIDATION_SPANS = """
    3 12-18 35-36 38-39 92-110 221 268-278 329-332 344-346 519-524 552-565 625-627 629-630 632-638 770-771 775 777-778
    780-784 794-800 802 904-917 919-931 962-963 966-969 971-972 1059-1073
"""
_MINI_VALIDATION_SPANS = "103 916"


class Part(NamedTuple):
    """A folder of tables, and the scene or the split of it that a path names. `name` is empty for all scenes."""

    tables: Path
    name: str = ""

    @property
    def root(self) -> Path:
        """The folder in which the tables' file names start."""
        return self.tables.absolute().parent

    def scenes(self) -> list[str]:
        """The names of the scenes that belong to this part."""
        names = sorted(read_scenes(self.tables).values())
        if self.name not in _SPLITS:
            if self.name and self.name not in names:
                remedy = suggestion(self.name, [*names[:1], *_SPLITS] if len(names) > 20 else [*names, *_SPLITS])
                raise InputError(f"{self.tables} has no scene or split '{self.name}'. {remedy}")
            return [self.name] if self.name else names
        if self.tables.name == "v1.0-test":
            raise InputError(f"{self.tables} is the test set, and has no split '{self.name}'. Add v1.0-trainval.")
        held_out = validation_scenes(mini=self.tables.name.startswith("v1.0-mini"))
        return [name for name in names if (name in held_out) == (self.name == "val")]


def validation_scenes(*, mini: bool = False) -> set[str]:
    """The names of the official validation scenes of the whole set, or of the `mini` one."""
    spans = [span.split("-") for span in (_MINI_VALIDATION_SPANS if mini else _VALIDATION_SPANS).split()]
    return {f"scene-{number:04}" for span in spans for number in range(int(span[0]), int(span[-1]) + 1)}


def find_part(path: Path) -> Part | None:
    """The part of nuScenes that a path names, or None if it does not lie in nuScenes."""
    folder, name = (path, "") if path.exists() else (path.parent, path.name)
    versions = _versions(folder)
    if name and name not in _SPLITS:
        versions = [each for each in versions if name in read_scenes(each).values()] or versions
    return Part(versions[0], name) if versions else None


def _versions(folder: Path) -> list[Path]:
    """The folders of tables that are `folder` or lie in it, the largest set first."""
    if not folder.is_dir():
        return []
    found = [each for each in (folder, *sorted(folder.glob("v1.0-*"))) if (each / "sample_data.json").is_file()]
    order = {name: rank for rank, name in enumerate(_PREFERRED_VERSIONS)}
    return sorted(found, key=lambda each: order.get(each.name, len(order)))
