"""Our rows of the benchmark: each stage alone with all threads, and the pipeline as a whole.

Whatever remembers earlier sweeps belongs to one row only, so it meets each sweep once, as it would on a vehicle.
"""

from collections.abc import Callable
from contextlib import ExitStack, closing
from functools import partial

from lidar_perception.core.arrays import Floats
from lidar_perception.core.errors import InputError
from lidar_perception.core.settings import Settings
from lidar_perception.inference.network import Network
from lidar_perception.kernels.jit import default_threads, side_by_side
from lidar_perception.offline.bench.case import Case, Contender, motion_for_deskewing, with_point_times
from lidar_perception.offline.moments import Moment
from lidar_perception.pipeline import Pipeline
from lidar_perception.result import Result
from lidar_perception.stages.deskew import deskew
from lidar_perception.stages.fusion import FusionStage
from lidar_perception.stages.health import HealthStage
from lidar_perception.stages.map import MapStage
from lidar_perception.stages.objects import ObjectStage
from lidar_perception.stages.obstacles import ObstacleStage, laser_scan, occupancy_grid
from lidar_perception.stages.preprocess import PreparedSweep, Preprocessor
from lidar_perception.stages.range_image import RangeImageBuilder
from lidar_perception.stages.realism import RealismScorer
from lidar_perception.stages.realism.buckets import sort_into_buckets
from lidar_perception.stages.realism.grouping import PATCH_POINTS, PATCHES
from lidar_perception.stages.realism.neighbours import nearest_neighbours
from lidar_perception.stages.realism.sampling import farthest_points
from lidar_perception.stages.segmentation import SegmentationStage, Segmenter
from lidar_perception.stages.segmentation.segmenter import image_channels, network_input, planes_of
from lidar_perception.stages.stixels import StixelStage

_Call = Callable[[], object]


