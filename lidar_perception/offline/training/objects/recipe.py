"""What to train on, and how: the form of `train-objects --recipe`."""

from pydantic import Field

from lidar_perception.core.settings import Group
from lidar_perception.core.terms import DataCredit


class DataSet(Group):
    """Recordings with true classes. Each has a file NAME.boxes.csv beside it, or else a label for each point.

    Boxes cover what lies within `boxed_deg` of the cloud's x axis. If they are not `complete`, a thing without a box
    counts as nothing only where LiLaNet agrees. Of the sweeps, one in `every` is learned from.
    """

    recordings: tuple[str, ...] = Field(min_length=1)
    boxed_deg: float = Field(default=180.0, gt=0.0, le=180.0)
    complete: bool = True
    every: int = Field(default=1, ge=1)


class Recipe(Group):
    """A whole training run of the object classifier. The sets in `validation` need boxes, and are only scored."""

    format_version: int = Field(default=1, ge=1, le=1)
    train: tuple[DataSet, ...] = Field(min_length=1)
    validation: tuple[DataSet, ...] = ()
    epochs: int = Field(default=20, ge=1)
    seed: int = Field(default=0, ge=0, lt=2**32)
    sources: tuple[DataCredit, ...] = ()
    terms: str = ""

    def recordings(self) -> list[str]:
        """The paths of all recordings."""
        return [path for each in (*self.train, *self.validation) for path in each.recordings]
