"""The words, the tables and the page of `compare`."""

from base64 import b64encode
from collections.abc import Iterator, Mapping, Sequence
from html import escape
from pathlib import Path
from typing import Any, NamedTuple

import cv2
import numpy as np

from lidar_perception.core.arrays import Array, Bools, Floats
from lidar_perception.offline.review.comparison import SIDES, Comparison, SweepPair
from lidar_perception.report.colours import page_colours
from lidar_perception.report.html import figure, table, write_page

_PICTURE_PX = 700
_DOT_PX = 2
_SHOWN_SHARE = 0.9  # Of the differing points. The pictures reach that far.
_REACH_LIMITS_M = 5, 60
_PALE = 225, 225, 225
_DIFFERS = 30, 30, 30
_RIGHT = {"a": (0, 114, 178), "b": (230, 120, 0)}  # Colour-blind readers can tell these apart.
_CHART_WIDTH_PX = 900
_CHART_HEIGHT_PX = 140
_CHART_MARGIN_PX = 45
_MOST_MARKED_SWEEPS = 100


class Table(NamedTuple):
    """Texts under a header, for the page and for the terminal."""

    header: list[str]
    rows: list[list[str]]


def findings(summary: Mapping[str, Any]) -> Iterator[str]:
    """The comparison in a few sentences, with the verdict first if there is one."""
    if truth := summary["truth"]:
        a, b = truth["a"], truth["b"]
        verdict = f"{truth['better'].upper()} is better." if truth["better"] else "Neither is better."
        miou = "" if a["miou"] is None else f" The mIoU is {a['miou']:.1f} for A and {b['miou']:.1f} for B."
        yield verdict + miou
        yield (
            f"A is right on {a['right_percent']:.1f} % of the points, and B on {b['right_percent']:.1f} %. "
            f"Of {truth['sweeps']:,} sweeps with a truth, "
            f"A leads in {a['sweeps_ahead']:,} and B in {b['sweeps_ahead']:,}."
        )
    if summary["differing_percent"] is None:
        yield "No point has a label in both results."
    else:
        yield f"{summary['differing_percent']:.2f} % of the points differ, in {summary['sweeps']:,} sweeps."
    if summary["labelled_by_one_percent"]:
        yield f"{summary['labelled_by_one_percent']:.2f} % of the points have a label in only one, and are left out."
    for side, count in summary["unpaired_sweeps"].items():
        if count:
            yield f"{count:,} sweeps are only in {side.upper()}, and are left out."


def class_table(summary: Mapping[str, Any]) -> Table:
    """A row for each class, with the least overlap first. A class that only the truth has comes last."""
    truth = summary["truth"]
    classes = summary["classes"]
    rows = {
        name: [f"{each['a_points']:,}", f"{each['b_points']:,}", _text(each["overlap_percent"]), each["mostly_becomes"]]
        for name, each in sorted(classes.items(), key=lambda item: item[1]["overlap_percent"])
    }
    header = ["class", "points in A", "points in B", "overlap, %", "otherwise B says"]
    if truth:
        header += ["IoU of A", "IoU of B"]
        rows |= {name: ["0", "0", None, None] for name in truth["a"]["iou"] if name not in rows}
        for name, row in rows.items():
            row += [_text(truth[side]["iou"].get(name)) for side in SIDES]
    return Table(header, [[name, *(cell or "-" for cell in row)] for name, row in rows.items()])


def sweep_table(summary: Mapping[str, Any]) -> Table:
    """A row for each of the sweeps that differ most."""
    columns = {"differing_percent": "differing, %"}
    if summary["truth"]:
        columns |= {"a_right_percent": "A right, %", "b_right_percent": "B right, %"}
    by_number = {each["sweep"]: each for each in summary["by_sweep"]}
    rows = [[str(n), *(_text(by_number[n].get(key)) for key in columns)] for n in summary["worst_sweeps"]]
    return Table(["sweep", *columns.values()], rows)


def write_comparison(path: Path, comparison: Comparison, a: Path, b: Path) -> None:
    """Write the page that compares the results in `a` and `b`."""
    summary = comparison.summary()
    classes = class_table(summary)
    parts = [
        table([("A", a), ("B", b)]),
        *(f"<p>{escape(sentence)}</p>" for sentence in findings(summary)),
        "<h2>By class</h2>",
        table(classes.rows, classes.header),
        "<h2>By sweep</h2>",
        *_charts(summary),
    ]
    if comparison.worst:
        sweeps = sweep_table(summary)
        parts += ["<h2>The sweeps that differ most</h2>", table(sweeps.rows, sweeps.header)]
    for pair in comparison.worst:
        parts += _side_by_side(pair, comparison)
    write_page(path, "Comparison", parts)


def _charts(summary: Mapping[str, Any]) -> Iterator[str]:
    sweeps = summary["by_sweep"]
    yield figure("The share of each sweep's points that differ.", _chart(sweeps, {"differing_percent": _DIFFERS}))
    if summary["truth"]:
        lines = {f"{side}_right_percent": _RIGHT[side] for side in SIDES}
        yield figure("The share that is right, in blue for A and in orange for B.", _chart(sweeps, lines))


