"""Where a recording's labels come from. A bag holds that in its MCAP file, and a folder of clouds in a JSON file."""

import json
import os
import struct
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO

import yaml
from pydantic import BaseModel, ConfigDict, Field

from lidar_perception.core.documents import read_document, validated
from lidar_perception.core.errors import InputError
from lidar_perception.core.terms import DataCredit, Origin
from lidar_perception.io.bags.files import bag_files

BAG_KEY = "lidar_perception_provenance"  # In rosbag2's `custom_data`.
PROVENANCE_FILE = "provenance.json"

_MAGIC = b"\x89MCAP0\r\n"
_FOOTER = struct.Struct("<QQI8s")  # Where the summary and its offsets start, a checksum, and the magic.
_RECORD_HEAD = struct.Struct("<BQ")  # An opcode and a length.
_METADATA_PLACE = struct.Struct("<QQ")  # An offset and a length.
_METADATA_INDEX = 0x0D
_YAML_KEY = b"serialized_metadata"
_LENGTH_BYTES = 4


class Provenance(BaseModel):
    """The `models` that made a recording's labels, and the public `data` that its sweeps are from."""

    model_config = ConfigDict(frozen=True)

    format_version: int = Field(default=1, ge=1, le=1)
    models: tuple[Origin, ...] = ()
    data: tuple[DataCredit, ...] = ()

    def write_into(self, folder: Path) -> None:
        """Store this beside the cloud files of a sequence."""
        (folder / PROVENANCE_FILE).write_text(self.model_dump_json(indent=2) + "\n", encoding="utf-8")


def stored_provenance(path: Path) -> Provenance | None:
    """What the bag, the result or the sequence at `path` records, or None if it records nothing."""
    if (path / PROVENANCE_FILE).is_file():
        return read_document(path / PROVENANCE_FILE, Provenance)
    places = (place for place in (path, path / "bag") if place.exists())
    files = (file for place in places for file in bag_files(place) if file.suffix == ".mcap")
    found = [each for each in map(_of_mcap, files) if each]
    if not found:
        return None
    models = dict.fromkeys(model for each in found for model in each.models)
    data = dict.fromkeys(credit for each in found for credit in each.data)
    return Provenance(models=tuple(models), data=tuple(data))


def _of_mcap(file: Path) -> Provenance | None:
    with file.open("rb") as stream:
        records = [record for record in _metadata_records(stream) if BAG_KEY.encode() in record]
    if not records:
        return None
    try:
        metadata = yaml.safe_load(records[-1].partition(_YAML_KEY)[2][_LENGTH_BYTES:])
        content = json.loads(metadata["custom_data"][BAG_KEY])
    except (yaml.YAMLError, ValueError, KeyError, TypeError) as error:
        raise InputError(f"The record of the models that labelled {file} is damaged. Copy the bag again.") from error
    return validated(content, Provenance, str(file))


def _metadata_records(stream: BinaryIO) -> Iterator[bytes]:
    """The metadata records that an MCAP file's summary lists. A file that was cut off has none."""
    size = stream.seek(0, os.SEEK_END)
    end = size - _FOOTER.size
    if end < 0:
        return
    stream.seek(end)
    position, _, _, magic = _FOOTER.unpack(stream.read())
    while magic == _MAGIC and 0 < position < end - _RECORD_HEAD.size:
        stream.seek(position)
        opcode, length = _RECORD_HEAD.unpack(stream.read(_RECORD_HEAD.size))
        position += _RECORD_HEAD.size + length
        if opcode == _METADATA_INDEX:
            offset, record_length = _METADATA_PLACE.unpack(stream.read(_METADATA_PLACE.size))
            if offset + record_length < size:
                stream.seek(offset)
                yield stream.read(record_length)
