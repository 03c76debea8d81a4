"""Pictures for the report: points on camera images, to judge calibration by, and labels from above."""

import json
from base64 import b64encode
from collections.abc import Iterable
from html import escape
from pathlib import Path
from typing import Literal

import cv2
import numpy as np

from lidar_perception.core.arrays import Array, Bytes, Floats
from lidar_perception.core.classes import COLOURS
from lidar_perception.core.errors import InputError
from lidar_perception.io.output_folder import replacing
from lidar_perception.report.html import figure
from lidar_perception.stages.camera.images import decode_image, decode_plane
from lidar_perception.stages.camera.transfer import View

HOW_TO_READ = (
    "First the points by range, red for near: their edges should lie on those of poles and vehicles. A constant shift "
    "means wrong extrinsics, and one that grows in turns a wrong clock. Then its labels; white points got none."
)
_MOST_PARTS = 4
_MOST_OVERLAYS = 12
_LONGEST_NAME = 180  # In hexadecimal digits, so that a camera's name fits into a file's.
_OVERLAY_WIDTH_PX = 1100
_MAP_WIDTH_PX = 800
_MAP_REACH_M = 40
_MANY_POINTS = 7000  # With more, the dots are small.
_SMALL_DOT_PX = 2
_LARGE_DOT_PX = 4
_REDDEST_M = 3
_SHADES_PER_LOG_M = 85
_WHITE = 255
_PALE_GREY = 222
_JPEG_QUALITY = 88


class Overlays:
    """Keeps each camera's first view in each of a few equal parts of the recording, as files in `folder`."""

    def __init__(self, folder: Path, sweeps: int, cameras: int) -> None:
        self._folder = folder
        self._sweeps = max(sweeps, 1)
        self._parts = int(np.clip(_MOST_OVERLAYS // max(cameras, 1), 1, _MOST_PARTS))

    def add(self, number: int, xyz: Floats, views: Iterable[View]) -> None:
        """Draw those views of the sweep of that number whose camera has no overlay yet in this part."""
        part = number * self._parts // self._sweeps
        for view in views:
            camera = view.name.encode().hex()[-_LONGEST_NAME:]
            file = self._folder / f"overlay-{part}-{camera}"
            if not file.exists():
                with replacing(file) as scratch:
                    scratch.write_text(json.dumps({"sweep": number + 1, "camera": view.name, **overlay(view, xyz)}))

    def all(self) -> list[dict[str, str]]:
        """The overlays kept so far, each with its `sweep`, its `camera` and the two pictures of `overlay`."""
        return [json.loads(file.read_text()) for file in sorted(self._folder.glob("overlay-*"))]


def from_above(xyz: Floats, label: Bytes) -> str:
    """A picture of the labelled points from above, as a data URL. x points right, and unlabelled points are pale."""
    canvas = np.full((_MAP_WIDTH_PX, _MAP_WIDTH_PX, 3), _WHITE, np.uint8)
    place = 0.5 + xyz[:, :2] * (1, -1) / (2 * _MAP_REACH_M)
    near = np.flatnonzero((np.abs(place - 0.5) < 0.5).all(axis=1))
    near = near[np.lexsort((xyz[near, 2], label[near] > 0))]  # Labelled and high points are drawn last, on top.
    colours = np.where(label[near, None] > 0, COLOURS[label[near]], _PALE_GREY)
    return _data_url(_dotted(canvas, place[near], colours), "png")


def pictures(caption: str, *urls: str) -> str:
    """The markup of a figure that shows these pictures side by side."""
    images = "".join(f'<img src="{escape(url)}" alt="{escape(caption)}">' for url in urls)
    return figure(caption, f"<div class=pair>{images}</div>")


def overlay(view: View, xyz: Floats) -> dict[str, str]:
    """Two pictures of the points on the camera's image, as data URLs: coloured by `range`, and by their `labels`."""
    index, place = view.projected
    backdrop = _backdrop(view)
    faded = backdrop // 2 + 100
    range_m = np.linalg.norm(xyz[index], axis=1)
    nearness = np.clip(255 - _SHADES_PER_LOG_M * np.log(range_m / _REDDEST_M), 0, 255).astype(np.uint8)
    by_range = cv2.applyColorMap(nearness[:, None], cv2.COLORMAP_TURBO)[:, 0, ::-1]
    by_label = np.where(view.label[:, None] > 0, COLOURS[view.label], _WHITE)
    return {
        "range": _data_url(_dotted(backdrop, place, by_range), "jpeg"),
        "labels": _data_url(_dotted(faded, place, by_label), "jpeg"),
    }


def _backdrop(view: View) -> Array:
    """The camera's image in RGB, at the overlay's width."""
    try:
        plane = decode_plane(view.exposure.picture)
        rgb = cv2.cvtColor(cv2.equalizeHist(plane), cv2.COLOR_GRAY2RGB)  # Spreads a label image's few values.
    except InputError:  # The image has several channels.
        rgb = decode_image(view.exposure.picture)
    lens = view.exposure.lens
    height_px = max(round(_OVERLAY_WIDTH_PX * lens.height / lens.width), _LARGE_DOT_PX)
    return cv2.resize(rgb, (_OVERLAY_WIDTH_PX, height_px), interpolation=cv2.INTER_AREA)


def _dotted(rgb: Array, place: Array, colours: Array) -> Array:
    """A copy of the picture with a square dot at each place, which is given in shares of its width and height."""
    canvas = rgb.copy()
    rows, columns = rgb.shape[:2]
    dot_px = _SMALL_DOT_PX if len(place) > _MANY_POINTS else _LARGE_DOT_PX
    corners = place * (columns, rows) - (dot_px - 1) / 2
    column, row = np.clip(corners, 0, (columns - dot_px, rows - dot_px)).astype(int).T
    for down, right in np.ndindex(dot_px, dot_px):
        canvas[row + down, column + right] = colours
    return canvas


def _data_url(rgb: Array, kind: Literal["jpeg", "png"]) -> str:
    options = [cv2.IMWRITE_JPEG_QUALITY, _JPEG_QUALITY] if kind == "jpeg" else []
    _, encoded = cv2.imencode(f".{kind}", rgb[..., ::-1], options)
    return f"data:image/{kind};base64,{b64encode(encoded.tobytes()).decode()}"
