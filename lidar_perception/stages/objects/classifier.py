"""What a thing's shape says about its class: by a small trained network, or without one by its size."""

import zipfile
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from lidar_perception.core.arrays import Doubles, Floats
from lidar_perception.core.documents import read_document
from lidar_perception.core.errors import InputError
from lidar_perception.core.installation import shipped
from lidar_perception.core.settings import Settings
from lidar_perception.inference.bundle import METADATA_FILE, Bundle, Metadata, refuse_non_commercial
from lidar_perception.kernels.jit import finite_kernel
from lidar_perception.stages.objects import features
from lidar_perception.stages.objects.ballot import LABELS, NOTHING

TASK = "objects"
WEIGHTS_FILE = "weights.npz"
CLASS_NAMES = ("nothing", "person", "rider", "two_wheeler", "small_vehicle", "large_vehicle")
_REMEDY = "Pass a folder that `train-objects` of this version wrote."

# By class from PERSON on: the least and the most that can be seen of its length, width and height.
_SIZES_M = np.array(
    [
        [(0.0, 1.3), (0.0, 0.9), (0.8, 2.2)],
        [(0.9, 2.6), (0.0, 1.1), (1.3, 2.2)],
        [(0.8, 2.6), (0.0, 1.1), (0.6, 1.4)],
        [(0.9, 6.2), (0.0, 2.5), (0.7, 2.6)],
        [(1.8, 45.0), (0.0, 3.4), (2.4, 4.6)],
    ]
)
_SIZE_TOLERANCE_M = 0.15
_LEAST_SIZE_FIT = 0.1  # A size that no example had misleads the network, so it is checked. But a part may be hidden.
_MOST_CLEARANCE_M = 1.2
_ODDS_OF_NOTHING = 0.3  # Beside a class that fits, for a thing that stands free.
_ODDS_PER_NEIGHBOUR = 0.5  # For each cell of something else that touches it, per metre of its length.


class Classifier:
    """A perceptron with rectified hidden layers. Each layer is (inputs + 1, outputs), with the biases last."""

    def __init__(self, layers: Sequence[Floats], bundle: Bundle | None = None) -> None:
        self.layers = [np.ascontiguousarray(layer, np.float32) for layer in layers]
        self.bundle = bundle

    def probabilities(self, rows: Floats) -> Doubles:
        """The probability of each class, for rows of features."""
        values = inputs_of(rows)
        for layer in self.layers[:-1]:
            values = np.maximum(_through(values, layer), 0)
        scores = _through(values, self.layers[-1]).astype(np.float64)
        odds = np.exp(scores - scores.max(axis=1, keepdims=True))
        odds[:, NOTHING + 1 :] *= np.maximum(_size_fits(rows), _LEAST_SIZE_FIT)
        return np.asarray(odds / odds.sum(axis=1, keepdims=True))

    def write_weights(self, folder: Path) -> None:
        """Write the layers into a bundle's folder, as plain arrays."""
        np.savez_compressed(folder / WEIGHTS_FILE, *self.layers)


def inputs_of(rows: Floats) -> Floats:
    """Features as the first layer takes them, on a scale that suits a person and a tram alike."""
    return np.asarray(np.log1p(np.maximum(rows, 0)))


@finite_kernel
def _through(values: Floats, layer: Floats) -> Floats:
    """One layer's outputs. NumPy's product would wake BLAS's threads, which then spin beside the other stages."""
    outputs = np.empty((len(values), layer.shape[1]), np.float32)
    for n in range(len(values)):
        for out in range(layer.shape[1]):
            outputs[n, out] = layer[-1, out]
        for k in range(values.shape[1]):
            value = values[n, k]
            if value:
                for out in range(layer.shape[1]):
                    outputs[n, out] += value * layer[k, out]
    return outputs


def _size_fits(rows: Floats) -> Doubles:
    """From 0 to 1, how well each thing's size fits each class from PERSON on."""
    size_m = rows[:, None, [features.LENGTH, features.WIDTH, features.HEIGHT]]
    too_small_m = _SIZES_M[:, :, 0] - size_m
    too_small_m[:, :, 2] -= rows[:, None, features.BEAM_GAP] / 2  # The top may lie between two beams.
    misfit_m = np.maximum(np.maximum(too_small_m, size_m - _SIZES_M[:, :, 1]), 0).sum(axis=2)
    misfit_m += np.maximum(rows[:, None, features.CLEARANCE] - _MOST_CLEARANCE_M, 0)
    return np.asarray(np.exp(-misfit_m / _SIZE_TOLERANCE_M))


def probabilities_by_size(rows: Floats) -> Doubles:
    """The probability of each class without a model: by whether its size fits, and whether it stands free."""
    touching = rows[:, features.NEIGHBOURS : features.NEIGHBOURS + 2].sum(axis=1)
    odds = np.empty((len(rows), len(LABELS)))
    odds[:, NOTHING] = _ODDS_OF_NOTHING + _ODDS_PER_NEIGHBOUR * touching / (rows[:, features.LENGTH] + 0.5)
    odds[:, NOTHING + 1 :] = _size_fits(rows)
    return np.asarray(odds / odds.sum(axis=1, keepdims=True))


def load_classifier(settings: Settings) -> Classifier | None:
    """The classifier that the settings ask for. It is None if they turn it off, or rule out the shipped one's terms."""
    named = settings.objects.model
    if not settings.objects.classifier:
        return None
    folder = Path(named).expanduser() if named else shipped("models/objects")
    if not (folder / METADATA_FILE).is_file():
        raise InputError(f"{folder} is not a model bundle: it has no {METADATA_FILE}. {_REMEDY}")
    bundle = Bundle(folder, read_document(folder / METADATA_FILE, Metadata))
    metadata = bundle.metadata
    if metadata.task != TASK:
        raise InputError(f"{folder} holds a {metadata.task} model. {_REMEDY}")
    if settings.commercial and named:
        refuse_non_commercial(bundle.origin)
    if settings.commercial and bundle.origin.non_commercial:
        return None
    if metadata.input.get("version") != features.VERSION or metadata.classes != CLASS_NAMES:
        raise InputError(f"{folder} was trained on other features or classes. {_REMEDY}")
    return Classifier(_read_layers(folder / WEIGHTS_FILE), bundle)


def _read_layers(file: Path) -> list[Floats]:
    """The layers in a file of weights, which must lead from the features to the classes."""
    try:
        with np.load(file, allow_pickle=False) as stored:
            layers = [stored[f"arr_{number}"].astype(np.float32) for number in range(len(stored))]
    except (OSError, EOFError, KeyError, TypeError, ValueError, zipfile.BadZipFile) as error:
        raise InputError(f"Cannot read {file}: {error}. {_REMEDY}") from error
    width = features.FEATURES
    for layer in layers:
        fits = layer.ndim == 2 and len(layer) == width + 1 and np.isfinite(layer).all()
        width = layer.shape[1] if fits else -1
    if width != len(CLASS_NAMES):
        raise InputError(f"{file} does not hold the layers of an object classifier. {_REMEDY}")
    return layers
