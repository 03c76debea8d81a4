"""Several parts of a turn as one sweep."""

from dataclasses import dataclass, field

import numpy as np

from lidar_perception.core.arrays import Array
from lidar_perception.core.sweep import Sweep

LONGEST_TURN_NS = 250_000_000  # The slowest LiDARs turn five times a second.


@dataclass(frozen=True, eq=False)
class JoinedSweep(Sweep):
    """Several parts as one sweep, which ends with the points of the newest."""

    newest: Sweep = field(kw_only=True)


def joined_sweep(parts: list[Sweep]) -> Sweep:
    """The parts as one sweep at the last one's stamp. A part without times counts as measured at its own stamp."""
    newest = parts[-1]

    def column(columns: list[Array | None]) -> Array | None:
        present = [each.ravel() for each in columns if each is not None]
        return np.concatenate(present) if len(present) == len(parts) else None

    times_s = [
        (np.zeros(len(part)) if part.time_s is None else part.time_s) + (part.stamp_ns - newest.stamp_ns) * 1e-9
        for part in parts
    ]
    fields = {name: column([part.fields.get(name) for part in parts]) for name in newest.fields}
    return JoinedSweep(
        np.concatenate([part.xyz for part in parts]),
        column([part.intensity for part in parts]),
        ring=column([part.ring for part in parts]),
        time_s=np.concatenate(times_s, dtype=np.float32),
        stamp_ns=newest.stamp_ns,
        frame_id=newest.frame_id,
        fields={name: values for name, values in fields.items() if values is not None},
        warnings=newest.warnings,
        newest=newest,
    )
