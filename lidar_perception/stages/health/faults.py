"""A sustained fault, in words."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from lidar_perception.core.arrays import Bools, Doubles
from lidar_perception.stages.health.readings import SECTOR_DEG, SECTORS

_ALL_ROUND_DEG = (-180, 180)
_MOST_BEAMS_NAMED = 8
_NAME_AND_REMEDY = {
    "noise": ("Range noise", "Clean the window, and check the sensor's mounting and temperature."),
    "spray": ("Spray, fog or dust", "Expect false points near the vehicle, and less range."),
    "blockage": (
        "Blocked or dirty view",
        "Clean the window. If the vehicle or the driver's settings hide this sector, run `health calibrate`.",
    ),
}


@dataclass(frozen=True)
class Fault:
    """A fault of the LiDAR that has lasted, with a message that names its remedy."""

    kind: str  # "noise", "spray", "snowfall", "blockage" or "dead_beams".
    sector_deg: tuple[int, int]  # It runs left from the first azimuth to the second.
    message: str


SNOWFALL = Fault("snowfall", _ALL_ROUND_DEG, "Snowfall. Expect less range, and some flakes among the obstacles.")


def sector_faults(kind: str, faulty: Bools) -> Iterator[Fault]:
    """A fault of this kind for each stretch of neighbouring faulty sectors."""
    name, remedy = _NAME_AND_REMEDY[kind]
    if faulty.all():
        yield Fault(kind, _ALL_ROUND_DEG, f"{name} all round. {remedy}")
    begins_stretch = faulty & ~np.roll(faulty, 1)
    for first in np.flatnonzero(begins_stretch).tolist():
        length = int(np.argmin(np.roll(faulty, -first)))
        last = (first + length - 1) % SECTORS
        start_deg = first * SECTOR_DEG - 180
        stop_deg = (last + 1) * SECTOR_DEG - 180
        yield Fault(kind, (start_deg, stop_deg), f"{name} from {start_deg}° to {stop_deg}° of azimuth. {remedy}")


def beam_fault(dead: Bools, elevations_deg: Doubles | None) -> Fault:
    """One fault for all dead beams. It names their elevations, if these are known."""
    beams = f"{dead.sum()} beam(s)"
    if elevations_deg is not None:
        beams += " at " + ", ".join(f"{each:.1f}°" for each in elevations_deg[dead][:_MOST_BEAMS_NAMED])
        if dead.sum() > _MOST_BEAMS_NAMED:
            beams += " and more"
    remedy = "Have the sensor checked. If the driver turns these off, run `health calibrate`."
    return Fault("dead_beams", _ALL_ROUND_DEG, f"No returns from {beams}. {remedy}")
