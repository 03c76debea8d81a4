"""The network that a run starts from: a new one, or an earlier one to fine-tune."""

from pathlib import Path
from typing import Any

import torch

from lidar_perception.core.class_map import ClassMap
from lidar_perception.core.classes import NAMES, PARENT_CLASSES
from lidar_perception.core.errors import InputError
from lidar_perception.inference.bundle import METADATA_FILE, OPEN, Metadata, load_bundle, open_model_folder
from lidar_perception.offline.provenance import inheriting
from lidar_perception.offline.training.segmentation.network import (
    Network,
    ViewFromAbove,
    build_network,
    channels_of,
    split_into_bands,
)
from lidar_perception.offline.training.segmentation.own_classes import read_classes
from lidar_perception.offline.training.segmentation.recipe import Recipe
from lidar_perception.offline.training.segmentation.run_state import load_run
from lidar_perception.offline.training.segmentation.targets import leaf_names
from lidar_perception.offline.training.segmentation.weights import bands_of, load_weights
from lidar_perception.stages.segmentation import above, familiarity, features, pillars
from lidar_perception.stages.segmentation.segmenter import TASK, takes_pillars

_NOTHING = Metadata(task=TASK, classes=(), input={})
_SHARE_FROM_ABOVE = 0.35
_ABOVE = "above."  # How the names of the weights of the view from above begin.
_BACKBONE = "backbone."  # The same for PiLaNet's network on the map.


def starting_point(recipe: Recipe, root: Path, command: str) -> tuple[Network, Metadata]:
    """The network that a recipe starts from, with its metadata.

    A fine-tuned model keeps the credits and the terms of the one that it started from, and every model takes on
    those of the models that labelled its recordings.
    """
    earlier, weights = _earlier(recipe.init, root, pillars.NETWORK if recipe.network == pillars.NETWORK else "lilanet")
    name = recipe.network or str(earlier.input.get("network", "compact"))
    if name != earlier.input.get("network", name):
        raise InputError(
            f"{recipe.init} is a {earlier.input['network']} network, not a {name} one. Leave --network out."
        )
    bands = _bands(recipe, earlier, name)
    classes = read_classes(recipe.classes, root) if recipe.classes else ClassMap(earlier.own_classes)
    if recipe.loss.hierarchy and classes.own:
        raise InputError("The hierarchical loss needs our classes. Leave it out, and run with segmentation.caution.")
    outputs = leaf_names(classes)
    if recipe.loss.hierarchy:
        outputs = (*outputs, *PARENT_CLASSES)

    torch.manual_seed(recipe.seed)
    network = build_network(name, len(channels_of(name)), len(outputs))
    split_into_bands(network, bands_of(earlier))
    sources = _earlier_classes(earlier.classes, outputs, classes)
    _take_over(network, {key: each for key, each in weights.items() if not key.startswith(_ABOVE)}, sources)
    if bands != bands_of(earlier):  # Each band starts from the plain kernel.
        split_into_bands(network, bands)

    input_definition: dict[str, Any] = {
        "version": features.VERSION,
        "channels": [*channels_of(name)],
        "network": name,
        "wrap_columns": network.wrap_columns,
    }
    if bands > 1:
        input_definition["semi_local"] = bands
    if familiarity.KEY in earlier.input and outputs == earlier.classes:
        input_definition[familiarity.KEY] = earlier.input[familiarity.KEY]
    donor = _NOTHING
    if recipe.view_from_above or (recipe.view_from_above is None and above.share_of(earlier)):
        if name == pillars.NETWORK:
            raise InputError("PiLaNet sees the scene from above already. Leave `view_from_above` out.")
        input_definition["share_from_above"] = above.share_of(earlier) or _SHARE_FROM_ABOVE
        network.above = ViewFromAbove(len(outputs))
        if above.share_of(earlier):
            _take_over(network.above, _within(weights, _ABOVE), _in_every_band(sources))
        elif isinstance(recipe.view_from_above, str):
            donor = _start_from_pilanet(network.above, recipe.view_from_above, root)
    of_recipe = (dataset.source for dataset in recipe.train if dataset.source)
    metadata = Metadata(
        task=TASK,
        classes=outputs,
        own_classes=classes.own,
        input=input_definition,
        sensors=earlier.sensors,
        data=tuple(dict.fromkeys([*earlier.data, *donor.data, *of_recipe])),
        terms=" ".join(dict.fromkeys(filter(None, [earlier.terms, donor.terms, recipe.terms]))).strip(),
        command=" && ".join(filter(None, [earlier.command, command])),
    )
    return network, inheriting(metadata, (root / path for dataset in recipe.train for path in dataset.recordings))


