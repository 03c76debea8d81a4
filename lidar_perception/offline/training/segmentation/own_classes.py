"""The form of a class map, as `train --classes` takes it."""

from collections import Counter
from pathlib import Path

from pydantic import Field, model_validator

from lidar_perception.core.class_map import MOST_OWN_CLASSES, ClassMap, OwnClass
from lidar_perception.core.documents import read_document
from lidar_perception.core.errors import InputError
from lidar_perception.core.installation import shipped
from lidar_perception.core.settings import Group


class _ClassFile(Group):
    format_version: int = Field(default=1, ge=1, le=1)
    classes: tuple[OwnClass, ...] = Field(min_length=2, max_length=MOST_OWN_CLASSES)

    @model_validator(mode="after")
    def _is_unambiguous(self) -> "_ClassFile":
        uses = Counter[str]()
        for each in self.classes:
            uses.update([f"the name '{each.name}'"])
            uses.update(f"semantickitti id {value}" for value in set(each.semantickitti))
            uses.update(f"labels id {value}" for value in set(each.labels))
        what, count = uses.most_common(1)[0]
        if count > 1:
            raise ValueError(f"{count} classes have {what}. Give it to one only")
        return self


def read_classes(choice: str, root: Path) -> ClassMap:
    """The class map that `choice` names: default, semantickitti, or a YAML file."""
    if choice == "default":
        return ClassMap()
    path = shipped("config/training/semantickitti_classes.yaml") if choice == "semantickitti" else root / choice
    if not path.is_file():
        raise InputError(f"There is no class map '{choice}'. Pass default, semantickitti, or a YAML file.")
    return ClassMap(read_document(path, _ClassFile).classes)