class Stages:
    """Makes the cases, and the contenders that time our code on them. Close it after use."""

    def __init__(self, settings: Settings) -> None:
        self.threads = settings.inference.threads or default_threads()
        self._settings = settings
        self._opened = ExitStack()

        # These remember nothing, so the cases and the rows share them.
        self._segmentation = SegmentationStage(settings)
        segmenter = self._opened.enter_context(closing(self._segmentation.segmenter))
        if not isinstance(segmenter, Segmenter):
            self._opened.close()
            raise InputError(f"`bench` times our own networks, and {settings.model} is none. `run` times any model.")
        self._segmenter = segmenter
        self._scorer = self._opened.enter_context(closing(RealismScorer(settings)))
        self._stixels = StixelStage(self.threads)

        # These make the cases.
        self._preprocessor = Preprocessor(settings, threads=self.threads)
        self._fusion = FusionStage(self.threads)
        self._health = HealthStage(settings)

        # Each of these serves one row.
        self._range_images = RangeImageBuilder(self._preprocessor.sensor)
        self._obstacles = ObstacleStage()
        self._obstacles_for_map = ObstacleStage()
        self._map = MapStage()
        self._objects = ObjectStage(settings)

    def case(self, moment: Moment) -> Case:
        """Take the next sweep as far as the Stixels, as the pipeline would without cameras."""
        prepared = self._preprocessor.prepare(moment.sweep, moment.motion)
        labels = self._fusion.with_earlier_sweeps(prepared, self._segmentation.segment(prepared))
        self._preprocessor.note_labels(prepared, labels.label, labels.classes)
        fused = self._fusion.with_cameras(prepared, labels, None)
        timed_sweep = with_point_times(moment.sweep)
        return Case(
            moment=moment._replace(sweep=timed_sweep),
            deskew_motion=motion_for_deskewing(timed_sweep, prepared.motion),
            prepared=prepared,
            returns=prepared.xyz[prepared.sweep.valid],
            features=self._features(prepared),
            fused=fused,
            health=self._health.observe(prepared),
            stixels=self._stixels.extract(prepared, fused),
        )

    def contenders(self, *, cameras: bool) -> list[Contender]:
        """Our rows in the table's order. The last is there only for a recording with `cameras`."""
        threads = self.threads
        lilanet = _precision_of(self._segmenter.network)
        rows = [
            Contender("deskew", 1, "fp32", self._deskew),
            Contender("network", threads, lilanet, self._network),
            Contender("segmentation", threads, lilanet, self._points_to_labels),
            Contender("stixels", threads, "fp32", self._extract_stixels),
            Contender("driving", min(threads, 2), "fp32", self._obstacles_to_objects),
            Contender("map", 1, "fp32", self._update_map),
            Contender("sampling", threads, "fp32", self._sampling),
            Contender("realism", threads, _precision_of(self._scorer.network), self._realism),
            self._whole_pipeline("lidar", cameras=False),
        ]
        if cameras:
            rows.append(self._whole_pipeline("lidar_and_cameras", cameras=True))
        return rows

    def close(self) -> None:
        """Release the networks and the pipelines."""
        self._opened.close()

    def _features(self, prepared: PreparedSweep) -> Floats:
        planes = planes_of(prepared.sweep, prepared.image, prepared.mounting)
        channels = len(image_channels(self._segmenter.bundle.metadata))
        features, _ = network_input(planes, cyclic=prepared.image.sensor.full_circle, channels=channels)
        return features

    def _deskew(self, case: Case) -> _Call:
        return partial(deskew, case.arriving_sweep(), case.deskew_motion, self._settings.deskew)

    def _network(self, case: Case) -> _Call:
        return partial(self._segmenter.network, {"features": case.features})

    def _points_to_labels(self, case: Case) -> _Call:
        """The range image and LiLaNet, without the preprocessor's other steps."""

        def label() -> object:
            image, mounting = self._range_images.build(case.sweep, case.prepared.motion, self.threads)
            return self._segmenter.segment(case.sweep, image, mounting, self._settings.segmentation)

        return label

    def _extract_stixels(self, case: Case) -> _Call:
        return partial(self._stixels.extract, case.prepared, case.fused)

    def _obstacles_to_objects(self, case: Case) -> _Call:
        """Obstacles, and then objects beside scan and grid, which the node and `run` also make on another thread."""

        def drive() -> object:
            obstacles = self._obstacles.find(case.prepared, case.stixels, case.health)
            return side_by_side(
                lambda: self._objects.track(case.prepared, obstacles, case.fused.labels),
                lambda: (laser_scan(obstacles), occupancy_grid(obstacles)),
                self.threads,
            )

        return drive

    def _update_map(self, case: Case) -> _Call:
        """The map's own work. It shares the sweep's grid, which the row before has timed."""
        obstacles = self._obstacles_for_map.find(case.prepared, case.stixels, case.health)
        occupancy_grid(obstacles)
        return partial(self._map.update, case.prepared, obstacles, case.fused.labels)

    def _sampling(self, case: Case) -> _Call:
        """The first two steps of the realism stage: farthest point sampling, and each sample's neighbours."""

        def sample() -> object:
            buckets = sort_into_buckets(case.returns)
            centres = case.returns[farthest_points(buckets, min(PATCHES, len(case.returns)))]
            return nearest_neighbours(buckets, centres, PATCH_POINTS, self.threads)

        return sample

    def _realism(self, case: Case) -> _Call:
        return partial(self._scorer.score, case.prepared.xyz_from_sensor())

    def _whole_pipeline(self, name: str, *, cameras: bool) -> Contender:
        """A row with a pipeline of its own, on the recording's own motion."""
        pipeline = self._opened.enter_context(Pipeline(self._settings))

        def prepare(case: Case) -> _Call:
            sweep = case.arriving_sweep()
            rig = case.moment.cameras if cameras else None
            return lambda: _with_scan_and_grid(pipeline.process(sweep, case.moment.motion, rig))

        return Contender(name, self.threads, "as above", prepare)


def _with_scan_and_grid(result: Result) -> Result:
    """The result, after making the two outputs that it leaves until their first use."""
    _ = result.scan, result.grid
    return result


def _precision_of(network: Network) -> str:
    return f"{network.precision} ({network.backend})"
