"""A model bundle: a folder with `model.onnx` and `metadata.json`."""

from dataclasses import dataclass
from pathlib import Path

from pydantic import BaseModel, ConfigDict, Field, JsonValue

from lidar_perception.errors import InputError
from lidar_perception.installation import shipped
from lidar_perception.io.documents import read_document

GRAPH_FILE = "model.onnx"
METADATA_FILE = "metadata.json"


class DataCredit(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid")

    name: str
    credit: str = ""
    licence: str = ""


class Metadata(BaseModel):
    """`input` tells the task's own code how the graph's inputs are made; `classes` names its output channels."""

    model_config = ConfigDict(frozen=True)

    format_version: int = Field(default=1, ge=1, le=1)
    task: str
    classes: tuple[str, ...]
    input: dict[str, JsonValue]
    sensors: tuple[str, ...] = ()
    data: tuple[DataCredit, ...] = ()
    terms: str = ""
    command: str = ""
    scores: dict[str, JsonValue] = {}


@dataclass(frozen=True)
class Bundle:
    folder: Path
    metadata: Metadata

    @property
    def graph(self) -> Path:
        return self.folder / GRAPH_FILE


def load_bundle(folder: str | Path, *, task: str, default: str) -> Bundle:
    """Open the bundle in `folder`, or the shipped one named `default` if `folder` is empty."""
    path = Path(folder).expanduser() if folder else shipped(f"models/{default}")
    for name in (METADATA_FILE, GRAPH_FILE):
        if not (path / name).is_file():
            raise InputError(f"{path} is not a model bundle: it has no {name}. Pass a folder that `export` wrote.")
    metadata = read_document(path / METADATA_FILE, Metadata)
    if metadata.task != task:
        raise InputError(f"{path} holds a {metadata.task} model. Pass a bundle for {task}.")
    return Bundle(path, metadata)


def write_metadata(folder: Path, metadata: Metadata) -> None:
    (folder / METADATA_FILE).write_text(metadata.model_dump_json(indent=2) + "\n", encoding="utf-8")
