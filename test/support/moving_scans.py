"""Sweeps of a sensor that drives among boxes, and odometry for it."""

from functools import cache

import numpy as np
from clouds import STAMP_NS
from scipy.linalg import expm

from lidar_perception import Settings, Sweep
from lidar_perception.core.motion import Motion
from lidar_perception.stages.odometry import LidarOdometry

SETTINGS = Settings()
FAR = 1e4
GROUND = [((-FAR, -FAR, -3), (FAR, FAR, -1.8))]
TUNNEL = [*GROUND, ((-FAR, 5, -3), (FAR, 6, 5)), ((-FAR, -6, -3), (FAR, -4, 5)), ((-FAR, -6, 4), (FAR, 6, 5))]


def town(seed=0):
    rng = np.random.default_rng(seed)
    corners = np.c_[rng.uniform(-40, 50, 24), rng.uniform(5, 25, 24) * rng.choice([-1.6, 1], 24), np.full(24, -2)]
    return GROUND + [(corner, corner + rng.uniform(2, 6, 3)) for corner in corners]


def pose_at(time_s, speed=15.0, turn=0.3):
    return expm(time_s * np.array([[0, -turn, 0, speed], [turn, 0, 0, 0], [0] * 4, [0] * 4]))


def scan(boxes, index, *, start_s=-0.1, **driving):
    """Rays cast at boxes from a moving sensor: the sweep, and where its points were at the stamp."""
    share = np.arange(360) / 360
    up, around = np.meshgrid(np.radians(np.linspace(-22, 8, 32)), np.pi - 2 * np.pi * share)
    rays = np.stack([np.cos(up) * np.cos(around), np.cos(up) * np.sin(around), np.sin(up)], -1)
    times_s = start_s + share / 10
    poses = np.array([pose_at(index / 10 + time_s, **driving) for time_s in times_s])
    origins = poses[:, None, :3, 3]
    turned = np.einsum("cij,cbj->cbi", poses[:, :3, :3], rays) + 1e-12
    ranges = np.full(up.shape, np.inf)
    for corners in boxes:
        low, high = ((np.array(corner) - origins) / turned for corner in corners)
        near = np.minimum(low, high).max(-1)
        far = np.maximum(low, high).min(-1)
        ranges = np.where((near > 0) & (near < far), np.minimum(ranges, near), ranges)
    hit = ranges < 70
    ranges = np.where(hit, ranges, 0)[..., None] + np.random.default_rng(index).normal(0, 0.02, (*up.shape, 1))
    at_stamp = pose_at(index / 10, **driving)
    truth = ((origins + turned * ranges)[hit] - at_stamp[:3, 3]) @ at_stamp[:3, :3]
    time_s = np.broadcast_to(times_s[:, None], up.shape)[hit]
    return Sweep((rays * ranges)[hit], time_s=time_s, stamp_ns=STAMP_NS + index * 10**8), truth


@cache
def drive(**options):
    return [scan(town(), index, **options) for index in range(3)]


def tracks(sweeps, motion=None, settings=SETTINGS):
    odometry = LidarOdometry()
    return [odometry.track(sweep, motion, settings) for sweep in sweeps]


def twists_of(twist, from_s=-0.3, until_s=0.8):
    motion = Motion("lidar")
    for time_s in np.arange(from_s, until_s, 0.02):
        motion.add_twist("lidar", STAMP_NS + round(time_s * 1e9), twist(time_s))
    return motion


def odometry_of(position, offset_s=0, until_s=0.3):
    motion = Motion("lidar")
    for step in range(-10, round(until_s * 50)):
        stamp_ns = STAMP_NS + step * 2 * 10**7 + offset_s * 10**9
        motion.add_odometry("lidar", stamp_ns, (position(step / 50), 0, 0, 0, 0, 0, 1), (0,) * 6)
    return motion
