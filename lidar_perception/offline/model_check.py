"""Whether the model can be trusted with a recording's scene, as `inspect` tells it."""

from contextlib import closing

from lidar_perception.core.errors import InputError
from lidar_perception.core.settings import InferenceSettings
from lidar_perception.stages.preprocess import PreparedSweep
from lidar_perception.stages.segmentation import SegmentationStage, familiarity


def segmentation_verdict(prepared: PreparedSweep) -> str:
    """What the model of the sweep's settings makes of it, in a few words. It runs on the CPU, which needs no engine."""
    settings = prepared.settings.model_copy(update={"inference": InferenceSettings(backend="cpu")})
    try:
        stage = SegmentationStage(settings)
        with closing(stage.segmenter):
            unfamiliarity = stage.segment(prepared).unfamiliarity
    except InputError as error:
        return f"not possible: {error}"
    if familiarity.is_unfamiliar(unfamiliarity):
        return f"unfamiliar: {familiarity.WARNING}"
    return "ready" if prepared.sweep.intensity is not None else "ready, but less accurate: no intensity field"