def _chart(sweeps: Sequence[Mapping[str, Any]], colours: Mapping[str, Sequence[int]]) -> str:
    """The markup of a chart with a line over the sweeps for each key of `colours`."""
    lines = {key: [(each["sweep"], each[key]) for each in sweeps if each.get(key) is not None] for key in colours}
    everything = np.array([point for line in lines.values() for point in line]).reshape(-1, 2)
    if not len(everything):
        return ""
    first, lowest = np.floor(everything.min(axis=0))
    last, highest = np.maximum(np.ceil(everything.max(axis=0)), (first + 1, lowest + 1))
    width, height, margin = _CHART_WIDTH_PX, _CHART_HEIGHT_PX, _CHART_MARGIN_PX
    parts = [
        f'<rect width="{width}" height="{height}" fill="none" stroke="#ccd"/>',
        f'<text x="-6" y="8" text-anchor="end">{highest:.0f} %</text>',
        f'<text x="-6" y="{height}" text-anchor="end">{lowest:.0f} %</text>',
        f'<text y="{height + 16}">sweep {first:.0f}</text>',
        f'<text x="{width}" y="{height + 16}" text-anchor="end">{last:.0f}</text>',
    ]
    for key, line in lines.items():
        places = (np.array(line) - (first, highest)) / (last - first, lowest - highest) * (width, height)
        colour = _css(colours[key])
        points = " ".join(f"{x:.1f},{y:.1f}" for x, y in places)
        parts.append(f'<polyline points="{points}" fill="none" stroke="{colour}" stroke-width="1.5"/>')
        if len(line) <= _MOST_MARKED_SWEEPS:
            for (x, y), (number, percent) in zip(places, line, strict=True):
                title = f"<title>Sweep {number}: {percent:.1f} %</title>"
                parts.append(f'<circle cx="{x:.1f}" cy="{y:.1f}" r="3" fill="{colour}">{title}</circle>')
    box = f"{-margin} -6 {width + margin + 6} {height + 28}"
    return f'<svg viewBox="{box}" style="max-width:{width + margin}px" role="img">{"".join(parts)}</svg>'


def _side_by_side(pair: SweepPair, comparison: Comparison) -> Iterator[str]:
    """The markup of one sweep from above: in both results, where they differ, and in the truth."""
    colours = page_colours(comparison.classes)
    colours[0] = _PALE
    differs = pair.differs
    reach_m = np.quantile(np.abs(pair.xyz[differs, :2]).max(axis=1), _SHOWN_SHARE)
    reach_m = int(np.clip(np.ceil(reach_m), *_REACH_LIMITS_M))
    marked = np.where(differs[:, None], _DIFFERS, _PALE)
    marked_caption = "Where they differ"
    panels = {"A": colours[pair.a], "B": colours[pair.b]}
    labels = [pair.a, pair.b]
    if pair.truth is not None:
        truth = comparison.scored_as[pair.truth]
        for side, label in zip(SIDES, labels, strict=True):
            marked[differs & (comparison.scored_as[label] == truth)] = _RIGHT[side]
        marked_caption += ": blue if A is right, orange if B is, and otherwise black"
        panels["The truth"] = colours[pair.truth]
        labels.append(pair.truth)
    panels[marked_caption] = marked
    yield f"<h2>Sweep {pair.number}</h2><small>From above, {2 * reach_m} m wide, x to the right.</small><p>"
    for label in filter(None, np.unique(labels).tolist()):
        swatch = f'<i style="background:{_css(colours[label])}"></i>'
        name = escape(comparison.classes.name_of(label))
        yield f'<span style="white-space:nowrap;margin-right:1em">{swatch}{name}</span>'
    yield f'</p><div class=pair style="grid-template-columns:repeat({3 if pair.truth is None else 2},1fr)">'
    for caption, point_colours in panels.items():
        url = _from_above(pair.xyz, point_colours, differs, reach_m)
        yield figure(caption, f'<img src="{url}" alt="{escape(caption)}">')
    yield "</div>"


def _from_above(xyz: Floats, colours: Array, on_top: Bools, reach_m: float) -> str:
    """A picture of coloured points, as a data URL. Those marked `on_top` are drawn last, and else the highest."""
    shown = np.flatnonzero((np.abs(xyz[:, :2]) < reach_m).all(axis=1))
    shown = shown[np.lexsort((xyz[shown, 2], on_top[shown]))]
    cells = _PICTURE_PX // _DOT_PX
    column, row = ((0.5 + xyz[shown, :2] * (1, -1) / (2 * reach_m)) * cells).astype(int).clip(0, cells - 1).T
    canvas = np.full((cells, cells, 3), 255, np.uint8)
    canvas[row, column] = colours[shown]
    bgr = canvas.repeat(_DOT_PX, axis=0).repeat(_DOT_PX, axis=1)[..., ::-1]
    return f"data:image/png;base64,{b64encode(cv2.imencode('.png', bgr)[1].tobytes()).decode()}"


def _css(rgb: Sequence[int] | Array) -> str:
    return "#" + "".join(f"{channel:02x}" for channel in rgb)


def _text(percent: float | None) -> str:
    return "-" if percent is None else f"{percent:.1f}"
