"""One way to open every kind of recording."""

import math
from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager
from itertools import islice
from pathlib import Path

from lidar_perception.core.errors import InputError
from lidar_perception.core.progress import track
from lidar_perception.core.sweep import Sweep
from lidar_perception.io.bag_reader import BagReader
from lidar_perception.io.bag_recording import BagRecording
from lidar_perception.io.bags.files import bag_files
from lidar_perception.io.datasets.finding import is_data_set, open_data_set
from lidar_perception.io.file_recording import FileRecording, scan_files
from lidar_perception.io.source import Recording
from lidar_perception.io.units import check_units


@contextmanager
def open_recording(
    path: str | Path | Sequence[Path],
    *,
    lidar_topic: str | None = None,
    base_frame: str = "base_link",
    odom_topic: str | None = None,
    every_lidar: bool = False,
    units: str | None = None,
    bin_width: int | None = None,
) -> Iterator[Recording]:
    """Open a bag, a capture, a public data set, or cloud files, given as a folder or one by one.

    With `every_lidar`, a bag gives the sweeps of all its cloud topics, or of the comma-separated `lidar_topic`.
    `units` is m, cm or mm, and `bin_width` the floats a point in .bin files, where the values leave a doubt.
    """
    paths = [Path(path)] if isinstance(path, str | Path) else list(path)
    check_units(units)
    for each in paths:
        if not (each.exists() or is_data_set(each)):
            raise InputError(f"{each} does not exist. Check the path.")
    bag_path = find_bag(paths[0]) if len(paths) == 1 else None
    if bag_path:
        with closing(BagReader(bag_path, lidar_topic)) as bag:
            yield BagRecording(bag, lidar_topic, base_frame, odom_topic, every_lidar=every_lidar, units=units)
        return
    if odom_topic:
        raise InputError(f"{paths[0]} is not a bag, so it has no topic {odom_topic}. Leave --odom-topic out.")
    if len(paths) == 1 and (data_set := open_data_set(paths[0], base_frame, lidar_topic)):
        yield data_set
        return
    for each in paths:
        if not each.exists() or not scan_files(each):
            cause = "cannot be joined with other paths" if stands_alone(each) else "is not a recording"
            raise InputError(
                f"{each} {cause}. Pass one bag (its folder, or a .mcap, .db3 or .bag file), one .pcap, "
                "one SemanticKITTI sequence (the folder that holds velodyne/), one raw KITTI drive (velodyne_points/), "
                "nuScenes (v1.0-*/), "
                "or .bin, .pcd, .ply, .las, .laz or .npy files."
            )
    files = [file for each in paths for file in scan_files(each)]
    yield FileRecording(paths[0], files, base_frame, units=units, bin_width=bin_width)


def find_bag(path: Path) -> Path | None:
    """The bag at `path`, which may also be a result folder."""
    return next((place for place in (path, path / "bag") if place.exists() and bag_files(place)), None)


def stands_alone(path: Path) -> bool:
    """Whether a path is a whole recording, which is never joined with others as cloud files are."""
    return bool(find_bag(path)) or is_data_set(path)


def some_sweeps(recording: Recording, most: int) -> Iterator[Sweep]:
    """Up to `most` sweeps, evenly spread over a recording, and at least one."""
    sweeps = track(recording.sweeps(), f"Reading {recording.path}", recording.sweep_count)
    step = math.ceil(recording.sweep_count / max(most, 1))
    return islice(sweeps, 0, None, max(step, 1))


def result_names(paths: Sequence[Path]) -> list[str]:
    """A name for each recording's result: its own, or for a folder called `bag` its parent's. They must differ."""
    names = [(path.resolve().parent if path.name == "bag" else path.resolve()).name for path in paths]
    twice = [name for name in names if names.count(name) > 1]
    if twice:
        raise InputError(f"Two sources have the same name, {twice[0]}, and would share a result. Rename one.")
    return names
