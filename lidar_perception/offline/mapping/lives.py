"""What a track's whole life says of it."""

from typing import NamedTuple

import numpy as np

from lidar_perception.core.arrays import Array, Floats, Records
from lidar_perception.core.classes import Label

_SIZE_QUANTILE = 0.75  # Most views show too little of a thing, and a few join it with its neighbour.
_LEAST_NAMED_SHARE = 0.25  # With less weight than this on any real class, a mover stays unnamed.
_JUDGED_AFTER_NS = 2_000_000_000  # What has got nowhere in this time does not move, whatever it seemed to do.
_LEAST_WAY_M = 0.6
_LEAST_WAY_LENGTHS = 0.3  # A box's centre slides as more of the thing comes into view.
_EMPTIED_SHARE = 0.3
_FEWEST_EMPTIED_POINTS = 10
_FEWEST_EMPTIED_SIGHTINGS = 3


class Life(NamedTuple):
    """A track's class and size. It `moves` at some time, or it `leaves`, as later sweeps see its place empty."""

    label: int
    confidence: float
    size: Floats
    moves: bool
    leaves: bool


def life_of(sightings: Records) -> Life:
    """The life of the track with these sightings. Those with many points count most."""
    weight = np.sqrt(sightings["points"]) + np.finfo(np.float32).eps
    votes = np.bincount(sightings["label"], weight * sightings["confidence"], minlength=256)
    named = np.where(np.arange(256) == Label.DYNAMIC_OBSTACLE, 0, votes)
    label = int(named.argmax() if named.max() > _LEAST_NAMED_SHARE * votes.sum() else votes.argmax())
    if not votes.any():
        label = int(sightings["label"][-1])
    alike = sightings["label"] == label
    size = np.array([_quantile(side, weight[alike]) for side in sightings["size"][alike].T], np.float32)
    is_emptied = sightings["emptied"] >= np.maximum(_EMPTIED_SHARE, _FEWEST_EMPTIED_POINTS / (sightings["points"] + 1))
    moves = bool(sightings["moving"].any()) and not _stays(sightings, float(size[0]))
    return Life(
        label=label,
        confidence=float(np.average(sightings["confidence"][alike], weights=weight[alike])),
        size=size,
        moves=moves,
        leaves=moves or int(np.count_nonzero(is_emptied)) >= _FEWEST_EMPTIED_SIGHTINGS,
    )


def _quantile(values: Array, weight: Array) -> float:
    order = np.argsort(values)
    reached = np.cumsum(weight[order], dtype=np.float64)
    return float(values[order[np.searchsorted(reached, _SIZE_QUANTILE * reached[-1])]])


def _stays(sightings: Records, length_m: float) -> bool:
    """Whether a track was watched for long, got nowhere, and mostly seemed to stand."""
    if np.ptp(sightings["part"]) or np.ptp(sightings["stamp_ns"]) < _JUDGED_AFTER_NS:
        return False
    if np.count_nonzero(sightings["moving"]) > len(sightings) / 2 or sightings["moving"][-1]:
        return False  # One that sets off in its last sightings has had no time to get anywhere.
    way_m = np.linalg.norm(np.ptp(sightings["centre"][:, :2], axis=0))
    return bool(way_m < max(_LEAST_WAY_M, _LEAST_WAY_LENGTHS * length_m))
