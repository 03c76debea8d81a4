"""An edit to anything that a kernel calls or reads renews its machine code, and no other edit does."""

import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import lidar_perception

VALUES = """
from enum import IntEnum
from typing import NamedTuple
import numpy as np

GAIN = 2
OFFSET = 10
TABLE = np.array([1, 2, 3])
UNUSED = 0

class Code(IntEnum):
    CAR = 5

class Span(NamedTuple):
    low: int; high: int

class Ranges(NamedTuple):
    spans: tuple[Span, int]
"""
CALLEES = """
from numba import types
from numba.extending import intrinsic, overload
from lidar_perception.kernels.jit import kernel
from values import GAIN

@kernel
def innermost(x):
    return x + 100

@kernel
def relay(x):
    return innermost(x)

@kernel
def amplified(x):
    return x * GAIN

def stub(x): ...

@overload(stub)
def _stub(x):
    return lambda x: x + 30

@intrinsic
def emitted(_, x):
    return types.int64(x), lambda context, builder, signature, values: builder.add(values[0], values[0].type(40))
"""
CALLERS = """
import values
from callees import amplified, emitted, relay, stub
from lidar_perception.kernels.jit import kernel
from values import TABLE, Code, Ranges

@kernel
def callee(x):
    return relay(x)

@kernel
def constant(x):
    return amplified(x)

@kernel
def attribute(x):
    return x + values.OFFSET

@kernel
def array(x):
    return TABLE[x]

@kernel
def member(x):
    return x + Code.CAR.value

@kernel
def overloaded(x):
    return stub(x)

@kernel
def intrinsic(x):
    return emitted(x)

@kernel
def field(ranges: Ranges):
    return ranges.spans[0].high

@kernel
def untouched(x):
    return -x
"""
CALL_ALL = """
import json, callers, values
from lidar_perception.kernels.jit import Kernel
kernels = {name: each for name, each in vars(callers).items() if type(each) is Kernel and each.__module__ == "callers"}
ranges = values.Ranges((values.Span(low=7, high=8), 0))
results = {name: each(ranges if name == "field" else 1) for name, each in kernels.items()}
print(json.dumps([results, [name for name, each in kernels.items() if each.dispatcher.stats.cache_misses]]))
"""
PRECOMPILE = """
import json, pathlib, subprocess, unittest.mock, callers
from lidar_perception.stages.precompile import precompile
with unittest.mock.patch("subprocess.Popen", wraps=subprocess.Popen) as start:
    precompile(pathlib.Path("listing.json"))
print(json.dumps([start.called, callers.constant(1), bool(callers.constant.dispatcher.stats.cache_misses)]))
"""
BEFORE = {"callee": 101, "constant": 2, "attribute": 11, "array": 2, "member": 6, "overloaded": 31, "intrinsic": 41}
AFTER = {"callee": 201, "constant": 3, "attribute": 21, "array": 9, "member": 7, "overloaded": 51, "intrinsic": 61}


@pytest.fixture
def project(tmp_path, monkeypatch):
    """A folder of kernels whose results depend on two other files."""
    monkeypatch.delenv("NUMBA_CACHE_DIR", raising=False)
    for name, source in {"values": VALUES, "callees": CALLEES, "callers": CALLERS}.items():
        (tmp_path / f"{name}.py").write_text(source)
    return tmp_path


def run(program, folder):
    return json.loads(subprocess.check_output([sys.executable, "-c", program], cwd=folder))


def edit(file, old, new):
    source = file.read_text()
    assert old in source
    later_s = file.stat().st_mtime + 2  # Python tells an edit of the same size only by the file's time in seconds.
    file.write_text(source.replace(old, new))
    os.utime(file, (later_s, later_s))


def cached_kernels(folder):
    """The kernel's name for each index and for each file of machine code."""
    return sorted(file.name.split(".")[1] for file in folder.glob("__pycache__/*.nb[ic]"))


def test_edits_in_other_files_renew_only_the_kernels_that_they_reach(project):
    before = BEFORE | {"field": 8, "untouched": -1}
    assert run(CALL_ALL, project) == [before, list(before)]

    edit(project / "values.py", "UNUSED = 0", "UNUSED = 1\nADDED = 2")
    assert run(CALL_ALL, project) == [before, []]

    edit(project / "callees.py", "x + 100", "x + 200")
    edit(project / "callees.py", "x + 30", "x + 50")
    edit(project / "callees.py", "type(40)", "type(60)")
    edit(project / "values.py", "GAIN = 2", "GAIN = 3")
    edit(project / "values.py", "OFFSET = 10", "OFFSET = 20")
    edit(project / "values.py", "[1, 2, 3]", "[1, 9, 3]")
    edit(project / "values.py", "CAR = 5", "CAR = 6")
    edit(project / "values.py", "low: int; high: int", "high: int; low: int")
    assert run(CALL_ALL, project) == [before | AFTER, [*AFTER, "field"]]
    assert cached_kernels(project) == sorted([*before] * 2)


def test_the_files_of_moved_renamed_and_deleted_kernels_go(project):
    shutil.copy(project / "callers.py", project / "gone.py")
    run("import callers, gone; print(callers.array(1) + callers.untouched(1) + gone.untouched(1))", project)
    assert cached_kernels(project) == ["array"] * 2 + ["untouched"] * 4

    (project / "gone.py").unlink()
    edit(project / "callers.py", "def untouched", "def renamed")
    edit(project / "callers.py", "import values\n", "import values\n\n\n")
    assert run("import callers; print(callers.array(1))", project) == 2
    assert cached_kernels(project) == ["array"] * 2


def test_an_edit_to_a_simd_operator_renews_the_kernels(project):
    package = project / "lidar_perception"
    shutil.copytree(Path(lidar_perception.__file__).with_name("kernels"), package / "kernels")
    (package / "__init__.py").touch()
    edit(project / "callers.py", "import values\n", "import values\nfrom lidar_perception.kernels import simd\n")
    edit(project / "callers.py", "return -x", "return simd.last(simd.splat(x) + 2)")
    program = "import callers; print(callers.untouched(5))"
    assert run(program, project) == 7

    edit(package / "kernels/vectors.py", '"add": "fadd"', '"add": "fsub"')
    assert run(program, project) == 3


def test_compiling_ahead_follows_the_keys(project, monkeypatch):
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(project / "cache"))
    (project / "listing.json").write_text(json.dumps({"callers:constant": [["int64"]]}))
    assert run(PRECOMPILE, project) == [True, 2, False]

    edit(project / "values.py", "UNUSED = 0", "UNUSED = 1")
    assert run(PRECOMPILE, project) == [False, 2, False]

    edit(project / "values.py", "GAIN = 2", "GAIN = 3")
    assert run(PRECOMPILE, project) == [True, 3, False]
    assert len(list(project.glob("cache/*/precompiled-*"))) == 1
