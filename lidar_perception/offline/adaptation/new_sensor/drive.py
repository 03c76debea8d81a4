"""From drives that no one labelled to a model for them: autolabel, fine-tune, and compare on each drive's end."""

import logging
import math
from collections.abc import Iterator, Mapping, Sequence
from itertools import islice
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

from lidar_perception.core.arrays import Bytes
from lidar_perception.core.documents import read_document
from lidar_perception.core.errors import InputError
from lidar_perception.core.settings import Settings
from lidar_perception.inference.bundle import OPEN, load_bundle, open_model_folder
from lidar_perception.io.fingerprint import fingerprint
from lidar_perception.io.output_folder import exclusive, refuse_inputs_within
from lidar_perception.io.recording import open_recording
from lidar_perception.offline.adaptation.new_sensor.cache import Step, reach
from lidar_perception.offline.adaptation.new_sensor.comparison import Comparison, compare
from lidar_perception.offline.adaptation.new_sensor.job import check_commercial, check_import
from lidar_perception.offline.adaptation.new_sensor.options import SensorOptions
from lidar_perception.offline.adaptation.new_sensor.plan import LEAST_CONFIDENCE, train_and_export
from lidar_perception.offline.autolabel.job import autolabel
from lidar_perception.offline.autolabel.options import AutolabelOptions
from lidar_perception.offline.autolabel.task import BAG
from lidar_perception.offline.training.segmentation.recipe import Dataset, Recipe
from lidar_perception.stages.camera.recorded import attach_cameras
from lidar_perception.stages.segmentation.foreign.rangenet import is_wrapped
from lidar_perception.stages.segmentation.segmenter import TASK

if TYPE_CHECKING:
    from lidar_perception.offline.training.segmentation.run_state import OnSave

LABELS = "labels"
OLD_LABELS = "old-labels"
BUNDLE = "bundle"
COMPARISON = "comparison"
_SCORES_FILE = "scores.json"
_FEWEST_SWEEPS = 4
_TRAINED_SHARE = 0.7  # Of a drive, from its start.
_GAP_SHARE = 0.05  # Between the trained sweeps and the scored ones. It keeps near-duplicates out.
_MOST_SCORED_SWEEPS = 50
_log = logging.getLogger(__name__)


class _Autolabels(NamedTuple):
    """A drive's bag of autolabels, and how many sweeps that has."""

    bag: Path
    sweeps: int

    @property
    def trained_sweeps(self) -> int:
        return int(_TRAINED_SHARE * self.sweeps)


