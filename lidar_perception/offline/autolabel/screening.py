"""Keeps the labels of a miscalibrated camera out of the training data.

A verdict needs several sweeps. So each sweep waits for those after it, and not even the first gets such labels.
"""

from collections import deque
from collections.abc import Iterable, Iterator, Sequence
from typing import TypeVar

import numpy as np

from lidar_perception.offline.autolabel.workspace import Seen
from lidar_perception.stages.camera.alignment import WINDOW_SWEEPS
from lidar_perception.stages.camera.evidence import fuse
from lidar_perception.stages.camera.verdict import MISCALIBRATED, Verdict

_Sweep = TypeVar("_Sweep")


def screened(sweeps: Iterable[tuple[_Sweep, Seen]]) -> Iterator[tuple[_Sweep, Seen]]:
    """The sweeps in order, each without what the cameras saw whose calibration looks wrong around it."""
    waiting = deque[tuple[_Sweep, Seen]]()

    def next_in_line() -> tuple[_Sweep, Seen]:
        wrong = _wrong_cameras([seen for _, seen in waiting])
        sweep, seen = waiting.popleft()
        return sweep, _without(seen, wrong)

    for each in sweeps:
        waiting.append(each)
        if len(waiting) >= WINDOW_SWEEPS:
            yield next_in_line()
    while waiting:
        yield next_in_line()


def _wrong_cameras(ahead: Sequence[Seen]) -> list[str]:
    """The cameras that served the first of these sweeps, and that the best-founded verdict on it calls wrong."""
    wrong = []
    for name, state, _ in ahead[0].cameras:
        verdicts = [seen.verdicts.get(name, Verdict("unknown")) for seen in ahead]
        best = max(reversed(verdicts), key=lambda verdict: verdict.sweeps)
        own = verdicts[0]
        is_wrong = best.calibration == "wrong" or (own.calibration == "wrong" and own.sweeps == best.sweeps)
        if is_wrong and (state == "ok" or own.sweeps):
            wrong.append(name)
    return wrong


def _without(seen: Seen, wrong: list[str]) -> Seen:
    """What the other cameras saw."""
    if not wrong:
        return seen
    label = np.zeros_like(seen.label)
    confidence = np.zeros_like(seen.confidence)
    for name, labels in seen.by_camera.items():
        if name not in wrong:
            fuse(label, confidence, np.arange(len(label), dtype=np.int32), *labels)
    cameras = [_left_out(row[0]) if row[0] in wrong else row for row in seen.cameras]
    return seen._replace(label=label, confidence=confidence, cameras=cameras)


def _left_out(name: str) -> list[str]:
    return [name, "miscalibrated", f"Camera {name}: {MISCALIBRATED}"]
