"""Changes that turn one labelled scan into the view of another sensor, in another place.

The order of the random draws is part of what a seed means, so a run that is continued relies on it.
"""

from dataclasses import replace

import numpy as np

from lidar_perception.core.arrays import Bools, Doubles, Floats
from lidar_perception.core.classes import GROUND_LABELS
from lidar_perception.core.sensor_presets import PRESETS
from lidar_perception.offline.training.segmentation.recasting import recast
from lidar_perception.offline.training.segmentation.scan import ALLOWED, Scan, bits
from lidar_perception.stages.segmentation.planes import INTENSITY, RANGE, X, Y, Z

_SECTOR_SWAP_CHANCE = 0.4
_LASER_MIX_BANDS = (2, 6)

# One draw from 0 to 1 chooses how the beams change. It takes the first of these limits that it lies below.
_SAME_BEAMS_BELOW = 0.5
_EVENLY_FEWER_BELOW = 0.65
_FEWER_LOW_BEAMS_BELOW = 0.72
_CROWDED_BELOW = 0.8
_NARROWER_BELOW = 0.93  # Above it, the beams are doubled.
_CROWDED_BEAMS_DEG = [PRESETS[name].row_elevations_deg for name in ("VLP-32C", "VLS-128")]  # Dense at the horizon.
_CROWDED_TILT_DEG = (-3, 1)
_FEWEST_BEAMS_TO_CROWD = 56
_FEWEST_CROWDED_BEAMS = 8

_SAME_HEIGHT_CHANCE = 0.85
_HEIGHT_CHANGE_M = (-1.0, 0.7)
_HEIGHTS_M = (0.5, 2.5)

_KNOWN_STREET_CHANCE = 0.9
_RANGE_NOISE_CHANCE = 0.3
_MOST_RANGE_NOISE_M = 0.02
_SCALES = (0.92, 1.08)
_TILT_SPREAD_RAD = 0.008
_GROUND_SPREAD_M = 0.04
_NO_BODY_CHANCE = 0.6
_BODY_WITHIN_M = 2.7

_NO_INTENSITY_CHANCE = 0.1
_LOG_GAIN_SPREAD = 0.2
_MOST_LOG_GAIN_SPREAD_BY_BEAM = 0.15
_LOG_GAMMA_SPREAD = 0.25

_LOST_RETURNS_CHANCE = 0.35
_MOST_LOST_SHARE = 0.2
_FAILING_BEAM_CHANCE = 0.08
_FAILING_BEAM_LOSS = 0.8

_CLUTTER_CHANCE = 0.06
_CLUTTER_SHARES = (0.02, 0.2)
_NEAREST_CLUTTER_M = 1
_CLUTTER_FALLOFF_M = 4
_CLUTTER_INTENSITY = 0.1  # Of the return that it hides.


