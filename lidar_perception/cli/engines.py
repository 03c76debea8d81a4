"""Which bundles get a TensorRT engine."""

from pathlib import Path

from lidar_perception.core.settings import Settings
from lidar_perception.inference.bundle import Bundle, is_accurate, read_bundle, shipped_bundles
from lidar_perception.stages.camera.segmenter import STRONG_TASK
from lidar_perception.stages.segmentation.segmenter import takes_pillars


def bundles_in_use(settings: Settings) -> list[Bundle]:
    """The shipped bundles, with those that the settings name in the place of the default ones."""
    lilanet = "" if is_accurate(settings.model) else settings.model
    named = {"lilanet": lilanet, "realism": settings.realism.model, "camera": settings.camera.model}
    bundles = []
    for shipped in shipped_bundles():
        own = named.get(shipped.folder.name)
        bundles.append(read_bundle(Path(own).expanduser()) if own else shipped)
    return bundles


def why_no_engine(bundle: Bundle) -> str:
    """Why a bundle gets no engine, in words that follow its name. It is empty for one that gets an engine."""
    if takes_pillars(bundle.metadata):
        return "needs no engine, since PiLaNet runs on the CPU"
    if bundle.metadata.task == STRONG_TASK:
        return "needs no engine, since the strong camera model runs offline, beside torch"
    return ""
