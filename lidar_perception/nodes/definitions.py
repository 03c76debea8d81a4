"""Each node's parameters: the pipeline's settings and a few that only live operation needs. Importable without ROS."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, Literal, get_args, get_origin

from pydantic import BaseModel
from pydantic.fields import FieldInfo

from lidar_perception.core.settings import Group, RealismSettings, Settings, setting
from lidar_perception.offline.autolabel.options import AutolabelOptions

_BOUNDS = {"gt": "above", "ge": "from", "lt": "below", "le": "to"}


class InputSettings(Group):
    """How a node finds its inputs, and how long it waits for them."""

    find_topics: bool = setting(
        True, "While an input that is not remapped has no publisher, take the only other topic of its type."
    )
    more_lidars: str = setting("", "Further cloud topics, comma-separated, to process beside `points`.")
    motion_wait_s: float = setting(
        0.05, "How long a sweep waits for the motion that covers it.", unit="s", live=True, ge=0.0, le=10.0
    )
    stale_after_s: float = setting(
        1.0, "Silence after which the diagnostics report an input.", unit="s", live=True, gt=0.0, le=3600.0
    )
    max_age_s: float = setting(
        0.5, "An older output is an error in the diagnostics.", unit="s", live=True, gt=0.0, le=3600.0
    )


class LiveRealismSettings(RealismSettings):
    """The realism settings, with the rate at which a node scores."""

    rate_hz: float = setting(
        2.0, "Most sweeps scored in a second; 0 sets no limit.", unit="Hz", live=True, ge=0.0, le=100.0
    )


class NodeSettings(Settings):
    """The settings that all nodes draw from: the pipeline's, and those of live operation."""

    autostart: bool = setting(True, "Configure and activate at start; false leaves that to a lifecycle manager.")
    input: InputSettings = InputSettings()
    realism: LiveRealismSettings = LiveRealismSettings()

    def pipeline(self) -> Settings:
        """The pipeline's part, without realism, which the nodes score at its own rate."""
        values = {name: getattr(self, name) for name in Settings.model_fields}
        values["realism"] = RealismSettings(enabled=False)
        return Settings(**values)


class EvaluationSettings(NodeSettings):
    """The settings of `evaluation_node`."""

    result: str = setting("", "JSON file that gets the scores when the node stops; empty writes none.")
    overwrite: bool = setting(False, "Replace an earlier result.")


class AutolabelSettings(NodeSettings):
    """The settings of `autolabel_node`."""

    recordings: tuple[str, ...] = setting((), "The recordings to label.")
    out: str = setting("", "Folder that gets one result per recording.")
    overwrite: bool = setting(False, "Replace an earlier result.")
    workers: int = setting(0, "Recordings labelled at the same time; 0 chooses by the cores.", ge=0, le=1024)
    ray_address: str = setting("", "A Ray cluster to run on; empty uses local processes.")
    autolabel: AutolabelOptions = AutolabelOptions()


@dataclass(frozen=True)
class Definition:
    """One ROS parameter, named by its dotted path in the settings."""

    name: str
    field: FieldInfo

    @property
    def live(self) -> bool:
        """Whether it may change while the node is configured."""
        return bool(self._extra.get("live"))

    @property
    def unit(self) -> str:
        """Its unit, or an empty string."""
        return str(self._extra.get("unit", ""))

    @property
    def allowed(self) -> str:
        """The choices or the range, in words."""
        if get_origin(self.field.annotation) is Literal:
            return ", ".join(map(str, get_args(self.field.annotation)))
        bounds = {key: getattr(limit, key) for limit in self.field.metadata for key in _BOUNDS if hasattr(limit, key)}
        return " ".join(f"{word} {bounds[key]:g}" for key, word in _BOUNDS.items() if key in bounds)

    def value_in(self, settings: BaseModel) -> Any:
        """Its value in these settings, in a type that ROS takes."""
        value: Any = settings
        for part in self.name.split("."):
            value = getattr(value, part)
        return list(value) if isinstance(value, tuple) else value

    @property
    def _extra(self) -> dict[str, Any]:
        return self.field.json_schema_extra if isinstance(self.field.json_schema_extra, dict) else {}


def _flatten(model: type[BaseModel], prefix: str = "") -> Iterator[Definition]:
    """The parameters of a model and of all groups within it."""
    for name, field in model.model_fields.items():
        if isinstance(field.default, Group):
            yield from _flatten(type(field.default), f"{prefix}{name}.")
        elif name != "format_version":
            yield Definition(prefix + name, field)


def _select(
    model: type[BaseModel], *, only: tuple[str, ...] = ("",), without: tuple[str, ...] = ()
) -> dict[str, Definition]:
    """A model's parameters, by name, that start with one of `only` and with none of `without`."""
    return {
        each.name: each for each in _flatten(model) if each.name.startswith(only) and not each.name.startswith(without)
    }


_EVERY_LIVE_NODE = "autostart", "input.stale_after_s"
_FROM_LABELS = "segmentation.", "fusion.", "stixels.", "obstacles.", "map.", "objects."
PARAMETERS = {
    "perception_node": _select(NodeSettings),
    "realism_node": _select(
        NodeSettings, without=("model", "camera.", "realism.enabled", "input.max_age_s", *_FROM_LABELS)
    ),
    "camera_node": _select(NodeSettings, only=(*_EVERY_LIVE_NODE, "inference.", "camera.topics", "camera.model")),
    "evaluation_node": _select(EvaluationSettings, only=(*_EVERY_LIVE_NODE, "input.find", "result", "overwrite")),
    "autolabel_node": _select(
        AutolabelSettings,
        without=("sensor", "model", "input.", "realism.", "health.", "camera.enabled", *_FROM_LABELS),
    ),
}
