"""What to train on, and for how long: the form of `train --recipe`."""

from pydantic import Field, field_validator

from lidar_perception.classes import LIDAR_CLASSES
from lidar_perception.inference.bundle import DataCredit
from lidar_perception.io.documents import suggestion
from lidar_perception.settings import Group


class Dataset(Group):
    """Recordings that are labelled alike.

    `sweeps` is the first and last sweep to use of each. `merged` lists what else a label may stand for. With
    `boxes`, labels come from a CSV file; if `boxes_complete`, no point outside them is a person or a vehicle.
    `weight` is the set's share of the training crops, relative to the other sets.
    """

    recordings: tuple[str, ...] = Field(min_length=1)
    lidar_topic: str | None = None
    sweeps: tuple[int, int] | None = None
    merged: dict[str, tuple[str, ...]] = Field(default_factory=dict)
    boxes: str | None = None
    boxes_complete: bool = False
    weight: float = Field(default=1.0, gt=0)
    source: DataCredit | None = None

    @field_validator("merged")
    @classmethod
    def _known_classes(cls, merged: dict[str, tuple[str, ...]]) -> dict[str, tuple[str, ...]]:
        for name in (name for label, others in merged.items() for name in (label, *others)):
            if name not in LIDAR_CLASSES:
                raise ValueError(f"'{name}' is not a class. {suggestion(name, LIDAR_CLASSES).rstrip('.')}")
        return merged


class Simulation(Group):
    streets: int = Field(default=0, ge=0)
    weight: float = Field(default=0.2, gt=0)


class Recipe(Group):
    format_version: int = Field(default=1, ge=1, le=1)
    train: tuple[Dataset, ...] = Field(min_length=1)
    validation: dict[str, Dataset] = Field(default_factory=dict)
    simulation: Simulation = Simulation()
    steps: int = Field(default=4000, ge=1)
    learning_rate: float = Field(default=0.008, gt=0)
    seed: int = Field(default=0, ge=0)
    terms: str = ""
