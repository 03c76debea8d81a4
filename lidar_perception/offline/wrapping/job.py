"""From an ONNX file and its project's two YAML files to a bundle."""

import logging
from collections.abc import Mapping
from contextlib import closing
from pathlib import Path

import numpy as np

from lidar_perception.core.arrays import Floats
from lidar_perception.core.documents import read_document
from lidar_perception.core.errors import InputError
from lidar_perception.core.sensor_presets import PRESETS
from lidar_perception.inference.bundle import BUNDLE_FILES, GRAPH_FILE, Metadata, write_metadata
from lidar_perception.inference.cpu import CpuNetwork
from lidar_perception.inference.finishing import finish_bundle
from lidar_perception.io.output_folder import output_folder
from lidar_perception.kernels.jit import default_threads
from lidar_perception.offline.simulation.drive import simulate_sweeps
from lidar_perception.offline.wrapping.configs import DataConfig, classes_by_output, read_input
from lidar_perception.offline.wrapping.graph import read_foreign_graph
from lidar_perception.stages.segmentation.foreign.projection import RangeNetInput, network_input, project
from lidar_perception.stages.segmentation.foreign.rangenet import INPUT, OUTPUT
from lidar_perception.stages.segmentation.segmenter import TASK

_ASSUMED_TERMS = "It has SemanticKITTI's classes, so its terms are taken to be non-commercial like that data set's."
_SUM_TOLERANCE = 0.01  # Of a pixel's probabilities.
_log = logging.getLogger(__name__)


def wrap(
    graph: Path,
    architecture: Path,
    data: Path,
    out: Path,
    *,
    kinds: Mapping[str, str],
    terms: str | None = None,
    command: str = "",
    overwrite: bool = False,
) -> Metadata:
    """Write the bundle, and return its metadata. `kinds` has the kinds of classes whose names we do not know."""
    definition = read_input(architecture)
    config = read_document(data, DataConfig)
    classes = classes_by_output(config, kinds, data)
    outputs = len(config.learning_map_inv)
    model = read_foreign_graph(graph, definition, outputs)
    if terms is None:
        terms = _ASSUMED_TERMS if config.is_semantic_kitti else ""
    with output_folder(out, BUNDLE_FILES, overwrite=overwrite, inputs=[graph]) as folder:
        (folder / GRAPH_FILE).write_bytes(model.SerializeToString())
        sample = _simulated_input(definition)
        scores = _trial(folder / GRAPH_FILE, sample, outputs, graph)
        sums_to_one = np.allclose(scores.sum(axis=1), 1, atol=_SUM_TOLERANCE)
        found = {"outputs": tuple(classes), "gives_probabilities": bool(sums_to_one and scores.min() >= 0)}
        metadata = Metadata(
            task=TASK,
            classes=tuple(each.name for each in classes.values()),
            own_classes=tuple(classes.values()),
            input=definition.model_copy(update=found).model_dump(mode="json"),
            terms=terms,
            command=command,
        )
        write_metadata(folder, metadata)
        try:
            finish_bundle(folder, [{INPUT: sample}])
        except InputError as error:
            _log.warning("The bundle runs on the CPU only, in floats. %s", error)
    return metadata


def _simulated_input(definition: RangeNetInput) -> Floats:
    """The network's input for a simulated street, seen by the sensor preset that best fits its image."""
    sensors = [sensor for sensor in PRESETS.values() if sensor.has_beams and sensor.full_circle]
    sensor = min(sensors, key=lambda each: abs(len(each.row_elevations_deg) - definition.rows))
    sweep = next(simulate_sweeps(sensor, 1, seed=0, skew=False))
    xyz = sweep.xyz[sweep.valid]
    intensity = None if sweep.intensity is None else sweep.intensity[sweep.valid]
    return network_input(xyz, intensity, project(xyz, definition), definition)


def _trial(graph: Path, sample: Floats, outputs: int, source: Path) -> Floats:
    """The graph's output for a sample. `source` is the file to blame if that is not a score for each pixel."""
    remedy = "Pass the YAML files that it was trained with, or export it again."
    try:
        with closing(CpuNetwork(graph, threads=default_threads(), exact=True)) as network:
            scores = network({INPUT: sample})[OUTPUT]
    except (InputError, RuntimeError) as error:
        raise InputError(f"{source} does not run on an image of the shape {sample.shape}. {remedy}") from error
    expected = (1, outputs, *sample.shape[2:])
    if scores.shape != expected:
        raise InputError(f"{source} gives the shape {scores.shape}, but the YAML files describe {expected}. {remedy}")
    if not np.isfinite(scores).all():
        raise InputError(f"{source} computes NaN or infinity. {remedy}")
    return scores
