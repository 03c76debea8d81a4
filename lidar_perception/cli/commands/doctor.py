"""The `doctor` command. Its checks are in `cli/doctor/`."""

from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Annotated

import typer

from lidar_perception.cli.doctor.finding import Finding
from lidar_perception.cli.options import Overwrite

_COLOURS = {"ok": "green", "note": "yellow", "failed": "red"}


def register(app: typer.Typer) -> None:
    """Add the command to the program."""
    app.command()(doctor)


def doctor(
    backend: Annotated[
        str, typer.Option(help="Check only tensorrt or only cpu. auto checks all that are there.")
    ] = "auto",
    precision: Annotated[str, typer.Option(help="The precision to check: auto, fp32, fp16 or int8.")] = "auto",
    model: Annotated[str, typer.Option(help="Folder of a LiLaNet bundle to check instead of the shipped one.")] = "",
    report: Annotated[
        Path | None, typer.Option(help="Try the GPU in every precision, and write this file for a bug report.")
    ] = None,
    overwrite: Overwrite = False,
) -> None:
    """Check this machine: versions, GPU, ROS, DDS buffers, and each network's results and speed.

    The exit code is 1 if a check fails.
    """
    from itertools import chain

    from lidar_perception.cli.doctor import machine, networks
    from lidar_perception.cli.doctor.bug_report import BugReport
    from lidar_perception.core.documents import validated
    from lidar_perception.core.settings import InferenceSettings

    settings = validated({"backend": backend, "precision": precision}, InferenceSettings, "the options")
    ways = networks.ways_to_check(settings, thorough=bool(report))
    bundles = networks.shipped_bundles(model)
    gpu = machine.gpu(must_work=bool(report) and settings.backend != "cpu")
    findings: Iterator[Finding] = chain(
        (machine.system(), machine.versions(), machine.cpu(), gpu, machine.ros()),
        machine.dds_buffers(),
        *(networks.check_network(bundle, ways) for bundle in bundles),
    )
    if report is None:
        failures = _print_findings(findings)
    else:
        private = [*machine.private_paths(), *(bundle.folder for bundle in bundles)]
        bug_report = BugReport(report, private, overwrite=overwrite)
        on_gpu = any(way.backend == "tensorrt" for way in ways)
        if on_gpu:
            typer.echo("Each engine that is not cached can take minutes to build.", err=True)
        failures = _print_findings(bug_report.recording(findings))
        bug_report.finish(f"Checks that failed: {failures}. TensorRT was {'tried' if on_gpu else 'not tried'}.")
        typer.echo(f"Wrote {report}, without paths, or the names of the user and the host.")
    if failures:
        raise typer.Exit(1)


def _print_findings(findings: Iterable[Finding]) -> int:
    """Print each finding as soon as it is made, and return how many failed."""
    failures = 0
    for finding in findings:
        status = typer.style(f"{finding.status:<6}", fg=_COLOURS[finding.status])
        typer.echo(finding.line(status))
        if finding.status == "failed":
            failures += 1
    return failures
