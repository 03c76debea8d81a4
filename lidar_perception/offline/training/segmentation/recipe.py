"""What to train on, and how: the form of `train --recipe`."""

from typing import Literal

from pydantic import Field, field_validator, model_validator

from lidar_perception.core.classes import LIDAR_CLASSES
from lidar_perception.core.documents import suggestion
from lidar_perception.core.settings import Group
from lidar_perception.inference.bundle import DataCredit

NetworkName = Literal["compact", "base", "slim", "dilated", "factorised", "shared", "separable", "optimised", "pilanet"]


class Dataset(Group):
    """Recordings that are labelled alike.

    `sweeps` is the first and last sweep to use of each. `merged` lists what else a label may stand for. With
    `boxes`, labels come from a CSV file. If `complete`, no unlabelled point nearby is a person or a vehicle.
    `weight` is the set's share of the training crops, relative to the other sets.
    """

    recordings: tuple[str, ...] = Field(min_length=1)
    lidar_topic: str | None = None
    sweeps: tuple[int, int] | None = None
    merged: dict[str, tuple[str, ...]] = Field(default_factory=dict)
    boxes: str | None = None
    complete: bool = False
    weight: float = Field(default=1.0, gt=0)
    source: DataCredit | None = None

    @field_validator("merged")
    @classmethod
    def _known_classes(cls, merged: dict[str, tuple[str, ...]]) -> dict[str, tuple[str, ...]]:
        names = [name for label, others in merged.items() for name in (label, *others)]
        for name in names:
            if name not in LIDAR_CLASSES:
                raise ValueError(f"'{name}' is not a class. {suggestion(name, LIDAR_CLASSES).rstrip('.')}")
        return merged

    @field_validator("sweeps")
    @classmethod
    def _is_a_span(cls, sweeps: tuple[int, int] | None) -> tuple[int, int] | None:
        if sweeps and not 0 <= sweeps[0] <= sweeps[1]:
            raise ValueError("give the first and the last sweep, counted from 0")
        return sweeps


class Simulation(Group):
    """How many simulated streets to train on, and their weight as a data set beside any recordings."""

    streets: int = Field(default=0, ge=0)
    weight: float = Field(default=0.2, gt=0)


class Augmentation(Group):
    """Which changes training makes to its scans.

    `inject` pastes instances. `mix` and `laser_mix` join two scans, by sectors or objects and by bands of beams.
    `beams` and `height` imitate other sensors and mountings, and `disturb` adds noise. `mounting` imitates
    robots: low and tilted sensors, ones without rings, and ramps.
    """

    inject: bool = True
    mix: bool = True
    laser_mix: bool = False
    beams: bool = True
    height: bool = True
    disturb: bool = True
    mounting: bool = False


class Shapes(Group):
    """Generated rare objects: their `share` of those that are pasted, and the `steps` of the generator's training."""

    share: float = Field(default=0.5, gt=0, le=1)
    steps: int = Field(default=2000, ge=1)


class Hierarchy(Group):
    """How a true class's weight spreads over the tree (Piewak, 2020, equations 6.5 to 6.10)."""

    weighting: Literal["ancestors", "path", "ancestors_by_distance", "path_by_distance"] = "ancestors_by_distance"
    normalisation: Literal["sum", "softmax"] = "sum"


class Loss(Group):
    """The weights of the loss's two terms. With a `hierarchy`, the network learns the parent classes too."""

    cross_entropy: float = Field(default=1.0, ge=0)
    dice: float = Field(default=1.0, ge=0)
    hierarchy: Hierarchy | None = None

    @model_validator(mode="after")
    def _has_a_term(self) -> "Loss":
        if not self.cross_entropy and (self.hierarchy or not self.dice):
            raise ValueError("nothing would learn from these weights. Raise cross_entropy above 0")
        return self


class Recipe(Group):
    """A whole training run. `network`, `semi_local`, `view_from_above` and `classes`, if unset, are those of `init`.

    `view_from_above` may name a PiLaNet, from which a new one starts.
    """

    format_version: int = Field(default=1, ge=1, le=1)
    train: tuple[Dataset, ...] = ()
    validation: dict[str, Dataset] = Field(default_factory=dict)
    calibration: tuple[Dataset, ...] = ()
    simulation: Simulation = Simulation()
    init: str | None = None
    network: NetworkName | None = None
    semi_local: int | None = Field(default=None, ge=1, le=64)
    view_from_above: bool | str | None = None
    classes: str | None = None
    augmentation: Augmentation = Augmentation()
    shapes: Shapes | None = None
    loss: Loss = Loss()
    steps: int = Field(default=4000, ge=1)
    crops: int = Field(default=4, ge=1, le=1024)
    columns: int | None = Field(default=None, ge=64, le=4096, multiple_of=16)
    learning_rate: float | None = Field(default=None, gt=0)
    learning_rate_above: float | None = Field(default=None, gt=0)
    validations: int = Field(default=10, ge=1)
    keep: Literal["best", "last"] = "best"
    seed: int = Field(default=0, ge=0, lt=2**63)
    terms: str = ""

    @model_validator(mode="after")
    def _has_data(self) -> "Recipe":
        if not self.train and not self.simulation.streets:
            raise ValueError("there is nothing to learn from. List data under `train`, or set `simulation.streets`")
        return self

    @model_validator(mode="after")
    def _pastes_its_shapes(self) -> "Recipe":
        if self.shapes and not self.augmentation.inject:
            raise ValueError("`shapes` are only used by pasting. Leave them out, or turn `augmentation.inject` on")
        return self
