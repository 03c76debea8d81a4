"""`adapt`: to your own drives, to a new sensor, or from a simulation, as its options choose."""

import shlex
import sys
from pathlib import Path
from typing import Annotated

import typer

from lidar_perception.cli.options import LidarTopic, Out, Overwrite
from lidar_perception.cli.terms import print_terms
from lidar_perception.core.errors import InputError

_SENSOR = "To a new sensor"
_SIMULATION = "From a simulation"


def adapt(
    out: Out,
    sources: Annotated[
        list[Path] | None, typer.Argument(help="Your drives; with --target or --method, labelled recordings.")
    ] = None,
    target: Annotated[list[Path] | None, typer.Option(help="A recording to adapt to, unlabelled; repeatable.")] = None,
    labelled: Annotated[
        list[Path] | None, typer.Option(help="Labelled sweeps of the target; repeatable.", rich_help_panel=_SENSOR)
    ] = None,
    sensor: Annotated[
        str | None, typer.Option(help="The target's preset or YAML file; else it is learned.", rich_help_panel=_SENSOR)
    ] = None,
    init: Annotated[
        str | None, typer.Option(help="Start from a run, a bundle, `shipped` or `open`.", rich_help_panel=_SENSOR)
    ] = None,
    rounds: Annotated[int | None, typer.Option(help="Rounds with pseudo labels; 2.", rich_help_panel=_SENSOR)] = None,
    upsample: Annotated[
        str | None,
        typer.Option(
            help="Add beams to the source: nearest, bilinear, l1, l2 or adversarial.", rich_help_panel=_SENSOR
        ),
    ] = None,
    step: Annotated[
        str | None, typer.Option(help="End with this step, such as target, mesh or cast.", rich_help_panel=_SENSOR)
    ] = None,
    completion: Annotated[
        bool,
        typer.Option(
            "--completion",
            help="Learn the target's geometry by scene completion, not by meshes.",
            rich_help_panel=_SENSOR,
        ),
    ] = False,
    method: Annotated[
        str | None,
        typer.Option(
            help="noise or dropout; or object, scene or gan, which learn from --target.", rich_help_panel=_SIMULATION
        ),
    ] = None,
    strength: Annotated[
        float | None,
        typer.Option(help="Noise in metres (0.02), or the share dropped (0.1).", rich_help_panel=_SIMULATION),
    ] = None,
    camera_model: Annotated[str | None, typer.Option(help="Labels a drive's images, as in `autolabel`.")] = None,
    steps: Annotated[int, typer.Option(help="Training steps.")] = 2000,
    lidar_topic: LidarTopic = None,
    target_topic: Annotated[str | None, typer.Option(help="The target's cloud topic, if there are several.")] = None,
    commercial: Annotated[bool, typer.Option("--commercial", help="Load no non-commercial model.")] = False,
    overwrite: Overwrite = False,
) -> None:
    """Fit the model to your drives, without labels.

    With --target, carry labels over to a new sensor instead. With --method, make a simulation more real.
    """
    from lidar_perception.core.documents import validated

    common = {"steps": steps, "lidar_topic": lidar_topic, "target_topic": target_topic, "commercial": commercial}
    for_sensor = {"labelled": labelled, "sensor": sensor, "init": init, "rounds": rounds, "upsample": upsample}
    given = {name: value for name, value in for_sensor.items() if value is not None}
    sensor_flags = list(given)
    if step:
        sensor_flags.append("step")
    if completion:
        sensor_flags.append("completion")
    _refuse_mixed_flags(sensor_flags, method, strength)
    to_new_sensor = bool(target or target_topic or set(sensor_flags) - {"init"})
    to_drives = bool(sources) and not method and not to_new_sensor
    if camera_model and not to_drives:
        raise InputError("--camera-model works only on drives alone, without --target or --method. Leave it out.")
    if method:
        from lidar_perception.offline.adaptation.sim_to_real import job as sim_to_real

        options = validated(common | {"method": method, "strength": strength}, sim_to_real.AdaptOptions, "the options")
        for folder in sim_to_real.adapt(sources or [], target or [], out, options, overwrite=overwrite):
            print(f"Wrote {folder / 'bag'}.")
        return
    from lidar_perception.offline.adaptation.new_sensor.job import adapt_to_sensor
    from lidar_perception.offline.adaptation.new_sensor.options import SensorOptions
    from lidar_perception.report.curves import write_curves

    recordings = {"sources": sources or (), "targets": target or ()}
    chosen = validated({**recordings, **common, **given}, SensorOptions, "the options")
    command = shlex.join(["lidar-perception", *sys.argv[1:]])
    if to_drives:
        from lidar_perception.offline.adaptation.new_sensor.drive import BUNDLE, adapt_to_drives

        found = adapt_to_drives(
            chosen, out, camera_model=camera_model or "auto", command=command, overwrite=overwrite, on_save=write_curves
        )
        print("\n".join(found.lines(out / BUNDLE)))
        print_terms(out / BUNDLE)
        return
    if completion:
        from lidar_perception.offline.adaptation.completion.job import adapt_by_completion

        folder = adapt_by_completion(chosen, out, command=command, overwrite=overwrite, on_save=write_curves)
    else:
        folder = adapt_to_sensor(
            chosen, out, step=step or "bundle", command=command, overwrite=overwrite, on_save=write_curves
        )
    print(f"The result is in {folder}." if step else f"The result is in {folder}. Use it with --model.")
    if not step:
        print_terms(folder)


def _refuse_mixed_flags(sensor_flags: list[str], method: str | None, strength: float | None) -> None:
    """Refuse flags that belong to different ways of adapting. `sensor_flags` are the given ones for a new sensor."""
    if method and sensor_flags:
        raise InputError(f"--{sensor_flags[0]} works only without --method. Leave one out.")
    if not method and strength is not None:
        raise InputError("--strength works only with --method. Leave one out.")
    for_meshes = [flag for flag in sensor_flags if flag in ("rounds", "upsample", "step")]
    if for_meshes and "completion" in sensor_flags:
        raise InputError(f"--{for_meshes[0]} works only without --completion. Leave one out.")


def register(app: typer.Typer) -> None:
    """Add the command to the program."""
    app.command()(adapt)
