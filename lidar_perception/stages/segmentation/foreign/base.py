"""From class scores for points to the labels and the image of scores that the later stages take."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from lidar_perception.core.arrays import Bools, Bytes, Floats, Ints
from lidar_perception.core.class_map import ClassMap, OwnClass
from lidar_perception.core.classes import Label
from lidar_perception.core.settings import SegmentationSettings
from lidar_perception.core.sweep import Sweep
from lidar_perception.inference.network import Network
from lidar_perception.stages.range_image import Mounting, RangeImage
from lidar_perception.stages.segmentation.labels import Logits, Segmentation, label_points
from lidar_perception.stages.segmentation.parents import Parents

LEAST_LOGIT = -12.0  # Of a class that is ruled out. It is finite, so that geometry and cameras can still overrule it.
# A point without a class is `anything`. `ground` is nearly as likely, so that the geometry decides its Stixel.
_UNKNOWN_LOGITS = {Label.ANYTHING: 0.0, Label.GROUND: -0.01}


class PointScores(NamedTuple):
    """Log probabilities as (class, entry), with the entry that each point takes, or -1 where it has no class."""

    logits: Floats
    entry: Ints


class _Apart(NamedTuple):
    """Points that keep a label of their own, whatever their pixel's is."""

    points: Ints
    label: Bytes
    confidence: Floats


class ForeignSegmenter(ABC):
    """Labels sweeps with scores that do not come on our range image. Close it.

    A point that another hides in our image keeps its own class.
    """

    network: Network

    def __init__(self, own_classes: Sequence[OwnClass], threads: int) -> None:
        self.classes = ClassMap(own_classes)
        self._threads = threads
        given = self.classes.ids_of([each.name for each in own_classes])
        self._class_ids = np.r_[given, np.setdiff1d(list(_UNKNOWN_LOGITS), given)].astype(np.uint8)
        self._unknown = np.array([_UNKNOWN_LOGITS.get(each, LEAST_LOGIT) for each in self._class_ids], np.float32)
        self._parents = Parents(self.classes, self._class_ids, len(self._class_ids))

    def segment(
        self, sweep: Sweep, image: RangeImage, mounting: Mounting, settings: SegmentationSettings
    ) -> Segmentation:
        """The labels of a sweep's points. In a concatenated cloud, each LiDAR's points are scored by themselves."""
        others = tuple(self.segment(sweep, *view, settings) for view in image.others)
        logits, entry = self._with_unknown(self.score(sweep, image.pixel >= 0, mounting))
        shown = np.where(image.point >= 0, entry[image.point], -1)
        apart = [self._hidden_points(logits, entry, image)]
        for (view, _), labels in zip(image.others, others, strict=True):
            points = np.flatnonzero(view.pixel >= 0).astype(np.int32)
            apart.append(_Apart(points, labels.label[points], labels.confidence[points]))
        return self._decide(Logits(logits.take(shown, axis=1)), image, settings.caution, apart, others)

    @abstractmethod
    def score(self, sweep: Sweep, returns: Bools, mounting: Mounting) -> PointScores:
        """The scores of the points in `returns`, which one LiDAR measured."""

    @abstractmethod
    def warnings(self, sweep: Sweep, image: RangeImage) -> Iterator[str]:
        """The reasons why this sweep's labels may be less accurate than usual."""

    def close(self) -> None:
        """Release the network."""
        self.network.close()

    def _with_unknown(self, scores: PointScores) -> PointScores:
        """The scores with a row for each of our class ids, and a last entry, -1, for points without a class."""
        classes, entries = scores.logits.shape
        logits = np.full((len(self._class_ids), entries + 1), LEAST_LOGIT, np.float32)
        logits[:classes, :entries] = scores.logits
        logits[:, -1] = self._unknown
        return PointScores(logits, scores.entry)

    def _hidden_points(self, logits: Floats, entry: Ints, image: RangeImage) -> _Apart:
        """The points whose class differs from that of the point in front of them."""
        returns = np.flatnonzero(image.pixel >= 0)
        in_front = image.point.ravel()[image.pixel[returns]]
        differs = entry[returns] != entry[in_front]
        hidden = returns[differs].astype(np.int32)
        own = logits[:, entry[hidden]]
        best = own.argmax(axis=0)
        probability = 1 / np.exp(own - own.max(axis=0)).sum(axis=0)
        kept = best != logits[:, entry[in_front[differs]]].argmax(axis=0)
        return _Apart(hidden[kept], self._class_ids[best[kept]], probability[kept])

    def _decide(
        self, scores: Logits, image: RangeImage, caution: float, apart: list[_Apart], others: tuple[Segmentation, ...]
    ) -> Segmentation:
        """The labels that an image of scores gives, but for the points that stand `apart`."""
        logits = scores
        class_ids = self._class_ids
        if caution:
            class_ids = self._parents.class_ids
            probabilities = self._parents.probabilities(scores.values)
            logits = Logits(self._parents.cautious_logits(probabilities, caution).reshape(-1, *image.point.shape))
        label, confidence = label_points(logits, class_ids, image, self._threads)
        if caution:
            confidence = self._parents.confidence(probabilities, label, image.pixel)
        for each in apart:
            label[each.points] = each.label
            confidence[each.points] = each.confidence
        rescored = partial(self._decide, image=image, caution=caution, apart=apart, others=others)
        return Segmentation(label, confidence, logits, class_ids, self.classes, scores, rescored, others)
