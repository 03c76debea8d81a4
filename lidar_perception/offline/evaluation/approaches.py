"""The map's rule, tried on random scenes: a hazard that was once seen is lethal and ends `scan`, also out of sight."""

from collections.abc import Iterable
from types import SimpleNamespace
from typing import NamedTuple, cast

import numpy as np

from lidar_perception.core.arrays import Array, Doubles
from lidar_perception.core.class_map import OUR_CLASSES
from lidar_perception.core.classes import Label
from lidar_perception.core.poses import applied, inverse
from lidar_perception.core.settings import Settings
from lidar_perception.offline.evaluation.hazards import FEWEST_HITS, stixels_with
from lidar_perception.offline.simulation.approaches import SWEEPS, Approach, Seen
from lidar_perception.stages.health import HealthStage
from lidar_perception.stages.map import LETHAL, Map, Mapped, MapStage, with_memory
from lidar_perception.stages.obstacles import Obstacles, ObstacleStage, laser_scan
from lidar_perception.stages.platform import PlatformStage
from lidar_perception.stages.preprocess import Preprocessor
from lidar_perception.stages.segmentation import Segmentation

_MARGIN_M = 0.04  # By which a return must lie over a step from the road, to count as having shown the hazard.
_SHOWN_WITHIN_M = 20.0
_NEAR_SIDE_M = -0.6, 1.0  # A lethal cell is wanted between these distances from the hazard's near side.
_ROAD_BEFORE_M = -3.0, -1.5


class Outcome(NamedTuple):
    """Whether any sweep showed the scene's hazard, and what was wrong after the last."""

    was_shown: bool
    fault: str


def try_approaches(seeds: Iterable[int]) -> list[Outcome]:
    """Judge each seed's scene. Every other one has true labels, and the rest call everything road."""
    return [_judge(Approach(seed)) for seed in seeds]


def _judge(scene: Approach) -> Outcome:
    casts = [scene.cast(number) for number in range(SWEEPS)]
    obstacles, mapped = drive_through(scene, casts)
    assert mapped.map is not None
    assert mapped.remembered is not None
    was_shown = any(_shows_hazard(scene, seen, number) for number, seen in enumerate(casts))
    scan = with_memory(laser_scan(obstacles), mapped.remembered)
    ahead_m = scan[len(scan) // 2]
    faults = []
    if was_shown and LETHAL not in _along_lane(mapped.map, *_NEAR_SIDE_M):
        faults.append("it is not lethal")
    if was_shown and not ahead_m < _NEAR_SIDE_M[1] - scene.x_m(SWEEPS - 1):
        faults.append(f"scan reads {ahead_m:.1f} m through it")
    if scene.kind != "hidden thing" and LETHAL in _along_lane(mapped.map, *_ROAD_BEFORE_M):
        faults.append("the road before it is lethal")
    name = (
        f"Approach {scene.seed} ({scene.sensor.name} at {scene.height_m:.1f} m), {scene.kind} of {scene.size_m:.2f} m"
    )
    return Outcome(was_shown, f"{name}: {' and '.join(faults)}." if faults else "")


def drive_through(scene: Approach, casts: list[Seen]) -> tuple[Obstacles, Mapped]:
    """The obstacles and the map after a scene's sweeps."""
    settings = Settings(obstacles=scene.settings)
    motion = scene.motion()
    preprocessor = Preprocessor(settings)
    platform = PlatformStage()
    health = HealthStage(settings)
    finder = ObstacleStage()
    maps = MapStage()
    for seen in casts:
        prepared = platform.apply(preprocessor.prepare(seen.sweep, motion))
        is_object = np.asarray(seen.sweep.label != Label.ROAD) & bool(scene.seed % 2)
        label = np.where(is_object, Label.CONSTRUCTION, Label.ROAD).astype(np.uint8)
        labels = SimpleNamespace(label=label, confidence=np.ones(len(label), np.float32), classes=OUR_CLASSES)
        obstacles = finder.find(prepared, stixels_with(is_object), health.observe(prepared))
        mapped = maps.update(prepared, obstacles, cast(Segmentation, labels))
    return obstacles, mapped


def _shows_hazard(scene: Approach, seen: Seen, number: int) -> bool:
    """Whether a sweep has returns in the lane, at or beyond the hazard, that lie over a step from the road."""
    is_near = (seen.past_m > -0.01) & (seen.past_m - scene.x_m(number) < _SHOWN_WITHIN_M)
    return bool(np.sum(is_near & (np.abs(seen.rise_m) > scene.settings.max_step_m + _MARGIN_M)) >= FEWEST_HITS)


def _along_lane(kept: Map, from_m: float, to_m: float) -> Array:
    """The cells along the vehicle's track."""
    x = np.arange(from_m, to_m, kept.cell_m / 2)
    places: Doubles = np.column_stack([x, np.full(len(x), 0.01), np.zeros(len(x))])
    column, row, _ = np.floor(applied(inverse(kept.corner_in_frame), places) / kept.cell_m).astype(np.intp).T
    return np.asarray(kept.cells[row, column])
