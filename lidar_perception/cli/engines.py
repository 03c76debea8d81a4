"""Which bundles get a TensorRT engine."""

from pathlib import Path

from lidar_perception.core.settings import Settings
from lidar_perception.inference.bundle import OPEN, Bundle, read_bundle, shipped_bundles
from lidar_perception.stages.camera.segmenter import STRONG_TASK
from lidar_perception.stages.segmentation.above import branch_of
from lidar_perception.stages.segmentation.segmenter import takes_pillars
from lidar_perception.stages.segmentation.stage import bundles_of, chosen_model


def bundles_in_use(settings: Settings) -> list[Bundle]:
    """The shipped bundles, with those that the settings name in the place of the default ones, less those left out."""
    named = {"realism": settings.realism.model, "camera": settings.camera.model}
    bundles: list[Bundle] = []
    for shipped in shipped_bundles():
        name = shipped.folder.name
        if name == "lilanet":
            for model in bundles_of(chosen_model(settings))[:1]:
                bundles += with_branch(model)
        elif own := named.get(name):
            bundles.append(read_bundle(Path(own).expanduser()))
        elif name != OPEN:
            bundles.append(shipped)
    return [bundle for bundle in bundles if not (settings.commercial and bundle.origin.non_commercial)]


def with_branch(bundle: Bundle) -> list[Bundle]:
    """A bundle, followed by that of its view from above if it has one."""
    return [*filter(None, (bundle, branch_of(bundle)))]


def why_no_engine(bundle: Bundle) -> str:
    """Why a bundle gets no engine, in words that follow its name. It is empty for one that gets an engine."""
    if takes_pillars(bundle.metadata):
        return "needs no engine, since PiLaNet runs on the CPU"
    if bundle.metadata.task == STRONG_TASK:
        return "needs no engine, since the strong camera model runs offline, beside torch"
    return ""
