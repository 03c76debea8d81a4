"""The steps of Hasecke, Colling and Kummert (2023), and what each needs."""

import math
import shutil
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

from lidar_perception.core.class_map import OUR_CLASSES
from lidar_perception.core.errors import InputError
from lidar_perception.core.settings import Settings
from lidar_perception.io.fingerprint import fingerprint
from lidar_perception.io.recording import result_names
from lidar_perception.offline.adaptation.new_sensor import sweeps, worlds
from lidar_perception.offline.adaptation.new_sensor.cache import Step
from lidar_perception.offline.adaptation.new_sensor.options import SensorOptions
from lidar_perception.offline.adaptation.new_sensor.streets import simulated
from lidar_perception.offline.adaptation.new_sensor.target import Target
from lidar_perception.offline.autolabel.job import autolabel
from lidar_perception.offline.autolabel.options import AutolabelOptions
from lidar_perception.offline.training.segmentation.datasets import store_dataset
from lidar_perception.offline.training.segmentation.instances import InstanceBank
from lidar_perception.offline.training.segmentation.recipe import Dataset, Recipe

if TYPE_CHECKING:  # The early steps need no torch.
    from lidar_perception.offline.training.segmentation.run_state import OnSave

LEAST_CONFIDENCE = 0.85
CACHE = "cache"
_UNLIKE_REAL_GROUND: dict[str, tuple[str, ...]] = {"sidewalk": ("terrain",), "terrain": ("sidewalk",)}
# Each kind of data's share of the training crops.
_SOURCE_WEIGHT = 0.3
_OBJECTS_ONLY_WEIGHT = 0.05
_LABELLED_WEIGHT = 0.5
_GENERATED_WEIGHT = 0.2
_SIMULATED_WEIGHT = 0.2
_FUSED_WEIGHT = 0.3
_PSEUDO_LABELLED_WEIGHT = 0.3


