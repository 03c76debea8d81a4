"""A model bundle: a folder with `model.onnx`, `metadata.json` and `calibration.json`."""

from dataclasses import dataclass
from pathlib import Path

from pydantic import BaseModel, ConfigDict, Field, JsonValue, PositiveInt, model_validator

from lidar_perception.core.class_map import OwnClass
from lidar_perception.core.documents import read_document
from lidar_perception.core.errors import InputError
from lidar_perception.core.installation import shipped
from lidar_perception.core.terms import DataCredit as DataCredit
from lidar_perception.core.terms import Origin

GRAPH_FILE = "model.onnx"
CALIBRATION_FILE = "calibration.json"
METADATA_FILE = "metadata.json"
BUNDLE_FILES = (GRAPH_FILE, CALIBRATION_FILE, METADATA_FILE)
ACCURATE = "accurate"
OPEN = "open"


class ShapeRange(BaseModel):
    """The shapes of one input that an engine is built for. It is tuned for `usual`, and takes memory for `largest`."""

    model_config = ConfigDict(frozen=True, extra="forbid")

    smallest: tuple[PositiveInt, ...]
    usual: tuple[PositiveInt, ...]
    largest: tuple[PositiveInt, ...]

    @model_validator(mode="after")
    def _is_ordered(self) -> "ShapeRange":
        if not self.covers(self.usual):
            raise ValueError("usual must lie between smallest and largest on every axis")
        return self

    def covers(self, shape: tuple[int, ...]) -> bool:
        """Whether a shape lies within the range on every axis."""
        if not len(self.smallest) == len(shape) == len(self.largest):
            return False
        return all(low <= size <= high for low, size, high in zip(self.smallest, shape, self.largest, strict=True))


class Metadata(BaseModel):
    """The content of `metadata.json`.

    `input` tells the task's own code how the graph's inputs are made, and `classes` names its output channels.
    """

    model_config = ConfigDict(frozen=True)

    format_version: int = Field(default=1, ge=1, le=1)
    task: str
    classes: tuple[str, ...]
    own_classes: tuple[OwnClass, ...] = ()
    input: dict[str, JsonValue]
    sensors: tuple[str, ...] = ()
    data: tuple[DataCredit, ...] = ()
    terms: str = ""
    command: str = ""
    scores: dict[str, JsonValue] = {}


@dataclass(frozen=True)
class Bundle:
    """A bundle's folder with its metadata. The graph is read only by whoever runs it."""

    folder: Path
    metadata: Metadata

    @property
    def graph(self) -> Path:
        """The ONNX file."""
        return self.folder / GRAPH_FILE

    @property
    def origin(self) -> Origin:
        """The model's name, terms of use and data, which pass on to its labels."""
        return Origin(name=self.folder.resolve().name, terms=self.metadata.terms, data=self.metadata.data)


def is_accurate(model: str | Path) -> bool:
    """Whether this names the shipped LiLaNet and PiLaNet together. A user's bundle of that name comes first."""
    return model == ACCURATE and not Path(model, METADATA_FILE).exists()


def is_open(model: str | Path) -> bool:
    """Whether this names the shipped LiLaNet that a company may use. A user's bundle of that name comes first."""
    return model == OPEN and not Path(model, METADATA_FILE).exists()


def load_bundle(folder: str | Path, *, task: str, default: str, commercial: bool = False) -> Bundle:
    """Open the bundle in `folder`, or the shipped one named `default` if `folder` is empty.

    For segmentation, `accurate` opens only the LiLaNet of that model. To label with all of it, use a `Segmenter`.
    With `commercial`, a bundle with non-commercial terms is refused.
    """
    if task == "segmentation" and is_accurate(folder):
        folder = shipped("models/lilanet")
    if task == "segmentation" and is_open(folder):
        folder = open_model_folder()
    bundle = read_bundle(Path(folder).expanduser() if folder else shipped(f"models/{default}"))
    if bundle.metadata.task != task:
        raise InputError(f"{bundle.folder} holds a {bundle.metadata.task} model. Pass a bundle for {task}.")
    if commercial:
        refuse_non_commercial(bundle.origin)
    return bundle


def optional_bundle(folder: str | Path, *, task: str, default: str, commercial: bool) -> Bundle | None:
    """The bundle of a stage that can do without one. It is None if `commercial` rules out the shipped `default`.

    A bundle that the user named is refused instead, since leaving it out would go against that choice.
    """
    bundle = load_bundle(folder, task=task, default=default, commercial=commercial and bool(folder))
    return None if commercial and bundle.origin.non_commercial else bundle


def refuse_non_commercial(origin: Origin) -> None:
    """Raise an InputError if a model or a data set has non-commercial terms. Call it where `commercial` is set."""
    if origin.non_commercial:
        raise InputError(
            f"'{origin.name}' has non-commercial terms, so `commercial` keeps it unloaded. "
            "Name one without such terms, or turn `commercial` off."
        )


def open_model_folder() -> Path:
    """The folder of the model `open`."""
    folder = shipped("models") / OPEN
    if not (folder / METADATA_FILE).is_file():
        raise InputError(
            f"This installation lacks the model `open` ({folder}). Train it from the recipe "
            "config/training/open.yaml, and name that bundle or another of your own with --model."
        )
    return folder


def read_bundle(path: Path) -> Bundle:
    """Open a bundle of any task."""
    for name in (METADATA_FILE, GRAPH_FILE):
        if not (path / name).is_file():
            raise InputError(f"{path} is not a model bundle: it has no {name}. Pass a folder that `export` wrote.")
    return Bundle(path, read_document(path / METADATA_FILE, Metadata))


def shipped_bundles() -> list[Bundle]:
    """The bundles that come with the package, in the order of their names."""
    return [read_bundle(graph.parent) for graph in sorted(shipped("models").glob(f"*/{GRAPH_FILE}"))]


def write_metadata(folder: Path, metadata: Metadata) -> None:
    """Write a bundle's `metadata.json`."""
    (folder / METADATA_FILE).write_text(metadata.model_dump_json(indent=2) + "\n", encoding="utf-8")
