"""Pictures for pages: points on camera images, by range or by label, and labels from above."""

from base64 import b64encode
from html import escape
from typing import Literal

import cv2
import numpy as np

from lidar_perception.core.arrays import Array, Bytes, Floats
from lidar_perception.core.class_map import OUR_CLASSES
from lidar_perception.core.errors import InputError
from lidar_perception.report.colours import page_colours
from lidar_perception.report.html import figure
from lidar_perception.stages.camera.images import decode_image, decode_plane
from lidar_perception.stages.camera.transfer import View

HOW_TO_READ = (
    "The points are coloured by range, red for near. Their edges should lie on those of poles and vehicles. A constant "
    "shift means wrong extrinsics, and one that grows in turns a wrong clock."
)
_COLOURS = page_colours(OUR_CLASSES)
_OVERLAY_WIDTH_PX = 1500
_MAP_WIDTH_PX = 800
_MAP_REACH_M = 40
_MANY_POINTS = 7000  # With more, the dots are small.
_SMALL_DOT_PX = 3
_LARGE_DOT_PX = 5
_FINE_DOT_PX = 2
_REDDEST_M = 3
_SHADES_PER_LOG_M = 85
_WHITE = 255
_DARKEST_GREY = 90
_PALE_GREY = 222
_JPEG_QUALITY = 88


def from_above(xyz: Floats, label: Bytes, width_px: int = _MAP_WIDTH_PX) -> str:
    """A picture of the labelled points from above, as a data URL. x points right, and unlabelled points are pale."""
    canvas = np.full((width_px, width_px, 3), _WHITE, np.uint8)
    place = 0.5 + xyz[:, :2] * (1, -1) / (2 * _MAP_REACH_M)
    near = np.flatnonzero((np.abs(place - 0.5) < 0.5).all(axis=1))
    near = near[np.lexsort((xyz[near, 2], label[near] > 0))]  # Labelled and high points are drawn last, on top.
    colours = np.where(label[near, None] > 0, _COLOURS[label[near]], _PALE_GREY)
    dot_px = _FINE_DOT_PX if len(near) > _MANY_POINTS else _SMALL_DOT_PX
    return _data_url(_dotted(canvas, place[near], colours, dot_px), "png")


def pictures(caption: str, *urls: str) -> str:
    """The markup of a figure that shows these pictures side by side."""
    images = "".join(f'<img src="{escape(url)}" alt="{escape(caption)}">' for url in urls)
    return figure(caption, f"<div class=pair>{images}</div>")


def backdrop_of(view: View) -> Array:
    """The camera's image in RGB, at the overlays' width."""
    try:
        plane = decode_plane(view.exposure.picture)
        rgb = cv2.cvtColor(cv2.equalizeHist(plane), cv2.COLOR_GRAY2RGB)  # Spreads a label image's few values.
    except InputError:  # The image has several channels.
        rgb = decode_image(view.exposure.picture)
    lens = view.exposure.lens
    height_px = max(round(_OVERLAY_WIDTH_PX * lens.height / lens.width), _LARGE_DOT_PX)
    return cv2.resize(rgb, (_OVERLAY_WIDTH_PX, height_px), interpolation=cv2.INTER_AREA)


def by_range(backdrop: Array, place: Floats, xyz: Floats) -> str:
    """The points `xyz` at their places in an image, coloured by their range, as a data URL."""
    range_m = np.linalg.norm(xyz, axis=1)
    nearness = np.clip(255 - _SHADES_PER_LOG_M * np.log(range_m / _REDDEST_M), 0, 255).astype(np.uint8)
    palette = cv2.applyColorMap(np.arange(256, dtype=np.uint8)[:, None], cv2.COLORMAP_TURBO)[:, 0, ::-1]
    return _data_url(_dotted(backdrop, place, palette[nearness], _dot_px(place)), "jpeg")


def by_label(backdrop: Array, place: Floats, label: Bytes) -> str:
    """The points at their places in a grey image, in their labels' colours, as a data URL. The others are white."""
    has_label = label > 0
    grey = cv2.cvtColor(cv2.cvtColor(backdrop, cv2.COLOR_RGB2GRAY), cv2.COLOR_GRAY2RGB)
    faded = _dotted(grey // 2 + _DARKEST_GREY, place[~has_label], np.array(_WHITE), _dot_px(place) - 1)
    return _data_url(_dotted(faded, place[has_label], _COLOURS[label[has_label]], _dot_px(place)), "jpeg")


def _dot_px(place: Floats) -> int:
    return _SMALL_DOT_PX if len(place) > _MANY_POINTS else _LARGE_DOT_PX


def _dotted(rgb: Array, place: Array, colours: Array, dot_px: int) -> Array:
    """A copy of the picture with a square dot at each place, which is given in shares of its width and height."""
    canvas = rgb.copy()
    rows, columns = rgb.shape[:2]
    corners = place * (columns, rows) - (dot_px - 1) / 2
    column, row = np.clip(corners, 0, (columns - dot_px, rows - dot_px)).astype(int).T
    for down, right in np.ndindex(dot_px, dot_px):
        canvas[row + down, column + right] = colours
    return canvas


def _data_url(rgb: Array, kind: Literal["jpeg", "png"]) -> str:
    options: list[int] = []
    if kind == "jpeg":  # Small dots keep their colour only if that is stored at full resolution.
        options += cv2.IMWRITE_JPEG_QUALITY, _JPEG_QUALITY
        options += cv2.IMWRITE_JPEG_SAMPLING_FACTOR, cv2.IMWRITE_JPEG_SAMPLING_FACTOR_444
    _, encoded = cv2.imencode(f".{kind}", rgb[..., ::-1], options)
    return f"data:image/{kind};base64,{b64encode(encoded.tobytes()).decode()}"