def adapt_to_drives(
    options: SensorOptions,
    out: Path,
    *,
    camera_model: str = "auto",
    command: str = "",
    overwrite: bool = False,
    on_save: "OnSave | None" = None,
) -> Comparison:
    """Fine-tune a model on the drives in `options.sources`, and return how it compares with the one it began as.

    Labels that the drives hold serve only for the comparison.
    """
    out = out.resolve()
    topic = options.lidar_topic
    old_model = _old_model(options)
    settings = Settings(model=old_model, commercial=True) if options.commercial else Settings()
    start = load_bundle(old_model, task=TASK, default="lilanet")
    if is_wrapped(start.metadata):
        raise InputError(
            f"{start.folder} wraps another project's network, which cannot be trained here. "
            "Label the drives with `autolabel --teacher-model`, and `train` a LiLaNet on them."
        )
    refuse_inputs_within(out, (LABELS, OLD_LABELS, BUNDLE, COMPARISON), (*options.sources, start.folder))
    check_import("torch")
    with_camera = [path for path in options.sources if _has_camera(path, topic)]
    if options.commercial:
        check_commercial(options, labelled=(), unlabelled=options.sources)
        if with_camera and camera_model == "auto":
            _log.info("The non-commercial camera models are left out. Name one of your own with --camera-model.")
            with_camera = []
    without_camera = [path for path in options.sources if path not in with_camera]

    def label(paths: Sequence[Path], folder: str, **how: object) -> dict[Path, _Autolabels]:
        labelling = AutolabelOptions.model_validate({"lidar_topic": topic or "", **how})
        return _autolabel(paths, out / folder, labelling, settings, overwrite=overwrite) if paths else {}

    with exclusive(out):
        new = label(without_camera, LABELS, teacher=True, min_confidence=LEAST_CONFIDENCE)
        new |= label(with_camera, LABELS, camera_model=camera_model)
        # What the old model is sure of is taught too, or it would forget each class that the autolabels lack.
        old = label(
            options.sources, OLD_LABELS, teacher_model=str(start.folder), min_confidence=LEAST_CONFIDENCE, vote_sweeps=0
        )
        recipe = Recipe(train=tuple(_datasets(new, old)), init=old_model or "shipped", steps=options.steps)
        inputs = [fingerprint(each.bag) for each in new.values()], fingerprint(start.graph), options.steps

        def fine_tune(folder: Path) -> None:
            train_and_export(recipe, out, bundle.fingerprint, folder, command, on_save)

        def write_scores(folder: Path) -> None:
            kept_back = {path: _kept_back(each) for path, each in new.items()}
            comparison = compare(kept_back, [old_model, str(out / BUNDLE)], topic, teacher=not with_camera)
            (folder / _SCORES_FILE).write_text(comparison.model_dump_json(indent=2))

        bundle = Step(out / BUNDLE, fine_tune, settings=inputs)
        reach(Step(out / COMPARISON, write_scores, needs=(bundle,)), overwrite=overwrite)
    return read_document(out / COMPARISON / _SCORES_FILE, Comparison)


def _old_model(options: SensorOptions) -> str:
    """The folder of the bundle to start from. It is empty for the default LiLaNet."""
    if options.commercial and not options.init:
        _log.info("The non-commercial default LiLaNet is left out, and `%s` is fitted to the drives.", OPEN)
        return str(open_model_folder())
    return str(options.init_path.resolve()) if options.init_path else ""


def _has_camera(path: Path, topic: str | None) -> bool:
    """Whether a drive has a usable camera. One that is too short is refused here, before any work."""
    with open_recording(path, lidar_topic=topic) as recording:
        _check_length(path, recording.sweep_count)
        return attach_cameras(recording, Settings().camera) is not None


def _check_length(path: Path, sweeps: int) -> None:
    if sweeps < _FEWEST_SWEEPS:
        raise InputError(f"{path} gives {sweeps} sweeps, too few to keep some back. Pass a longer drive.")


def _autolabel(
    paths: Sequence[Path], folder: Path, options: AutolabelOptions, settings: Settings, *, overwrite: bool
) -> dict[Path, _Autolabels]:
    """Label the drives, and return the result for each. The first failure is raised."""
    results = {}
    for outcome in autolabel(paths, folder, options, settings=settings, overwrite=overwrite):
        if outcome.summary is None:
            raise InputError(outcome.error)
        sweeps = outcome.summary["labelled_sweeps"]
        _check_length(outcome.recording, sweeps)
        results[outcome.recording] = _Autolabels(outcome.folder / BAG, sweeps)
    return results


def _datasets(new: Mapping[Path, _Autolabels], old: Mapping[Path, _Autolabels]) -> Iterator[Dataset]:
    """The trained part of each drive, once with its autolabels and once with the old model's labels."""
    for path, labels in new.items():
        for bag in (labels.bag, old[path].bag):
            yield Dataset(recordings=(str(bag),), sweeps=(0, labels.trained_sweeps - 1), weight=labels.sweeps)


def _kept_back(labels: _Autolabels) -> dict[int, Bytes]:
    """The autolabels of the sweeps at a drive's end that are scored, by stamp."""
    first = labels.trained_sweeps + int(_GAP_SHARE * labels.sweeps)
    stride = math.ceil((labels.sweeps - first) / _MOST_SCORED_SWEEPS)
    with open_recording(labels.bag) as recording:
        sweeps = islice(recording.sweeps(), first, None, stride)
        return {sweep.stamp_ns: sweep.label for sweep in sweeps if sweep.label is not None}
