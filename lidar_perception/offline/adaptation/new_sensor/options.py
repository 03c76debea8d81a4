"""The settings of an adaptation to a new sensor."""

from pathlib import Path
from typing import Literal

from pydantic import Field, field_validator

from lidar_perception.core.settings import Group
from lidar_perception.inference.bundle import is_open, open_model_folder


class SensorOptions(Group):
    """What `adapt` was asked for. `targets` are read without their labels, and `labelled` with them."""

    sources: tuple[Path, ...] = ()
    targets: tuple[Path, ...] = ()
    labelled: tuple[Path, ...] = ()
    lidar_topic: str | None = None
    target_topic: str | None = None
    sensor: str = "auto"
    upsample: Literal["nearest", "bilinear", "l1", "l2", "adversarial"] | None = None
    init: str | None = None
    steps: int = Field(default=2000, ge=1)
    rounds: int = Field(default=2, ge=0, le=100)
    commercial: bool = False

    @field_validator("init")
    @classmethod
    def _finds_the_open_model(cls, init: str | None) -> str | None:
        return str(open_model_folder()) if init and is_open(init) else init

    @property
    def init_path(self) -> Path | None:
        """The run or bundle to start from, unless training starts afresh or from the shipped model."""
        return None if self.init is None or self.init == "shipped" else Path(self.init)
