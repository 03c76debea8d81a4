"""A simulated front camera: plain colours, sunlight and haze, with the true class of every pixel."""

import numpy as np

from lidar_perception.core.arrays import Bytes, Doubles, Floats
from lidar_perception.core.classes import LEAF_NAMES, Label
from lidar_perception.offline.simulation.drive import Drive
from lidar_perception.offline.simulation.scene import Hits

FRAME = "camera_optical"
SIZE = (640, 224)
PROJECTION = np.array([[360.0, 0, 319.5, 0], [0, 360, 105.5, 0], [0, 0, 1, 0]])
# The optical frame in base_link: behind the windscreen, looking ahead.
MOUNTING: Doubles = np.array([[0, 0, 1, 0.5], [-1, 0, 0, 0], [0, -1, 0, 1.6], [0, 0, 0, 1]], np.float64)

# By class: the usual colour, how far single things stray from it, and how grainy they are.
_LOOKS = {
    Label.ROAD: ((0.5, 0.5, 0.52), 0.0, 0.05),
    Label.SIDEWALK: ((0.62, 0.57, 0.52), 0.04, 0.08),
    Label.PERSON: ((0.55, 0.4, 0.4), 0.3, 0.0),
    Label.RIDER: ((0.55, 0.4, 0.4), 0.3, 0.0),
    Label.SMALL_VEHICLE: ((0.45, 0.45, 0.55), 0.4, 0.0),
    Label.LARGE_VEHICLE: ((0.7, 0.68, 0.62), 0.3, 0.0),
    Label.TWO_WHEELER: ((0.3, 0.25, 0.3), 0.2, 0.0),
    Label.CONSTRUCTION: ((0.8, 0.68, 0.57), 0.1, 0.04),
    Label.POLE: ((0.45, 0.5, 0.53), 0.03, 0.0),
    Label.TRAFFIC_SIGN: ((0.6, 0.3, 0.35), 0.3, 0.0),
    Label.VEGETATION: ((0.2, 0.34, 0.13), 0.05, 0.2),
    Label.TERRAIN: ((0.42, 0.52, 0.22), 0.03, 0.2),
}
_COLOUR = np.zeros((len(LEAF_NAMES), 3), np.float32)
_VARIETY = np.zeros((len(LEAF_NAMES), 1), np.float32)
_GRAIN = np.zeros((len(LEAF_NAMES), 1), np.float32)
for _label, _look in _LOOKS.items():
    _COLOUR[_label], _VARIETY[_label], _GRAIN[_label] = _look
_HORIZON_RGB = np.array([0.85, 0.9, 0.95], np.float32)
_ZENITH_RGB = np.array([0.4, 0.6, 0.95], np.float32)
_TOWARDS_SUN = np.array([-0.45, 0.4, 0.8], np.float32)
_HAZE_M = 500
_SPECKS_PER_M = 10


def photograph(drive: Drive, time_s: float) -> tuple[Bytes, Bytes]:
    """The RGB image at this time, with a global shutter, and its labels."""
    width, height = SIZE
    camera_in_world = drive.route.poses(np.array([time_s]))[0] @ MOUNTING
    position = camera_in_world[:3, 3]
    column, row = np.meshgrid(np.arange(width), np.arange(height))
    pixels = np.stack([column, row, np.ones((height, width))], -1).reshape(-1, 3)
    pixel_to_world = camera_in_world[:3, :3] @ np.linalg.inv(PROJECTION[:, :3])
    rays = (pixels @ pixel_to_world.T).astype(np.float32)
    rays /= np.linalg.norm(rays, axis=1, keepdims=True)
    hits = drive.cast(position, rays, time_s)

    sky = _HORIZON_RGB + (_ZENITH_RGB - _HORIZON_RGB) * np.clip(3 * rays[:, 2:], 0, 1)
    clear = np.exp(-hits.distance_m / _HAZE_M)[:, None]
    places = position.astype(np.float32) + rays * np.minimum(hits.distance_m, _HAZE_M)[:, None]
    colour = clear * _shade(hits, places) + (1 - clear) * sky
    rgb = np.clip(255 * colour, 0, 255).astype(np.uint8)
    return rgb.reshape(height, width, 3), hits.label.reshape(height, width)


def _shade(hits: Hits, places: Floats) -> Floats:
    """The sunlit colour of each surface that was hit, with 1 for white."""
    # The sine of a large multiple serves as a hash. A thing's reflectance is drawn once for it, so that seeds its
    # tint. The grain is seeded by the place, so it stays on the surface while the camera moves.
    reflectance = hits.reflectance[:, None]
    tint = _VARIETY[hits.label] * np.sin(reflectance * np.array([911, 1409, 1877], np.float32))
    speck = np.sin(np.floor(places * _SPECKS_PER_M) @ np.array([[12.99], [78.23], [37.72]], np.float32))
    grain = _GRAIN[hits.label] * np.sin(437 * speck)
    light = 0.6 + 0.5 * np.maximum(hits.normal @ _TOWARDS_SUN, 0)[:, None]
    brightness = np.clip(2.4 * np.sqrt(reflectance) - 0.2, 0.15, 1.3)
    return np.asarray((_COLOUR[hits.label] + tint) * (1 + grain) * light * brightness, np.float32)
