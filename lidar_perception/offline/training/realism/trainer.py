"""From a recipe to a realism bundle."""

import json
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from lidar_perception.core.arrays import Array
from lidar_perception.core.errors import InputError
from lidar_perception.inference.bundle import BUNDLE_FILES, DataCredit, Metadata, write_metadata
from lidar_perception.inference.finishing import finish_bundle
from lidar_perception.io.output_folder import output_folder
from lidar_perception.offline.training.checkpoint import CHECKPOINT_FILE, Checkpoint, load_checkpoint
from lidar_perception.offline.training.export import export_graph
from lidar_perception.offline.training.realism.examples import DataSet
from lidar_perception.offline.training.realism.fitting import Fitting
from lidar_perception.offline.training.realism.recipe import Recipe
from lidar_perception.offline.training.realism.store import prepare
from lidar_perception.stages.realism.grouping import PATCHES, REGION_PATCHES, REGIONS, Grouping
from lidar_perception.stages.realism.inputs import INPUT_DEFINITIONS, PatchInput, network_inputs
from lidar_perception.stages.realism.regions import CATEGORIES

REGIONS_FILE = "regions.npz"
_REMEDY = "Choose another --out, or pass --overwrite."


def train(recipe: Recipe, data: Path, out: Path, *, command: str = "", overwrite: bool = False) -> Metadata:
    """Train, or continue an interrupted run, and write the bundle into `out`."""
    paths = recipe.recordings()
    checkpoint = out / CHECKPOINT_FILE
    with output_folder(out, BUNDLE_FILES, overwrite=overwrite, inputs=[data / path for path in paths]) as folder:
        saved = None
        if checkpoint.exists() and not overwrite:
            saved, recipe = read_checkpoint(checkpoint, recipe)
        sets, held_out = prepare(recipe, data, out / REGIONS_FILE)
        fitting = Fitting(sets, recipe)
        if saved:
            fitting.restore(saved)
        fitting.run(checkpoint)
        fitting.calibrate(held_out)
        metadata = Metadata(
            task="realism",
            classes=CATEGORIES,
            input=dict(INPUT_DEFINITIONS[recipe.patches]),
            sensors=tuple(recipe.real),
            data=recipe.sources or tuple(DataCredit(name=Path(path).name) for path in paths),
            terms=recipe.terms,
            command=command,
            scores=dict(fitting.scores(held_out)),
        )
        samples = list(_samples(sets, recipe.patches))
        export_graph(fitting.network, folder, traced=samples[0], checked=samples[-1], outputs=("logits", "fault"))
        write_metadata(folder, metadata)
        finish_bundle(folder, samples)
    return metadata


def read_checkpoint(path: Path, recipe: Recipe) -> tuple[Checkpoint, Recipe]:
    """The checkpoint of a run with this recipe, and the recipe to go on with.

    A run that the first release began stays on points, the only input that it had.
    """
    saved = load_checkpoint(path, "realism", remedy=_REMEDY)
    began_with = json.loads(saved.recipe)
    if "patches" not in began_with:
        began_with["patches"] = "points"
        recipe = recipe.model_copy(update={"patches": "points"})
    if began_with != recipe.model_dump(mode="json"):
        raise InputError(f"{path} belongs to a run with other options. {_REMEDY}")
    return saved, recipe


def _samples(sets: Sequence[DataSet], kind: PatchInput) -> Iterator[dict[str, Array]]:
    """For each set, the network's inputs for a sweep's worth of its regions."""
    count = PATCHES // REGION_PATCHES
    members = np.arange(count * REGION_PATCHES, dtype=np.int32).reshape(count, -1)
    for each in sets:
        rows = np.linspace(0, len(each.layout) - 1, count).astype(int)
        patches = np.concatenate(each.patches[rows], dtype=np.float32)
        layout = each.layout[rows].astype(np.float32)
        yield network_inputs(Grouping(np.zeros((REGIONS, 3), np.float32), patches, members, layout), kind)