def mix(scan: Scan, other: Scan, rng: np.random.Generator) -> None:
    """Either swap a sector, or add what stands in the other scan wherever it is nearer."""
    if rng.random() < _SECTOR_SWAP_CHANCE:
        columns = scan.planes.shape[2]
        cut = rng.integers(columns // 3, 2 * columns // 3)
        scan.planes[..., cut:] = other.planes[..., cut:]
        return
    nearer = (scan.planes[RANGE] == 0) | (other.planes[RANGE] < scan.planes[RANGE])
    stands = other.within(~bits(*GROUND_LABELS))
    np.copyto(scan.planes, other.planes, where=nearer & stands)


def laser_mix(scan: Scan, other: Scan, rng: np.random.Generator) -> None:
    """Take every second of a few bands of beams from the other scan (Kong et al., 2023)."""
    rows = scan.planes.shape[1]
    bands = rng.integers(*_LASER_MIX_BANDS, endpoint=True)
    band_of_row = np.arange(rows) * bands // rows
    taken = (band_of_row + rng.integers(2)) % 2 == 1
    scan.planes[:, taken] = other.planes[:, taken]


def change_beams(scan: Scan, rng: np.random.Generator) -> Scan:
    """The scan as it is, or with fewer beams, unevenly spaced ones, a narrower view or more beams."""
    rows = len(scan.elevations_deg)
    draw = rng.random()
    if draw < _SAME_BEAMS_BELOW or _is_spared(rows, rng):
        return scan
    if draw < _EVENLY_FEWER_BELOW:
        step = 2 if rows <= 32 else int(rng.choice([2, 2, 3, 4]))
        return scan.rows(slice(rng.integers(step), None, step))
    if draw < _FEWER_LOW_BEAMS_BELOW:
        chance_to_stay = np.linspace(1.2, 0.1, rows)  # The highest beams are sure to stay.
        return scan.rows(np.flatnonzero(rng.random(rows) < chance_to_stay))
    if draw < _CROWDED_BELOW and rows >= _FEWEST_BEAMS_TO_CROWD:
        crowded_deg = _crowded_beams(scan.elevations_deg, rng)
        if len(crowded_deg) >= _FEWEST_CROWDED_BEAMS:
            return recast(scan, crowded_deg, scan.height_m)
    if draw < _NARROWER_BELOW or rows > 64:
        upper_rows = int(rng.choice([rows // 2, rows // 2, 3 * rows // 4]))
        return scan.rows(slice(0, upper_rows))
    doubled_deg = np.interp(np.arange(2 * rows - 1) / 2, np.arange(rows), scan.elevations_deg)
    return recast(scan, doubled_deg, scan.height_m)


def _is_spared(rows: int, rng: np.random.Generator) -> bool:
    """Whether a scan keeps its beams after all: always with up to 16 of them, and less often the more it has."""
    if rows <= 16:
        return True
    chance = 0.5 if rows <= 32 else 0.2
    return rng.random() < chance


def _crowded_beams(elevations_deg: Doubles, rng: np.random.Generator) -> Doubles:
    """The elevations of a slightly tilted sensor with uneven beams, as far as they lie within these."""
    table_deg = _CROWDED_BEAMS_DEG[rng.integers(len(_CROWDED_BEAMS_DEG))] + rng.uniform(*_CROWDED_TILT_DEG)
    return np.asarray(table_deg[(table_deg < elevations_deg[0]) & (table_deg > elevations_deg[-1])])


def change_height(scan: Scan, rng: np.random.Generator) -> Scan:
    """The scan as it is or, now and then, as the same beams would see it from another height."""
    if rng.random() < _SAME_HEIGHT_CHANCE:
        return scan
    height_m = np.clip(scan.height_m + rng.uniform(*_HEIGHT_CHANGE_M), *_HEIGHTS_M)
    return recast(scan, scan.elevations_deg, float(height_m))


def disturb(scan: Scan, rng: np.random.Generator) -> Scan:
    """A copy of the scan with another heading, scale, tilt and intensity curve, and with noise and lost returns."""
    column_order = rng.choice([1, -1])
    planes = np.array(scan.planes[..., ::column_order], np.float32, order="C")
    seen = planes[RANGE] > 0
    knows_street = rng.random() < _KNOWN_STREET_CHANCE
    scan = replace(scan, planes=planes, street=scan.street * knows_street)
    scan = scan.turned(rng.uniform(0, 360))
    if rng.random() < _RANGE_NOISE_CHANCE:
        _add_range_noise(planes, scan.height_m, rng)
    planes[:INTENSITY] *= rng.uniform(*_SCALES)
    _misplace_ground(planes, rng)
    if rng.random() < _CLUTTER_CHANCE:
        _add_clutter(planes, scan.height_m, rng)
    if rng.random() < _NO_BODY_CHANCE:  # What is near and unlabelled may be body that the Preprocessor has not found.
        seen &= (planes[RANGE] > _BODY_WITHIN_M) | (planes[ALLOWED] > 0)
    _change_intensity(planes, rng)
    if rng.random() < _LOST_RETURNS_CHANCE:
        seen &= _surviving_returns(seen.shape, rng)
    return replace(scan, planes=planes * seen)


def _add_range_noise(planes: Floats, height_m: float, rng: np.random.Generator) -> None:
    """Move each point along its beam."""
    noise_m = rng.uniform(0, _MOST_RANGE_NOISE_M) * rng.standard_normal(planes.shape[1:], np.float32)
    stretch = 1 + noise_m / np.maximum(planes[RANGE], 1)
    planes[Z] -= height_m
    planes[:INTENSITY] *= stretch
    planes[Z] += height_m


def _misplace_ground(planes: Floats, rng: np.random.Generator) -> None:
    """Tilt and lift the points, as a ground plane that is fitted a little wrongly would."""
    pitch_rad = rng.normal(0, _TILT_SPREAD_RAD)
    roll_rad = rng.normal(0, _TILT_SPREAD_RAD)
    lift_m = rng.normal(0, _GROUND_SPREAD_M)
    planes[Z] += pitch_rad * planes[X] + roll_rad * planes[Y] + lift_m


def _add_clutter(planes: Floats, height_m: float, rng: np.random.Generator) -> None:
    """Add faint returns from the air, as snow and spray give. They have no label."""
    flake_m = _NEAREST_CLUTTER_M + rng.exponential(_CLUTTER_FALLOFF_M, planes.shape[1:]).astype(np.float32)
    has_flake = rng.random(flake_m.shape, np.float32) < rng.uniform(*_CLUTTER_SHARES)
    hit = has_flake & (flake_m < planes[RANGE])
    planes[Z] -= height_m
    planes[:INTENSITY, hit] *= flake_m[hit] / planes[RANGE][hit]
    planes[Z] += height_m
    planes[INTENSITY, hit] *= _CLUTTER_INTENSITY
    planes[ALLOWED:, hit] = 0


def _change_intensity(planes: Floats, rng: np.random.Generator) -> None:
    """Take the intensity away, or give it another curve and each beam a gain of its own."""
    if rng.random() < _NO_INTENSITY_CHANCE:
        planes[INTENSITY] = 1
        return
    log_gain = rng.normal(0, _LOG_GAIN_SPREAD)
    spread_by_beam = rng.uniform(0, _MOST_LOG_GAIN_SPREAD_BY_BEAM)
    gains = np.exp(log_gain + rng.normal(0, spread_by_beam, (planes.shape[1], 1)))
    gamma = float(np.exp(rng.normal(0, _LOG_GAMMA_SPREAD)))
    planes[INTENSITY] = planes[INTENSITY] ** gamma * gains


def _surviving_returns(shape: tuple[int, ...], rng: np.random.Generator) -> Bools:
    """Which pixels keep their return, when some are lost everywhere and most are in a few failing beams."""
    draws = rng.random(shape, np.float32)
    lost_share = rng.uniform(0, _MOST_LOST_SHARE)
    fails = rng.random((shape[0], 1)) < _FAILING_BEAM_CHANCE
    return np.asarray(draws > lost_share + _FAILING_BEAM_LOSS * fails)
