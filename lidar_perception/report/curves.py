"""A training run's loss and validation scores over its steps, as a picture and as a table."""

import csv
import math
from collections.abc import Iterator, Mapping
from html import escape
from itertools import cycle, pairwise
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from lidar_perception.io.output_folder import replacing

if TYPE_CHECKING:  # Importing this module needs no torch.
    from lidar_perception.offline.training.segmentation.run_state import RunState

CURVES_FILE = "curves.svg"
TABLE_FILE = "curves.csv"
_WIDTH_PX = 420
_HEIGHT_PX = 260
_MARGIN_PX = 50
_LINE_HEIGHT_PX = 16
_TICKS = 6
_LOSS_POINTS = 200
_COLOURS = "#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9"

_Curve = Mapping[int, float]  # A value by step.


class _Panel(NamedTuple):
    title: str
    curves: Mapping[str, _Curve]
    top: float  # The value at the upper end of the axis.


def write_curves(state: "RunState", out: Path) -> None:
    """Write the picture and the table of the run so far into the folder `out`."""
    losses = _mean_losses(state)
    mious = {name: {step: scores[name] for step, scores in state.mious.items()} for name in state.recipe.validation}
    _write_table(out / TABLE_FILE, losses, mious)
    next_half = np.ceil(max(losses.values()) * 2) / 2
    panels = [_Panel("Training loss", {"": losses}, next_half)]
    if mious:
        panels.append(_Panel("Validation mIoU", mious, 100.0))
    with replacing(out / CURVES_FILE) as scratch:
        scratch.write_text(_picture(panels, state.recipe.steps), encoding="utf-8")


def _mean_losses(state: "RunState") -> dict[int, float]:
    """The mean loss of each stretch of steps, by its last step. Every validation ends a stretch."""
    stride = math.ceil(state.recipe.steps / _LOSS_POINTS)
    edges = sorted({*range(0, state.step, stride), *state.mious, state.step})
    return {stop: float(np.mean(state.losses[start:stop])) for start, stop in pairwise(edges)}


def _write_table(path: Path, losses: _Curve, mious: Mapping[str, _Curve]) -> None:
    with replacing(path) as scratch, scratch.open("w", encoding="utf-8", newline="") as file:
        table = csv.writer(file)
        table.writerow(["step", "loss", *(f"miou {name}" for name in mious)])
        for step, loss in losses.items():
            table.writerow([step, f"{loss:.4f}", *(curve.get(step, "") for curve in mious.values())])


def _picture(panels: list[_Panel], steps: int) -> str:
    """The panels side by side, as an SVG document."""
    span_px = _WIDTH_PX + 2 * _MARGIN_PX
    size = f'width="{len(panels) * span_px}" height="{_HEIGHT_PX + 2 * _MARGIN_PX}"'
    parts = [f'<svg xmlns="http://www.w3.org/2000/svg" {size} font-family="sans-serif" font-size="12">']
    parts.append(f'<rect {size} fill="white"/>')
    for place, panel in enumerate(panels):
        parts.append(f'<g transform="translate({place * span_px + _MARGIN_PX} {_MARGIN_PX})">')
        parts += _axes(panel, steps)
        parts += _lines(panel, steps)
        parts.append("</g>")
    return "".join([*parts, "</svg>"])


def _axes(panel: _Panel, steps: int) -> Iterator[str]:
    yield f'<text y="-16" font-size="15">{panel.title} by step</text>'
    for share in np.linspace(0, 1, _TICKS):
        x = _WIDTH_PX * share
        y = _HEIGHT_PX * (1 - share)
        yield f'<path d="M0 {y:g}H{_WIDTH_PX}" stroke="#ddd"/>'
        yield f'<text x="-6" y="{y + 4:g}" text-anchor="end">{panel.top * share:g}</text>'
        yield f'<text x="{x:g}" y="{_HEIGHT_PX + 18}" text-anchor="middle">{steps * share:,.0f}</text>'


def _lines(panel: _Panel, steps: int) -> Iterator[str]:
    """Each curve, and its name in the lower right corner."""
    top = panel.top or 1
    name_y = _HEIGHT_PX - _LINE_HEIGHT_PX // 2
    for (name, curve), colour in zip(panel.curves.items(), cycle(_COLOURS)):
        points = [(_WIDTH_PX * step / steps, _HEIGHT_PX * (1 - value / top)) for step, value in curve.items()]
        listed = " ".join(f"{x:.1f},{y:.1f}" for x, y in points)
        yield f'<polyline points="{listed}" fill="none" stroke="{colour}" stroke-width="2"/>'
        yield f'<text x="{_WIDTH_PX}" y="{name_y}" text-anchor="end" fill="{colour}">{escape(name)}</text>'
        name_y -= _LINE_HEIGHT_PX
