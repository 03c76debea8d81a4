"""The segmentation stage: the classes for a prepared sweep, from the model that the settings name."""

from collections.abc import Iterator
from pathlib import Path

from lidar_perception.core.documents import read_document
from lidar_perception.core.settings import Settings
from lidar_perception.core.terms import Origin
from lidar_perception.inference.bundle import OPEN, Bundle, is_accurate, load_bundle, refuse_non_commercial
from lidar_perception.kernels.jit import default_threads
from lidar_perception.stages.preprocess import PreparedSweep
from lidar_perception.stages.segmentation import pillars
from lidar_perception.stages.segmentation.foreign.base import ForeignSegmenter
from lidar_perception.stages.segmentation.foreign.field import FieldMap, FieldSegmenter, is_field_map
from lidar_perception.stages.segmentation.foreign.rangenet import RangeNetSegmenter, is_wrapped
from lidar_perception.stages.segmentation.labels import Segmentation
from lidar_perception.stages.segmentation.segmenter import TASK, Segmenter

AnySegmenter = Segmenter | ForeignSegmenter


class SegmentationStage:
    """Labels each sweep by itself. It remembers nothing, but its network takes one sweep at a time."""

    def __init__(self, settings: Settings) -> None:
        self.segmenter = open_segmenter(settings)

    def segment(self, prepared: PreparedSweep) -> Segmentation:
        """A class and a confidence for every point."""
        settings = prepared.settings.segmentation
        return self.segmenter.segment(prepared.sweep, prepared.image, prepared.mounting, settings)

    def warnings(self, prepared: PreparedSweep) -> Iterator[str]:
        """The reasons why this sweep's labels may be less accurate than usual."""
        if not prepared.sweep.valid.any():
            return
        if isinstance(self.segmenter, ForeignSegmenter):
            yield from self.segmenter.warnings(prepared.sweep, prepared.image)
            return
        if prepared.sweep.intensity is None:
            yield "The cloud has no intensity field, so its labels are less accurate. Record one if you can."
        sensor = prepared.image.sensor.name
        if sensor not in self.segmenter.bundle.metadata.sensors:
            yield (
                f"The model saw no real data of this sensor ({sensor}). "
                "Check its labels, and run `lidar-perception adapt` if they are poor."
            )


def open_segmenter(settings: Settings) -> AnySegmenter:
    """What labels the points under these settings: networks of ours, a wrapped one, or a field of the cloud."""
    model = chosen_model(settings)
    if settings.commercial:
        for origin in origins_of(model):
            refuse_non_commercial(origin)
    if is_field_map(model):
        class_map = read_document(Path(model).expanduser(), FieldMap)
        return FieldSegmenter(class_map, settings.inference.threads or default_threads())
    bundle = bundles_of(model)[0]
    if is_wrapped(bundle.metadata):
        return RangeNetSegmenter(bundle, settings.inference)
    return Segmenter(settings.model_copy(update={"model": model}))


def chosen_model(settings: Settings) -> str:
    """The setting `model`, whose default is `open` where `commercial` is set."""
    return settings.model or (OPEN if settings.commercial else "")


def bundles_of(model: str) -> list[Bundle]:
    """The bundles that a value of the setting `model` stands for. A field's class map has none."""
    if is_field_map(model):
        return []
    bundles = [load_bundle(model, task=TASK, default="lilanet")]
    if is_accurate(model):
        bundles.append(load_bundle("", task=TASK, default=pillars.NETWORK))
    return bundles


def origins_of(model: str) -> list[Origin]:
    """The names and terms of whatever a value of the setting `model` stands for."""
    if is_field_map(model):
        path = Path(model).expanduser()
        return [Origin(name=path.name, terms=read_document(path, FieldMap).terms)]
    return [bundle.origin for bundle in bundles_of(model)]
