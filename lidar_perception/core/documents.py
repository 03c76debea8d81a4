"""Text, YAML and JSON files that people write, read into checked models."""

import codecs
import difflib
import json
from collections.abc import Iterable
from pathlib import Path
from typing import Any, TypeVar, get_args

import yaml
from pydantic import BaseModel, ValidationError

from lidar_perception.core.errors import InputError

_Model = TypeVar("_Model", bound=BaseModel)
_BYTE_ORDER_MARKS = (  # UTF-32 comes first, as one of its marks starts like one of UTF-16.
    ((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE), "utf-32"),
    ((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE), "utf-16"),
)


def read_text(path: Path) -> str:
    """Read UTF-8, or what a byte-order mark announces, with any line ends."""
    try:
        raw = path.read_bytes()
        encoding = next((name for marks, name in _BYTE_ORDER_MARKS if raw.startswith(marks)), "utf-8-sig")
        text = raw.decode(encoding)
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}. Check the path.") from error
    except UnicodeDecodeError as error:
        line = raw.count(b"\n", 0, error.start) + 1
        raise InputError(f"Line {line} of {path} is not UTF-8 text. Save the file as UTF-8.") from error
    if "\0" in text:
        raise InputError(f"{path} is not UTF-8 text. Save the file as UTF-8.")
    return text.replace("\r\n", "\n").replace("\r", "\n").replace("\u00a0", " ")


def read_document(path: Path, model: type[_Model]) -> _Model:
    """Read a JSON file, or under any other suffix a YAML file, into `model`."""
    try:
        text = read_text(path)
        content = json.loads(text) if path.suffix == ".json" else yaml.load(text, _UniqueKeyLoader)
    except RecursionError as error:
        raise InputError(f"{path} is nested too deeply. Check that it is the right file.") from error
    except json.JSONDecodeError as error:
        raise InputError(f"{path} is not valid JSON: {error}. Correct or restore the file.") from error
    except yaml.YAMLError as error:
        detail = " ".join(str(error).replace('in "<unicode string>", ', "at ").split())
        raise InputError(f"{path} is not valid YAML: {detail}. Correct that line.") from error
    return validated({} if content is None else content, model, str(path))


def validated(content: object, model: type[_Model], source: str) -> _Model:
    """Build `model` from `content`, or raise an InputError that names each wrong entry of `source`."""
    try:
        return model.model_validate(content)
    except ValidationError as error:
        faults = " ".join(_explained(fault, model) for fault in error.errors())
        raise InputError(f"In {source}, {faults}") from error


def suggestion(word: str, choices: Iterable[str]) -> str:
    """A sentence that offers the choice most like a misspelt word, or else lists all choices."""
    by_lower_case = {choice.lower(): choice for choice in choices}
    nearest = difflib.get_close_matches(word.lower(), by_lower_case, n=1)
    if nearest:
        return f"Did you mean '{by_lower_case[nearest[0]]}'?"
    return f"Choose from: {', '.join(by_lower_case.values())}."


def _explained(fault: Any, model: type[BaseModel]) -> str:
    """One of pydantic's errors as a sentence for the user."""
    key = ".".join(map(str, fault["loc"]))
    if fault["type"] == "extra_forbidden":
        return f"'{key}' is not a known key. {suggestion(str(fault['loc'][-1]), _keys(model))}"
    if key == "format_version" and fault["type"] != "missing":
        return _wrong_version(fault["input"])
    reason = fault["msg"].removeprefix("Value error, ")
    shown = f" is {fault['input']!r}" if isinstance(fault["input"], str | int | float) else ""
    return f"{key or 'the content'}{shown}: {reason}."


def _wrong_version(version: object) -> str:
    """The sentence for a format version that is not known. Only a higher number can come from a later release."""
    if str(version).isdecimal() and str(version).strip("0"):
        return f"format_version {version} is unknown to this release. Upgrade lidar_perception."
    shown = "empty" if version is None or version == "" else repr(version)
    return f"format_version is {shown}. Write the whole number of the format there, such as 1."


def _keys(kind: Any) -> list[str]:
    """The names of all fields of the models in a type annotation, at any depth."""
    if isinstance(kind, type) and not get_args(kind) and issubclass(kind, BaseModel):
        return [key for name, field in kind.model_fields.items() for key in (name, *_keys(field.annotation))]
    return [key for inner in get_args(kind) for key in _keys(inner)]


class _UniqueKeyLoader(yaml.SafeLoader):
    """A safe loader that refuses a repeated key and says where a value is malformed, as PyYAML's own does not."""

    def construct_object(self, node: yaml.Node, deep: bool = False) -> Any:
        try:
            return super().construct_object(node, deep)
        except (ValueError, LookupError, AttributeError, TypeError) as error:
            problem = f"a value is no valid {node.tag.rpartition(':')[2]} (put text in quotes)"
            raise yaml.MarkedYAMLError(problem=problem, problem_mark=node.start_mark) from error

    def construct_mapping(self, node: yaml.MappingNode, deep: bool = False) -> dict[Any, Any]:
        seen = set()
        pairs = node.value if isinstance(node, yaml.MappingNode) else ()
        for key, _ in pairs:
            if str(key.value) in seen:
                raise yaml.MarkedYAMLError(problem=f"the key '{key.value}' appears twice", problem_mark=key.start_mark)
            seen.add(str(key.value))
        return super().construct_mapping(node, deep)
