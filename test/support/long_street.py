"""An endless street of boxes, seen by a small LiDAR whose clouds carry a class for each point, some of them wrong."""

import numpy as np
from camera_world import LIDAR, pose, stamp

from lidar_perception.core.classes import Label
from lidar_perception.io.bag_writer import BagWriter
from lidar_perception.io.messages import cloud_message, odometry_message, transforms_message

SPEED_M_S = 5.0
WALL_Y_M = 8.0
BLOCK_M = 15.0
# In each block: its class, and its lowest and highest corner.
POLE = Label.POLE, (6.0, 5.0, 0.0), (6.4, 5.4, 5.0)
PARKED = Label.SMALL_VEHICLE, (9.0, -6.5, 0.0), (13.0, -4.7, 1.5)
# Without odometry, the walls have piers, which fix the motion along the street.
PIERS = [(Label.CONSTRUCTION, (x, y, 0.0), (x + 0.6, y + 3.0, 6.0)) for x, y in ((1.5, 5), (10.5, 5), (4.0, -8))]
ONCOMING_Y_M = 2.0, 3.8
NAMES = {label.value: label.name.lower() for label in (Label.ROAD, Label.SMALL_VEHICLE, Label.CONSTRUCTION, Label.POLE)}


def oncoming_x_m(time_s):
    """The rear of a car that passes in the other lane."""
    return 14.0 - 6.0 * time_s


def boxes(time_s, piers):
    here = SPEED_M_S * time_s
    found = [
        (Label.ROAD, (here - 99, -99, -1), (here + 99, 99, 0)),
        (Label.CONSTRUCTION, (here - 99, WALL_Y_M, 0), (here + 99, WALL_Y_M + 1, 6)),
        (Label.CONSTRUCTION, (here - 99, -WALL_Y_M - 1, 0), (here + 99, -WALL_Y_M, 6)),
    ]
    for block in range(int(here // BLOCK_M) - 2, int(here // BLOCK_M) + 3):
        shift = np.array([block * BLOCK_M, 0, 0])
        found += [(label, low + shift, high + shift) for label, low, high in (POLE, PARKED, *PIERS * piers)]
    x = oncoming_x_m(time_s)
    return [*found, (Label.SMALL_VEHICLE, (x, ONCOMING_Y_M[0], 0), (x + 4, ONCOMING_Y_M[1], 1.5))]


def scan(time_s, columns=450, piers=False):
    """The points in the LiDAR's frame, their true classes, and which lie on the oncoming car."""
    azimuth, elevation = np.meshgrid(np.linspace(np.pi, -np.pi, columns, False), np.radians(np.linspace(-25, 5, 24)))
    rays = np.stack([np.cos(elevation) * np.cos(azimuth), np.cos(elevation) * np.sin(azimuth), np.sin(elevation)], -1)
    rays = rays.transpose(1, 0, 2).reshape(-1, 3)
    eye = np.array([SPEED_M_S * time_s, 0, LIDAR[2, 3]])
    labels, lows, highs = map(np.array, zip(*boxes(time_s, piers), strict=True))
    low, high = ((corners[:, None] - eye) / (rays + 1e-12) for corners in (lows, highs))
    enter = np.minimum(low, high).max(-1)
    enter[(enter < 0) | (enter > np.maximum(low, high).min(-1))] = np.inf
    seen = enter.min(axis=0) < 30
    box = enter.argmin(axis=0)
    xyz = rays * np.where(seen, enter.min(axis=0), np.nan)[:, None]
    return xyz.astype(np.float32), (labels[box] * seen).astype(np.uint8), seen & (box == len(labels) - 1)


def write_street(folder, sweeps, *, start_in_odom=None, odometry=True, jump_at=None):
    """Write `drive`, and the class map `classes.yaml`. From the sweep `jump_at` on, the odometry is 40 m off."""
    classes = "".join(f"  - {{name: {name}, values: [{value}]}}\n" for value, name in NAMES.items())
    (folder / "classes.yaml").write_text(f"field: guess\nconfidence_field: sure\nclasses:\n{classes}")
    rng = np.random.default_rng(0)
    with BagWriter(folder / "drive") as bag:
        if odometry:
            bag.write("/tf_static", stamp(-1), transforms_message(0, [("base_link", "lidar", LIDAR)]))
        for number in range(-2, sweeps + 2):
            time_s = number / 10
            place = pose(SPEED_M_S * time_s, 40.0 if jump_at and number >= jump_at else 0.0)
            place = place if start_in_odom is None else start_in_odom @ place
            if odometry:
                twist = np.array([SPEED_M_S, 0, 0, 0, 0, 0])
                bag.write("/odom", stamp(time_s), odometry_message(stamp(time_s), "odom", "base_link", place, twist))
            if number in range(sweeps):
                xyz, label, _ = scan(time_s, piers=not odometry)
                guess = np.where((label == Label.CONSTRUCTION) & (rng.random(len(label)) < 0.2), Label.POLE, label)
                columns = [*xyz.T, guess.astype("u1"), np.where(guess == label, 0.9, 0.6).astype("f4")]
                records = np.asarray(np.rec.fromarrays(columns, names="x,y,z,guess,sure"))
                bag.write("/points", stamp(time_s), cloud_message(records, stamp(time_s), "lidar"))
    (folder / "settings.yaml").write_text("realism: {enabled: false}\nfusion: {temporal: false}\n")
    return folder / "drive"
