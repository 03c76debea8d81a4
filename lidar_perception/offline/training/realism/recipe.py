"""What to train on, and how: the form of `realism train --recipe`."""

from typing import Annotated

from pydantic import Field

from lidar_perception.core.settings import Group
from lidar_perception.inference.bundle import DataCredit
from lidar_perception.stages.realism.inputs import PatchInput

_Recordings = Annotated[tuple[str, ...], Field(min_length=1)]
_Width = Annotated[int, Field(ge=4, le=1024)]


class Recipe(Group):
    """A whole training run of the realism network.

    `real` and `synthetic` name data sets, usually one per sensor or simulator, and list their recordings.
    """

    format_version: int = Field(default=1, ge=1, le=1)
    real: dict[str, _Recordings] = Field(min_length=1)
    synthetic: dict[str, _Recordings] = Field(default_factory=dict)
    lidar_topic: str | None = None
    clouds: int = Field(default=900, ge=1, le=100_000)
    steps: int = Field(default=10_000, ge=1)
    adversary_weight: float = Field(default=1.0, ge=0, le=100)
    patches: PatchInput = "statistics"
    widths: tuple[_Width, _Width] = (16, 64)
    seed: int = Field(default=0, ge=0, lt=2**32)
    sources: tuple[DataCredit, ...] = ()
    terms: str = ""

    def recordings(self) -> list[str]:
        """The paths of all recordings, the real ones first."""
        return [path for paths in (*self.real.values(), *self.synthetic.values()) for path in paths]
