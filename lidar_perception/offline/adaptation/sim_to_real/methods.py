"""Simulated sweeps made more like real ones."""

from collections.abc import Callable
from dataclasses import replace
from typing import Literal

import numpy as np

from lidar_perception.core.arrays import Array
from lidar_perception.core.classes import GROUND_LABELS, WITHIN, Label
from lidar_perception.core.sweep import Sweep
from lidar_perception.offline.adaptation.sim_to_real.structure import Structure, structure_of
from lidar_perception.offline.simulation.faults import FaultInjector, InjectedFault
from lidar_perception.stages.range_image.projection import Projector, RangeImage

Adapter = Callable[[Sweep], Sweep]
Scope = Literal["object", "scene"]
_OWN_INTENSITY = 0.25  # Its weight in a geometric mean. A simulator knows materials that shape and class do not show.
_MOST_SHIFT_M = 0.9
_LEAST_RANGE_RATIO = 0.5  # Of a point's new range to its old one.


def with_noise(deviation_m: float) -> Adapter:
    """An adapter that adds Gaussian noise along the beams."""
    return FaultInjector(InjectedFault(kind="noise", strength=deviation_m))


def with_dropout(share: float) -> Adapter:
    """An adapter that drops this share of the returns at random."""
    return FaultInjector(InjectedFault(kind="blockage", strength=share))


def with_style(scope: Scope, complete: Callable[[Structure], Structure]) -> Adapter:
    """An adapter that thins out people and vehicles, or the whole scene, and completes them in a style (Huch, 2024).

    New points stay on the sweep's own rays. Points that are drawn freely in space hide one another in the range
    image, and leave a third of it empty.
    """
    rng = np.random.default_rng(0)

    def redrawn(sweep: Sweep, image: RangeImage) -> Sweep:
        label = np.zeros(len(sweep), np.uint8) if sweep.label is None else sweep.label
        old = structure_of(sweep, image, label, rng)
        new = complete(old)
        chosen = image.pixel >= 0
        if scope == "object":
            chosen &= WITHIN[label, Label.DYNAMIC_OBSTACLE]
        points = np.flatnonzero(chosen)
        sweep = _with_intensities(sweep, points, new.intensity.flat[image.pixel[points]])
        return along_beams(sweep, image, points, _shift_m(old, new, image), new.lost > 0)

    return on_range_images(redrawn)


def _shift_m(old: Structure, new: Structure, image: RangeImage) -> Array:
    """How far each pixel must move along its beam to swap the old fine structure for the new."""
    shift_m = np.nan_to_num(new.residual_m) - np.nan_to_num(old.residual_m)
    shift_m += (new.beam_offsets_m - old.beam_offsets_m)[:, None]
    relief_m = (new.relief - old.relief) * image.range_m[image.point]
    shift_m += _MOST_SHIFT_M * np.tanh(relief_m / _MOST_SHIFT_M) * np.isin(old.kind, GROUND_LABELS)
    return np.asarray(shift_m.clip(-_MOST_SHIFT_M, _MOST_SHIFT_M))


def _with_intensities(sweep: Sweep, points: Array, relative: Array) -> Sweep:
    """The sweep with these points' intensities blended with new `relative` ones, if both are known."""
    if sweep.intensity is None or not np.isfinite(relative).all():
        return sweep
    intensity = sweep.intensity.copy()
    mean = np.nan_to_num(intensity[sweep.valid], posinf=0, neginf=0).mean()
    own = intensity[points].clip(0)
    drawn = abs(mean) * relative
    intensity[points] = own**_OWN_INTENSITY * drawn ** (1 - _OWN_INTENSITY)
    return replace(sweep, intensity=intensity)


def on_range_images(change: Callable[[Sweep, RangeImage], Sweep]) -> Adapter:
    """An adapter that calls `change` with each sweep and its range image. A sweep without a return stays as it is."""
    projector = Projector()

    def changed(sweep: Sweep) -> Sweep:
        if not sweep.valid.any():
            return sweep
        image = projector.project(sweep)
        return change(sweep, image) if (image.point >= 0).any() else sweep

    return changed


def along_beams(sweep: Sweep, image: RangeImage, points: Array, shift_m: Array, lost: Array) -> Sweep:
    """Move these points by their pixel's `shift_m`. Those in a `lost` pixel become no-returns, without a label."""
    pixel = image.pixel[points]
    range_ratio = np.maximum(1 + shift_m.flat[pixel] / image.range_m[points], _LEAST_RANGE_RATIO)
    xyz = sweep.xyz.copy()
    xyz[points] *= range_ratio[:, None]
    xyz[points[lost.flat[pixel]]] = np.nan
    newly_lost = sweep.valid & ~np.isfinite(xyz[:, 0])
    label = None if sweep.label is None else sweep.label * ~newly_lost
    return replace(sweep, xyz=xyz, label=label)
