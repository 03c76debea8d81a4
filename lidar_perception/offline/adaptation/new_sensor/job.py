"""An adaptation to a new sensor, from checking the input to the step that was asked for."""

import logging
from collections.abc import Sequence
from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING

from lidar_perception.core.documents import suggestion
from lidar_perception.core.errors import InputError
from lidar_perception.core.sensor_presets import named_sensor
from lidar_perception.core.terms import Origin
from lidar_perception.inference.bundle import METADATA_FILE, Bundle, refuse_non_commercial
from lidar_perception.io.output_folder import exclusive, refuse_inputs_within
from lidar_perception.io.recording import open_recording
from lidar_perception.offline.adaptation.new_sensor.cache import reach
from lidar_perception.offline.adaptation.new_sensor.options import SensorOptions
from lidar_perception.offline.adaptation.new_sensor.plan import Plan
from lidar_perception.offline.provenance import provenance_of
from lidar_perception.stages.segmentation.stage import origins_of

if TYPE_CHECKING:  # The early steps need no torch.
    from lidar_perception.offline.training.segmentation.run_state import OnSave

_PACKAGES = {"mesh": "open3d", "train-0": "torch"}  # What a step needs of the extras.
_log = logging.getLogger(__name__)


def adapt_to_sensor(
    options: SensorOptions,
    out: Path,
    *,
    step: str = "bundle",
    command: str = "",
    overwrite: bool = False,
    on_save: "OnSave | None" = None,
) -> Path:
    """Take `step`, and before it those that it needs and that are not done. Return its folder."""
    out = out.resolve()
    planned = options if options.targets else options.model_copy(update={"rounds": 0})
    plan = Plan(planned, out, command, on_save)
    first_round = 1 if step == "label" else 0  # A step that repeats may be named without its round.
    goal = plan.steps.get(step) or plan.steps.get(f"{step}-{first_round}")
    if goal is None:
        raise InputError(f"There is no step '{step}'. {suggestion(step, plan.steps)}")
    refuse_inputs_within(out, plan.steps, (*options.sources, *options.targets, *options.labelled))
    check_inputs(options, [each.folder.name for each in goal.missing()])
    with exclusive(out):
        reach(goal, overwrite=overwrite)
    return goal.folder


def check_import(package: str) -> None:
    """Refuse to go on, naming the remedy, if a package of the extras cannot be imported."""
    try:
        import_module(package)
    except ModuleNotFoundError as error:
        raise InputError(f'This needs {error.name}. Run `pip install ".[adapt]"` in the checkout.') from error
    except (ImportError, OSError) as error:
        remedy = "Run `apt install libgl1 libegl1 libgomp1 libusb-1.0-0`."
        raise InputError(f"{package} lacks a system library ({error}). {remedy}") from error


def check_commercial(options: SensorOptions, *, labelled: Sequence[Path], unlabelled: Sequence[Path]) -> None:
    """Refuse a non-commercial first model, and labels that one made. Warn of sweeps from such a data set."""
    for path in (*labelled, *unlabelled):
        if Origin(name=str(path), data=provenance_of(path).data).non_commercial:
            _log.warning("%s is from a non-commercial data set, whose terms the new model will inherit.", path)
    origins = [model for path in labelled for model in provenance_of(path).models]
    start = options.init_path
    if start and not (start / METADATA_FILE).is_file():
        from lidar_perception.offline.training.segmentation.run_state import load_run

        origins.append(Bundle(start, load_run(start).metadata).origin)
    elif options.init:
        origins += origins_of(str(start or ""))
    for origin in origins:
        refuse_non_commercial(origin)


def check_inputs(options: SensorOptions, steps: Sequence[str]) -> None:
    """Refuse input with which one of these steps would fail, now rather than an hour into the work."""
    if not options.sources and set(steps) - {"target"}:
        raise InputError("There is nothing to adapt. Pass labelled recordings of the source sensor.")
    if not options.targets + options.labelled and "target" in steps:
        raise InputError("Name a recording of the new sensor with --target. It needs no labels.")
    for step in _PACKAGES.keys() & steps:
        check_import(_PACKAGES[step])
    if options.init_path and not options.init_path.exists():
        raise InputError(f"{options.init} does not exist. Pass a run, a bundle, `shipped` or `open` as --init.")
    if options.commercial:
        check_commercial(options, labelled=(*options.sources, *options.labelled), unlabelled=options.targets)
    named_sensor(options.sensor)  # It refuses an unknown one.
    for paths, topic, needs_labels in (
        (options.sources, options.lidar_topic, True),
        (options.labelled, options.target_topic, True),
        (options.targets, options.target_topic, False),
    ):
        for path in paths:
            with open_recording(path, lidar_topic=topic) as recording:
                if next(recording.sweeps()).label is None and needs_labels:
                    raise InputError(f"{path} has no labels. Label it with `lidar-perception autolabel` first.")
