"""The map stage."""

from dataclasses import dataclass, field, replace

import numpy as np

from lidar_perception.core.arrays import Bools, Ints
from lidar_perception.core.per_lidar import PerLidar
from lidar_perception.core.settings import Settings
from lidar_perception.stages.map.costs import cost_table
from lidar_perception.stages.map.frame import Odometer
from lidar_perception.stages.map.misfit import MisfitError
from lidar_perception.stages.map.observation import Observation, is_in_tf, observe
from lidar_perception.stages.map.rolling import RollingMap
from lidar_perception.stages.map.scan import Forgotten
from lidar_perception.stages.map.snapshot import Mapped, unmapped
from lidar_perception.stages.obstacles import Obstacles, laser_scan
from lidar_perception.stages.odometry import Placement
from lidar_perception.stages.platform import default_costs
from lidar_perception.stages.preprocess import PreparedSweep
from lidar_perception.stages.segmentation import Segmentation

_MOST_MAPS = 4
_MISFIT = "The sweeps do not fit the poses, which may drift. Check the odometry."
_NEW_CELLS = "Its cells have changed with the platform. Set `platform` to avoid this."
_NO_POSE = "The pose is lost."


@dataclass
class _Kept:
    """A map, with the epoch of its poses, the settings that shape it, and the LiDAR that it is published under."""

    rolling: RollingMap
    epoch: int | None
    shape: tuple[float, int]
    lidar: str
    cause: str  # Why it was begun.


@dataclass
class _Lidar:
    """What is remembered of one LiDAR beyond any one map."""

    rolling: RollingMap | None = None  # The map that its last sweep went into.
    sweeps: int = 0  # How many it has given to that.
    obstacles: Obstacles | None = None  # Those of its last sweep.
    odometer: Odometer = field(default_factory=Odometer)
    forgotten: Forgotten = field(default_factory=Forgotten)


class MapStage:
    """Keeps a map for each fixed frame. LiDARs whose poses are in one frame share it, as do the parts of a turn."""

    def __init__(self) -> None:
        self._maps: dict[str, _Kept] = {}
        self._lidars = PerLidar(_Lidar)

    def update(self, prepared: PreparedSweep, obstacles: Obstacles, labels: Segmentation) -> Mapped:
        """Take a sweep into its map. Without a pose, the map holds that sweep alone."""
        settings = prepared.settings
        if not settings.map.enabled:
            return unmapped(len(prepared.sweep))
        seen = observe(prepared, obstacles, labels)
        table = cost_table(settings.map.costs, default_costs(settings), labels.classes)
        kept = self._map_for(seen, prepared.placement, settings)
        try:
            mapped = kept.rolling.add(seen, table)
        except MisfitError:
            kept.cause = _MISFIT
            kept.rolling = RollingMap(seen, settings.map)
            mapped = kept.rolling.add(seen, table)
        mapped = self._with_losses(prepared, seen, mapped, kept)
        return replace(mapped, lidar=kept.lidar, lacks_transform=not is_in_tf(prepared))

    def note_movers(self, prepared: PreparedSweep, mapped: Mapped, of_point: Ints, moves: Bools) -> None:
        """Take each point's object and which objects move, before the next `update`, so that they leave no trail."""
        lidar = self._lidars.peek(prepared.sweep, prepared.lidar)
        if lidar and lidar.rolling and moves.any():
            on_object = np.flatnonzero(of_point >= 0)
            lidar.rolling.note_movers(mapped.cell[on_object[moves[of_point[on_object]]]])

    def forget(self) -> None:
        """Drop every map."""
        self._maps.clear()
        self._lidars.forget()

    def _map_for(self, seen: Observation, placement: Placement | None, settings: Settings) -> _Kept:
        """The map that a sweep continues, or a new one."""
        shape = settings.map.cell_m, settings.map.cells
        lidar, _ = seen.source
        kept = self._maps.pop(seen.frame, None)
        if placement is None:
            cause = _NO_POSE
        elif kept is None or kept.epoch != placement.epoch:
            cause = placement.cause
        else:
            cause = _NEW_CELLS if kept.shape != shape else ""
        if kept is None or cause:
            epoch = placement.epoch if placement else None
            kept = _Kept(RollingMap(seen, settings.map), epoch, shape, kept.lidar if kept else lidar, cause)
        kept.lidar = min(kept.lidar, lidar)  # The first LiDAR's name is empty.
        self._maps[seen.frame] = kept
        if len(self._maps) > _MOST_MAPS:
            del self._maps[next(iter(self._maps))]
        return kept

    def _with_losses(self, prepared: PreparedSweep, seen: Observation, mapped: Mapped, kept: _Kept) -> Mapped:
        """Say so if the LiDAR's earlier sweeps are forgotten, and keep `scan` from clearing what they showed."""
        before = self._lidars.peek(prepared.sweep, prepared.lidar)  # It is another one if time has gone back.
        lidar = self._lidars.of(prepared.sweep, prepared.lidar)
        warnings = []
        if lidar.rolling is not kept.rolling:
            if (before and before.sweeps > 1) or kept.cause == _MISFIT:
                warnings.append(f"The map has forgotten what it held. {kept.cause}")
            if lidar.obstacles is not None and lidar.sweeps > 1:  # A map of one sweep had no memory to lose.
                lidar.forgotten.note_loss(laser_scan(lidar.obstacles))
            lidar.rolling = kept.rolling
            lidar.sweeps = 0
            lidar.odometer = Odometer()
        lidar.sweeps += 1
        lidar.obstacles = seen.obstacles
        way_m = lidar.odometer.advance(seen.level_in_world)
        remembered = None if mapped.remembered is None else lidar.forgotten.applied_to(mapped.remembered, way_m)
        return replace(mapped, remembered=remembered, warnings=tuple(warnings))
