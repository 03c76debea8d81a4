"""The pages of `realism score` and `realism compare`."""

from collections.abc import Iterator, Mapping, Sequence
from html import escape
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np

from lidar_perception.core.arrays import Array
from lidar_perception.offline.evaluation.realism import BAND_EDGES_M, MAP_SECTOR_DEG, RecordingScore
from lidar_perception.report.html import figure, table, write_page

_RING_PX = 45
_PLOT_WIDTH_PX = 400
_CURVE_HEIGHT_PX = 200
_MOST_CURVE_POINTS = 500
_RGB_BY_SCORE = {0: (213, 94, 0), 0.5: (240, 228, 160), 1: (0, 114, 178)}
_DOMAIN_COLOURS = {"simulated": "#d55e00", "real": "#0072b2"}
_TABLE_TITLES = {
    "scene": "Per sweep",
    "points_percent_by_range": "Points by range, %",
    "realism_by_range": "Realism by range",
    "objects_per_sweep": "Objects per sweep",
    "points_per_object": "Points per object",
    "iou": "IoU of the model against the labels",
}
_SORTED_TABLES = ("objects_per_sweep", "points_per_object")


def write_ranking(path: Path, ranking: Sequence[RecordingScore]) -> None:
    """Write the page of `realism score`: a table of all recordings, and for each where and when it looks unreal."""
    rows = [
        (each.recording, each.sweeps, f"{each.real:.2f}", f"{each.syn:.2f}", f"{each.misc:.2f}") for each in ranking
    ]
    parts = [table(rows, ["Recording", "Sweeps", "Real", "Synthetic", "Misc"])]
    map_caption = "From above, x up. Blue is real, orange is not, and white has no regions."
    for each in ranking:
        where = figure(map_caption, _map(each.real_by_place))
        when = figure("Each sweep's score, from 0 to 1.", _curve(np.array(each.real_by_sweep)))
        parts.append(f"<h2>{escape(each.recording)}</h2><div class=pair>{where}{when}</div>")
    write_page(path, "Realism", parts)


def write_comparison(path: Path, comparison: Mapping[str, Any], embedding: Mapping[str, Array] | None) -> None:
    """Write the page of `realism compare`. `embedding` has each domain's points for the scatter plot."""
    parts = [table((name, comparison[name]["recording"]) for name in _DOMAIN_COLOURS), "<div class=pair>"]
    if embedding:
        caption = "t-SNE of LiLaNet's deepest features, a dot per sector. Orange is simulated, and blue real."
        parts.append(figure(caption, _scatter(embedding)))
    for title, rows in comparison_tables(comparison):
        parts.append(f"<div><h2>{escape(title)}</h2>{table(rows, ['', 'Simulated', 'Real'])}</div>")
    write_page(path, "Simulation against reality", [*parts, "</div>"])


def comparison_tables(comparison: Mapping[str, Any]) -> Iterator[tuple[str, list[tuple[str, Any, Any]]]]:
    """The title and the rows of each table that has any. A row is a name, the simulated value and the real one."""
    for key, title in _TABLE_TITLES.items():
        simulated = comparison["simulated"][key]
        real = comparison["real"][key]
        names = list(simulated | real)
        if key in _SORTED_TABLES:
            names.sort()
        if names:
            yield title, [(name, simulated.get(name), real.get(name)) for name in names]


def _map(real_by_place: Sequence[Sequence[float | None]]) -> str:
    """The scores as seen from above, in SVG: a ring for each band of range, cut into sectors."""
    sectors_deg = list(pairwise(range(-180, 181, MAP_SECTOR_DEG)))
    parts = []
    for band, scores in enumerate(real_by_place):
        for score, (right, left) in zip(scores, sectors_deg, strict=True):
            corners = _on_ring(band, right), _on_ring(band + 1, right), _on_ring(band + 1, left), _on_ring(band, left)
            parts.append(f'<path d="M{"L".join(corners)}Z" fill="{_colour(score)}" stroke="#ccc" stroke-width="0.5"/>')
    for ring, edge_m in enumerate(BAND_EDGES_M, 1):
        parts.append(f'<text x="3" y="{-_RING_PX * ring - 3}">{edge_m} m</text>')
    reach_px = _RING_PX * len(real_by_place) + 5
    return f'<svg viewBox="{-reach_px} {-reach_px} {2 * reach_px} {2 * reach_px}">{"".join(parts)}</svg>'


def _on_ring(ring: int, azimuth_deg: float) -> str:
    """The map's coordinates of an azimuth on a ring, with ahead at the top and left on the left."""
    place = -ring * _RING_PX * np.exp(1j * np.radians(azimuth_deg))
    return f"{place.imag:.1f} {place.real:.1f}"


def _colour(score: float | None) -> str:
    if score is None:
        return "white"
    channels = zip(*_RGB_BY_SCORE.values(), strict=True)
    red, green, blue = (int(np.interp(score, list(_RGB_BY_SCORE), channel)) for channel in channels)
    return f"rgb({red}, {green}, {blue})"


def _curve(scores: Array) -> str:
    """The score of each sweep as a curve of steps, in SVG. A long recording shows each stretch's lowest score."""
    stretches = np.array_split(scores, min(len(scores), _MOST_CURVE_POINTS))
    lows = np.repeat([stretch.min() for stretch in stretches], 2)
    xs = np.linspace(0, _PLOT_WIDTH_PX, len(lows))
    ys = _CURVE_HEIGHT_PX - _CURVE_HEIGHT_PX * lows
    points = " ".join(f"{x:.1f},{y:.1f}" for x, y in zip(xs, ys, strict=True))
    frame = f'<rect width="{_PLOT_WIDTH_PX}" height="{_CURVE_HEIGHT_PX}" fill="none" stroke="#ccc"/>'
    line = f'<polyline points="{points}" fill="none" stroke="#0072b2" stroke-width="2"/>'
    return f'<svg viewBox="-2 -2 {_PLOT_WIDTH_PX + 4} {_CURVE_HEIGHT_PX + 4}">{frame}{line}</svg>'


def _scatter(embedding: Mapping[str, Array]) -> str:
    """Both domains' points in one square plot, in SVG."""
    everything = np.concatenate(list(embedding.values()))
    low = everything.min(axis=0)
    span = np.ptp(everything, axis=0) + 1e-9
    dots = (
        f'<circle cx="{x:.1f}" cy="{y:.1f}" r="3" fill="{_DOMAIN_COLOURS[name]}" opacity="0.6"/>'
        for name, places in embedding.items()
        for x, y in _PLOT_WIDTH_PX * (places - low) / span
    )
    return f'<svg viewBox="-5 -5 {_PLOT_WIDTH_PX + 10} {_PLOT_WIDTH_PX + 10}">{"".join(dots)}</svg>'
