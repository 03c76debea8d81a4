import logging
import shutil
import sys
from contextlib import closing

import numpy as np
import pytest
from onnx import TensorProto, helper
from onnx_reference import reference_session
from small_bundles import (
    assert_outputs_belong_to_the_caller,
    encoder_decoder,
    features,
    make_model,
    point_network,
    points,
    write_bundle,
)

from lidar_perception.core.errors import InputError
from lidar_perception.core.settings import InferenceSettings
from lidar_perception.inference import backends, gpu
from lidar_perception.inference.bundle import load_bundle
from lidar_perception.inference.cpu import CpuNetwork


def choice(bundle, **settings):
    with closing(backends.open_network(bundle, InferenceSettings(threads=1, **settings))) as network:
        return network.backend, network.precision


@pytest.fixture(autouse=True)
def _log_everything(caplog):
    caplog.set_level(logging.INFO, "lidar_perception")


def test_auto_takes_the_gpu_in_fp16_and_says_so(machine, bundle, caplog):
    assert choice(bundle) == ("tensorrt", "fp16")
    assert "runs with tensorrt in fp16, on Simulated GPU" in caplog.text


def test_cpu_leaves_the_gpu_alone(machine, bundle):
    assert choice(bundle, backend="cpu", precision="fp32") == ("cpu", "fp32")
    assert not machine.initialised


def _no_builder(logger):
    raise TypeError("pybind11::init(): factory function returned nullptr")


@pytest.mark.parametrize(
    ("spoil", "cause", "remedy"),
    [
        (lambda _, patch: patch.setitem(sys.modules, "tensorrt", None), "tensorrt is not installed", "JetPack"),
        (lambda _, patch: patch.setitem(sys.modules, "pycuda.driver", None), "pycuda is not installed", "pip install"),
        (lambda _, patch: patch.setattr(sys.modules["tensorrt"], "__version__", "8.6.1"), "8.6.1 is not", "6.1 or"),
        (lambda _, patch: patch.setattr(sys.modules["tensorrt"], "Builder", _no_builder), "does not start", "CUDA"),
        (lambda machine, _: setattr(machine, "present", False), "no CUDA-capable device", "nvidia-smi"),
        (lambda machine, _: setattr(machine, "can_build", False), "built no engine", "GPU memory"),
    ],
    ids=["no tensorrt", "no pycuda", "old", "wrong CUDA", "no GPU", "no engine"],
)
def test_auto_explains_the_cpu_and_tensorrt_never_falls_back(
    machine, bundle, monkeypatch, caplog, spoil, cause, remedy
):
    spoil(machine, monkeypatch)
    assert choice(bundle)[0] == "cpu"
    assert cause in caplog.text
    with pytest.raises(InputError, match=f"{cause}.*{remedy}"):
        choice(bundle, backend="tensorrt")


@pytest.mark.parametrize(
    ("device", "visible", "backend", "warns"),
    [
        ("nvidia0", None, "auto", True),
        ("nvhost-gpu", "0", "auto", True),
        ("nvidiactl", None, "auto", False),
        ("nvidia0", "", "auto", False),
        ("nvidia0", None, "cpu", False),
    ],
)
def test_a_gpu_without_its_libraries_is_a_warning(
    bundle, tmp_path, monkeypatch, caplog, device, visible, backend, warns
):
    (tmp_path / device).touch()
    monkeypatch.setattr(gpu, "_DEVICES", tmp_path)
    monkeypatch.setattr(gpu, "_opened", [])
    monkeypatch.setitem(sys.modules, "tensorrt", None)
    monkeypatch.setitem(sys.modules, "pycuda.driver", None)
    monkeypatch.delenv("CUDA_VISIBLE_DEVICES", raising=False)
    if visible is not None:
        monkeypatch.setenv("CUDA_VISIBLE_DEVICES", visible)
    warning = backends.open_network(bundle, InferenceSettings(backend=backend)).warning
    assert ("The GPU is not used: tensorrt is not installed" in warning) == bool(warning) == warns
    assert [each.getMessage() for each in caplog.records if each.levelno == logging.WARNING] == [warning] * warns


@pytest.mark.parametrize("machine", ["8.6.2"], indirect=True)
def test_jetpack_6_0_is_told_to_upgrade_jetpack(machine, bundle):
    assert "JetPack 6.1 or later" in backends.open_network(bundle, InferenceSettings()).warning


def test_auto_takes_fp32_when_only_fp16_miscomputes(machine, bundle, caplog):
    def distort(outputs, graph):
        return {"logits": outputs["logits"] * np.float32("nan" if graph.node[0].op_type == "Cast" else 1)}

    machine.distort = distort
    assert choice(bundle) == ("tensorrt", "fp32")
    assert "NaN" in caplog.text


@pytest.mark.parametrize(("precision", "tolerance"), [("fp32", 1e-5), ("fp16", 0.02), ("int8", 0.06)])
def test_the_cpu_agrees_with_onnx_runtime_while_shapes_alternate(bundle, precision, tolerance):
    network = backends.open_network(bundle, InferenceSettings(backend="cpu", precision=precision, threads=1))
    for rows in (4, 8, 4, 12, 16, 20, 8):
        expected = reference_session(bundle.graph.read_bytes())(features(rows))["logits"]
        assert np.linalg.norm(network(features(rows))["logits"] - expected) < tolerance * np.linalg.norm(expected)


