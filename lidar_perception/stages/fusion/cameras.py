"""The points' classes, decided again with what the cameras say."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from lidar_perception.core.arrays import Bools, Bytes, Floats, Ints
from lidar_perception.core.classes import WITHIN
from lidar_perception.kernels.approximations import exp_of_negative
from lidar_perception.kernels.jit import finite_kernel
from lidar_perception.stages.range_image import RangeImage
from lidar_perception.stages.segmentation import Segmentation

_SETTLED_CONFIDENCE = 0.98  # A point that sure, with which the camera agrees, is not worth the time.


class _LidarScores(NamedTuple):
    """The network's scores for one range image."""

    logits: Floats
    left: int  # The column of `logits` at which the image starts.
    columns: int
    pixel: Ints
    class_ids: Bytes
    holds: Bools  # Whether the class of a row is the leaf class of a column, or a parent of it.


class _CameraEvidence(NamedTuple):
    """The arguments of `with_cameras`, and the `points` of which they say anything."""

    points: Ints
    seen: Bytes
    strength: Floats
    against: Floats


def with_cameras(
    labels: Segmentation, image: RangeImage, seen: Bytes, strength: Floats, against: Floats
) -> Segmentation:
    """The labels after each point that a camera calls `seen` has lost `strength * against[seen, k]` from logit k.

    Only `label` and `confidence` change, so the Stixels can weigh the two sensors themselves.
    """
    label = labels.label.copy()
    confidence = labels.confidence.copy()
    holds = _leaves_held(labels)
    evidence = _CameraEvidence(np.flatnonzero(strength > 0).astype(np.int32), seen, strength, against)
    images = [image, *(other for other, _ in image.others)]
    for view, own in zip(images, [labels, *labels.others], strict=True):
        columns = view.point.shape[1]
        scores = _LidarScores(own.logits.values, -own.logits.first, columns, view.pixel, labels.class_ids, holds)
        _decide(scores, evidence, label, confidence)
    return replace(labels, label=label, confidence=confidence)


def _leaves_held(labels: Segmentation) -> Bools:
    """For each class of the logits, the leaves whose probabilities add up to its own."""
    kinds = labels.kinds
    is_parent = WITHIN.sum(axis=0)[labels.class_ids] > 1
    holds = np.eye(len(kinds), dtype=np.bool_) | (is_parent[:, None] & WITHIN[np.ix_(kinds, kinds)].T)
    is_leaf = holds.sum(axis=1) == 1
    return np.asarray(holds & is_leaf)


@finite_kernel
def _decide(scores: _LidarScores, evidence: _CameraEvidence, label: Bytes, confidence: Floats) -> None:
    """Write each point's best class, and the softmax over the leaves that this class holds."""
    logits, left, columns, pixel, class_ids, holds = scores
    points, seen, strength, against = evidence
    score = np.empty(len(class_ids), np.float32)
    is_leaf = np.diag(holds)
    for i in points:
        if pixel[i] < 0 or (label[i] == seen[i] and confidence[i] > _SETTLED_CONFIDENCE):
            continue
        row = pixel[i] // columns
        column = pixel[i] % columns + left
        best = best_for_lidar = 0
        top_of_leaves = np.float32(-1e30)
        for k in range(len(score)):
            score[k] = logits[k, row, column] - strength[i] * against[seen[i], k]
            best_for_lidar = k if logits[k, row, column] > logits[best_for_lidar, row, column] else best_for_lidar
            best = k if score[k] > score[best] else best
            top_of_leaves = max(top_of_leaves, score[k]) if is_leaf[k] else top_of_leaves
        if class_ids[best_for_lidar] != label[i]:
            continue  # A second pass labelled this point, and these logits are for the one in front of it.
        held = total = np.float32(0)
        for k in range(len(score)):
            odds = exp_of_negative(min(score[k] - top_of_leaves, np.float32(0))) * is_leaf[k]
            held += odds * holds[best, k]
            total += odds
        label[i] = class_ids[best]
        confidence[i] = held / max(total, held)
