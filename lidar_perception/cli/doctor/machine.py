"""The doctor's checks of the machine itself: versions, processors, ROS and its transport."""

import importlib.metadata
import importlib.util
import os
import platform
import re
import shutil
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from xml.etree import ElementTree

from lidar_perception.cli.doctor.finding import Finding
from lidar_perception.core.errors import InputError
from lidar_perception.core.installation import shipped
from lidar_perception.inference.cpu import has_vnni
from lidar_perception.inference.engine_cache import cache_folder
from lidar_perception.inference.gpu import gpu_is_present, open_gpu
from lidar_perception.kernels.jit import default_threads

_PACKAGES = ("lidar_perception", "numpy", "numba", "onnx", "openvino", "rosbags", "torch", "pycuda")
_ROS_MODULES = ("rclpy", "sensor_msgs", "nav_msgs", "tf2_msgs", "diagnostic_msgs", "visualization_msgs", "launch_ros")
_PROFILE_VARIABLES = ("FASTDDS_DEFAULT_PROFILES_FILE", "FASTRTPS_DEFAULT_PROFILES_FILE")
_RECEIVE_LIMIT = Path("/proc/sys/net/core/rmem_max")
_BOARD = Path("/proc/device-tree/model")
_JETSON_RELEASE = Path("/etc/nv_tegra_release")
_MB = 1 << 20
_ENOUGH_BYTES = 16 * _MB  # A few sweeps of a 128-beam sensor.
_ENOUGH_SEGMENTS = 4  # Each process takes one segment of shared memory.


def versions() -> Finding:
    """The versions of Python, and of those packages that are installed."""
    found = [f"Python {platform.python_version()}"]
    for name in _PACKAGES:
        with suppress(importlib.metadata.PackageNotFoundError):
            found.append(f"{name} {importlib.metadata.version(name)}")
    return Finding("Versions", ", ".join(found))


def system() -> Finding:
    """The operating system. A Jetson also names its board and its Jetson Linux, which settles the JetPack."""
    found = [platform.system()]
    with suppress(OSError):
        found = [platform.freedesktop_os_release()["PRETTY_NAME"]]
    with suppress(OSError):
        found.append(_BOARD.read_text(errors="replace").strip("\0\n"))
    with suppress(OSError):
        if release := re.search(r"R(\d+) .*?REVISION: ([\d.]+)", _JETSON_RELEASE.read_text(errors="replace")):
            found.append(f"Jetson Linux {release[1]}.{release[2]}")
    return Finding("System", ", ".join(found))


def cpu() -> Finding:
    """The CPU's architecture, the threads that are used by default, and whether it has instructions for INT8."""
    int8 = "with" if has_vnni() else "without"
    return Finding("CPU", f"{platform.machine()}, {default_threads()} threads, {int8} VNNI for INT8")


def gpu(*, must_work: bool = False) -> Finding:
    """The GPU with its driver and TensorRT. With `must_work`, one that is there but unusable is a failure."""
    try:
        found = open_gpu()
    except InputError as error:
        if gpu_is_present():
            return Finding("GPU", f"Present but unused: {error}", "failed" if must_work else "note")
        return Finding("GPU", f"None found: {error}", "note")
    cuda = f"{found.driver // 1000}.{found.driver % 1000 // 10}"
    return Finding(
        "GPU",
        f"{found.name}, compute capability {found.capability}, {found.memory_bytes // _MB} MB, driver for CUDA "
        f"{cuda}, TensorRT {found.version}, engines in {cache_folder()}",
    )


def ros() -> Finding:
    """The ROS 2 distribution with its middleware, and which of the packages that the nodes need are missing."""
    missing = [name for name in _ROS_MODULES if importlib.util.find_spec(name) is None]
    if "rclpy" in missing:
        return Finding("ROS 2", "Not found. Only the nodes need it: source its setup.bash.", "note")
    found = f"{os.environ.get('ROS_DISTRO') or 'An unnamed distribution'} with {_middleware()}"
    if missing:
        return Finding("ROS 2", f"{found}. Install {', '.join(missing)}.", "note")
    return Finding("ROS 2", found)


def dds_buffers() -> Iterator[Finding]:
    """The sizes of the transport's buffers, which lose large clouds when they are left at their defaults."""
    if "fastrtps" in _middleware():
        yield _shared_memory()
    with suppress(OSError, ValueError):
        limit = int(_RECEIVE_LIMIT.read_text())
        detail = f"Sockets may buffer {limit / _MB:.1f} MB."
        if limit >= _ENOUGH_BYTES:
            yield Finding("DDS over UDP", detail)
        else:
            remedy = f"For clouds that come by UDP, run `sudo sysctl -w net.core.rmem_max={2 * _ENOUGH_BYTES}`."
            yield Finding("DDS over UDP", f"{detail} {remedy}", "note")


def private_paths() -> list[Path]:
    """The paths that findings may name, and that a bug report must hide."""
    return [cache_folder(), shipped("package.xml").parent, *map(Path, _profiles())]


def _profiles() -> list[str]:
    """The Fast DDS profiles that the environment names. The first is the one that counts."""
    return [os.environ[name] for name in _PROFILE_VARIABLES if os.environ.get(name)]


def _shared_memory() -> Finding:
    """Whether Fast DDS has segments that are large enough for clouds, and room for them."""
    subject = "DDS shared memory"
    remedy = f"Set {_PROFILE_VARIABLES[1]}={shipped('config/fastdds.xml')}, also for the driver."
    profile = next(iter(_profiles()), None)
    if profile is None:
        return Finding(subject, f"No Fast DDS profile is set, so large clouds may be lost. {remedy}", "note")
    try:
        segments = ElementTree.parse(profile).iterfind(".//{*}segment_size")
        size = max((int(element.text or "") for element in segments), default=0)
    except (OSError, ValueError, LookupError, ElementTree.ParseError) as error:
        return Finding(subject, f"Cannot read {profile} ({error}). {remedy}", "failed")
    if size < _ENOUGH_BYTES:
        return Finding(
            subject, f"{profile} sets no segment_size of {_ENOUGH_BYTES // _MB} MB or more. {remedy}", "note"
        )
    free = shutil.disk_usage("/dev/shm").free if Path("/dev/shm").is_dir() else 0
    detail = f"Segments of {size // _MB} MB, {free // _MB} MB free in /dev/shm."
    if free < _ENOUGH_SEGMENTS * size:
        return Finding(subject, f"{detail} Each process takes one: give Docker --shm-size=1g or --ipc=host.", "note")
    return Finding(subject, detail)


def _middleware() -> str:
    return os.environ.get("RMW_IMPLEMENTATION") or "rmw_fastrtps_cpp"
