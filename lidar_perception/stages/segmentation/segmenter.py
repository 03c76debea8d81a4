"""From a range image to a class and a confidence for every point.

`PointClassifier` does all that comes before and after a network, whatever runs it, so that training can use it too.
`Segmenter` adds the bundle and the back end that the settings name.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple, cast

import numpy as np

from lidar_perception.core.arrays import Array, Bools, Floats
from lidar_perception.core.class_map import ClassMap
from lidar_perception.core.classes import PARENT_CLASSES
from lidar_perception.core.errors import InputError
from lidar_perception.core.settings import InferenceSettings, SegmentationSettings, Settings
from lidar_perception.core.sweep import Sweep
from lidar_perception.inference.backends import open_network
from lidar_perception.inference.bundle import Bundle, Metadata, is_accurate, load_bundle
from lidar_perception.kernels.jit import default_threads
from lidar_perception.stages.range_image import Mounting, RangeImage
from lidar_perception.stages.segmentation import above, features, pillars
from lidar_perception.stages.segmentation.ensemble import ensemble_logits
from lidar_perception.stages.segmentation.familiarity import Impression, familiar_of, impression_of
from lidar_perception.stages.segmentation.hidden import far_image
from lidar_perception.stages.segmentation.labels import Logits, Segmentation, label_points, within_image
from lidar_perception.stages.segmentation.parents import Parents
from lidar_perception.stages.segmentation.planes import gather_planes, relative_intensity
from lidar_perception.stages.segmentation.terrain import flatten

TASK = "segmentation"
# The sides of LiLaNet's input are multiples of its strides.
ROW_MULTIPLE = 8
COLUMN_MULTIPLE = 16
WRAP_COLUMNS = 32  # A full circle is continued by so many columns past each end.


class _OtherPass(NamedTuple):
    """The points that another pass of the network labelled, with its labels for the whole sweep."""

    points: Bools
    labels: Segmentation


class PointClassifier:
    """Labels sweeps with a network. `infer` takes that network's inputs, in order, to a new batch of logits.

    `infer_above` does the same for the model's view from above, if it has one.
    """

    def __init__(
        self,
        metadata: Metadata,
        infer: Callable[..., Array],
        threads: int = 1,
        infer_above: Callable[..., Array] | None = None,
    ) -> None:
        self.classes = ClassMap(metadata.own_classes)
        self._infer = infer
        self._infer_above = infer_above
        self._share_from_above = above.share_of(metadata)
        self._flattens = is_flattened(metadata)
        self._familiar = familiar_of(metadata)
        self._threads = threads
        self._class_ids = self.classes.ids_of(metadata.classes)
        leaves = len(metadata.own_classes) or sum(name not in PARENT_CLASSES for name in metadata.classes)
        self._parents = Parents(self.classes, self._class_ids, leaves)
        self._wrap = cast(int, metadata.input.get("wrap_columns", WRAP_COLUMNS))
        self._channels = len(image_channels(metadata))
        self._on_pillars = takes_pillars(metadata)

    def segment(
        self, sweep: Sweep, image: RangeImage, mounting: Mounting, settings: SegmentationSettings
    ) -> Segmentation:
        """The labels of a sweep's points. In a concatenated cloud, each LiDAR's image gets a pass of its own."""
        others = tuple(self.segment(sweep, *view, settings) for view in image.others)
        passes = [_OtherPass(view.pixel >= 0, labels) for (view, _), labels in zip(image.others, others, strict=True)]
        cyclic = image.sensor.full_circle
        if settings.second_pass:
            far = far_image(image)
            hidden = far.pixel >= 0
            if hidden.any():
                scores = self._logits(self._planes(sweep, far, mounting), cyclic=cyclic)
                passes.append(_OtherPass(hidden, self._decide(scores, far, settings.caution, [], ())))
        planes = self._planes(sweep, image, mounting)
        scores = self._logits(planes, cyclic=cyclic)
        return self._decide(scores, image, settings.caution, passes, others, self._unfamiliarity(planes, scores))

    def impression(self, planes: Floats) -> Impression | None:
        """What the network makes of a training scan's planes, or None if they have too few returns."""
        return impression_of(planes, within_image(self._logits(planes, cyclic=False), planes.shape[1:]))

    def _unfamiliarity(self, planes: Floats, scores: Logits) -> float | None:
        if self._familiar is None:
            return None
        impression = impression_of(planes, within_image(scores, planes.shape[1:]))
        return self._familiar.unfamiliarity(impression) if impression else None

    def _decide(
        self,
        scores: Logits,
        image: RangeImage,
        caution: float,
        passes: list[_OtherPass],
        others: tuple[Segmentation, ...],
        unfamiliarity: float | None = None,
    ) -> Segmentation:
        """The labels that the network's scores give, except for the points that other passes labelled."""
        logits = scores
        if caution or self._parents.learned:
            class_ids = self._parents.class_ids
            probabilities = self._parents.probabilities(within_image(scores, image.point.shape))
            if caution:
                logits = Logits(self._parents.cautious_logits(probabilities, caution).reshape(-1, *image.point.shape))
            label, _ = label_points(logits, class_ids, image, self._threads)
            confidence = self._parents.confidence(probabilities, label, image.pixel)
        else:
            class_ids = self._class_ids
            label, confidence = label_points(logits, class_ids, image, self._threads)
        for points, labels in passes:
            label[points] = labels.label[points]
            confidence[points] = labels.confidence[points]
        rescored = partial(
            self._decide, image=image, caution=caution, passes=passes, others=others, unfamiliarity=unfamiliarity
        )
        return Segmentation(label, confidence, logits, class_ids, self.classes, scores, rescored, others, unfamiliarity)

    def _planes(self, sweep: Sweep, image: RangeImage, mounting: Mounting) -> Floats:
        planes = planes_of(sweep, image, mounting, self._threads)
        if self._flattens:
            flatten(planes)
        return planes

    def _logits(self, planes: Floats, *, cyclic: bool) -> Logits:
        if self._on_pillars:
            return Logits(pillars.pillar_logits(planes, self._infer))
        batch, left = network_input(
            planes, cyclic=cyclic, wrap=self._wrap, channels=self._channels, threads=self._threads
        )
        logits = np.require(self._infer(batch)[0], np.float32, ["C", "W"])
        if self._infer_above:
            share = self._share_from_above
            above.add_view_from_above(logits, planes, batch[0], left, self._infer_above, share, self._threads)
        return Logits(logits, -left)


