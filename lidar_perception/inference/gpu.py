"""The process's one GPU, with TensorRT and pycuda."""

import atexit
import importlib
import os
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from lidar_perception.core.errors import InputError

_VERSIONS = ("10", "11")
_ON_A_JETSON = "On a Jetson, install JetPack 6.1 or later"
_ELSEWHERE = "elsewhere, `pip install tensorrt` for TensorRT 10 or 11"
_DEVICES = Path("/dev")
_GPU_DEVICES = ("nvidia[0-9]*", "nvgpu", "nvhost-gpu")  # A card's, and a Jetson's.
_opening = threading.Lock()
_opened: list["Gpu"] = []


class Gpu:
    """The first device of CUDA_VISIBLE_DEVICES, in its primary context, which TensorRT and PyTorch also use."""

    def __init__(self) -> None:
        remedy = f"{_ON_A_JETSON}, and make the environment with --system-site-packages; {_ELSEWHERE}"
        self.trt = trt = _import("tensorrt", remedy)
        self.version = str(trt.__version__)
        if self.version.split(".")[0] not in _VERSIONS:
            raise InputError(f"TensorRT {self.version} is not supported. {_ON_A_JETSON}; {_ELSEWHERE}.")
        self.cuda = cuda = _import("pycuda.driver", "Install the CUDA toolkit, then `pip install pycuda`")
        try:
            cuda.init()
            device = cuda.Device(0)
            self.name = str(device.name())
            self.capability = ".".join(map(str, device.compute_capability()))
            self.memory_bytes = int(device.total_memory())
            self.driver = int(cuda.get_driver_version())
            self._context = device.retain_primary_context()
        except cuda.Error as error:
            raise InputError(f"CUDA finds no usable GPU ({error}). Check the driver with `nvidia-smi`.") from error
        self.logger = trt.Logger(trt.Logger.WARNING)  # TensorRT keeps the first logger for the life of the process.
        atexit.register(self._leave)  # pycuda aborts a process that ends with a context on its stack.

    @contextmanager
    def current(self) -> Iterator[None]:
        """Make the context current on this thread, and leave the thread as it was, even on Ctrl-C."""
        if self._is_current():
            yield
            return
        try:
            self._context.push()
            yield
        except self.cuda.Error as error:
            raise InputError(f"The GPU failed ({error}). Check its free memory and its driver.") from error
        finally:
            self._leave()

    @contextmanager
    def starting_tensorrt(self) -> Iterator[None]:
        """Turn TensorRT's failure to start into an InputError.

        The bindings raise TypeError from a constructor when the library returns no object.
        """
        try:
            yield
        except TypeError as error:
            raise InputError(
                f"TensorRT {self.version} does not start on {self.name}. Install the build for this driver's CUDA."
            ) from error

    def _is_current(self) -> bool:
        context = self.cuda.Context.get_current()
        return context is not None and bool(context == self._context)

    def _leave(self) -> None:
        if self._is_current():
            self.cuda.Context.pop()


def open_gpu() -> Gpu:
    """Return the GPU, or raise an InputError that says what is missing."""
    with _opening:
        if not _opened:
            _opened.append(Gpu())
        return _opened[0]


def gpu_is_present() -> bool:
    """Whether this process may see an NVIDIA GPU, even if it lacks the libraries to use it."""
    if os.environ.get("CUDA_VISIBLE_DEVICES") in ("", "-1"):
        return False
    if any(any(_DEVICES.glob(pattern)) for pattern in _GPU_DEVICES):
        return True
    try:
        cuda = _import("pycuda.driver", "")
    except InputError:
        return False
    try:
        cuda.init()
        cuda.Device(0)
    except cuda.Error:
        return False
    return True


def _import(name: str, remedy: str) -> Any:
    try:
        return importlib.import_module(name)
    except (ImportError, OSError, RuntimeError) as error:
        package = name.split(".")[0]
        missing = isinstance(error, ModuleNotFoundError) and error.name in (name, package)
        cause = "is not installed" if missing else f"does not load ({error})"
        raise InputError(f"{package} {cause}. {remedy}.") from error
