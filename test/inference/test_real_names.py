"""Every TensorRT and pycuda name in the back end and its stand-in, against what tools/install-tensorrt-api fetched."""

import ast
import enum
import inspect
import json
import re
import subprocess
import sys
from pathlib import Path

import pytest
import simulated_cuda
import simulated_tensorrt

from lidar_perception.inference import engine, engine_builder, gpu

API = Path(__file__).parents[2] / ".venv" / "tensorrt-api"
pytestmark = pytest.mark.skipif(not (API / "installed-by").exists(), reason="run tools/install-tensorrt-api first")

# What the back end's variables hold.
TENSORRT_TYPES = {
    "trt": "",
    "builder": "Builder.",
    "network": "INetworkDefinition.",
    "parser": "OnnxParser.",
    "get_error": "ParserError.",
    "config": "IBuilderConfig.",
    "profile": "IOptimizationProfile.",
    "tensor": "ITensor.",
    "_runtime": "Runtime.",
    "_engine": "ICudaEngine.",
    "_execution": "IExecutionContext.",
    **{name: f"{name}." for name in ("Logger", "BuilderFlag", "MemoryPoolType", "TensorIOMode")},
    "NetworkDefinitionCreationFlag": "NetworkDefinitionCreationFlag.",
}
PYCUDA_TYPES = {"cuda": "", "Context": "Context.", "_context": "Context.", "stream": "Stream.", "_stream": "Stream."}
DESCRIBE = """
import functools, json, sys
import tensorrt_bindings as trt
found = {}
for name in json.load(sys.stdin):
    try:
        found[name] = functools.reduce(getattr, name.split("."), trt).__doc__ or ""
    except AttributeError:
        pass
strongly_typed = int(trt.NetworkDefinitionCreationFlag.STRONGLY_TYPED)
print(json.dumps([trt.__version__, strongly_typed, found]))
"""


def names_in_use(types):
    names = set()
    for module in (engine, engine_builder, gpu):
        for node in ast.walk(ast.parse(inspect.getsource(module))):
            if isinstance(node, ast.Attribute):
                owner = node.value.func if isinstance(node.value, ast.Call) else node.value
                variable = getattr(owner, "id", None) or getattr(owner, "attr", None)
                if variable in types:
                    names.add(types[variable] + node.attr)
    return names


def offered(module):
    """The stand-in's public names, each with what it stands for."""
    names = dict(vars(module))
    for name, kind in vars(module).items():
        if isinstance(kind, type):
            members = kind.__members__ if issubclass(kind, enum.Enum) else vars(kind)
            names |= {f"{name}.{key}": value for key, value in members.items() if not key.startswith("_")}
    return names


@pytest.mark.parametrize("major", ["10", "11"])
def test_tensorrt_has_every_name_with_the_same_parameters(major):
    stand_in = simulated_tensorrt.bindings(simulated_cuda.Machine(), f"{major}.0")
    names = offered(stand_in)
    used = names_in_use(TENSORRT_TYPES)
    assert len(used) > 35
    assert used <= names.keys()
    for kind in ("Builder", "Logger", "OnnxParser", "Runtime"):
        names[f"{kind}.__init__"] = names[kind].__init__
    question = json.dumps([*names, "BuilderFlag.FP16"])
    answer = subprocess.check_output([sys.executable, "-c", DESCRIBE], cwd=API / major, input=question, text=True)
    version, strongly_typed, real = json.loads(answer)
    assert version.startswith(f"{major}.")
    assert strongly_typed == stand_in.NetworkDefinitionCreationFlag.STRONGLY_TYPED
    assert ("BuilderFlag.FP16" in real) == (major == "10")
    assert not names.keys() - real.keys()
    for name, method in names.items():
        if "." in name and inspect.isfunction(method):
            ours = list(inspect.signature(method).parameters)
            overloads = [
                re.findall(r"(?:^|, )(\w+): [^,=]*(=)?", text) for text in re.findall(r"\((self: .*)\) ->", real[name])
            ]
            assert any(
                [word for word, _ in overload[: len(ours)]] == ours
                and all(default for _, default in overload[len(ours) :])
                for overload in overloads
            ), f"{name}{ours} is none of {overloads}"


def test_pycuda_exports_every_name():
    source = (API / "pycuda/src/wrapper/wrap_cudadrv.cpp").read_text()
    real = set(re.findall(r'(?:py::def\("|DECLARE_EXC\()(\w+)', source))
    for kind, body in re.findall(r'py::class_<[^"]*"(\w+)"(.*?);', source, re.DOTALL):
        members = re.findall(r'(?:\.def\("|\.add_property\("|DEF_SIMPLE_METHOD\()(\w+)', body)
        real |= {kind, *(f"{kind}.{member}" for member in members)}
    on_devices = {name.removeprefix("Device.") for name in names_in_use({"device": "Device."})}
    assert all({f"Device.{name}", f"DeviceAllocation.{name}"} & real for name in on_devices)
    assert len(names_in_use(PYCUDA_TYPES)) > 12
    assert not names_in_use(PYCUDA_TYPES) - real
    assert not offered(simulated_cuda.driver(simulated_cuda.Machine())).keys() - real
