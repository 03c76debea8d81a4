"""A cloud's time field as seconds from its stamp. Drivers agree on neither the unit nor the origin."""

import numpy as np

from lidar_perception.core.arrays import Array, Bools, Doubles, Floats

_UNITS_S = (1.0, 1e-3, 1e-6, 1e-9)
_LONGEST_SWEEP_S = 0.6

# The sweep's middle and span are judged on the densest part of a sample. A time beyond the reach of that is a stray.
_SAMPLES = 512
_GOLDEN_RATIO = 0.618034  # Steps of this share of a cloud fall in step with no pattern of beams.
_FEWEST_DISTINCT = 8
_DENSEST_SHARE = 0.4
_REACH_IN_SPANS = 1.2
_LEAST_REACH_S = 0.22

_AT_STAMP_S = 0.003
_TIME_ZONE_STEP_S = 900
_LEAP_SECONDS = 0, 18, -18, 19, -19, 37, -37  # Between UTC, GPS time and TAI.
_OTHER_CLOCK = "The points' times are on another clock than the header's stamp"


def seconds_from_stamp(
    column: Array, valid: Bools, stamp_ns: int, received_ns: int | None = None
) -> tuple[Floats | None, str]:
    """The times, or None if they are constant or senseless, and a warning if they had to be mended."""
    times = column.astype(np.float64).ravel()
    usable = valid & np.isfinite(times)
    seen = times if usable.all() else times[usable]
    if not len(seen):
        return None, ""
    first = seen.min()
    last = seen.max()
    sample = np.sort(_sample(seen))
    if _is_constant(sample):
        return None, ""
    middle, span = _bulk(sample) or ((first + last) / 2, last - first)
    units_s = [unit_s for unit_s in _UNITS_S if span * unit_s <= _LONGEST_SWEEP_S]
    if not units_s:
        return None, ""

    warning = ""
    reach = max(_REACH_IN_SPANS * span, _LEAST_REACH_S / units_s[0])
    if max(last - middle, middle - first) > reach:
        seen = _mended(seen, middle, reach, units_s[0])
        times[usable] = seen
        first = seen.min()
        last = seen.max()
        warning = "Some points' times lie far from the others, and were mended. Check the sensor's clock."

    stamp_s = stamp_ns * 1e-9
    reading = _unit_and_origin((first + last) / 2, units_s, stamp_s)
    if reading:
        unit_s, origin_s = reading
    else:
        unit_s = units_s[0]
        age_s = None if received_ns is None else (received_ns - stamp_ns) * 1e-9
        origin_s, warning = _other_origin(first * unit_s, last * unit_s, stamp_s, age_s)
    times *= unit_s
    times -= origin_s
    times[~usable] = 0
    return times.astype(np.float32), warning


def _sample(seen: Doubles) -> Doubles:
    """Some of the times, from all over the cloud."""
    if len(seen) <= _SAMPLES:
        return seen
    shares = np.arange(_SAMPLES) * _GOLDEN_RATIO % 1
    return seen[(shares * len(seen)).astype(np.intp)]


def _is_constant(sorted_sample: Doubles) -> bool:
    """Whether the times are all the same, but for a fiftieth of strays at either end."""
    strays = len(sorted_sample) // 50
    return bool(sorted_sample[strays] == sorted_sample[-1 - strays])


def _unit_and_origin(middle: float, units_s: list[float], stamp_s: float) -> tuple[float, float] | None:
    """The reading that puts the sweep's middle nearest to the stamp, or None if none puts it near.

    Times count either from the stamp, in the largest unit that fits, or from the epoch, in any.
    """
    epoch_units_s = units_s if stamp_s > 1 else units_s[:1]
    readings = [(units_s[0], 0.0), *((unit_s, stamp_s) for unit_s in epoch_units_s)]

    def miss_s(reading: tuple[float, float]) -> float:
        unit_s, origin_s = reading
        return abs(middle * unit_s - origin_s)

    best = min(readings, key=miss_s)
    return None if miss_s(best) > _LONGEST_SWEEP_S else best


def _bulk(sample: Doubles) -> tuple[float, float] | None:
    """The middle and the span of the times, judged by their densest part, so that strays count for nothing."""
    distinct = np.unique(sample)
    if len(distinct) < _FEWEST_DISTINCT:
        return None
    count = int(_DENSEST_SHARE * len(distinct))
    widths = distinct[count:] - distinct[:-count]
    start = int(widths.argmin())
    return float(distinct[start + count // 2]), float(widths[start] / _DENSEST_SHARE)


def _mended(seen: Doubles, middle: float, reach: float, unit_s: float) -> Doubles:
    """The times with any wrap at the hour, the day, the second or 32 bits undone.

    Any other stray takes its neighbours' time.
    """
    mended = seen.copy()
    stray = np.abs(seen - middle) > reach
    for period, most_wraps in ((3600 / unit_s, 24), (1 / unit_s, 1), (2.0**32, 1)):
        wraps = np.rint((seen - middle) / period)
        unwrapped = seen - wraps * period
        fits = stray & (np.abs(wraps) <= most_wraps) & (np.abs(unwrapped - middle) <= reach)
        if fits.any() and np.ptp(seen[fits]) > 0:  # One repeated value is a placeholder, not a running clock.
            mended[fits] = unwrapped[fits]
            stray &= ~fits
    mended[stray] = np.interp(np.flatnonzero(stray), np.flatnonzero(~stray), mended[~stray])
    return mended


def _other_origin(first_s: float, last_s: float, stamp_s: float, age_s: float | None) -> tuple[float, str]:
    """The stamp on the points' clock, and a warning that says how it was found.

    Clocks that are both set differ by whole seconds. Otherwise the stamp is taken as one end of the sweep.
    """
    ahead_s = round((first_s + last_s) / 2 - stamp_s)
    before_s = stamp_s + ahead_s - first_s
    after_s = last_s - stamp_s - ahead_s
    is_usual_offset = any((ahead_s - leap) % _TIME_ZONE_STEP_S == 0 for leap in _LEAP_SECONDS)
    falls_within = min(before_s, after_s) > -_AT_STAMP_S
    falls_on_an_end = min(abs(before_s), abs(after_s)) < _AT_STAMP_S
    if (is_usual_offset and falls_within) or falls_on_an_end:
        side = "ahead" if ahead_s > 0 else "behind"
        return stamp_s + ahead_s, f"{_OTHER_CLOCK}, {abs(ahead_s):,} s {side}. That offset is taken out."
    remedy = "Set the driver to take both from one clock."
    if age_s is not None and 0 <= age_s < 0.9 * (last_s - first_s):  # No sweep arrives before its end.
        return last_s, f"{_OTHER_CLOCK}, which is taken as the sweep's end. {remedy}"
    return first_s, f"{_OTHER_CLOCK}, which is taken as the sweep's start. {remedy}"