class Plan:
    """All steps of one adaptation. `steps` has each by its folder's name, and ends with the bundle."""

    def __init__(self, options: SensorOptions, out: Path, command: str, on_save: "OnSave | None" = None) -> None:
        self._options = options
        self._out = out
        self._command = command
        self._on_save = on_save
        self._sources = dict(zip(result_names(options.sources), options.sources, strict=True))
        self._source_topic = options.lidar_topic
        self.steps: dict[str, Step] = {}
        self._add_generation()
        for number in range(options.rounds + 1):
            self._add_round(number)
        last = f"train-{options.rounds}"
        self._add("bundle", partial(shutil.copytree, out / last, dirs_exist_ok=True), [last])

    def _add_generation(self) -> None:
        """Add the steps that generate labelled sweeps of the target."""
        options = self._options
        sources = [*map(fingerprint, options.sources), options.lidar_topic]
        targets = [*map(fingerprint, options.targets + options.labelled), len(options.labelled), options.target_topic]
        self._add("target", partial(sweeps.describe_target, options), [], (targets, file_or_name(options.sensor)))
        if options.upsample:
            upsample = partial(self._upsample, self._sources)
            self._add("upsample", upsample, ["target"], (sources, options.upsample, options.steps))
            self._sources = {name: self._out / "upsample" / name for name in self._sources}
            self._source_topic = None
        accumulate = partial(worlds.accumulate, self._sources, self._source_topic)
        self._add("accumulate", accumulate, ["upsample"] if options.upsample else [], sources)
        self._add("mesh", partial(worlds.mesh, self._out / "accumulate"), ["accumulate"])
        self._add("cast", self._cast, ["accumulate", "mesh", "target"])
        self._add("inject", self._inject, ["accumulate", "cast", "target"])
        self._add("simulate", self._simulate, ["target"])

    def _add_round(self, number: int) -> None:
        """Add a round of training. Each but the first begins by labelling the target with the model before."""
        options = self._options
        fusing_needs = ["inject", "target"]
        training_needs = ["accumulate", "inject", "simulate", f"fuse-{number}"]
        if number > 0:
            self._add(f"label-{number}", partial(self._label, number), [f"train-{number - 1}"])
            fusing_needs += [f"label-{number}"]
            training_needs += [f"train-{number - 1}", f"label-{number}"]
        init = fingerprint(options.init_path) if options.init_path else options.init
        self._add(f"fuse-{number}", partial(self._fuse, number), fusing_needs)
        self._add(f"train-{number}", partial(self._train, number), training_needs, (options.steps, init))

    def _add(self, name: str, make: Callable[[Path], object], needs: Sequence[str], settings: object = None) -> None:
        earlier = tuple(self.steps[each] for each in needs)
        self.steps[name] = Step(self._out / name, make, earlier, settings)

    @property
    def _target(self) -> Target:
        return sweeps.read_target(self._out / "target")

    def _upsample(self, sources: dict[str, Path], folder: Path) -> None:
        sweeps.upsample(sources, self._options, self._target, folder)

    def _cast(self, folder: Path) -> None:
        rasters = worlds.cast(self._out / "accumulate", self._out / "mesh", self._target)
        sweeps.write_rasters(rasters, self._target, folder)

    def _inject(self, folder: Path) -> None:
        stores = [store_dataset(each, Path(), OUR_CLASSES, self._out / CACHE) for each in self.given()]
        rasters = sweeps.inject(self._out / "cast", InstanceBank(stores), self._target)
        sweeps.write_rasters(rasters, self._target, folder)

    def _simulate(self, folder: Path) -> None:
        sweeps.write_rasters(simulated(self._target), self._target, folder)

    def _label(self, number: int, folder: Path) -> None:
        options = AutolabelOptions(
            lidar_topic=self._options.target_topic or "",
            teacher_model=str(self._out / f"train-{number - 1}"),
            min_confidence=LEAST_CONFIDENCE,
        )
        settings = Settings(sensor=str(self._out / "target" / sweeps.SENSOR_FILE))
        outcomes = autolabel(self._options.targets, folder, options, settings=settings)
        for outcome in outcomes:
            if outcome.status == "failed":
                raise InputError(outcome.error)
        if not any(outcome.summary and outcome.summary["class_percent"] for outcome in outcomes):
            raise InputError(
                f"Round {number - 1} is not {100 * LEAST_CONFIDENCE:.0f} % sure of any point of the target, so there "
                f"are no pseudo labels. Pass more --steps with --overwrite, or end here with --rounds {number - 1}."
            )

    def _pseudo_labelled(self, number: int) -> list[Path]:
        return sorted((self._out / f"label-{number}").glob("*/bag"))

    def _fuse(self, number: int, folder: Path) -> None:
        """Fuse with the target's best labels: pseudo labels, in the first round the true ones, or else none."""
        options = self._options
        labelled = self._pseudo_labelled(number) if number else options.labelled
        topic = None if number else options.target_topic
        real = labelled or options.targets
        rasters = sweeps.fuse(self._out / "inject", real, topic, self._target, labels=bool(labelled))
        sweeps.write_rasters(rasters, self._target, folder)

    def given(self) -> list[Dataset]:
        """The labelled recordings. Those that show only objects would starve the training at full weight."""
        stands = worlds.read_stands(self._out / "accumulate")
        whole = [path for name, path in self._sources.items() if stands[name]]
        objects_only = [path for name, path in self._sources.items() if not stands[name]]
        return [
            *datasets(whole, _SOURCE_WEIGHT, self._source_topic),
            *datasets(objects_only, _OBJECTS_ONLY_WEIGHT, self._source_topic),
            *datasets(self._options.labelled, _LABELLED_WEIGHT, self._options.target_topic),
        ]

    def recipe(self, number: int) -> Recipe:
        """What a round trains on. Each round after the first goes on from the one before, for half as long."""
        train = (
            *self.given(),
            *datasets([self._out / "inject"], _GENERATED_WEIGHT),
            Dataset(recordings=(str(self._out / "simulate"),), weight=_SIMULATED_WEIGHT, merged=_UNLIKE_REAL_GROUND),
            *datasets([self._out / f"fuse-{number}"], _FUSED_WEIGHT),
            *datasets(self._pseudo_labelled(number), _PSEUDO_LABELLED_WEIGHT),
        )
        if number == 0:
            return Recipe(train=train, init=self._options.init, steps=self._options.steps)
        model_before = self._out / f"train-{number - 1}"
        return Recipe(train=train, init=str(model_before), steps=math.ceil(self._options.steps / 2))

    def _train(self, number: int, folder: Path) -> None:
        name = self.steps[f"train-{number}"].fingerprint
        command = "" if number else self._command  # Later rounds inherit it from the model that they start from.
        train_and_export(self.recipe(number), self._out, name, folder, command, self._on_save)


def train_and_export(
    recipe: Recipe, out: Path, name: str, folder: Path, command: str, on_save: "OnSave | None"
) -> None:
    """Train, and export the bundle to `folder`. The run lies in the cache of `out`, so that it can be continued."""
    from lidar_perception.offline.training.segmentation.export import export
    from lidar_perception.offline.training.segmentation.run_state import is_finished
    from lidar_perception.offline.training.segmentation.trainer import train

    run = out / CACHE / f"run-{name}"
    if not is_finished(run):
        train(recipe, Path(), run, command=command, cache=out / CACHE, on_save=on_save)
    export(run, folder)


def datasets(paths: Sequence[Path], weight: float, topic: str | None = None) -> list[Dataset]:
    """One dataset of these recordings, or none if there are none."""
    return [Dataset(recordings=tuple(map(str, paths)), weight=weight, lidar_topic=topic)] if paths else []


def file_or_name(sensor: str) -> str:
    """What a result depends on, of a sensor that is given by its preset or by its file."""
    return fingerprint(Path(sensor)) if Path(sensor).is_file() else sensor
