"""The last pass: a `run` whose results are refined, and which gathers and writes the maps."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from lidar_perception.core.arrays import Bytes
from lidar_perception.core.classes import COLOURS, WITHIN, Label
from lidar_perception.core.settings import Settings
from lidar_perception.offline.mapping.hindsight import Hindsight, Refined
from lidar_perception.offline.mapping.ledger import Ledger, Part
from lidar_perception.offline.mapping.part_map import FILES, IMAGE, PartMap
from lidar_perception.result import Result
from lidar_perception.stages.stixels import SUPPORT, Stixels

PARTS = "parts"
ENTRIES = (*FILES, PARTS)
_FEWEST_SWEEPS = 5  # A shorter part gets no map, unless it is the longest.
_MOST_LISTED = 200


class MapRefinement:
    """Hands `run` the refined results. `settings` are those of the survey, and `export` is a further format."""

    entries: tuple[str, ...] = ENTRIES

    def __init__(self, ledger: Ledger, hindsight: Hindsight, settings: Settings, export: str | None) -> None:
        self.settings = settings
        self._ledger = ledger
        self._hindsight = hindsight
        self._export = export
        self._parts = ledger.parts()
        self._longest = max(self._parts, key=lambda part: (part.sweeps, part.has_pose))
        self._growing: dict[int, PartMap] = {}
        self._colours = COLOURS
        self._sweeps = 0
        self._relabelled = 0
        self._left_out = 0

    def refined(self, result: Result) -> Result:
        """The next sweep's result with the labels, objects and movers of the whole drive."""
        refined = self._hindsight.refined_for(self._sweeps, result.sweep)
        self._sweeps += 1
        self._colours = result.classes.colours
        self._relabelled += int(np.count_nonzero(refined.label != refined.sweep.label))
        self._left_out += int(np.count_nonzero((refined.label > 0) & ~refined.lasts))
        self._gather(refined)
        return replace(
            result,
            label=refined.label,
            confidence=refined.confidence,
            objects=refined.objects,
            stixels=_relabelled(result.stixels, refined.label, refined.sweep.kinds),
            mapped=result.mapped and replace(result.mapped, moving=refined.intrudes),
        )

    def write(self, folder: Path, summary: dict[str, Any]) -> dict[str, Any]:
        """Write each part's map, and return the summary with the entry `map` and its warnings."""
        mapped = [part for part in self._parts if self._folder_of(part) is not None]
        others = [part for part in self._parts if self._folder_of(part) is None][:_MOST_LISTED]
        listed = [self._written(part, folder) for part in sorted(mapped + others, key=lambda part: part.number)]
        figures = {
            "format_version": 1,
            "part_count": len(self._parts),
            "parts": listed,
            "unmapped_sweeps": self._sweeps - sum(part.sweeps for part in mapped),
            "relabelled_points": self._relabelled,
            "points_left_out": self._left_out,
        }
        warnings = [{"message": message, "count": 1} for message in self._warnings(mapped, listed)]
        return summary | {"map": figures, "warnings": warnings + summary["warnings"]}

    def _gather(self, refined: Refined) -> None:
        part = self._parts[refined.sweep.part]
        if self._folder_of(part) is None:
            return
        if part.number not in self._growing:
            self._growing[part.number] = PartMap(self._ledger, part)
        self._growing[part.number].add(refined)
        if refined.sweep.number == part.last_sweep:
            self._growing.pop(part.number).flush()

    def _folder_of(self, part: Part) -> str | None:
        """Where in the result a part's map lies, if it gets one."""
        if part is self._longest:
            return "."
        return f"{PARTS}/{part.number + 1}" if part.sweeps >= _FEWEST_SWEEPS else None

    def _written(self, part: Part, result: Path) -> dict[str, Any]:
        """Write a part's map if it gets one, and return its entry in the summary. Sweeps count from 1 there."""
        folder = self._folder_of(part)
        entry = {
            "folder": folder,
            "frame": part.frame,
            "frame_in_map": [round(value, 9) for value in part.frame_in_map],
            "cause": part.cause,
            "first_sweep": part.first_sweep + 1,
            "last_sweep": part.last_sweep + 1,
            "sweeps": part.sweeps,
        }
        if folder is None:
            return entry
        return entry | PartMap(self._ledger, part).write(result / folder, self._colours, self._export)

    def _warnings(self, mapped: list[Part], listed: list[dict[str, Any]]) -> list[str]:
        warnings = []
        if len(self._parts) > 1:
            cause = next((part.cause for part in self._parts if not part.has_pose), self._parts[1].cause)
            unmapped = self._sweeps - sum(part.sweeps for part in mapped)
            text = f"The map holds {self._longest.sweeps:,} of the {self._sweeps:,} sweeps, "
            text += f"since the others' poses cannot be joined with theirs. {cause}"
            if len(mapped) > 1:
                text += f" Further maps, each in a frame of its own, are in {PARTS}/."
            if unmapped:
                text += f" Stretches of under {_FEWEST_SWEEPS} sweeps get no map, which leaves out {unmapped:,}."
            warnings.append(text)
        if any(entry.get("pixel_m", 0) > 2 * entry.get("voxel_m", 0) for entry in listed):
            warnings.append(f"The drive is too wide for the map's cells, so {IMAGE} has coarser ones. Map less of it.")
        return warnings


def _relabelled(stixels: Stixels, label: Bytes, kinds: Bytes) -> Stixels:
    """The Stixels with the commonest class of their points, unless that contradicts their structure."""
    points = np.flatnonzero((stixels.of_point >= 0) & (label > 0))
    if not len(points):
        return stixels
    classes = int(label.max()) + 1
    votes = np.bincount(stixels.of_point[points] * classes + label[points], minlength=len(stixels) * classes)
    winner = votes.reshape(-1, classes).argmax(axis=1).astype(np.uint8)
    fits = (winner > 0) & (WITHIN[kinds[winner], Label.GROUND] == (stixels.structure == SUPPORT))
    return replace(stixels, label=np.where(fits, winner, stixels.label))
