"""Labels from a wrapped network of the RangeNet++ convention."""

from collections.abc import Iterator

import numpy as np

from lidar_perception.core.arrays import Bools, Floats
from lidar_perception.core.documents import validated
from lidar_perception.core.errors import InputError
from lidar_perception.core.poses import into_frame
from lidar_perception.core.settings import InferenceSettings
from lidar_perception.core.sweep import Sweep
from lidar_perception.inference.backends import open_network
from lidar_perception.inference.bundle import METADATA_FILE, Bundle, Metadata
from lidar_perception.kernels.jit import default_threads
from lidar_perception.stages.range_image import Mounting, RangeImage
from lidar_perception.stages.segmentation.foreign.base import LEAST_LOGIT, ForeignSegmenter, PointScores
from lidar_perception.stages.segmentation.foreign.projection import (
    NETWORK,
    RangeNetInput,
    network_input,
    pixels_of_points,
    project,
)

INPUT = "features"
OUTPUT = "scores"
_HALF_ROLL = np.array([1, -1, -1], np.float32)
_FOV_TOLERANCE_DEG = 3.0
_FEWEST_BEAMS_PER_ROW = 0.7


def is_wrapped(metadata: Metadata) -> bool:
    """Whether a bundle holds a network that `wrap` took over."""
    return metadata.input.get("network") == NETWORK


class RangeNetSegmenter(ForeignSegmenter):
    """Runs a wrapped network on the image that it was trained for, and hands its scores back to the points."""

    def __init__(self, bundle: Bundle, settings: InferenceSettings) -> None:
        source = str(bundle.folder / METADATA_FILE)
        self._input = validated(bundle.metadata.input, RangeNetInput, source)
        if len(self._input.outputs) != len(bundle.metadata.own_classes):
            raise InputError(f"{source} does not give an output for each of its classes. Run `wrap` again.")
        super().__init__(bundle.metadata.own_classes, settings.threads or default_threads())
        self.network = open_network(bundle, settings)

    def score(self, sweep: Sweep, returns: Bools, mounting: Mounting) -> PointScores:
        """The network's scores for the points in `returns`, which it sees as measured, in the sensor's frame."""
        xyz = into_frame(mounting.sensor_in_cloud, sweep.xyz[returns])
        if mounting.upside_down:
            xyz = xyz * _HALF_ROLL
        intensity = None if sweep.intensity is None else sweep.intensity[returns]
        projection = project(xyz, self._input)
        output = self.network({INPUT: network_input(xyz, intensity, projection, self._input)})[OUTPUT]
        entry = np.full(len(sweep), -1, np.int32)
        entry[returns] = pixels_of_points(projection, self._input)
        return PointScores(self._log_probabilities(output[0, list(self._input.outputs)]), entry)

    def warnings(self, sweep: Sweep, image: RangeImage) -> Iterator[str]:
        """The ways in which this sweep differs from those that the network was made for."""
        definition = self._input
        if sweep.intensity is None:
            yield "The cloud has no intensity field, which the wrapped network expects. Record one if you can."
        elevations_deg = image.sensor.row_elevations_deg
        lowest_deg = -abs(definition.fov_down_deg)
        highest_deg = abs(definition.fov_up_deg)
        misfit_deg = max(abs(elevations_deg.min() - lowest_deg), abs(elevations_deg.max() - highest_deg))
        if misfit_deg > _FOV_TOLERANCE_DEG or len(elevations_deg) < _FEWEST_BEAMS_PER_ROW * definition.rows:
            yield (
                f"The wrapped network expects {definition.rows} rows from {lowest_deg:g}° to {highest_deg:g}°, which "
                f"this sensor ({image.sensor.name}) does not give. Check its labels, or train it for this sensor."
            )

    def _log_probabilities(self, planes: Floats) -> Floats:
        """Output planes as (class, pixel), in which each pixel's likeliest class has 0."""
        values = np.nan_to_num(planes.reshape(len(planes), -1).astype(np.float32))
        if self._input.gives_probabilities:
            values = np.log(np.maximum(values, np.finfo(np.float32).tiny))
        return np.asarray(np.maximum(values - values.max(axis=0), np.float32(LEAST_LOGIT)))
