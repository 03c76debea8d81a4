"""The `demo` command, which needs no recording and no download."""

from importlib.util import find_spec
from pathlib import Path
from typing import Annotated

import typer

from lidar_perception.cli import options
from lidar_perception.cli.outcome import print_outcome
from lidar_perception.cli.result_options import quoted
from lidar_perception.core.errors import InputError

_DRIVE = "drive"
_TRUTH = "truth"
_AUTOLABEL = "autolabel"
_SEED = 10


def demo(
    out: options.Out = Path("demo"),
    sensor: options.SensorName = "HDL-64E",
    sweeps: Annotated[int, typer.Option(min=1, help="How many sweeps to simulate.")] = 20,
    overwrite: options.Overwrite = False,
) -> None:
    """Simulate a drive, label it with `run` and with `autolabel`, and say where the reports are."""
    from lidar_perception.core.sensor_presets import PRESETS, named_sensor
    from lidar_perception.core.settings import Settings
    from lidar_perception.io.output_folder import output_folder, refuse_existing
    from lidar_perception.offline.autolabel.job import autolabel
    from lidar_perception.offline.autolabel.options import AutolabelOptions
    from lidar_perception.offline.run import REPORT, RESULT_ENTRIES, run
    from lidar_perception.offline.simulation.bag import write_drive
    from lidar_perception.report.autolabel import AutolabelReport
    from lidar_perception.report.page import RunReport

    simulated = named_sensor(sensor or "auto") or PRESETS["HDL-64E"]
    refuse_existing(out, (_DRIVE, _TRUTH, _AUTOLABEL, *RESULT_ENTRIES), overwrite=overwrite)
    typer.echo("Simulating a drive and labelling it.", err=True)
    with output_folder(out, (_TRUTH, _DRIVE), overwrite=overwrite) as folder:
        truth = folder / _TRUTH
        write_drive(
            folder / _DRIVE, sensor=simulated, sweeps=sweeps, seed=_SEED, truth=truth, camera=True, world="town"
        )
    summary = run([out / _DRIVE], out, Settings(), overwrite=overwrite, report=RunReport)
    small = AutolabelOptions(camera_model="small")  # Nothing is downloaded.
    (labelled,) = autolabel([out / _DRIVE], out / _AUTOLABEL, small, overwrite=overwrite, report=AutolabelReport)
    if not labelled.summary:
        raise InputError(labelled.error)
    percent = labelled.summary["labelled_percent"]["mean"]
    autolabels = f"{labelled.folder / REPORT} (the camera labelled {percent:.0f} % of the points)"
    print_outcome(summary, out, Autolabels=autolabels)
    print("\nNext:")
    print(f"  1. Open {out.resolve() / REPORT} in a browser.")
    print(f"  2. See every sweep: lidar-perception view {quoted(out)}")
    if find_spec("rerun") is None:
        print('     That needs an extra: pip install ".[view]"')
    print("  3. Try a recording of your own: lidar-perception run RECORDING --out DIR")


def register(app: typer.Typer) -> None:
    """Add the command to the program."""
    app.command()(demo)
