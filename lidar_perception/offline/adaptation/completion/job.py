"""From a labelled source and an unlabelled target to a bundle, in one training run."""

from pathlib import Path
from typing import TYPE_CHECKING

from lidar_perception.core.errors import InputError
from lidar_perception.io.fingerprint import fingerprint
from lidar_perception.io.output_folder import exclusive, refuse_inputs_within
from lidar_perception.offline.adaptation.new_sensor.cache import Step, reach
from lidar_perception.offline.adaptation.new_sensor.job import check_inputs
from lidar_perception.offline.adaptation.new_sensor.options import SensorOptions
from lidar_perception.offline.adaptation.new_sensor.plan import CACHE, datasets, file_or_name
from lidar_perception.offline.training.segmentation.recipe import Recipe

if TYPE_CHECKING:  # A missing torch is reported by `check_inputs`.
    from lidar_perception.offline.training.segmentation.run_state import OnSave

_BUNDLE = "bundle"


def recipe_of(options: SensorOptions) -> Recipe:
    """The recipe for the labelled part of the training."""
    sources = datasets(options.sources, 1, options.lidar_topic)
    labelled_targets = datasets(options.labelled, 1, options.target_topic)
    return Recipe(train=(*sources, *labelled_targets), init=options.init, steps=options.steps)


def adapt_by_completion(
    options: SensorOptions, out: Path, *, command: str = "", overwrite: bool = False, on_save: "OnSave | None" = None
) -> Path:
    """Train a bundle, and return its folder. The run lies in the cache of `out`, so that it can be continued."""
    out = out.resolve()
    start = [options.init_path] if options.init_path else []
    refuse_inputs_within(out, [_BUNDLE], [*options.sources, *options.targets, *options.labelled, *start])
    if not options.targets:
        raise InputError("--completion learns from a recording of the new sensor. Name one with --target.")
    check_inputs(options, ["train-0"])

    def train_and_export(folder: Path) -> None:
        from lidar_perception.offline.adaptation.completion.fitting import train_jointly
        from lidar_perception.offline.training.segmentation.export import export
        from lidar_perception.offline.training.segmentation.run_state import is_finished

        run = out / CACHE / f"run-{bundle.fingerprint}"
        if not is_finished(run):
            train_jointly(recipe_of(options), options, run, out / CACHE, command=command, on_save=on_save)
        export(run, folder)

    recordings = [[*map(fingerprint, paths)] for paths in (options.sources, options.targets, options.labelled)]
    init = [*map(fingerprint, start)] or options.init
    settings = options.lidar_topic, options.target_topic, file_or_name(options.sensor), options.steps
    bundle = Step(out / _BUNDLE, train_and_export, settings=("completion", (recordings, init), settings))
    with exclusive(out):
        reach(bundle, overwrite=overwrite)
    return bundle.folder
