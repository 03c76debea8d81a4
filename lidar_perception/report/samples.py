"""Which sweeps the report of `run` shows: the worst and an even spread, or those that the user chose."""

import re
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from lidar_perception.core.errors import InputError
from lidar_perception.offline.timeline import SweepRecord
from lidar_perception.report.frames import pack_frame
from lidar_perception.report.timeline import CURVES
from lidar_perception.result import Result

Frame = dict[str, Any]
_MOST_SPREAD = 20
_MOST_LIDARS = 16
_MOST_CHOSEN = 200
_MOST_ONSETS = 4  # Of faults, and as many of warnings.
_BEFORE_ENDS = 3  # So many of the worst sweeps matter more than the first and the last.
_STRETCH = re.compile(r"(\d{1,9})(?:-(\d{1,9}))?", re.ASCII)


def parse_sweeps(text: str | None) -> list[range] | None:
    """The sweeps that `--report-sweeps` names, such as "3,18-23", as ranges of their numbers from 0."""
    if text is None:
        return None
    stretches = []
    for part in re.split(r"[,\s]+", re.sub(r"\s*(-|to)\s*", "-", text).strip(", ")):
        found = _STRETCH.fullmatch(part)
        first, last = (int(found[1]), int(found[2] or found[1])) if found else (0, 0)
        if not 1 <= first <= last:
            raise InputError(f"--report-sweeps cannot take '{part}'. Name sweeps from 1 upwards, as in 3,18-23.")
        stretches.append(range(first - 1, last))
    return stretches


class ChosenSweeps:
    """The frames of the sweeps that a user chose. A stretch may reach past the recording's end."""

    def __init__(self, stretches: Sequence[range], sweep_count: int) -> None:
        self._wanted: set[int] = set()
        self._frames: list[Frame] = []
        for stretch in stretches:
            if stretch.start >= sweep_count:
                raise InputError(
                    f"--report-sweeps names sweep {stretch.start + 1}, but the recording has {sweep_count}. "
                    "Name earlier ones."
                )
            self._wanted.update(stretch[: sweep_count - stretch.start])
        if len(self._wanted) > _MOST_CHOSEN:
            raise InputError(
                f"--report-sweeps names over {_MOST_CHOSEN} sweeps, which is too many for a page. "
                "Name fewer, or open the result with `lidar-perception view`."
            )

    def add(self, result: Result, record: SweepRecord) -> None:
        """Take the next sweep."""
        if record.number in self._wanted:
            self._frames.append(_frame(result, record))

    def frames(self) -> list[Frame]:
        """The frames, in order."""
        return self._frames


class _Worst(NamedTuple):
    """The worst sweep so far by one figure. It is packed only at the end, as a worse one may still come."""

    badness: float
    result: Result
    record: SweepRecord


class SampleSweeps:
    """The frames of a run's worst sweeps and of an even spread, as many as fit into `most_bytes`."""

    def __init__(self, sweep_count: int, most_bytes: int) -> None:
        self._sweep_count = sweep_count
        self._most_bytes = most_bytes
        self._spread = {0}  # The numbers of the sweeps at even steps.
        self._frames: dict[int, Frame] = {}
        self._worst: dict[str, _Worst] = {}
        self._onsets: dict[str, dict[str, int]] = {"A fault begins": {}, "A warning begins": {}}
        self._from_start: dict[tuple[str, str], tuple[str, ...]] = {}  # The warnings of each LiDAR's first sweep.

    def add(self, result: Result, record: SweepRecord) -> None:
        """Take the next sweep."""
        for curve in CURVES:
            badness = curve.badness(record)
            if badness is not None and (curve.worst not in self._worst or badness > self._worst[curve.worst].badness):
                self._worst[curve.worst] = _Worst(badness, result, record)
        if self._note_onsets(result, record) or record.number in self._spread:
            self._frames[record.number] = _frame(result, record)
        if record.number == 0:  # Packing takes time, so the first frame's size decides how many more are packed.
            fitting = min(self._most_bytes // len(self._frames[0]["data"]) + 1, _MOST_SPREAD)
            self._spread = set(_evenly(fitting, over=self._sweep_count))

    def frames(self, most: int | None = None) -> list[Frame]:
        """The frames in order, each with the `reasons` for which it is shown. With `most`, only the most telling."""
        faults, warnings = ([(why, n) for n in numbers.values()] for why, numbers in self._onsets.items())
        worst = [(why, each.record.number) for why, each in self._worst.items()]
        for _, result, record in self._worst.values():
            if record.number not in self._frames:
                self._frames[record.number] = _frame(result, record)
        reasons: dict[int, list[str]] = {}
        for why, number in dict.fromkeys([*faults[:1], *worst, *faults[1:], *warnings]):
            reasons.setdefault(number, []).append(why)
        spread = sorted(self._spread & self._frames.keys())
        needed = list(dict.fromkeys([*list(reasons)[:_BEFORE_ENDS], *spread[:1], *spread[-1:], *reasons]))[:most]
        others = [number for number in spread if number not in needed]
        room = len(others) if most is None else min(most - len(needed), len(others))
        shown = needed + _farthest(room, others, needed)
        return [self._frames[number] | {"reasons": reasons.get(number, [])} for number in sorted(shown)]

    def _note_onsets(self, result: Result, record: SweepRecord) -> bool:
        """Whether a fault or a warning comes for the first time, and is among the first few that do."""
        if len(self._from_start) < _MOST_LIDARS:
            self._from_start.setdefault((record.lidar, record.frame), record.warnings)
        from_start = self._from_start.get((record.lidar, record.frame), record.warnings)
        proposal = result.body_proposal.message if result.body_proposal else ""  # Its words keep changing.
        warnings = [message for message in record.warnings if message not in (*from_start, proposal)]
        is_onset = False
        for onsets, messages in zip(self._onsets.values(), (record.faults, warnings), strict=True):
            for message in messages:
                if message not in onsets and len(onsets) < _MOST_ONSETS:
                    onsets[message] = record.number
                    is_onset = True
        return is_onset


def _frame(result: Result, record: SweepRecord) -> Frame:
    return pack_frame(result, record.number) | {"record": record.model_dump(exclude={"stamp_ns"}), "reasons": []}


def _evenly(count: int, *, over: int) -> list[int]:
    """That many numbers at even steps, from the first to the last of `over` sweeps."""
    return [int(number) for number in np.linspace(0, over - 1, count).round()]


def _farthest(count: int, candidates: list[int], shown: list[int]) -> list[int]:
    """That many of the candidates, each as far as can be from the sweeps that are shown already."""
    added: list[int] = []
    for _ in range(count):
        taken = shown + added
        gaps = [min((abs(number - other) for other in taken), default=1) for number in candidates]
        added.append(candidates[int(np.argmax(gaps))])
    return added