@pytest.mark.parametrize("precision", ["fp32", "fp16", "int8"])
@pytest.mark.parametrize("backend", ["cpu", "tensorrt"])
def test_outputs_belong_to_the_caller(machine, bundle, backend, precision):
    network = backends.open_network(bundle, InferenceSettings(backend=backend, precision=precision, threads=1))
    assert_outputs_belong_to_the_caller(network, features(), features(seed=1))


def test_several_outputs_of_several_types_belong_to_the_caller():
    network = CpuNetwork(point_network().SerializeToString(), threads=1)
    assert_outputs_belong_to_the_caller(network, points(), points(seed=1))


@pytest.mark.parametrize(
    ("operator", "kind"),
    [("NonZero", TensorProto.INT64), ("Identity", TensorProto.FLOAT)],
    ids=["shaped by the values", "the input itself"],
)
def test_odd_outputs_belong_to_the_caller(operator, kind):
    nodes = [helper.make_node(operator, ["given"], ["found"])]
    model = make_model(nodes, [("given", TensorProto.FLOAT, [1, 3])], [("found", kind, [None, None])], {})
    network = CpuNetwork(model.SerializeToString(), threads=1)
    assert_outputs_belong_to_the_caller(network, {"given": np.float32([[1, 2, 0]])}, {"given": np.float32([[0, 3, 4]])})


def test_auto_is_int8_only_where_the_bundle_and_the_cpu_suit_it(bundle, tmp_path, monkeypatch):
    preferring = write_bundle(tmp_path / "preferring", prefer_int8=True, least_agreement=0.5)
    suffering = write_bundle(tmp_path / "suffering", prefer_int8=True, least_agreement=0.9999)
    monkeypatch.setattr(backends, "has_int8_instructions", lambda: True)
    assert [choice(one, backend="cpu")[1] == "int8" for one in (preferring, suffering, bundle)] == [True, False, False]
    monkeypatch.setattr(backends, "has_int8_instructions", lambda: False)
    assert choice(preferring, backend="cpu")[1] != "int8"


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda folder: (folder / "calibration.json").unlink(), "has no calibration.json"),
        (lambda folder: (folder / "calibration.json").write_text('{"graph_'), "not valid JSON"),
        (lambda folder: (folder / "model.onnx").write_bytes(encoder_decoder(1).SerializeToString()), "another model"),
    ],
    ids=["missing", "cut", "stale"],
)
def test_without_its_calibration_a_bundle_runs_only_in_floats_on_the_cpu(machine, bundle, tmp_path, spoil, message):
    spoil(shutil.copytree(bundle.folder, tmp_path / "copy"))
    copy = load_bundle(tmp_path / "copy", task="small", default="")
    assert choice(copy) in {("cpu", "bf16"), ("cpu", "fp32")}
    for settings in ({"backend": "tensorrt"}, {"backend": "cpu", "precision": "int8"}):
        with pytest.raises(InputError, match=message):
            choice(copy, **settings)


def test_integer_kernels_that_miscompute_are_refused_or_avoided(tmp_path, monkeypatch, engine_folder, caplog):
    class Differing(CpuNetwork):
        def __call__(self, inputs):
            return {"logits": super().__call__(inputs)["logits"] * 1.15}

    monkeypatch.setattr("lidar_perception.inference.int8_check.CpuNetwork", Differing)
    monkeypatch.setattr(backends, "has_int8_instructions", lambda: True)
    bundle = write_bundle(tmp_path / "bundle", prefer_int8=True, least_agreement=0.5)
    with pytest.raises(InputError, match="miscomputes"):
        backends.open_network(bundle, InferenceSettings(backend="cpu", precision="int8"))(features())
    found, floats = (
        backends.open_network(bundle, InferenceSettings(backend="cpu", precision=name))(features())["logits"]
        for name in ("auto", "fp16")
    )
    assert np.array_equal(found, floats)
    assert "miscomputes" in caplog.text
    assert not list(engine_folder.glob("*.openvino"))


def test_compiled_int8_is_reused_mended_and_bounded(bundle, engine_folder, monkeypatch):
    def run(rows=16):
        network = backends.open_network(bundle, InferenceSettings(backend="cpu", precision="int8"))
        return network(features(rows))["logits"]

    cold = run()
    (path,) = engine_folder.iterdir()
    written = path.stat().st_ino
    assert np.array_equal(run(), cold)
    assert path.stat().st_ino == written
    path.write_bytes(path.read_bytes()[:-9])
    assert np.array_equal(run(), cold)
    assert path.stat().st_ino != written
    monkeypatch.setattr("lidar_perception.inference.engine_cache._FILES_KEPT", 1)
    assert run(8).shape == (1, 4, 8, 64)
    assert [other != path for other in engine_folder.iterdir()] == [True]


def test_int8_keeps_clear_of_reductions(tmp_path):
    bundle = write_bundle(tmp_path, point_network(), [points(1), points(2)])
    expected = reference_session(bundle.graph.read_bytes())(points())["scores"]
    found = backends.open_network(bundle, InferenceSettings(backend="cpu", precision="int8"))(points())["scores"]
    assert np.abs(found - expected).max() < 0.05
