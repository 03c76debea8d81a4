"""Labels that another node has written into a field of the cloud."""

from collections import Counter
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Annotated

import numpy as np
from pydantic import Field, ValidationError, field_validator, model_validator

from lidar_perception.core.arrays import Array, Bools, Floats, Ints
from lidar_perception.core.class_map import MOST_OWN_CLASSES, OwnClass
from lidar_perception.core.documents import suggestion
from lidar_perception.core.errors import InputError
from lidar_perception.core.settings import Group
from lidar_perception.core.sweep import Sweep
from lidar_perception.stages.range_image import Mounting, RangeImage
from lidar_perception.stages.segmentation.foreign.base import ForeignSegmenter, PointScores
from lidar_perception.stages.segmentation.foreign.kinds import names_no_class, plain_name, usual_kind

_SUFFIXES = (".yaml", ".yml")
_VALUES = 2**16
_UNSTATED_CONFIDENCE = 0.9
_MOST_CONFIDENCE = 0.999
_ABOVE_CHANCE = 1.05  # The named class stays the likeliest, however low its stated confidence is.
_Byte = Annotated[int, Field(ge=0, le=255)]


class _FieldClass(Group):
    """A class in a field. Without `values`, its value is its position in the list, counted from 0."""

    name: str
    kind: str = ""
    values: tuple[Annotated[int, Field(ge=0, lt=_VALUES)], ...] = ()
    colour: tuple[_Byte, _Byte, _Byte] | None = None

    @field_validator("values", mode="before")
    @classmethod
    def _one_or_several(cls, values: object) -> object:
        return [values] if isinstance(values, int) else values

    def own_class(self) -> OwnClass | None:
        """The class as a model has it, or None for one that only says that a point has no class."""
        name = plain_name(self.name)
        if names_no_class(name) and not self.kind:
            return None
        try:
            return OwnClass(name=name, kind=plain_name(self.kind) or usual_kind(name), colour=self.colour)
        except ValidationError as error:
            raise ValueError(error.errors()[0]["msg"].removeprefix("Value error, ")) from error


class FieldMap(Group):
    """A class map for a field of the cloud: the form of a YAML file that is given as the model."""

    format_version: int = Field(default=1, ge=1, le=1)
    field: str = Field(min_length=1)
    confidence_field: str = ""
    classes: tuple[_FieldClass, ...] = Field(min_length=1, max_length=MOST_OWN_CLASSES)
    terms: str = ""

    @field_validator("classes", mode="before")
    @classmethod
    def _names_alone(cls, classes: object) -> object:
        if not isinstance(classes, list):
            return classes
        return [{"name": each} if isinstance(each, str) else each for each in classes]

    @model_validator(mode="after")
    def _is_unambiguous(self) -> "FieldMap":
        uses = Counter[str]()
        for own, values in self.known():
            uses.update([f"the name '{own.name}'", *(f"the value {value}" for value in set(values))])
        if not uses:
            raise ValueError("no entry of `classes` is a class. List those that the field holds")
        what, count = uses.most_common(1)[0]
        if count > 1:
            raise ValueError(f"{count} classes have {what}. Give it to one only")
        return self

    def known(self) -> list[tuple[OwnClass, tuple[int, ...]]]:
        """Each class with its values in the field."""
        listed = ((each.own_class(), each.values or (position,)) for position, each in enumerate(self.classes))
        return [(own, values) for own, values in listed if own]


def is_field_map(model: str) -> bool:
    """Whether the setting `model` names a class map, rather than a bundle."""
    return Path(model).suffix.lower() in _SUFFIXES and not Path(model).expanduser().is_dir()


class _NoNetwork:
    """Stands where other segmenters have a network."""

    backend = "none"
    precision = "none"
    warning = ""

    def __call__(self, inputs: Mapping[str, Array]) -> dict[str, Array]:
        return {}

    def close(self) -> None:
        """Nothing is held."""


class FieldSegmenter(ForeignSegmenter):
    """Takes each point's class from the cloud. A value that the map does not list gives the class `anything`."""

    def __init__(self, class_map: FieldMap, threads: int) -> None:
        known = class_map.known()
        super().__init__([own for own, _ in known], threads)
        self.network = _NoNetwork()
        self._map = class_map
        self._count = len(known)
        self._rows = np.full(_VALUES + 1, -1, np.int32)  # The last is for whatever is no value.
        self._listed = np.zeros(_VALUES + 1, bool)
        for row, (_, values) in enumerate(known):
            self._rows[list(values)] = row
        for position, each in enumerate(class_map.classes):
            self._listed[list(each.values or (position,))] = True

    def score(self, sweep: Sweep, returns: Bools, mounting: Mounting) -> PointScores:
        """Each point's class at its confidence. The other classes share the rest."""
        if not sweep.fields or not returns.any():
            return PointScores(np.empty((self._count, 0), np.float32), np.full(len(sweep), -1, np.int32))
        row = self._rows[self._values(sweep)]
        points = np.arange(len(sweep), dtype=np.int32)
        rivals = max(self._count - 1, 1)
        confidence = self._confidence(sweep).clip(_ABOVE_CHANCE / (rivals + 1), _MOST_CONFIDENCE)
        logits = np.tile(np.log((1 - confidence) / rivals), (self._count, 1))
        logits[row, points] = np.log(confidence)
        return PointScores(logits, np.where(row >= 0, points, -1))

    def warnings(self, sweep: Sweep, image: RangeImage) -> Iterator[str]:
        """What keeps points of this sweep from having a class."""
        name = self._map.field
        if not sweep.fields:
            yield f"The sweep has no fields, so its points have no class. Pass '{name}' in its `fields`."
        elif not self._listed[self._values(sweep)[sweep.valid]].all():
            yield f"The field '{name}' holds values that the class map lacks, so those points have no class. Add them."

    def _values(self, sweep: Sweep) -> Ints:
        values = _field(sweep, self._map.field)
        with np.errstate(invalid="ignore"):
            is_value = (values >= 0) & (values <= np.int64(_VALUES - 1)) & (values % 1 == 0)
            return np.where(is_value, values.astype(np.int32), np.int32(_VALUES))

    def _confidence(self, sweep: Sweep) -> Floats:
        """Each point's confidence. A field of integers counts up to 255."""
        if not self._map.confidence_field:
            return np.full(len(sweep), _UNSTATED_CONFIDENCE, np.float32)
        stated = _field(sweep, self._map.confidence_field)
        full_scale = 1 if stated.dtype.kind == "f" else 255
        return np.asarray(np.nan_to_num(stated.astype(np.float32) / full_scale, nan=_UNSTATED_CONFIDENCE))


def _field(sweep: Sweep, name: str) -> Array:
    """A field of the cloud, with a value for each point."""
    by_lower_case = {each.lower(): values for each, values in sweep.fields.items()}
    if name.lower() not in by_lower_case:
        raise InputError(
            f"The cloud has no field '{name}', which the class map names. {suggestion(name, sweep.fields)}"
        )
    values = np.ravel(by_lower_case[name.lower()])
    if len(values) != len(sweep):
        raise InputError(f"The field '{name}' has {len(values):,} values for {len(sweep):,} points. Pass one for each.")
    return values
