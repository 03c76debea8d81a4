"""Settings as ROS parameters."""

import difflib
from collections.abc import Mapping
from typing import Any, Generic, TypeVar

from rcl_interfaces.msg import ParameterDescriptor, SetParametersResult

from lidar_perception.core.documents import suggestion, validated
from lidar_perception.core.errors import InputError
from lidar_perception.nodes.definitions import PARAMETERS, Definition, NodeSettings

SettingsT = TypeVar("SettingsT", bound=NodeSettings)
_KNOWN = {"use_sim_time", "start_type_description_service", "format_version"}.union(*PARAMETERS.values())
_GROUPS = {name.partition(".")[0] for name in _KNOWN if "." in name}
_MISSPELT_SIMILARITY = 0.8


class Parameters(Generic[SettingsT]):
    """Declares a node's parameters, and keeps their checked values in `settings`.

    While `in_use`, only the live ones may change.
    """

    def __init__(self, node: Any, model: type[SettingsT], definitions: Mapping[str, Definition]) -> None:
        self.in_use = False
        self._model = model
        self._definitions = definitions
        # rclpy offers no public view of the values given for parameters that are not declared.
        given = {name: parameter.value for name, parameter in node._parameter_overrides.items()}
        for name in given.keys() - _KNOWN:
            _report_unknown(node, name)
        self._given = {name: given[name] for name in (*definitions, "format_version") if given.get(name) is not None}
        self.settings = self._checked(self._given)
        for name, definition in definitions.items():
            value = definition.value_in(self.settings)
            node.declare_parameter(name, value, _descriptor(definition), ignore_override=True)
        node.add_on_set_parameters_callback(self._change)

    def _change(self, parameters: list[Any]) -> Any:
        """Accept or refuse a request to set parameters, as a whole."""
        changes = {each.name: each.value for each in parameters if each.name in self._definitions}
        try:
            settings = self._checked(self._given | changes)
            for name in changes:
                definition = self._definitions[name]
                changed = definition.value_in(settings) != definition.value_in(self.settings)
                if changed and self.in_use and not definition.live:
                    raise InputError(f"{name} is read when the node is configured. Clean it up first, or restart it.")
        except InputError as error:
            return SetParametersResult(successful=False, reason=str(error))
        self._given |= changes
        self.settings = settings
        return SetParametersResult(successful=True)

    def _checked(self, values: Mapping[str, Any]) -> SettingsT:
        """The settings that these values, by dotted name, make. Raises InputError."""
        nested: dict[str, Any] = {}
        for name, value in values.items():
            *groups, key = name.split(".")
            place = nested
            for group in groups:
                place = place.setdefault(group, {})
            place[key] = value
        return validated(nested, self._model, "the parameters")


def _report_unknown(node: Any, name: str) -> None:
    """Refuse a name that looks like a misspelling of ours. Others may be meant for a node that shares the file."""
    in_our_group = name.partition(".")[0] in _GROUPS
    if in_our_group or difflib.get_close_matches(name, _KNOWN, cutoff=_MISSPELT_SIMILARITY):
        raise InputError(f"'{name}' is not a parameter. {suggestion(name, sorted(_KNOWN))}")
    if not name.startswith("qos_overrides."):
        node.get_logger().warning(f"Ignoring '{name}', which is not a parameter of lidar_perception.")


def _descriptor(definition: Definition) -> Any:
    unit = f" In {definition.unit}." if definition.unit else ""
    return ParameterDescriptor(
        description=f"{definition.field.description}{unit}",
        additional_constraints=definition.allowed,
        dynamic_typing=True,  # The model checks types, and takes 5 for 5.0.
    )