class Segmenter(PointClassifier):
    """Labels sweeps with the model that the settings name, or else with the shipped bundle `default`. Close it.

    For the model `accurate`, `bundle` and `network` are those of its LiLaNet.
    """

    def __init__(self, settings: Settings, default: str = "lilanet") -> None:
        accurate = is_accurate(settings.model)
        self.bundle = load_bundle("" if accurate else settings.model, task=TASK, default=default)
        _check_known(self.bundle)
        branch = above.branch_of(self.bundle)
        threads = settings.inference.threads or default_threads()
        on_cpu = InferenceSettings(backend="cpu", threads=threads)
        if takes_pillars(self.bundle.metadata):
            if settings.inference.backend == "tensorrt":
                raise InputError(f"{self.bundle.folder} is a PiLaNet, which runs on the CPU. Pass --backend auto.")
            self.network = open_network(self.bundle, on_cpu)
            self._input_names: tuple[str, ...] = pillars.Pillars._fields
        else:
            self.network = open_network(self.bundle, settings.inference)
            self._input_names = ("features",)
        self._above = open_network(branch, settings.inference) if branch else None
        super().__init__(self.bundle.metadata, self._run_network, threads, self._run_above if branch else None)
        self._pilanet = Segmenter(Settings(inference=on_cpu), default=pillars.NETWORK) if accurate else None

    def close(self) -> None:
        """Release the networks."""
        self.network.close()
        if self._above:
            self._above.close()
        if self._pilanet:
            self._pilanet.close()

    def _run_network(self, *inputs: Array) -> Array:
        return self.network(dict(zip(self._input_names, inputs, strict=True)))["logits"]

    def _run_above(self, raster: Array) -> Array:
        assert self._above
        return self._above({"raster": raster})["logits"]

    def _logits(self, planes: Floats, *, cyclic: bool) -> Logits:
        if self._pilanet is None:
            return super()._logits(planes, cyclic=cyclic)

        def of_member(member: Segmenter, planes: Floats) -> Floats:
            return within_image(PointClassifier._logits(member, planes, cyclic=cyclic), planes.shape[1:])

        return Logits(ensemble_logits(planes, partial(of_member, self), partial(of_member, self._pilanet)))


def takes_pillars(metadata: Metadata) -> bool:
    """Whether a model is a PiLaNet, whose input is pillars rather than an image."""
    return metadata.input.get("network") == pillars.NETWORK


def is_flattened(metadata: Metadata) -> bool:
    """Whether a model's heights count from the local ground."""
    return cast(int, metadata.input["version"]) >= features.FLATTENED_FROM_VERSION


def image_channels(metadata: Metadata) -> tuple[str, ...]:
    """The names of the channels that a model's input has."""
    return features.CHANNELS_BY_VERSION[cast(int, metadata.input["version"])]


def planes_of(sweep: Sweep, image: RangeImage, mounting: Mounting, threads: int = 1) -> Floats:
    """A range image as the planes X, Y, Z, RANGE and INTENSITY, in the level frame."""
    intensity = relative_intensity(sweep.intensity, image.point)
    cloud_to_level = mounting.cloud_to_level.astype(np.float32)
    return gather_planes(image.point, sweep.xyz, cloud_to_level, image.range_m, intensity, threads)


def network_input(
    planes: Floats, *, cyclic: bool, wrap: int = WRAP_COLUMNS, channels: int = len(features.CHANNELS), threads: int = 1
) -> tuple[Floats, int]:
    """A batch of one, padded to the network's strides, and the column at which the image starts in it.

    A full circle is continued past both ends, so that objects on the seam are seen whole.
    """
    rows, columns = planes.shape[1:]
    left = min(wrap, columns) if cyclic else 0
    right = left + columns
    end = right + left
    padded = np.empty((channels, rows + -rows % ROW_MULTIPLE, end + -end % COLUMN_MULTIPLE), np.float32)
    padded[:, rows:] = 0
    padded[..., end:] = 0
    features.write_features(planes, padded, left, threads)
    padded[..., :left] = padded[..., right - left : right]
    padded[..., right:end] = padded[..., left : 2 * left]
    return padded[None], left


def _check_known(bundle: Bundle) -> None:
    """Refuse a bundle whose classes or input come from a later release."""
    known = ClassMap(bundle.metadata.own_classes).names.values()
    unknown = [name for name in bundle.metadata.classes if name not in known]
    if unknown or bundle.metadata.input.get("version") not in [*features.CHANNELS_BY_VERSION]:
        what = f"the class '{unknown[0]}'" if unknown else "an input definition"
        raise InputError(f"{bundle.folder} uses {what} that this release does not know. Upgrade lidar_perception.")
