"""A sweep's objects in hindsight: as their whole lives show them, and also before they were first noticed."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from lidar_perception.core.arrays import Array, Bools, Doubles, Ints, Records
from lidar_perception.core.classes import WITHIN, Label
from lidar_perception.core.poses import applied, inverse
from lidar_perception.offline.mapping.ledger import Ledger
from lidar_perception.offline.mapping.lives import Life, life_of
from lidar_perception.offline.mapping.surveyed import ON_GROUND, PLACED, SIGHTING, Surveyed
from lidar_perception.stages.objects import Objects

_F = np.float32
_LIVES_IN_MEMORY = 4096
_BACK_NS = 1_500_000_000  # A track, and its motion, are carried back for so long at most.
_MOST_SIGHTINGS_AHEAD = 150
_NOTICED_WITHIN_S = 0.35  # Over less, a box's centre says little of the speed.
_LEAST_PACE = 0.4  # The share of its later speed that a thing must have kept up to count as moving already.
_MARGIN_M = 0.3
_FEWEST_POINTS = 5
_LEAST_LIKELY_SHARE = 0.5  # Of the points in a box that is carried back.
_LOOSER_M_S = 1.0  # By this, the deviation of such a box's place grows with time.


class Tracked(NamedTuple):
    """A sweep's objects. `leaving` marks the points on or about those that move or leave at any time."""

    objects: Objects
    leaving: Bools


class Tracks:
    """Refines the objects of a ledger's sweeps, once that has all sightings."""

    def __init__(self, ledger: Ledger) -> None:
        self._ledger = ledger
        self._life = lru_cache(_LIVES_IN_MEMORY)(lambda track: life_of(ledger.sightings(track)))

    def of(self, sweep: Surveyed, emptied: Bools) -> Tracked:
        """The sweep's objects, followed by those that it shows although they were noticed only later."""
        ids = sweep.objects.id.tolist()
        seen = sweep.sightings()
        for entry, track in enumerate(ids):
            seen[entry] = self._refined(track, seen[entry], sweep)
        of_point = sweep.objects.of_point.copy()
        can_move = WITHIN[sweep.kinds, Label.DYNAMIC_OBSTACLE][sweep.label] | emptied
        standing = np.flatnonzero(sweep.marked(PLACED) & ~sweep.marked(ON_GROUND))
        places = sweep.xyz[standing]
        for track in self._ledger.tracks_born_after(sweep, _BACK_NS):
            box = self._carried_back(track, sweep)
            inside = standing[_inside(box, places)]
            own = inside[(of_point[inside] < 0) & can_move[inside]]
            is_taken = len(_inside(box, seen["centre"])) > 0
            if len(own) >= max(_FEWEST_POINTS, _LEAST_LIKELY_SHARE * len(inside)) and not is_taken:
                of_point[own] = len(ids)
                ids.append(track)
                seen = np.append(seen, box)

        leaves = np.array([self._life(track).leaves for track in ids] + [False])
        leaving = leaves[of_point]
        strays = np.flatnonzero(can_move & (of_point < 0) & sweep.marked(PLACED))  # Such as the feet and the wheels.
        for box in seen[leaves[:-1]]:
            leaving[strays[_inside(box, sweep.xyz[strays])]] = True
        return Tracked(_as_objects(seen, ids, of_point, sweep), leaving)

    def _refined(self, track: int, sighting: np.void, sweep: Surveyed) -> np.void:
        """A sighting with its life's class and size, and with the motion that was noticed only later."""
        life = self._life(track)
        refined = _resized(sighting, life, sweep.eye)
        refined["label"] = life.label
        refined["confidence"] = life.confidence
        if not life.moves:
            if sighting["moving"]:
                refined["moving"] = False
                refined["velocity"] = 0
            elif np.isnan(sighting["velocity"][0]) and not life.leaves:
                self._take_velocity(refined, self._ahead(track, sighting, sweep.number), moving=False)
        elif not sighting["moving"]:
            ahead = self._ahead(track, sighting, sweep.number)
            if _is_under_way(sighting, ahead[ahead["moving"]][:1]):
                self._take_velocity(refined, ahead, moving=True)
        return refined

    def _ahead(self, track: int, sighting: np.void, number: int) -> Records:
        """The sightings that soon follow one in the same part."""
        ahead = self._ledger.sightings(track, number + 1, _MOST_SIGHTINGS_AHEAD)
        is_soon = np.abs(ahead["stamp_ns"] - sighting["stamp_ns"]) <= _BACK_NS
        return np.asarray(ahead[is_soon & (ahead["part"] == sighting["part"])])

    @staticmethod
    def _take_velocity(sighting: np.void, ahead: Records, *, moving: bool) -> None:
        """Give a sighting the velocity of the next that is known to move, or to stand."""
        for later in ahead[(ahead["moving"] == moving) & np.isfinite(ahead["velocity"][:, 0])][:1]:
            sighting["velocity"] = later["velocity"]
            sighting["sigma_m_s"] = later["sigma_m_s"]
            sighting["moving"] = moving

    def _carried_back(self, track: int, sweep: Surveyed) -> np.void:
        """A track's first sighting, moved to where it would have been at an earlier sweep."""
        (first,) = self._ledger.sightings(track, most=1)
        box = self._refined(track, first, sweep)
        earlier_s = (first["stamp_ns"] - sweep.stamp_ns) * 1e-9
        if box["moving"]:
            box["centre"] -= np.nan_to_num(box["velocity"]) * earlier_s
        box["sigma_m"] = np.hypot(box["sigma_m"], _LOOSER_M_S * earlier_s)
        return box


