"""The rule that planners rely on, tried on random scenes: what stands above a step is an obstacle, and is not free."""

from dataclasses import dataclass, field
from types import SimpleNamespace
from typing import Literal, cast

import numpy as np

from lidar_perception.core.arrays import Bools
from lidar_perception.offline.simulation.hazards import Cast, HazardScene
from lidar_perception.pipeline import Pipeline
from lidar_perception.stages.health import HealthStage
from lidar_perception.stages.obstacles import FREE, OBSTACLE, Obstacles, ObstacleStage, occupancy_grid
from lidar_perception.stages.preprocess import Preprocessor
from lidar_perception.stages.stixels import SUPPORT, Stixels

FEWEST_HITS = 3
_NOISE_M = 0.05
# The rule must hold whatever the labels say, so most scenes get labels that no network would give, or the true ones.
Labels = Literal["network", "all ground", "true", "at random"]
_LABELS: tuple[Labels, ...] = ("network", "all ground", "true", "all ground", "at random")


@dataclass
class Tally:
    """What a number of scenes showed. Each fault names its scene's seed."""

    scenes: int = 0
    things: int = 0
    ground_points: int = 0
    blocked_ground_points: int = 0
    faults: list[str] = field(default_factory=list)


def try_scenes(seeds: range | list[int], pipeline: Pipeline) -> Tally:
    """Judge the last sweep of each seed's scene. The pipeline labels every fifth."""
    tally = Tally()
    for seed in seeds:
        scene = HazardScene(seed)
        labels = _LABELS[seed % len(_LABELS)]
        last, obstacles = perceive(scene, labels, pipeline)
        is_ground = last.thing < 0
        tally.scenes += 1
        tally.ground_points += int(is_ground.sum())
        tally.blocked_ground_points += int(np.count_nonzero(obstacles.role[is_ground] == OBSTACLE))
        is_free = _lies_in_free_cell(obstacles)
        highest_m = scene.settings.vehicle_height_m - _NOISE_M
        stands = (last.height_m > scene.settings.max_step_m) & (last.height_m < highest_m)
        for thing in np.flatnonzero(np.bincount(last.thing[stands & ~is_ground]) >= FEWEST_HITS):
            hits = np.flatnonzero(stands & (last.thing == thing))
            blocking = np.count_nonzero(obstacles.role[hits] == OBSTACLE)
            free = np.count_nonzero(is_free[hits])
            tally.things += 1
            if not blocking or free:
                tally.faults.append(
                    f"Scene {seed} ({scene.sensor.name}, labels {labels}), thing {thing}: "
                    f"of {len(hits)} hits, {blocking} are obstacles and {free} lie in free cells."
                )
    return tally


def perceive(scene: HazardScene, labels: Labels, pipeline: Pipeline) -> tuple[Cast, Obstacles]:
    """A scene's last sweep, and the obstacles that are found in it after the sweeps before."""
    settings = pipeline.settings.model_copy(update={"obstacles": scene.settings})
    motion = scene.motion()
    casts = [scene.cast(number) for number in range(scene.sweeps)]
    if labels == "network":
        pipeline.settings = settings
        lidar = f"scene {scene.seed}"
        return casts[-1], [pipeline.process(each.sweep, motion, lidar=lidar) for each in casts][-1].obstacles
    preprocessor = Preprocessor(settings)
    prepared = [preprocessor.prepare(each.sweep, motion) for each in casts][-1]
    health = HealthStage(settings).observe(prepared)
    return casts[-1], ObstacleStage().find(prepared, _stixels_for(casts[-1], labels), health)


def _stixels_for(seen: Cast, labels: Labels) -> Stixels:
    """All that the obstacle stage reads of Stixels: one is the ground, and the other an object."""
    is_object = {
        "all ground": np.zeros(len(seen.thing), np.bool_),
        "true": seen.thing >= 0,
        "at random": np.random.default_rng(len(seen.thing)).random(len(seen.thing)) < 0.5,
    }[labels]
    structure = np.array([SUPPORT, 1 - SUPPORT], np.uint8)
    return cast(Stixels, SimpleNamespace(structure=structure, of_point=is_object.astype(np.int32)))


def _lies_in_free_cell(obstacles: Obstacles) -> Bools:
    grid = occupancy_grid(obstacles)
    places = np.nan_to_num(np.array([obstacles.y - grid.corner[1], obstacles.x - grid.corner[0]]), nan=-1)
    row, column = np.floor(places / grid.cell_m).astype(np.intp)
    side = len(grid.cells)
    inside = (row >= 0) & (row < side) & (column >= 0) & (column < side)
    return np.asarray(inside & (grid.cells[row.clip(0, side - 1), column.clip(0, side - 1)] == FREE))
