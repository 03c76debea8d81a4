import signal
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from pathlib import Path

import numpy as np
import pytest
import small_bundles
from onnx import TensorProto
from onnx_reference import reference_session
from small_bundles import encoder_decoder, features, point_network, points, write_bundle

from lidar_perception.core.errors import InputError
from lidar_perception.core.settings import InferenceSettings
from lidar_perception.inference.backends import open_network
from lidar_perception.inference.gpu import open_gpu

ERRORS = {"fp32": 1e-5, "fp16": 3e-3, "int8": 6e-2}


def on_gpu(bundle, precision="fp32"):
    return closing(open_network(bundle, InferenceSettings(backend="tensorrt", precision=precision, threads=1)))


def error(bundle, network, inputs, output="logits"):
    expected = reference_session(bundle.graph.read_bytes())(inputs)[output]
    return np.linalg.norm(network(inputs)[output] - expected) / np.linalg.norm(expected)


@pytest.mark.parametrize("machine", ["10.3.0", "11.4.0.106"], indirect=True)
@pytest.mark.parametrize("precision", ERRORS)
def test_engines_compute_the_graph_in_every_shape(machine, bundle, precision):
    with on_gpu(bundle, precision) as network:
        assert (network.backend, network.precision) == ("tensorrt", precision)
        for rows, columns in [(16, 64), (4, 8), (32, 128), (16, 64), (32, 8)]:
            assert ERRORS[precision] / 100 * (precision != "fp32") <= error(bundle, network, features(rows, columns))
            assert error(bundle, network, features(rows, columns, seed=5)) < ERRORS[precision]
    (built,) = machine.builds
    types = {tensor.data_type for tensor in built.graph.initializer}
    assert (TensorProto.FLOAT16 in types, TensorProto.INT8 in types) == (precision == "fp16", precision == "int8")


@pytest.mark.parametrize("precision", ERRORS)
def test_fixed_shapes_and_several_inputs_and_outputs(machine, tmp_path, precision):
    bundle = write_bundle(tmp_path, point_network(), [points(1), points(2)])
    with on_gpu(bundle, precision) as network:
        assert error(bundle, network, points(), "scores") < ERRORS[precision]
        outputs = network(points())
        assert np.array_equal(outputs["labels"], outputs["scores"].argmax(axis=1))


def test_a_call_allocates_nothing_on_the_gpu_and_synchronises_once(machine, bundle):
    with on_gpu(bundle) as network:
        assert machine.events.count("Stream") == 1
        machine.events.clear()
        network(features())
        network(features(32, 128))
        assert machine.events == ["upload", "execute", "download", "synchronize"] * 2


def test_strided_and_double_inputs_are_converted(machine, bundle):
    inputs = features()
    with on_gpu(bundle) as network:
        expected = network(inputs)["logits"]
        assert np.array_equal(network({"features": np.asfortranarray(inputs["features"], float)})["logits"], expected)
        with pytest.raises(ValueError, match="takes"):
            network({"image": inputs["features"]})


def test_any_thread_may_call_and_close(machine, bundle):
    with on_gpu(bundle) as network, ThreadPoolExecutor(1) as first, ThreadPoolExecutor(1) as second:
        assert first.submit(error, bundle, network, features()).result() < 1e-5
        second.submit(network.close).result()
        assert len(machine.stacks) == 3


def test_release_goes_in_order_and_spares_results_in_use(machine, bundle):
    with on_gpu(bundle) as network:
        logits = network(features())["logits"]
        machine.events.clear()
    destroyed = ["destroy execution context", "destroy engine", "destroy runtime"]
    assert machine.events == ["synchronize", *destroyed, "free", "free", "destroy stream"]
    assert not machine.pinned
    assert np.isfinite(logits).all()
    network.close()
    with pytest.raises(ValueError, match="closed"):
        network(features())


def test_a_forgotten_network_is_released(machine, bundle):
    on_gpu(bundle)
    assert machine.builds
    assert not machine.memory


def test_an_input_beyond_the_range_gets_a_wider_engine_once(machine, bundle):
    for _ in range(2):
        with on_gpu(bundle) as network:
            for shape in [(64, 16), (16, 64), (64, 16)]:
                assert error(bundle, network, features(*shape)) < 1e-5
            assert len(machine.memory) == 2
    assert len(machine.builds) == 2


@pytest.mark.parametrize("precision", ERRORS)
@pytest.mark.parametrize(
    "distort",
    [
        lambda logits: np.where(logits == logits.max(), np.float32("nan"), logits),
        lambda logits: np.roll(logits, 1, axis=1),
        lambda logits: np.roll(logits, 1, axis=3),
        lambda logits: logits * 2,
        np.zeros_like,
    ],
    ids=["one NaN", "classes", "columns", "scale", "zeros"],
)
def test_a_wrong_engine_is_refused_and_not_kept(machine, bundle, engine_folder, precision, distort):
    machine.distort = lambda outputs, _: {"logits": distort(outputs["logits"])}
    with pytest.raises(InputError, match="disagrees with the CPU"):
        on_gpu(bundle, precision)
    assert not list(engine_folder.glob("*.engine"))


def test_fp16_is_refused_for_values_that_would_overflow(machine, tmp_path):
    bundle = write_bundle(tmp_path, encoder_decoder(gain=8.0))
    with pytest.raises(InputError, match="overflow FP16"):
        on_gpu(bundle, "fp16")
    with on_gpu(bundle, "auto") as network:
        assert network.precision == "fp32"


def test_lack_of_memory_leaks_nothing(machine, bundle):
    machine.free_bytes = 60_000
    with pytest.raises(InputError, match="out of memory"):
        on_gpu(bundle)
    assert "free" in machine.events


def test_a_gpu_that_fails_is_reported_and_can_be_closed(machine, bundle):
    with on_gpu(bundle) as network:
        machine.broken = True
        with pytest.raises(InputError, match="illegal memory access"):
            network(features())


def test_an_interrupt_straight_after_the_push_leaves_no_context(machine, monkeypatch):
    gpu = open_gpu()

    def push(context):
        machine.stack.append(context)
        raise KeyboardInterrupt

    monkeypatch.setattr(gpu.cuda.Context, "push", push)
    with pytest.raises(KeyboardInterrupt), gpu.current():
        pass
    assert not machine.stack


def test_ctrl_c_ends_a_process_with_everything_released(bundle):
    program = f"""
import atexit, signal, sys
sys.path.insert(0, {str(Path(small_bundles.__file__).parent)!r})
atexit.register(lambda: print(machine.faults, len(machine.memory), machine.stack))
import pytest, simulated_tensorrt, small_bundles
from lidar_perception.inference import backends
from lidar_perception.inference import bundle
machine = simulated_tensorrt.install(pytest.MonkeyPatch())
small = bundle.load_bundle({str(bundle.folder)!r}, task="small", default="")
network = backends.open_network(small, backends.InferenceSettings(backend="tensorrt"))
signal.signal(signal.SIGINT, signal.default_int_handler)
sys.modules["pycuda.driver"].memcpy_dtoh_async = lambda *_: signal.raise_signal(signal.SIGINT)
network(small_bundles.features())
"""
    result = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True, timeout=120)
    assert (result.returncode, result.stdout) == (-signal.SIGINT, "[] 0 []\n"), result.stderr
