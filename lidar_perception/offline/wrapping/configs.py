"""The two YAML files with which lidar-bonnetal, SalsaNext and CENet describe a network and its classes."""

from collections.abc import Mapping
from pathlib import Path

from pydantic import BaseModel, Field

from lidar_perception.core.class_map import MOST_OWN_CLASSES, OwnClass
from lidar_perception.core.documents import read_document, suggestion, validated
from lidar_perception.core.errors import InputError
from lidar_perception.io.kitti import SEMANTIC_KITTI_IDS
from lidar_perception.stages.segmentation.foreign.kinds import names_no_class, plain_name, usual_kind
from lidar_perception.stages.segmentation.foreign.projection import RangeNetInput


class _ImageSize(BaseModel):
    width: int
    height: int


class _Sensor(BaseModel):
    fov_up: float
    fov_down: float
    img_prop: _ImageSize
    img_means: list[float]
    img_stds: list[float]


class _Dataset(BaseModel):
    sensor: _Sensor


class _Architecture(BaseModel):
    dataset: _Dataset


class DataConfig(BaseModel):
    """The part of `data_cfg.yaml` that names a network's outputs. Its other keys are passed over."""

    labels: dict[int, str]
    color_map: dict[int, tuple[int, int, int]] = {}  # Blue, green, red.
    learning_map: dict[int, int] = {}
    learning_map_inv: dict[int, int] = Field(min_length=2, max_length=MOST_OWN_CLASSES)
    learning_ignore: dict[int, bool] = {}

    @property
    def is_semantic_kitti(self) -> bool:
        """Whether the file has SemanticKITTI's ids."""
        return all(each in self.labels for ids in SEMANTIC_KITTI_IDS.values() for each in ids)


def read_input(path: Path) -> RangeNetInput:
    """The image that a network takes, from its `arch_cfg.yaml`."""
    sensor = read_document(path, _Architecture).dataset.sensor
    if not (sensor.fov_up or sensor.fov_down):
        raise InputError(f"In {path}, fov_up and fov_down are both 0. Give the field of view in degrees.")
    definition = {
        "rows": sensor.img_prop.height,
        "columns": sensor.img_prop.width,
        "fov_up_deg": sensor.fov_up,
        "fov_down_deg": sensor.fov_down,
        "means": sensor.img_means,
        "deviations": sensor.img_stds,
    }
    return validated(definition, RangeNetInput, f"dataset.sensor of {path}")


def classes_by_output(config: DataConfig, kinds: Mapping[str, str], path: Path) -> dict[int, OwnClass]:
    """The class of each output channel that is not ignored. `kinds` has those that the user gave, by class name."""
    names = _names_by_output(config, path)
    stated = {plain_name(name): plain_name(kind) for name, kind in kinds.items()}
    for name in stated.keys() - names.values():
        raise InputError(f"{path} has no class '{name}', which --kind names. {suggestion(name, names.values())}")
    unknown = [name for name in names.values() if name not in stated and not usual_kind(name)]
    if unknown:
        raise InputError(
            f"The kind of {', '.join(unknown)} is not known. Give each the class of ours that holds it, "
            f"as in --kind {unknown[0]}=static_obstacle."
        )
    classes = {}
    for output, name in names.items():
        colour = config.color_map.get(config.learning_map_inv[output])
        ids = [label for label, learned in config.learning_map.items() if learned == output]
        own = {
            "name": name,
            "kind": stated.get(name) or usual_kind(name),
            "semantickitti": ids,
            "colour": colour[::-1] if colour else None,
        }
        classes[output] = validated(own, OwnClass, f"the class {name} of {path}")
    return classes


def _names_by_output(config: DataConfig, path: Path) -> dict[int, str]:
    if sorted(config.learning_map_inv) != list(range(len(config.learning_map_inv))):
        raise InputError(f"In {path}, learning_map_inv skips a number. Count the network's outputs from 0.")
    names: dict[int, str] = {}
    for output, label in sorted(config.learning_map_inv.items()):
        if label not in config.labels:
            raise InputError(f"In {path}, learning_map_inv has the label {label}, which `labels` lacks. Name it there.")
        name = plain_name(config.labels[label])
        if config.learning_ignore.get(output) or names_no_class(name):
            continue
        if name in names.values():
            raise InputError(f"In {path}, two outputs are called '{name}'. Give each a name of its own.")
        names[output] = name
    if not names:
        raise InputError(f"{path} ignores all its classes. Correct learning_ignore.")
    return names
