"""How closely one network's outputs follow another's."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from lidar_perception.core.arrays import Array


class _Tolerance(NamedTuple):
    """What rounding alone can explain."""

    largest_error: float
    least_equal_labels: float


_TOLERANCES = {
    "fp32": _Tolerance(0.005, 0.99),
    "fp16": _Tolerance(0.03, 0.95),
    "bf16": _Tolerance(0.08, 0.9),
    "int8": _Tolerance(0.2, 0.8),
}


@dataclass(frozen=True)
class Agreement:
    """How well the worst of a network's outputs follows its reference.

    `error` is the RMS difference over the reference's RMS, and `equal_labels` is a share from 0 to 1.
    """

    error: float
    equal_labels: float

    def suits(self, precision: str) -> bool:
        """Whether rounding to this precision explains the difference."""
        tolerance = _TOLERANCES[precision]
        return self.error <= tolerance.largest_error and self.equal_labels >= tolerance.least_equal_labels

    def __str__(self) -> str:
        if not np.isfinite(self.error):
            return "NaN, infinite or misshapen output"
        return f"{self.equal_labels:.2%} equal labels, {self.error:.2%} error"


def labels_of(output: Array, classes: int) -> Array | None:
    """The labels that an output holds or implies, if any."""
    if output.dtype.kind != "f":
        return output
    for axis in (1, -1):
        if output.ndim > 1 and output.shape[axis] == classes:
            return np.asarray(output.argmax(axis))
    return None


def compare(outputs: Mapping[str, Array], reference: Mapping[str, Array], classes: int) -> Agreement:
    """The agreement of outputs with the reference's. A missing, misshapen or non-finite one has an infinite error."""
    error = 0.0
    equal_labels = 1.0
    for name, expected in reference.items():
        found = outputs.get(name)
        if found is None or found.shape != expected.shape or not np.isfinite([found, expected]).all():
            return Agreement(np.inf, 0.0)
        if expected.dtype.kind == "f":
            error = max(error, _rms(found - expected) / max(_rms(expected), 1e-6))
        labels = labels_of(expected, classes)
        if labels is not None:
            equal_labels = min(equal_labels, float(np.mean(labels_of(found, classes) == labels)))
    return Agreement(error, equal_labels)


def _rms(values: Array) -> float:
    return float(np.sqrt(np.mean(np.square(values, dtype=np.float64))))
