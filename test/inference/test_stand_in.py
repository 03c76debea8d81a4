"""The stand-in must catch each mistake that it is there to catch."""

import numpy as np
import pytest
import simulated_tensorrt
from simulated_cuda import Misuse
from small_bundles import SHAPES, features

from lidar_perception.inference.engine_builder import build_plan
from lidar_perception.inference.gpu import open_gpu

SHAPE = (1, 3, 16, 64)


def run_by_hand(bundle, mistake=None):
    gpu = open_gpu()
    cuda = gpu.cuda
    plan = build_plan(gpu, bundle.graph.read_bytes(), SHAPES)
    with gpu.current():
        runtime = gpu.trt.Runtime(gpu.logger)
        engine = runtime.deserialize_cuda_engine(plan)
        execution = engine.create_execution_context()
        stream = cuda.Stream()
        source = cuda.pagelocked_empty(SHAPE, np.int32 if mistake == "type" else np.float32)
        result = (np.empty if mistake == "pinning" else cuda.pagelocked_empty)((1, 4, 16, 64), np.float32)
        source[...] = features()["features"]
        first = cuda.mem_alloc(source.nbytes)
        second = cuda.mem_alloc(result.nbytes - (mistake == "allocation"))
        execution.set_input_shape("features", (1, 3, 16, 32) if mistake == "size" else SHAPE)
        execution.set_tensor_address("features", int(first) + (mistake == "address"))
        execution.set_tensor_address("logits", int(second))
        if mistake == "context":
            cuda.Context.pop()
        cuda.memcpy_htod_async(first, source, stream)
        if mistake == "overwriting":
            source[...] = 0
        execution.execute_async_v3(stream.handle)
        cuda.memcpy_dtoh_async(result, second, stream)
        early = result.copy()
        stream.synchronize()
        if mistake == "release":
            first.free()
        return early, result


def test_a_result_is_nan_until_the_stream_is_synchronised(bundle, monkeypatch):
    simulated_tensorrt.install(monkeypatch)
    early, result = run_by_hand(bundle)
    assert np.isnan(early).all()
    assert np.isfinite(result).all()


@pytest.mark.parametrize(
    ("mistake", "message"),
    [
        ("type", "wrong input type"),
        ("size", "wrong input type or size"),
        ("allocation", "past the end"),
        ("address", "not allocated"),
        ("pinning", "not pinned"),
        ("context", "without a current context"),
        ("overwriting", "before synchronising"),
        ("release", "freed while"),
    ],
)
def test_misuse_fails(bundle, monkeypatch, mistake, message):
    simulated_tensorrt.install(monkeypatch)
    with pytest.raises(Misuse, match=message):
        run_by_hand(bundle, mistake)
