"""The classes of one model: ours, and any that its user defined."""

from collections.abc import Sequence
from typing import Annotated

import numpy as np
from pydantic import BaseModel, ConfigDict, Field, model_validator

from lidar_perception.core.arrays import Bytes
from lidar_perception.core.classes import COLOURS, LIDAR_CLASSES, NAMES, PARENT_CLASSES

FIRST_OWN_ID = 32
MOST_OWN_CLASSES = 96
_KINDS = (*LIDAR_CLASSES, *PARENT_CLASSES)
_Byte = Annotated[int, Field(ge=0, le=255)]


class OwnClass(BaseModel):
    """A class that a user defines for a model.

    `kind` is the class of ours that holds this one, which tells the Stixels and the cameras how to treat it.
    `semantickitti` and `nuscenes` list its ids in those data sets' label files, and `labels` those in a bag's field.
    """

    model_config = ConfigDict(frozen=True, extra="forbid")

    name: str = Field(pattern=r"^\w[\w -]*$", max_length=40)
    kind: str = ""
    semantickitti: tuple[Annotated[int, Field(ge=0, le=0xFFFF)], ...] = ()
    nuscenes: tuple[_Byte, ...] = ()
    labels: tuple[Annotated[int, Field(ge=1, le=255)], ...] = ()
    colour: tuple[_Byte, _Byte, _Byte] | None = None

    @model_validator(mode="after")
    def _has_a_kind(self) -> "OwnClass":
        if self.name in NAMES and self.kind not in ("", self.name):
            raise ValueError(f"'{self.name}' is one of our classes. Leave its kind out, or rename it")
        if (self.kind or self.name) not in _KINDS:
            raise ValueError(f"give '{self.name}' a kind, one of {', '.join(_KINDS)}")
        return self


class ClassMap:
    """Name, colour and kind of each of the 256 ids. An own class that has a name of ours keeps our id."""

    def __init__(self, own: Sequence[OwnClass] = ()) -> None:
        self.own = tuple(own)
        self.names = dict(enumerate(NAMES))
        self.colours = COLOURS.copy()
        self.kinds = np.arange(256, dtype=np.uint8)
        colour_in_use = {each.name for each in own}
        for position, each in enumerate(own):
            label = NAMES.index(each.name) if each.name in NAMES else FIRST_OWN_ID + position
            self.names[label] = each.name
            self.kinds[label] = NAMES.index(each.kind or each.name)
            shade = COLOURS[self.kinds[label]]
            if label >= FIRST_OWN_ID and each.kind in colour_in_use:  # Blend in a light tint, to tell the two apart.
                tint = np.random.default_rng(position).integers(100, 256, size=3)
                shade = 0.5 * shade + 0.5 * tint
            self.colours[label] = each.colour or shade
            colour_in_use.add(each.kind)

    def name_of(self, label: int) -> str:
        """The name of a class id. An id without a class is called `class_<id>`."""
        return self.names.get(label, f"class_{label}")

    def ids_of(self, names: Sequence[str]) -> Bytes:
        """The ids of these classes, in the same order."""
        ids = {name: label for label, name in self.names.items()}
        return np.array([ids[name] for name in names], np.uint8)

    def ids_from(self, source: str) -> Bytes | None:
        """A table from the values that the classes list under the key `source`, to ids. None if there are none."""
        table = np.zeros(2**16, np.uint8)
        for each, label in zip(self.own, self.ids_of([each.name for each in self.own]), strict=True):
            table[list(getattr(each, source))] = label
        return table if table.any() else None


OUR_CLASSES = ClassMap()
