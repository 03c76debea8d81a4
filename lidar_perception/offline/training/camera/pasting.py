"""People, riders and two-wheelers cut from some images and stood in others, since street images hold so few."""

from collections.abc import Sequence

import cv2
import numpy as np

from lidar_perception.core.arrays import Bytes
from lidar_perception.core.classes import GROUND_LABELS, Label
from lidar_perception.offline.training.camera.examples import COUNTING_STRIDE, Example, resized_labels
from lidar_perception.offline.training.camera.merged_classes import Merged

# Touching pixels of one family are cut out together, so that a rider keeps the bicycle.
_FAMILIES = ((Label.PERSON,), (Label.RIDER, Label.TWO_WHEELER, Merged.CYCLIST))
_FEWEST_PIXELS = 250
_LEAST_FILL = 0.25  # Of the box around a thing.
_WIDEST = 2  # A thing's width over its height.
_LOWEST_PIXELS = 12  # The height of a pasted thing, in a crop.
_TALLEST_PIXELS = 70
_MOST_ZOOM = 1.2
_STRETCH = (0.85, 1.15)
_RECOLOURED_SHARE = 0.4
_BLACK_LEVEL = 20  # Of 255. It is added to both brightnesses, to keep their ratio modest.
_LIGHT_EXPONENTS = (0.2, 0.8)  # At 1, a thing would become as bright as its new place.


class CutOuts:
    """The things found in some examples. Each is kept as a small example whose label is 0 outside the thing."""

    def __init__(self, examples: Sequence[Example]) -> None:
        found = ([thing for example in examples for thing in _cut(example, family)] for family in _FAMILIES)
        self._families = [things for things in found if things]

    def paste(self, rgb: Bytes, label: Bytes, rng: np.random.Generator) -> None:
        """Stand one thing on the ground of a crop. The lower it stands, the larger it tends to be."""
        ground = np.argwhere(np.isin(label[::COUNTING_STRIDE, ::COUNTING_STRIDE], GROUND_LABELS))
        if not (self._families and len(ground)):
            return
        family = self._families[rng.integers(len(self._families))]
        thing = family[rng.integers(len(family))]
        nearness = rng.random() ** 2
        foot, middle = COUNTING_STRIDE * ground[int(nearness * len(ground))]
        width, height = _pasted_size(thing, nearness, rng)
        top = foot - height
        left = middle - width // 2
        if top >= 0 and left >= 0 and left + width <= label.shape[1]:
            window = np.s_[top:foot, left : left + width]
            _blend(thing, Example(rgb[window], label[window]), rng)


def _pasted_size(thing: Example, nearness: float, rng: np.random.Generator) -> tuple[int, int]:
    """A random (width, height) for a thing, given how low in the crop it stands, from 0 to 1."""
    rows, columns = thing.label.shape
    wanted = _LOWEST_PIXELS * (_TALLEST_PIXELS / _LOWEST_PIXELS) ** (0.5 * nearness + 0.6 * rng.random())
    height = round(min(wanted, _MOST_ZOOM * rows))
    width = round(height * columns / rows * rng.uniform(*_STRETCH))
    return max(width, 2), height


def _blend(thing: Example, place: Example, rng: np.random.Generator) -> None:
    """Draw a thing over all of `place`, in that place's light, and at times mirrored or in other colours."""
    height, width = place.label.shape
    direction = rng.choice([1, -1])
    with_mask = np.dstack([thing.rgb, 255 * (thing.label > 0)]).astype(np.float32)[:, ::direction]
    planes = cv2.resize(with_mask, (width, height), interpolation=cv2.INTER_AREA)
    channels = rng.permutation(3) if rng.random() < _RECOLOURED_SHARE else slice(3)
    colours = planes[..., channels]
    cover = planes[..., 3:] / 255
    brighter = (place.rgb.mean() + _BLACK_LEVEL) / (colours.mean() + _BLACK_LEVEL)
    light = brighter ** rng.uniform(*_LIGHT_EXPONENTS)
    place.rgb[:] = (cover * light * colours + (1 - cover) * place.rgb).clip(0, 255)
    own = resized_labels(thing.label[:, ::direction], (width, height))
    place.label[:] = np.where(own > 0, own, place.label)


def _cut(example: Example, family: tuple[int, ...]) -> list[Example]:
    """The connected parts of a family's pixels that are large and solid enough to be a whole thing."""
    wanted = np.zeros(256, np.uint8)
    wanted[list(family)] = 1
    _, parts, boxes, _ = cv2.connectedComponentsWithStats(cv2.LUT(example.label, wanted))
    things = []
    for part, (left, top, width, height, pixels) in enumerate(boxes.tolist()):
        solid = pixels >= max(_FEWEST_PIXELS, _LEAST_FILL * width * height)
        if part and solid and width < _WIDEST * height:
            window = np.s_[top : top + height, left : left + width]
            things.append(Example(example.rgb[window], example.label[window] * (parts[window] == part)))
    return things
