"""The verdict on a camera's calibration, in the words that every command and page uses."""

from collections import Counter, defaultdict
from dataclasses import dataclass
from typing import Any, Literal

Calibration = Literal["right", "wrong", "unknown"]
MISCALIBRATED = (
    "Its calibration looks wrong, so it is left out. Look at `lidar-perception inspect --overlay`, and check its tf, "
    "CameraInfo and clock. To use it as it is, switch camera.check_calibration off."
)
_AXES = ("pitch", "yaw", "roll")
_NAMED_SHARE = 0.3  # A turn about one axis is named if it is at least this share of the largest.
_LEAST_NAMED_DEG = 2
_DECIDING_SHARE = 1 / 3  # Of a recording's sweeps.


@dataclass(frozen=True)
class Verdict:
    """What recent sweeps say of a camera's calibration. `reason` says why it is wrong or unknown."""

    calibration: Calibration
    reason: str = ""
    turn_deg: tuple[float, ...] = (0, 0, 0)  # The pitch, yaw and roll that make a wrong one fit.
    sweeps: int = 0  # How many it rests on.
    misses: bool = False  # The two sensors agree no more than by chance, for which either may be to blame.

    def message(self, camera: str) -> str:
        """The verdict as a sentence or two."""
        if self.calibration == "right":
            return f"Camera {camera}: Its calibration looks right."
        if self.calibration == "wrong":
            return f"Camera {camera}: Its calibration looks wrong: {self.reason}. Check its tf, CameraInfo and clock."
        return f"Camera {camera}: Cannot tell whether its calibration is right. {self.reason}"


def turned(turn_deg: tuple[float, ...], sweeps: int) -> Verdict:
    """The verdict on a camera that fits better after this turn."""
    least_deg = max(_NAMED_SHARE * max(map(abs, turn_deg)), _LEAST_NAMED_DEG)
    angles = [f"{abs(deg):.0f}° in {axis}" for axis, deg in zip(_AXES, turn_deg, strict=True) if abs(deg) >= least_deg]
    return Verdict("wrong", f"turned by about {' and '.join(angles)}, it fits better", turn_deg, sweeps)


class Verdicts:
    """The verdict on each camera over a whole recording."""

    def __init__(self) -> None:
        self._tallies = defaultdict[str, _Tally](_Tally)

    def add(self, camera: str, verdict: Verdict | None) -> None:
        """Count a camera's verdict after the next sweep. It has none while the check is switched off."""
        self._tallies[camera].add(verdict or Verdict("unknown", "The setting camera.check_calibration is off."))

    def content(self) -> list[dict[str, Any]]:
        """Each camera's `name`, `calibration` and `message`, as summaries list them."""
        return [tally.content(camera) for camera, tally in self._tallies.items()]


class _Tally:
    """One camera's verdicts over a recording. Only those that rest on the most sweeps decide."""

    def __init__(self) -> None:
        self._sweeps = 0
        self._counts = Counter[Calibration]()
        self._latest: dict[Calibration, Verdict] = {}

    def add(self, verdict: Verdict) -> None:
        """Count the verdict after the next sweep."""
        if verdict.sweeps > self._sweeps:
            self._sweeps = verdict.sweeps
            self._counts.clear()
        if verdict.sweeps == self._sweeps:
            self._counts[verdict.calibration] += 1
            self._latest[verdict.calibration] = verdict

    def content(self, camera: str) -> dict[str, Any]:
        """The verdict on the whole recording, as a summary lists it."""
        least = _DECIDING_SHARE * self._counts.total()
        in_order: tuple[Calibration, ...] = ("wrong", "right", "unknown")
        verdict = next(self._latest[each] for each in in_order if self._counts[each] >= least)
        message = verdict.message(camera)
        if self._counts["wrong"] and verdict.calibration != "wrong":
            message += f" It looked wrong in {self._counts['wrong']:,} of the sweeps."
        return {"name": camera, "calibration": verdict.calibration, "message": message}
