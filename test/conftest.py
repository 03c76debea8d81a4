import os
import sys
from collections import Counter
from pathlib import Path
from types import SimpleNamespace

import pytest
from hypothesis import HealthCheck, settings

from lidar_perception.cli.app import main

os.environ["ORT_DISABLE_TELEMETRY"] = "1"
settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    max_examples=40,
    database=None,
    suppress_health_check=[HealthCheck.too_slow],
)
settings.load_profile("seeded")


def pytest_addoption(parser):
    parser.addoption("--slow", action="store_true", help="also run the tests that are marked slow")


def pytest_runtest_setup(item):
    if item.get_closest_marker("slow") and not item.config.getoption("--slow"):
        pytest.skip("slow; `make test-slow` runs it")


def pytest_terminal_summary(terminalreporter, config):
    """Add to the list with which `make test` ends."""
    if (path := os.environ.get("SKIPPED_LIST")) and not hasattr(config, "workerinput"):
        skips = Counter(
            (report.nodeid.partition("::")[0], report.longrepr[2].removeprefix("Skipped: "))
            for report in terminalreporter.stats.get("skipped", ())
        )
        with Path(path).open("a") as file:
            for (module, reason), count in skips.items():
                print(f"{os.environ.get('SKIPPED_PREFIX', '')}{module} ({count}): {reason}", file=file)


@pytest.fixture(scope="session")
def real_data():
    """The folder of real recordings."""
    folder = os.environ.get("LIDAR_PERCEPTION_DATA")
    if not folder:
        pytest.skip("LIDAR_PERCEPTION_DATA does not name a folder of real recordings")
    return Path(folder)


@pytest.fixture
def command(monkeypatch, capsys):
    """Call `lidar-perception` in this process, and return its exit code and both outputs."""

    def call(*arguments):
        monkeypatch.setattr(sys, "argv", ["lidar-perception", *map(str, arguments)])
        with pytest.raises(SystemExit) as stop:
            main()
        out, err = capsys.readouterr()
        return SimpleNamespace(code=stop.value.code, out=out, err=err)

    return call
