"""Fitting the classifier's perceptron to examples."""

import warnings

import numpy as np

from lidar_perception.core.errors import InputError
from lidar_perception.io.extras import library
from lidar_perception.offline.training.objects.examples import Examples
from lidar_perception.stages.objects.classifier import CLASS_NAMES, Classifier, inputs_of

_HIDDEN = (96, 48)
_WEIGHT_DECAY = 0.03
_BATCH = 256
_RATE = 3e-3
_BALANCE = 0.6  # At 1 every class would be drawn equally often, and at 0 as often as it occurs.
_NOISE = 0.15  # Added to each input, as a share of its deviation.
_LEAST_DEVIATION = 0.02
_MOST_PER_EPOCH = 100_000


def fit(examples: Examples, epochs: int, seed: int) -> Classifier:
    """A classifier for these examples. A class without any is never given."""
    networks = library("sklearn.neural_network", "Training the object classifier")
    counts = np.bincount(examples.of_class, minlength=len(CLASS_NAMES))
    classes = np.flatnonzero(counts)
    if len(classes) < 3:
        found = ", ".join(CLASS_NAMES[each] for each in classes) or "no class"
        raise InputError(f"The recordings have examples only of {found}. Add some with people and with vehicles.")
    inputs = inputs_of(examples.features)
    mean = inputs.mean(axis=0)
    deviation = np.maximum(inputs.std(axis=0), _LEAST_DEVIATION)
    inputs = (inputs - mean) / deviation
    chance = counts[examples.of_class] ** -_BALANCE

    random = np.random.default_rng(seed)
    drawn = max(min(len(inputs), _MOST_PER_EPOCH), _BATCH)
    network = networks.MLPClassifier(
        _HIDDEN, alpha=_WEIGHT_DECAY, batch_size=_BATCH, learning_rate_init=_RATE, random_state=seed
    )
    summed = None
    averaged = range(epochs // 2, epochs)  # The mean of the later epochs' weights errs less than the last ones.
    for epoch in range(epochs):
        rows = random.choice(len(inputs), drawn, p=chance / chance.sum())
        noisy = inputs[rows] + _NOISE * random.standard_normal((drawn, inputs.shape[1]), np.float32)
        with warnings.catch_warnings():
            warnings.filterwarnings("error", "Training interrupted")  # scikit-learn would swallow Ctrl+C.
            network.partial_fit(noisy, examples.of_class[rows], classes=classes)
        if epoch in averaged:
            layers = [np.vstack(pair) for pair in zip(network.coefs_, network.intercepts_, strict=True)]
            summed = layers if summed is None else [a + b for a, b in zip(summed, layers, strict=True)]

    first, *middle, last = (layer / len(averaged) for layer in summed or ())
    first[:-1] /= deviation[:, None]
    first[-1] -= mean @ first[:-1]
    every_class = np.zeros((len(last), len(CLASS_NAMES)), np.float32)
    every_class[-1] = -1e3
    every_class[:, classes] = last
    return Classifier([first, *middle, every_class])
