"""What a worker is given: one recording, and the folder for its result."""

import os
from collections.abc import Sequence
from pathlib import Path
from typing import Protocol, TypeVar

from lidar_perception.core.errors import InputError
from lidar_perception.core.settings import Settings

Outcome_co = TypeVar("Outcome_co", covariant=True)


class Task(Protocol[Outcome_co]):
    """The work on one recording.

    It is pickled, and its paths are absolute, so that any process on any machine that shares them can do it.
    """

    @property
    def recording(self) -> Path:
        """The recording to read."""

    @property
    def folder(self) -> Path:
        """The folder that gets the result."""

    @property
    def settings(self) -> Settings:
        """The settings of the work, which also say how many cores it takes."""

    def failed(self, error: str) -> Outcome_co:
        """The outcome that reports this error."""


def result_folders(recordings: Sequence[Path], out: Path) -> dict[Path, Path]:
    """Each result's folder, with its recording."""
    if not recordings:
        raise InputError("There is nothing to label. Pass at least one recording.")
    folders: dict[Path, Path] = {}
    for given in recordings:
        recording = given.parent if given.name == "metadata.yaml" else given
        path = Path(os.path.abspath(recording))  # noqa: PTH100  A link goes by its own name, so it is not resolved.
        folder = out / _folder_name(path)
        if folder in folders and folders[folder] != path.resolve():
            raise InputError(
                f"{folders[folder]} and {path} would both be written to {folder}. "
                "Pass a link of another name to one of them, or label it with another --out."
            )
        folders[folder] = path.resolve()
    _refuse_changing_inputs(folders, out)
    return folders


def _folder_name(recording: Path) -> str:
    """The recording's name without a file's ending, unless only dots would be left, which lead out of the folder."""
    if not recording.name:
        raise InputError(f"{recording} has no name to give to its result. Pass the recording's own folder or file.")
    return recording.stem if recording.stem.strip(".") and not recording.is_dir() else recording.name


def _refuse_changing_inputs(folders: dict[Path, Path], out: Path) -> None:
    results = {folder.resolve() for folder in folders}
    inputs = set(folders.values())
    inside_results = [path for path in inputs if results & {path, *path.parents}]
    around_out = [path for path in (out, *out.parents) if path in inputs]
    if clashes := inside_results + around_out:
        raise InputError(f"Writing to {out} would change the input {clashes[0]}. Choose another --out.")