def _is_under_way(sighting: np.void, first_moving: Records) -> bool:
    """Whether a thing already moves as it does where that is first noticed, if it soon is."""
    for later in first_moving:
        gap_s = (later["stamp_ns"] - sighting["stamp_ns"]) * 1e-9
        velocity = later["velocity"]
        way = later["centre"] - sighting["centre"]
        return bool(gap_s < _NOTICED_WITHIN_S or way @ velocity > _LEAST_PACE * gap_s * (velocity @ velocity))
    return False


def _resized(sighting: np.void, life: Life, eye: Doubles) -> np.void:
    """A copy with the life's size. The box keeps its bottom, and the sides that face the LiDAR."""
    resized: np.void = np.array([sighting], SIGHTING)[0]
    from_eye = (sighting["centre"] - eye) @ sighting["axes"]
    away = np.sign(from_eye) * (np.abs(from_eye) > sighting["size"] / 2)
    away[2] = 1
    resized["centre"] += sighting["axes"] @ (away * (life.size - sighting["size"]) / 2)
    resized["size"] = life.size
    return resized


def _inside(box: np.void, xyz: Array) -> Array:
    """The numbers of the points that lie in a sighting's box, or close to it."""
    half_m = box["size"] / 2 + _MARGIN_M
    near = np.flatnonzero(np.abs(xyz[:, 0] - box["centre"][0]) < np.linalg.norm(half_m))
    return np.asarray(near[(np.abs((xyz[near] - box["centre"]) @ box["axes"]) < half_m).all(axis=1)])


def _as_objects(seen: Records, ids: list[int], of_point: Ints, sweep: Surveyed) -> Objects:
    """Sightings as objects in the sweep's own frame. Those that were added have the age 0."""
    part_to_cloud = inverse(sweep.cloud_in_part)
    rotation = part_to_cloud[:3, :3]
    return Objects(
        centre=applied(part_to_cloud, seen["centre"]).astype(_F),
        size=seen["size"].copy(),
        axes=(rotation @ seen["axes"]).astype(_F),
        velocity=(seen["velocity"] @ rotation.T).astype(_F),
        label=seen["label"].copy(),
        confidence=seen["confidence"].copy(),
        id=np.array(ids, np.uint32),
        existence=seen["existence"].copy(),
        age_s=np.pad(sweep.objects.age_s, (0, len(ids) - len(sweep.objects))),
        moving=seen["moving"].copy(),
        sigma_m=seen["sigma_m"].copy(),
        sigma_m_s=seen["sigma_m_s"].copy(),
        of_point=of_point,
    )
