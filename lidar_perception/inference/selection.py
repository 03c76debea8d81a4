"""Which of the optional models the settings load, and which the setting `commercial` leaves out."""

import logging
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from lidar_perception.core.documents import read_document
from lidar_perception.core.installation import shipped
from lidar_perception.core.settings import Settings
from lidar_perception.core.terms import Origin
from lidar_perception.inference.bundle import METADATA_FILE, OPEN, Bundle, Metadata, optional_bundle


class _Optional(NamedTuple):
    """A shipped model that the pipeline can do without. `loss` says what is missing then."""

    task: str
    name: str
    loss: str


CAMERA = _Optional("camera", "camera", "The non-commercial camera model is left out, so only label images are used.")
REALISM = _Optional("realism", "realism", "The non-commercial realism model is left out, so realism is not scored.")


def bundle_for(model: _Optional, folder: str, settings: Settings) -> Bundle | None:
    """The bundle in `folder`, or else the shipped one, unless `commercial` leaves that out."""
    return optional_bundle(folder, task=model.task, default=model.name, commercial=settings.commercial)


def scores_realism(settings: Settings) -> bool:
    """Whether realism is switched on and has a model."""
    return bool(realism_origins(settings))


def realism_origins(settings: Settings) -> list[Origin]:
    """The terms of the realism model, if one runs."""
    bundle = bundle_for(REALISM, settings.realism.model, settings) if settings.realism.enabled else None
    return [bundle.origin] if bundle else []


def classifier_origins(settings: Settings) -> list[Origin]:
    """The terms of the objects' classifier, if one runs. Its bundle has no graph, so only the metadata is read."""
    folder = Path(settings.objects.model).expanduser() if settings.objects.model else shipped("models") / "objects"
    if not (settings.objects.classifier and (folder / METADATA_FILE).is_file()):
        return []
    origin = Bundle(folder, read_document(folder / METADATA_FILE, Metadata)).origin
    return [] if settings.commercial and origin.non_commercial else [origin]


def left_out(settings: Settings) -> list[str]:
    """A sentence for each model that would run, but for its non-commercial terms."""
    return list(_left_out(settings)) if settings.commercial else []


def log_left_out(settings: Settings) -> None:
    """Tell the user what `commercial` leaves out."""
    for sentence in left_out(settings):
        logging.getLogger(__name__).info("%s", sentence)


def _left_out(settings: Settings) -> Iterator[str]:
    if not settings.model:
        yield f"The non-commercial default LiLaNet is left out, and `{OPEN}` labels the points."
    if settings.camera.enabled and not settings.camera.model and not bundle_for(CAMERA, "", settings):
        yield CAMERA.loss
    if settings.realism.enabled and not scores_realism(settings):
        yield REALISM.loss
    if classifier_origins(settings.model_copy(update={"commercial": False})) and not classifier_origins(settings):
        yield "The non-commercial classifier of objects is left out, so their size is checked instead."
