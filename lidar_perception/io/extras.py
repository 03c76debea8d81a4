"""Libraries that only some recordings and commands need."""

import atexit
import gc
from functools import cache
from importlib import import_module
from typing import Any

from lidar_perception.core.errors import InputError

_FORMATS = 'pip install ".[formats]"'
_COMMANDS = {
    "av": _FORMATS,
    "DracoPy": 'pip install ".[draco]"',
    "laspy": _FORMATS,
    "lazrs": _FORMATS,
    # Its own requirements would replace rosbags with an old release, and decoding does without them.
    "ouster.sdk.core": "pip install --no-deps 'ouster-sdk>=1,<2' && pip install requests",
    "rerun": 'pip install ".[view]"',
    "sklearn.neural_network": 'pip install ".[train]"',
    "velodyne_decoder": "pip install velodyne-decoder",
    "dpkt": "pip install velodyne-decoder",
}
# At exit, these print a page of complaints unless the garbage collector may free their objects.
_REPORTING_LEAKS = ("ouster.sdk.core", "velodyne_decoder")


def library(module: str, purpose: str) -> Any:
    """Import an optional module, or raise an InputError that says how to install it for this `purpose`."""
    if module in _REPORTING_LEAKS:
        _collect_at_exit()
    try:
        return import_module(module)
    except ImportError as error:
        name = module.partition(".")[0]
        raise InputError(f"{purpose} needs {name}. Install it with `{_COMMANDS[module]}` in the checkout.") from error


@cache
def _collect_at_exit() -> None:
    """Let the garbage collector see all objects again when the process ends."""
    atexit.unregister(gc.freeze)
    atexit.register(gc.unfreeze)
