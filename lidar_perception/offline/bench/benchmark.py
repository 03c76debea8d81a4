"""The benchmark behind `bench`. All contenders take turns on each sweep, so that a busy machine slows them alike.

The first sweep only warms the contenders up, the following ones are timed, and one more measures the memory.
"""

import platform
import re
from collections import defaultdict
from collections.abc import Sequence
from contextlib import closing, suppress
from itertools import islice
from pathlib import Path
from time import perf_counter
from typing import Any

import numpy as np

from lidar_perception.core.arrays import Bools
from lidar_perception.core.progress import track
from lidar_perception.core.settings import Settings
from lidar_perception.offline.bench.case import Case, Contender
from lidar_perception.offline.bench.ground import GroundScore
from lidar_perception.offline.bench.laps import endless_drive
from lidar_perception.offline.bench.memory import peak_mb
from lidar_perception.offline.bench.peers import PEERS
from lidar_perception.offline.bench.stages import Stages
from lidar_perception.stages.precompile import precompile
from lidar_perception.stages.stixels import SUPPORT, Stixels

# For each of our rows, the peers that together do its job.
_PEERS_OF = {
    "deskew": ("kiss-icp",),
    "network": ("torch",),
    "segmentation": ("torch",),
    "stixels": ("pypatchworkpp",),
    "sampling": ("fpsample",),
    "lidar": ("kiss-icp", "pypatchworkpp"),
}
_GROUND_FINDERS = ("stixels", "pypatchworkpp")


def benchmark(paths: Sequence[Path], settings: Settings, *, sweeps: int, lidar_topic: str | None) -> dict[str, Any]:
    """Time `sweeps` sweeps, and return what `bench --json` prints. A short recording is repeated at later times."""
    precompile()
    times_ms: dict[str, list[float]] = defaultdict(list)
    ground = {key: GroundScore() for key in _GROUND_FINDERS}
    returns = []
    with closing(Stages(settings)) as stages, closing(endless_drive(paths, settings, lidar_topic)) as drive:
        cases = map(stages.case, drive)
        first = next(cases)
        peers, missing = _load_peers(stages.threads, first, own_model=bool(settings.model))
        ours = stages.contenders(cameras=first.moment.cameras is not None)
        contenders = {each.name: each for each in ours} | peers
        for contender in contenders.values():
            _timed(contender, first)

        for case in track(islice(cases, sweeps), "Timing", sweeps):
            returns.append(len(case.returns))
            for key, contender in contenders.items():
                time_ms, outcome = _timed(contender, case)
                times_ms[key].append(time_ms)
                if key in ground and case.sweep.label is not None:
                    ground[key].add(_ground_in(outcome, case), case.sweep.label[case.sweep.valid])

        last = next(cases)
        figures = {key: _figures(each, times_ms[key], peak_mb(each.prepare(last))) for key, each in contenders.items()}
    return {
        "format_version": 1,
        "cpu": _cpu_name(),
        "sensor": last.prepared.image.sensor.name,
        "sweeps": sweeps,
        "returns": round(np.median(returns)),
        "stages": {each.name: _compared(each.name, figures, times_ms) for each in ours},
        "cameras_add_ms": _added_by_cameras_ms(times_ms),
        "ground_f1": {contenders[key].name: score.f1 for key, score in ground.items() if score.f1 is not None},
        "missing_peers": missing,
    }


def peers_ms(paths: Sequence[Path], settings: Settings, sweeps: int = 20) -> float:
    """The median time that the peers of all LiDAR stages together take for a sweep."""
    precompile()
    totals_ms = []
    with closing(Stages(settings)) as stages, closing(endless_drive(paths, settings, None)) as drive:
        cases = map(stages.case, drive)
        first = next(cases)
        peers = [PEERS[package](stages.threads, first) for package in _PEERS_OF["lidar"]]
        for case in islice(cases, sweeps):
            totals_ms.append(sum(_timed(peer, case)[0] for peer in peers))
    return float(np.median(totals_ms))


def _timed(contender: Contender, case: Case) -> tuple[float, object]:
    """The milliseconds that a contender takes for a case, and what it returns."""
    call = contender.prepare(case)
    start_s = perf_counter()
    outcome = call()
    return (perf_counter() - start_s) * 1e3, outcome


def _load_peers(threads: int, first: Case, *, own_model: bool) -> tuple[dict[str, Contender], list[str]]:
    """The installed peers by their package, and the packages that are missing."""
    peers = {}
    missing = []
    for package, load in PEERS.items():
        if package == "torch" and own_model:  # Another bundle may have other layers than that peer.
            continue
        try:
            peers[package] = load(threads, first)
        except ModuleNotFoundError:
            missing.append(package)
    return peers, missing


def _ground_in(outcome: Any, case: Case) -> Bools:
    """Which returns are ground, by our Stixels or by the rows that Patchwork++ returned."""
    if isinstance(outcome, Stixels):
        return np.asarray(outcome.structure[outcome.of_point[case.sweep.valid]] == SUPPORT)
    return np.isin(np.arange(len(case.returns)), outcome)


def _figures(contender: Contender, times_ms: list[float], memory_mb: float | None) -> dict[str, Any]:
    median_ms, p99_ms = np.percentile(times_ms, [50, 99]).round(2).tolist()
    return {
        "name": contender.name,
        "threads": contender.threads,
        "precision": contender.precision,
        "median_ms": median_ms,
        "p99_ms": p99_ms,
        "peak_mb": memory_mb,
    }


def _compared(stage: str, figures: dict[str, dict[str, Any]], times_ms: dict[str, list[float]]) -> dict[str, Any]:
    """A stage's figures with its peers'. `speedup` is the median, over the sweeps, of their time over ours."""
    peers = _PEERS_OF.get(stage, ())
    if not peers or not all(peer in figures for peer in peers):
        return figures[stage] | {"peers": [], "speedup": None}
    theirs_ms = np.sum([times_ms[peer] for peer in peers], axis=0)
    speedup = float(np.median(theirs_ms / times_ms[stage]))
    return figures[stage] | {"peers": [figures[peer] for peer in peers], "speedup": round(speedup, 2)}


def _added_by_cameras_ms(times_ms: dict[str, list[float]]) -> float | None:
    """The median, over the sweeps, of the time that the cameras add. It is None without cameras."""
    if "lidar_and_cameras" not in times_ms:
        return None
    added_ms = np.subtract(times_ms["lidar_and_cameras"], times_ms["lidar"])
    return round(float(np.median(added_ms)), 2)


def _cpu_name() -> str:
    with suppress(OSError, IndexError):
        return str(re.findall(r"model name\s*: (.*)", Path("/proc/cpuinfo").read_text())[0])
    return platform.machine()
