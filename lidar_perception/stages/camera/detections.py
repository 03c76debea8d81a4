"""A detector's boxes, which name people and vehicles better than a segmentation does."""

from typing import NamedTuple

import numpy as np

from lidar_perception.core.arrays import Bools, Floats
from lidar_perception.core.classes import Label
from lidar_perception.stages.camera.segmenter import LabelImage

SURE = 0.7  # The score from which a box may give its class to pixels.
PEOPLE_AND_BIKES = (Label.PERSON, Label.RIDER, Label.TWO_WHEELER)
VEHICLES = (Label.SMALL_VEHICLE, Label.LARGE_VEHICLE)

# Where a rider's two-wheeler lies, in shares of the rider's height.
_TOP_WITHIN_RIDER = 0.2
_WHEELS_ABOVE_FEET = 0.05
_WHEELS_BELOW_FEET = 0.4


class Detection(NamedTuple):
    """A box around a thing, as shares of the image's width and height."""

    label: int
    score: float
    left: float
    top: float
    right: float
    bottom: float


class DetectedImage(LabelImage):
    """A label image that carries the boxes by which it was corrected."""

    detections: tuple[Detection, ...]


def detections_of(rows: Floats) -> tuple[Detection, ...]:
    """The boxes in the detector's output. A person who sits on a two-wheeler becomes a rider."""
    found = [Detection(int(label), *rest) for label, *rest in rows.tolist()]
    bikes = [each for each in found if each.label == Label.TWO_WHEELER]
    for n, each in enumerate(found):
        if each.label == Label.PERSON and any(_rides(each, bike) for bike in bikes):
            found[n] = each._replace(label=Label.RIDER)
    return tuple(found)


def renamed(image: LabelImage, detections: tuple[Detection, ...]) -> DetectedImage:
    """The image in which people and vehicles keep their outlines, but take the class of the sure boxes they lie in.

    Where such boxes disagree, a pixel stays as it is. People and two-wheelers in no box of their like lose their label.
    """
    label = image.label.copy()
    sure = [each for each in detections if each.score >= SURE]
    for classes in (PEOPLE_AND_BIKES, VEHICLES):
        in_box_of = np.array([_covered(sure, (each,), label.shape) for each in classes])
        agreed = np.isin(image.label, classes) & (in_box_of.sum(axis=0) == 1)
        label[agreed] = np.array(classes, np.uint8)[in_box_of[:, agreed].argmax(axis=0)]
    unconfirmed = np.isin(image.label, PEOPLE_AND_BIKES) & ~_covered(list(detections), PEOPLE_AND_BIKES, label.shape)
    label[unconfirmed] = 0
    found = DetectedImage(label, image.confidence * ~unconfirmed)
    found.detections = detections
    return found


def _rides(person: Detection, bike: Detection) -> bool:
    """Whether the person is centred on the bike, with the head above it and the feet no lower than its wheels."""
    height = person.bottom - person.top
    return (
        bike.left < (person.left + person.right) / 2 < bike.right
        and person.top + _TOP_WITHIN_RIDER * height < bike.top < person.bottom - _TOP_WITHIN_RIDER * height
        and -_WHEELS_ABOVE_FEET * height < bike.bottom - person.bottom < _WHEELS_BELOW_FEET * height
    )


def _covered(boxes: list[Detection], classes: tuple[Label, ...], shape: tuple[int, ...]) -> Bools:
    """The pixels that lie in a box of one of these classes."""
    height, width = shape
    covered = np.zeros(shape, np.bool_)
    for box in boxes:
        if box.label in classes:
            rows = slice(int(box.top * height), int(box.bottom * height) + 1)
            columns = slice(int(box.left * width), int(box.right * width) + 1)
            covered[rows, columns] = True
    return covered
