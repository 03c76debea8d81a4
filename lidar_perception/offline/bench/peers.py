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
    """KISS-ICP's preprocessing, which deskews a sweep at a constant velocity."""
    from kiss_icp.preprocess import Preprocessor

    preprocessor = Preprocessor(MAX_RANGE_M, 0.0, True, threads)

    def prepare(case: Case) -> Callable[[], object]:
        sweep = case.moment.sweep
        assert sweep.time_s is not None
        span_s = np.array(time_span(sweep.time_s, sweep.xyz))
        first_in_cloud, last_in_cloud = case.deskew_motion.path(sweep.frame, sweep.stamp_ns, span_s).poses
        last_in_first = np.linalg.inv(first_in_cloud) @ last_in_cloud
        points = sweep.xyz[sweep.valid].astype(np.float64)
        times_s = sweep.time_s[sweep.valid].astype(np.float64)
        return partial(preprocessor.preprocess, points, times_s, last_in_first)

    return Contender(f"KISS-ICP {version('kiss-icp')}", threads, "fp64", prepare)


def eager_pytorch(threads: int, first: Case) -> Contender:
    """The compact LiLaNet's layers in PyTorch. Their time does not depend on the weights, which are random here."""
    import torch

    from lidar_perception.offline.training.segmentation.network import build_network

    torch.set_num_threads(threads)
    network = build_network("compact", first.features.shape[1], len(first.fused.labels.class_ids)).eval()
    infer = torch.inference_mode()(network.forward)

    def prepare(case: Case) -> Callable[[], object]:
        return partial(infer, torch.from_numpy(case.features))

    return Contender(f"PyTorch {version('torch')}, eager", threads, "fp32", prepare)


def patchwork(_: int, first: Case) -> Contender:
    """Patchwork++'s ground segmentation. Its call returns the rows of `case.returns` that are ground."""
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
        full_scale = 255 if intensity.max() > 1 else 1
        points = np.c_[case.returns, intensity[sweep.valid] / full_scale]
        return partial(find_ground, np.asfortranarray(points, np.float32))

    return Contender(f"Patchwork++ {version('pypatchworkpp')}", 1, "fp32", prepare)


def fpsample_and_kd_tree(threads: int, _: Case) -> Contender:
    """fpsample's farthest point sampling, followed by SciPy's search for each sample's neighbours."""
    import fpsample
    from scipy.spatial import cKDTree

    def sample(points: Array, doubles: Array) -> object:
        rows = fpsample.bucket_fps_kdline_sampling(points, min(PATCHES, len(points)), h=_TREE_HEIGHT)
        tree = cKDTree(doubles, balanced_tree=False, compact_nodes=False)  # Twice as quick as the defaults.
        return tree.query(doubles[rows], PATCH_POINTS, workers=threads)

    def prepare(case: Case) -> Callable[[], object]:
        return partial(sample, case.returns, case.returns.astype(float))

    return Contender(f"fpsample {version('fpsample')} and cKDTree", threads, "fp32, fp64", prepare)


# Each peer's loader, by the package that it needs. A loader takes the threads and the first case.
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
