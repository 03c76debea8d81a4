"""Two models' scores on the sweeps that were kept back from training."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, closing
from pathlib import Path
from typing import Literal

from pydantic import Field

from lidar_perception.core.arrays import Bytes
from lidar_perception.core.settings import Group, Settings
from lidar_perception.io.recording import open_recording
from lidar_perception.offline.adaptation.views import WITHOUT_ODOMETRY
from lidar_perception.offline.evaluation.scores import Confusion
from lidar_perception.stages.preprocess import PreparedSweep, Preprocessor
from lidar_perception.stages.segmentation import Segmenter

Judge = Literal["true labels", "cameras", "teacher"]
_LEAST_GAIN_PERCENT = 1.0  # Of mIoU.
_MOST_LOSS_PERCENT = 3.0  # Of one class's IoU.


class Comparison(Group):
    """Each class's IoU in per cent, `before` and `after` adapting, and whose labels it was measured against."""

    format_version: int = Field(default=1, ge=1, le=1)
    sweeps: int
    judged_by: Judge
    before: dict[str, float]
    after: dict[str, float]

    @property
    def gain(self) -> float:
        """How many points of mIoU the new model is ahead."""
        return _mean(self.after) - _mean(self.before)

    @property
    def worse(self) -> list[str]:
        """The classes on which the new model is clearly worse."""
        return [name for name, iou in self.before.items() if self.after.get(name, 0) < iou - _MOST_LOSS_PERCENT]

    def lines(self, bundle: Path) -> list[str]:
        """A table for the terminal, and then a verdict on the new model in `bundle`."""
        by_truth = self.judged_by == "true labels"
        judge = "their true labels" if by_truth else f"the labels of the {self.judged_by}"
        rows = [(name, iou, self.after.get(name, 0)) for name, iou in self.before.items()]
        rows.append(("mean", _mean(self.before), _mean(self.after)))
        lines = [f"IoU on {self.sweeps} sweeps that were kept back, against {judge}:", f"  {'':16}before   after"]
        lines += [f"  {name:16}{old:6.1f}{new:8.1f}" for name, old, new in rows]
        if not by_truth:
            lines.append("Those labels have errors too, and the new model has learnt them.")
        return [*lines, self._verdict(bundle)]

    def _verdict(self, bundle: Path) -> str:
        if not self.before:
            return "Too few points were kept back to judge the new model. Keep the old one, or pass a longer drive."
        if self.gain < _LEAST_GAIN_PERCENT:
            return f"The new model is no better ({self.gain:+.1f} mIoU). Keep the old one."
        if self.worse:
            return f"{bundle} gains {self.gain:.1f} mIoU, but is worse on {', '.join(self.worse)}. Check it before use."
        return f"{bundle} is better by {self.gain:.1f} mIoU. Use it with --model."


def compare(
    kept_back: Mapping[Path, Mapping[int, Bytes]], models: Sequence[str], topic: str | None, *, teacher: bool
) -> Comparison:
    """Score the old and the new model on the sweeps in `kept_back`, which has each recording's autolabels by stamp.

    True labels are the judge if all sweeps have them. Otherwise the autolabels are, made by cameras or a `teacher`.
    """
    by_truth = [Confusion() for _ in models]
    by_autolabels = [Confusion() for _ in models]
    all_have_truth = True
    with ExitStack() as stack:
        segmenters = [stack.enter_context(closing(Segmenter(Settings(model=model)))) for model in models]
        for prepared, autolabels in _prepared(kept_back, topic):
            sweep = prepared.sweep
            all_have_truth &= sweep.label is not None
            for segmenter, true, automatic in zip(segmenters, by_truth, by_autolabels, strict=True):
                found = segmenter.segment(sweep, prepared.image, prepared.mounting, prepared.settings.segmentation)
                label = found.classes.kinds[found.label]
                automatic.add(label, autolabels)
                if sweep.label is not None:
                    true.add(label, sweep.label)
    judged_by: Judge = "teacher" if teacher else "cameras"
    before, after = by_autolabels
    if all_have_truth and by_truth[0].iou():
        judged_by = "true labels"
        before, after = by_truth
    sweeps = sum(map(len, kept_back.values()))
    return Comparison(sweeps=sweeps, judged_by=judged_by, before=_rounded_iou(before), after=_rounded_iou(after))


def _prepared(
    kept_back: Mapping[Path, Mapping[int, Bytes]], topic: str | None
) -> Iterator[tuple[PreparedSweep, Bytes]]:
    """Each sweep that was kept back, with its autolabels. The others are prepared too, since they show the body."""
    for path, autolabels in kept_back.items():
        preprocessor = Preprocessor(WITHOUT_ODOMETRY)
        with open_recording(path, lidar_topic=topic) as recording:
            for sweep in recording.sweeps():
                prepared = preprocessor.prepare(sweep, recording.motion)
                if sweep.stamp_ns in autolabels:
                    yield prepared, autolabels[sweep.stamp_ns]


def _rounded_iou(confusion: Confusion) -> dict[str, float]:
    return {name: round(iou, 1) for name, iou in confusion.iou().items()}


def _mean(iou: Mapping[str, float]) -> float:
    return sum(iou.values()) / max(len(iou), 1)
