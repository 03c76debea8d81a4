"""The `bench` command, and its table."""

import json
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Annotated, Any

import typer

from lidar_perception.cli import options

_TITLES = {
    "deskew": "Deskew",
    "network": "LiLaNet alone",
    "segmentation": "Points to labels",
    "stixels": "Stixels",
    "driving": "Obstacles to objects",
    "map": "Map",
    "sampling": "Sampling and neighbours",
    "realism": "Realism",
    "lidar": "All LiDAR stages",
    "lidar_and_cameras": "All, with cameras",
}


def bench(
    recording: Annotated[
        list[Path] | None, typer.Argument(help="What to time on. By default, a simulated drive.")
    ] = None,
    sweeps: Annotated[int, typer.Option(min=1, help="How many sweeps to time.")] = 40,
    lidar_topic: options.LidarTopic = None,
    sensor: options.SensorName = None,
    model: options.Model = None,
    backend: options.Backend = None,
    config: options.Config = None,
    as_json: options.Json = False,
) -> None:
    """Time each stage on this machine, beside the libraries for the same jobs that are installed.

    A short recording is repeated at later times, so that every stage works as it does on a drive.
    """
    from lidar_perception.offline.bench.benchmark import benchmark
    from lidar_perception.offline.bench.drives import SWEEPS, simulate

    settings = options.load_settings(config, sensor=sensor, model=model, backend=backend)
    with TemporaryDirectory() as scratch:
        paths = recording or [simulate(Path(scratch) / "drive", settings.sensor, min(sweeps, SWEEPS))]
        figures = benchmark(paths, settings, sweeps=sweeps, lidar_topic=lidar_topic)
    figures["simulated"] = not recording
    if as_json:
        print(json.dumps(figures, indent=2))
    else:
        _print_table(figures)
        _print_notes(figures)


def _print_table(figures: dict[str, Any]) -> None:
    kind = "simulated sweeps" if figures["simulated"] else "sweeps"
    print(f"{figures['sweeps']} {kind} of {figures['sensor']} with {figures['returns']:,} returns, on {figures['cpu']}")
    print(f"\n{'':32}{'median':>10}{'99 %':>10}{'peak':>8}{'threads':>9}  {'precision':16}speed-up")
    for stage, ours in figures["stages"].items():
        speedup = f"{ours['speedup']:6.2f} x" if ours["speedup"] else ""
        print(_row(_TITLES[stage], ours) + speedup)
        for peer in ours["peers"]:
            print(_row(f"  {peer['name']}", peer))


def _print_notes(figures: dict[str, Any]) -> None:
    print("\nPeak is the memory that one call takes beyond what is loaded. Speed-up is the peers' time over ours.")
    if speedup := figures["stages"]["lidar"]["speedup"]:
        print(f"All LiDAR stages take {1 / speedup:.2f} times as long as their peers.")
    if figures["cameras_add_ms"] is not None:
        print(f"The cameras add {figures['cameras_add_ms']:.1f} ms.")
    if figures["ground_f1"]:
        scores = ", ".join(f"{name} {f1:.1f}" for name, f1 in figures["ground_f1"].items())
        print(f"Ground F1: {scores}.")
    if figures["missing_peers"]:
        missing = ", ".join(figures["missing_peers"])
        print(f'Peers that are not installed: {missing}. Add them with `pip install ".[bench]"` in the checkout.')


def _row(title: str, entry: dict[str, Any]) -> str:
    peak = "" if entry["peak_mb"] is None else f"{entry['peak_mb']:.0f} MB"
    times = f"{entry['median_ms']:7.1f} ms{entry['p99_ms']:7.1f} ms"
    return f"{title:32}{times}{peak:>8}{entry['threads']:9}  {entry['precision']:16}"


def register(app: typer.Typer) -> None:
    """Add the command to the program."""
    app.command()(bench)
