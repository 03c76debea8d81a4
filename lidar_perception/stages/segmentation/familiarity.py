"""Whether a sweep is like those that the model learned from.

A sweep is unfamiliar if what the network makes of it lies far from the training data, and the network is unsure of it
too. Either alone is common on ordinary streets: the first with a new sensor, and the second with a sparse one.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from pydantic import BaseModel, ConfigDict, PositiveFloat, ValidationError

from lidar_perception.core.arrays import Doubles, Floats
from lidar_perception.core.errors import InputError
from lidar_perception.inference.bundle import Metadata
from lidar_perception.stages.segmentation.planes import RANGE, Z

KEY = "familiar"  # In a bundle's definition of its input.
WARNING = (
    "The scene is unlike the streets that the model learned from, so its classes may be wrong, and `confidence` is "
    "halved. Obstacles are found all the same. For better classes, train on your own data."
)
TRUST = 0.5  # What `confidence` is multiplied by in an unfamiliar sweep.

_VERSION = 1
_SAMPLES = 2000  # About so many returns describe a sweep.
_FEWEST_RETURNS = 100
_USUAL_RANGE_M = 15
_USUAL_HEIGHT_M = 2
_SHRINKAGE = 0.02  # Added to the correlations' diagonal, so that no direction counts without limit.
_LEAST_DEVIATION = 1e-3
_FAMILIAR_SHARE = 0.92  # Of the training scans, which are augmented and so harder than most real ones.
_LEAST_DOUBT = 0.25  # A sweep with less is familiar, however narrow the training data was.
_DECIMALS = 4


class Impression(NamedTuple):
    """What the network makes of a sweep, as means over its returns.

    `features` are the logits, which are linear in the last layer's features, with the range and the height. `doubt` is
    the probability that the network leaves to other classes than its choice.
    """

    features: Doubles
    doubt: float


def impression_of(planes: Floats, logits: Floats) -> Impression | None:
    """The impression from a sweep's planes and the logits of their pixels, or None if it has too few returns."""
    returns = np.flatnonzero(planes[RANGE] > 0)
    if len(returns) < _FEWEST_RETURNS:
        return None
    row, column = np.divmod(returns[:: max(len(returns) // _SAMPLES, 1)], planes.shape[2])
    scores = logits[:, row, column]
    scores -= scores.max(axis=0)
    doubt = 1 - np.mean(1 / np.exp(scores).sum(axis=0))
    means = scores.mean(axis=1, dtype=np.float64)
    range_m, height_m = planes[RANGE, row, column], planes[Z, row, column]
    place = np.mean(range_m / (_USUAL_RANGE_M + range_m)), np.mean(height_m / (_USUAL_HEIGHT_M + np.abs(height_m)))
    return Impression(np.r_[means - means.mean(), place], float(doubt))


class Familiar(BaseModel):
    """The impressions of the training data, as a normal distribution.

    `whitening` takes a difference from `mean` to one whose length is the Mahalanobis distance. `limit` is the product
    of distance and doubt that most of the training data stays below.
    """

    model_config = ConfigDict(frozen=True)

    version: int = _VERSION
    mean: tuple[float, ...]
    whitening: tuple[tuple[float, ...], ...]
    limit: PositiveFloat

    def unfamiliarity(self, impression: Impression) -> float:
        """How unlike the training data a sweep is, from 0. It is unfamiliar above 1."""
        distance = np.linalg.norm(np.array(self.whitening) @ (impression.features - self.mean))
        return float(impression.doubt * min(distance / self.limit, 1 / _LEAST_DOUBT))


def is_unfamiliar(unfamiliarity: float | None) -> bool:
    """Whether a sweep with this figure lies outside what the model knows. One that was not judged does not."""
    return unfamiliarity is not None and unfamiliarity > 1


def fit_familiar(impressions: Sequence[Impression]) -> Familiar:
    """The distribution of the training data's impressions."""
    features = np.array([each.features for each in impressions])
    mean = features.mean(axis=0)
    deviation = features.std(axis=0) + _LEAST_DEVIATION
    correlation = np.cov((features - mean) / deviation, rowvar=False) + _SHRINKAGE * np.eye(len(mean))
    whitening = np.linalg.inv(np.linalg.cholesky(correlation)) / deviation
    distances = np.linalg.norm((features - mean) @ whitening.T, axis=1)
    limit = np.quantile(distances * [each.doubt for each in impressions], _FAMILIAR_SHARE)
    return Familiar(
        mean=mean.round(_DECIMALS).tolist(),
        whitening=whitening.round(_DECIMALS).tolist(),
        limit=max(round(float(limit), _DECIMALS), _LEAST_DEVIATION),
    )


def familiar_of(metadata: Metadata) -> Familiar | None:
    """What a model knows, or None if its bundle does not tell in a form that this release reads."""
    stored = metadata.input.get(KEY)
    if stored is None or (isinstance(stored, dict) and stored.get("version") != _VERSION):
        return None
    damaged = InputError(f"`input.{KEY}` in the model's metadata is damaged. Export the model again.")
    try:
        familiar = Familiar.model_validate(stored)
    except ValidationError as error:
        raise damaged from error
    sizes = {len(familiar.mean), len(familiar.whitening), *map(len, familiar.whitening)}
    if sizes != {len(metadata.classes) + 2}:  # The range and the height come after the logits.
        raise damaged
    return familiar
