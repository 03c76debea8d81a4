"""The rule that planners rely on, tried on random scenes: what stands above a step is an obstacle, and is not free."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from types import SimpleNamespace
from typing import Literal, cast

import numpy as np

from lidar_perception.core.arrays import Bools, Doubles
from lidar_perception.offline.simulation.hazards import RANGE_NOISE_M, Cast, HazardScene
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


@dataclass(frozen=True)
class Fault:
    """A thing whose hits above the step are no obstacles at all, or lie in free cells."""

    seed: int
    sensor: str
    thing: int
    hits: int
    blocking: int
    free: int
    likeness: str  # Why the same returns could come from ground that may be driven on, or nothing.

    @property
    def was_avoidable(self) -> bool:
        """Whether the sweep showed enough. No thing has to be called free, but some cannot be told from ground."""
        return bool(self.free or not self.likeness)

    def __str__(self) -> str:
        where = f", {self.likeness}" if self.likeness else ""
        return (
            f"Scene {self.seed} ({self.sensor}), thing {self.thing}{where}: "
            f"of {self.hits} hits, {self.blocking} are obstacles and {self.free} lie in free cells."
        )


@dataclass
class Tally:
    """What a number of scenes showed."""

    scenes: int = 0
    things: int = 0
    ground_points: int = 0
    blocked_ground_points: int = 0
    faults: list[Fault] = field(default_factory=list)

    def add(self, other: "Tally") -> None:
        """Count another tally's scenes too."""
        self.scenes += other.scenes
        self.things += other.things
        self.ground_points += other.ground_points
        self.blocked_ground_points += other.blocked_ground_points
        self.faults += other.faults

    def summary(self) -> str:
        """The totals, in three sentences."""
        missing = [fault for fault in self.faults if not fault.blocking]
        return (
            f"{self.scenes:,} scenes showed {self.things:,} things with {FEWEST_HITS} hits above the step. "
            f"{len(missing)} were no obstacles, of which {sum(not fault.likeness for fault in missing)} differed from "
            f"ground, and {sum(fault.free > 0 for fault in self.faults)} had a hit in a free cell. "
            f"{self.blocked_ground_points / max(self.ground_points, 1):.2%} of the ground's points were obstacles."
        )


def try_scenes(seeds: Iterable[int], pipeline: Pipeline) -> Tally:
    """Judge the last sweep of each seed's scene. The pipeline labels every fifth."""
    tally = Tally()
    for seed in seeds:
        scene = HazardScene(seed)
        tally.add(_judge(scene, *perceive(scene, _LABELS[seed % len(_LABELS)], pipeline)))
    return tally


def _judge(scene: HazardScene, seen: Cast, obstacles: Obstacles) -> Tally:
    is_ground = seen.thing < 0
    blocks = obstacles.role == OBSTACLE
    is_free = _lies_in_free_cell(obstacles)
    highest_m = scene.settings.vehicle_height_m - _NOISE_M
    stands = ~is_ground & (seen.height_m > scene.settings.max_step_m) & (seen.height_m < highest_m)
    things = np.flatnonzero(np.bincount(seen.thing[stands]) >= FEWEST_HITS).tolist()
    tally = Tally(1, len(things), int(is_ground.sum()), int(blocks[is_ground].sum()))
    for thing in things:
        hits = np.flatnonzero(stands & (seen.thing == thing))
        blocking = int(blocks[hits].sum())
        free = int(is_free[hits].sum())
        if not blocking or free:
            likeness = _likeness_to_ground(seen.height_m[hits], seen.ground_z[hits], scene.settings.max_step_m)
            tally.faults.append(Fault(scene.seed, scene.sensor.name, thing, len(hits), blocking, free, likeness))
    return tally


def _likeness_to_ground(height_m: Doubles, ground_z: Doubles, step_m: float) -> str:
    """Why a thing's hits could lie on drivable ground, from their heights and that of the ground below them."""
    if (ground_z < 0).all() and (ground_z + height_m < step_m).all():
        return "behind a crest and no higher than the road before it"
    if height_m.max() < step_m + RANGE_NOISE_M:
        return "higher than the step by less than the sensor's noise"
    return ""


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
    """Stixels that say of each point what these labels would."""
    is_object = {
        "all ground": np.zeros(len(seen.thing), np.bool_),
        "true": seen.thing >= 0,
        "at random": np.random.default_rng(len(seen.thing)).random(len(seen.thing)) < 0.5,
    }[labels]
    return stixels_with(is_object)


def stixels_with(is_object: Bools) -> Stixels:
    """All that the obstacle stage reads of Stixels: one is the ground, and the other an object."""
    structure = np.array([SUPPORT, 1 - SUPPORT], np.uint8)
    return cast(Stixels, SimpleNamespace(structure=structure, of_point=is_object.astype(np.int32)))


def _lies_in_free_cell(obstacles: Obstacles) -> Bools:
    grid = occupancy_grid(obstacles)
    places = np.nan_to_num(np.array([obstacles.y - grid.corner[1], obstacles.x - grid.corner[0]]), nan=-1)
    row, column = np.floor(places / grid.cell_m).astype(np.intp)
    side = len(grid.cells)
    inside = (row >= 0) & (row < side) & (column >= 0) & (column < side)
    return np.asarray(inside & (grid.cells[row.clip(0, side - 1), column.clip(0, side - 1)] == FREE))
