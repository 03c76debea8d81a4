"""How terms of use pass from the models that ran to a result, and from labelled recordings to a new model."""

import json
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

from lidar_perception.core.errors import InputError
from lidar_perception.core.settings import Settings
from lidar_perception.core.terms import DataCredit, Origin, joined_terms
from lidar_perception.inference import selection
from lidar_perception.inference.bundle import ACCURATE, METADATA_FILE, Metadata, load_bundle, read_bundle
from lidar_perception.io.datasets.finding import credits_of
from lidar_perception.io.provenance import Provenance, stored_provenance
from lidar_perception.stages.camera.rig import CameraRig
from lidar_perception.stages.camera.segmenter import STRONG_TASK, TASK
from lidar_perception.stages.segmentation.stage import chosen_model, origins_of

SHIPPED_TEACHER = "LiLaNet with PiLaNet"  # As summaries call the model `accurate`.
_INHERITED = "Trained on data under non-commercial licences, whose terms these weights inherit."


def labelling_models(settings: Settings, cameras: CameraRig | None) -> list[Origin]:
    """The models that decide the pipeline's labels for a recording with these cameras."""
    is_left_out = not settings.camera.model and not selection.bundle_for(selection.CAMERA, "", settings)
    camera_model = "" if is_left_out else settings.camera.model or "small"
    of_points = origins_of(chosen_model(settings))
    return [*of_points, *camera_origins(cameras, camera_model), *selection.classifier_origins(settings)]


def camera_origins(cameras: CameraRig | None, model: str) -> list[Origin]:
    """The models behind the cameras' classes: `model`, if there is one, and whatever made any label images."""
    sends_labels = [bool(camera.labels) for camera in cameras.cameras] if cameras else []
    origins = [camera_origin(model)] if model and not all(sends_labels) else []
    if any(sends_labels):
        origins.append(_unstated("the network that made the label images"))
    return origins


def models_in_summary(labelling: Iterable[Origin], settings: Settings) -> dict[str, Any]:
    """The entries of a run's summary that list the models that ran, and those that `commercial` left out."""
    models = [*labelling, *selection.realism_origins(settings)]
    return {"models": [each.for_summary() for each in models], "left_out": selection.left_out(settings)}


def camera_origin(name: str) -> Origin:
    """The terms of the camera model `small` or `strong`, or of one that is named by its path or its name on the hub."""
    if name == "small":
        return load_bundle("", task=TASK, default="camera").origin
    if name == "strong":
        return load_bundle("", task=STRONG_TASK, default="camera_strong").origin
    return _origin_at(name)


def provenance_of(path: Path) -> Provenance:
    """What is known of where a recording's labels and sweeps come from."""
    return stored_provenance(path) or Provenance(models=tuple(_models_in_earlier_summary(path)), data=credits_of(path))


def with_new_labels(paths: Iterable[Path], models: Iterable[Origin]) -> Provenance:
    """The provenance of these recordings' sweeps, once `models` have labelled them anew."""
    data = dict.fromkeys(credit for path in paths for credit in provenance_of(path).data)
    return Provenance(models=tuple(models), data=tuple(data))


def origin_of_labels(path: Path) -> Origin:
    """The terms and the data that a model inherits if it learns from this recording."""
    return labelled_by(provenance_of(path))


def labelled_by(provenance: Provenance) -> Origin:
    """The terms and the data that a model inherits from labels of this provenance."""
    data = list(provenance.data)
    for model in provenance.models:
        data += [DataCredit(name=f"Labels by the model {model.name}", licence=model.terms), *model.data]
    return Origin(name="labels", terms=joined_terms(model.terms for model in provenance.models), data=tuple(data))


def inheriting(metadata: Metadata, recordings: Iterable[Path]) -> Metadata:
    """A model's metadata, with the terms and the credits of the recordings that it learns from."""
    own = Origin(name="", terms=metadata.terms, data=metadata.data)
    return metadata.model_copy(update=inherited([own, *map(origin_of_labels, recordings)]))


def inherited(origins: Sequence[Origin]) -> dict[str, Any]:
    """The `data` and the `terms` of a model that has all these origins."""
    data = tuple(dict.fromkeys(credit for origin in origins for credit in origin.data))
    terms = joined_terms(origin.terms for origin in origins)
    if Origin(name="", data=data).non_commercial and not Origin(name="", terms=terms).non_commercial:
        terms = joined_terms([terms, _INHERITED])
    return {"data": data, "terms": terms}


def _origin_at(name: str) -> Origin:
    """The terms of the bundle at a path. Any other model states none that we can read."""
    folder = Path(name).expanduser()
    if (folder / METADATA_FILE).is_file():
        with suppress(InputError):
            return read_bundle(folder).origin
    return _unstated(name)


def _unstated(name: str) -> Origin:
    return Origin(name=name, terms=f"The terms of {name} apply, and are not recorded.")


def _models_in_earlier_summary(path: Path) -> Iterator[Origin]:
    """The models of an autolabelled result whose bag records none, as earlier releases wrote it."""
    within = [path, *path.resolve().parents[:3]]  # The path may be the bag, its file, or the SemanticKITTI sequence.
    inside = [place for place in within if place == path or _is_part_of_result(path, place)]
    for place in inside:
        with suppress(OSError, ValueError, KeyError, TypeError):
            summary = json.loads((place / "summary.json").read_bytes())
            camera, teacher = summary["camera_model"], summary.get("teacher")
            if teacher:
                yield from origins_of(ACCURATE) if teacher == SHIPPED_TEACHER else [_origin_at(teacher)]
            elif camera:
                yield camera_origin(camera)
            return


def _is_part_of_result(path: Path, result: Path) -> bool:
    return path.resolve().relative_to(result).parts[0] in ("bag", "semantickitti")