def _bands(recipe: Recipe, earlier: Metadata, name: str) -> int:
    """The number of semi-local bands to train with. A plain network can be split, but not split again."""
    before = bands_of(earlier)
    bands = recipe.semi_local or before
    if bands > 1 and name == pillars.NETWORK:
        raise InputError("PiLaNet sees the scene from above, without rows of beams. Leave `semi_local` out.")
    if before not in (1, bands):
        raise InputError(f"{recipe.init} has {before} semi-local bands, not {bands}. Leave `semi_local` out.")
    return bands


def _earlier(init: str | None, root: Path, shipped: str) -> tuple[Metadata, dict[str, torch.Tensor]]:
    """The metadata and weights of a run, of a bundle, or of the `shipped` bundle. Both are empty without `init`."""
    if not init:
        return _NOTHING, {}
    if init == OPEN and not (root / init).exists():
        init = str(open_model_folder())
    if init == "shipped" or (root / init / METADATA_FILE).is_file():
        bundle = load_bundle("" if init == "shipped" else root / init, task=TASK, default=shipped)
        return bundle.metadata, load_weights(bundle.folder)
    state = load_run(root / init)
    return state.metadata, state.kept or state.weights


def _start_from_pilanet(branch: ViewFromAbove, init: str, root: Path) -> Metadata:
    """Give a new view from above the layers that it shares with a PiLaNet, and return that model's metadata."""
    metadata, weights = _earlier(init, root, pillars.NETWORK)
    if not takes_pillars(metadata):
        raise InputError(f"{init} is no PiLaNet. Set `view_from_above` to a PiLaNet, or to true.")
    branch.load_state_dict(_within(weights, _BACKBONE), strict=False)
    return metadata


def _within(weights: dict[str, torch.Tensor], prefix: str) -> dict[str, torch.Tensor]:
    """The weights of one part of a network, by their names within it."""
    return {key.removeprefix(prefix): each for key, each in weights.items() if key.startswith(prefix)}


def _earlier_classes(before: tuple[str, ...], now: tuple[str, ...], classes: ClassMap) -> dict[int, int]:
    """The earlier output that each output starts from: that of its name, or else that of its kind, if there is one."""
    kinds = (NAMES[kind] for kind in classes.kinds[classes.ids_of(now)])
    sources = [name if name in before else kind for name, kind in zip(now, kinds, strict=True)]
    return {row: before.index(source) for row, source in enumerate(sources) if source in before}


def _in_every_band(sources: dict[int, int]) -> dict[int, int]:
    """The same for the view from above, which has an output for each band of each class."""
    bands = len(above.BANDS)
    return {row * bands + band: source * bands + band for row, source in sources.items() for band in range(bands)}


def _take_over(network: torch.nn.Module, weights: dict[str, torch.Tensor], sources: dict[int, int]) -> None:
    """Copy an earlier model's weights. `sources` has the earlier output for each output that has one."""
    state = network.state_dict()
    for key, value in weights.items():
        if key.startswith(("head.", "heads.")):
            state[key][[*sources]] = value[[*sources.values()]].float()
        elif value.shape == state[key].shape:
            state[key].copy_(value)
        else:  # Input channels that the earlier model lacked start without effect.
            state[key].zero_()
            state[key][:, : value.shape[1]] = value
