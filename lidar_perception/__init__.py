"""Semantic labels, Stixels and realism scores for LiDAR sweeps.

The names in `__all__` are the Python interface; the modules behind them are internal.
"""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from lidar_perception.core.classes import Label
    from lidar_perception.core.errors import InputError
    from lidar_perception.core.settings import Settings
    from lidar_perception.core.sweep import Sweep
    from lidar_perception.io.recording import open_recording
    from lidar_perception.offline.moments import Moment, read_moments
    from lidar_perception.pipeline import Pipeline
    from lidar_perception.result import Result
    from lidar_perception.stages.realism import RealismScorer

__version__ = "0.1.0"
__all__ = [
    "InputError",
    "Label",
    "Moment",
    "Pipeline",
    "RealismScorer",
    "Result",
    "Settings",
    "Sweep",
    "open_recording",
    "read_moments",
]
_MODULES = {
    "InputError": "core.errors",
    "Label": "core.classes",
    "Moment": "offline.moments",
    "Pipeline": "pipeline",
    "RealismScorer": "stages.realism",
    "Result": "result",
    "Settings": "core.settings",
    "Sweep": "core.sweep",
    "open_recording": "io.recording",
    "read_moments": "offline.moments",
}


def __getattr__(name: str) -> object:
    """Import on first use, which keeps `--help` quick."""
    if name not in _MODULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_MODULES[name]}"), name)
