import gc

import pytest
import simulated_tensorrt
from small_bundles import write_bundle


@pytest.fixture(autouse=True)
def engine_folder(tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "cache"))
    return tmp_path / "cache" / "lidar_perception" / "engines"


@pytest.fixture(scope="session")
def bundle(tmp_path_factory):
    return write_bundle(tmp_path_factory.mktemp("bundle"))


@pytest.fixture
def machine(request, monkeypatch):
    """A simulated GPU, which must end each test unharmed and with nothing left on it."""
    machine = simulated_tensorrt.install(monkeypatch, getattr(request, "param", "10.3.0"))
    yield machine
    if machine.memory:
        gc.collect()
    assert not machine.faults
    assert not machine.memory
    assert not any(machine.stacks.values())
