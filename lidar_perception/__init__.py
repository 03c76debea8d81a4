"""Semantic labels, Stixels and realism scores for LiDAR sweeps.

The names in `__all__` are the Python interface; the modules behind them are internal.
"""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from lidar_perception.classes import Label
    from lidar_perception.errors import InputError
    from lidar_perception.io.recording import open_recording
    from lidar_perception.pipeline import Pipeline
    from lidar_perception.realism.scorer import RealismScorer
    from lidar_perception.result import Result
    from lidar_perception.settings import Settings
    from lidar_perception.sweep import Sweep

__version__ = "0.1.0"
__all__ = ["InputError", "Label", "Pipeline", "RealismScorer", "Result", "Settings", "Sweep", "open_recording"]
_MODULES = {
    "InputError": "errors",
    "Label": "classes",
    "Pipeline": "pipeline",
    "RealismScorer": "realism.scorer",
    "Result": "result",
    "Settings": "settings",
    "Sweep": "sweep",
    "open_recording": "io.recording",
}


def __getattr__(name: str) -> object:
    """Import on first use, which keeps `--help` quick."""
    if name not in _MODULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_MODULES[name]}"), name)
