"""What others use for the same jobs. Each gets its input in its own format, outside the timing."""

import os
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from importlib.metadata import version
from typing import Any

import numpy as np

from lidar_perception.core.arrays import Array
from lidar_perception.core.sweep import MAX_RANGE_M
from lidar_perception.offline.bench.case import Case, Contender
from lidar_perception.stages.deskew.correction import time_span
from lidar_perception.stages.realism.grouping import PATCH_POINTS, PATCHES

_TREE_HEIGHT = 7  # The quickest for a sweep, and what fpsample advises.


def kiss_icp(threads: int, _: Case) -> Contender:
    from kiss_icp.preprocess import Preprocessor

    preprocessor = Preprocessor(MAX_RANGE_M, 0.0, True, threads)

    def prepare(case: Case) -> Callable[[], object]:
        sweep = case.sweep
        assert sweep.time_s is not None
        span_s = np.array(time_span(sweep.time_s, sweep.xyz))
        first, last = case.motion.path(sweep.frame, sweep.stamp_ns, span_s).poses
        points, times = (values[sweep.valid].astype(np.float64) for values in (sweep.xyz, sweep.time_s))
        return partial(preprocessor.preprocess, points, times, np.linalg.inv(first) @ last)

    return Contender(f"KISS-ICP {version('kiss-icp')}", threads, "fp64", prepare)


def eager_pytorch(threads: int, first: Case) -> Contender:
    """The compact LiLaNet's layers. Their time does not depend on the weights, which are random here."""
    import torch

    from lidar_perception.offline.training.segmentation.network import build_network

    torch.set_num_threads(threads)
    network = torch.inference_mode()(
        build_network("compact", first.features.shape[1], len(first.classes.class_ids)).eval().forward
    )
    name = f"PyTorch {version('torch')}, eager"
    return Contender(name, threads, "fp32", lambda case: partial(network, torch.from_numpy(case.features)))


def patchwork(_: int, first: Case) -> Contender:
    """Its call gives the rows of `case.returns` that are ground."""
    import pypatchworkpp

    parameters = pypatchworkpp.Parameters()
    parameters.sensor_height = first.mounting.height_m
    with _silenced():
        estimator = pypatchworkpp.patchworkpp(parameters)

    def find_ground(points: Array) -> Any:
        estimator.estimateGround(points)
        return estimator.getGroundIndices()

    def prepare(case: Case) -> Callable[[], object]:
        sweep = case.sweep
        intensity = np.ones(len(sweep)) if sweep.intensity is None else np.nan_to_num(sweep.intensity)
        share = intensity[sweep.valid] / (255 if intensity.max() > 1 else 1)
        return partial(find_ground, np.asfortranarray(np.c_[case.returns, share], np.float32))

    return Contender(f"Patchwork++ {version('pypatchworkpp')}", 1, "fp32", prepare)


def fpsample_and_kd_tree(threads: int, _: Case) -> Contender:
    import fpsample
    from scipy.spatial import cKDTree

    def sample(points: Array, doubles: Array) -> object:
        rows = fpsample.bucket_fps_kdline_sampling(points, min(PATCHES, len(points)), h=_TREE_HEIGHT)
        tree = cKDTree(doubles, balanced_tree=False, compact_nodes=False)  # Twice as quick as the defaults.
        return tree.query(doubles[rows], PATCH_POINTS, workers=threads)

    name = f"fpsample {version('fpsample')} and cKDTree"
    return Contender(
        name, threads, "fp32, fp64", lambda case: partial(sample, case.returns, case.returns.astype(float))
    )


# By the package that each needs.
PEERS = {"kiss-icp": kiss_icp, "pypatchworkpp": patchwork, "fpsample": fpsample_and_kd_tree, "torch": eager_pytorch}


@contextmanager
def _silenced() -> Iterator[None]:
    """Keep a library's greeting off the standard output."""
    sys.stdout.flush()
    kept = os.dup(1)
    try:
        with open(os.devnull, "wb") as nowhere:  # noqa: PTH123
            os.dup2(nowhere.fileno(), 1)
        yield
    finally:
        os.dup2(kept, 1)
        os.close(kept)
