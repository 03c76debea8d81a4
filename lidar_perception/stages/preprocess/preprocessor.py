"""The steps that come before any network sees a sweep, with what they remember of each LiDAR."""

from lidar_perception.core.arrays import Bytes
from lidar_perception.core.class_map import OUR_CLASSES, ClassMap
from lidar_perception.core.motion import Motion
from lidar_perception.core.per_lidar import PerLidar
from lidar_perception.core.removal import blanked, without_points
from lidar_perception.core.sensor import Sensor
from lidar_perception.core.sensor_presets import named_sensor
from lidar_perception.core.settings import Settings
from lidar_perception.core.stopwatch import Stopwatch
from lidar_perception.core.sweep import Sweep
from lidar_perception.stages.body import BodyFinder
from lidar_perception.stages.deskew import Deskewer, TimeScale
from lidar_perception.stages.odometry import Placer, TurnOdometry
from lidar_perception.stages.preprocess.prepared import PreparedSweep
from lidar_perception.stages.range_image import RangeImageBuilder
from lidar_perception.stages.spurious import find_reflections, reported_misses


class _Memory:
    """What passes from one sweep of a LiDAR to its next."""

    def __init__(self, sensor: Sensor | None) -> None:
        self.time_scale = TimeScale()
        self.odometry = TurnOdometry()
        self.deskewer = Deskewer()
        self.body = BodyFinder()
        self.range_images = RangeImageBuilder(sensor)


class Preprocessor:
    """Turns sweeps, given in order, into prepared sweeps. A LiDAR whose time goes back starts afresh.

    `sensor` is the sensor's geometry where the caller knows it. Otherwise the settings name it, or it is recognised.
    """

    def __init__(self, settings: Settings | None = None, *, sensor: Sensor | None = None, threads: int = 1) -> None:
        self._settings = settings or Settings()
        self._threads = threads
        self.sensor = sensor or named_sensor(self._settings.sensor)
        self._memories = PerLidar(lambda: _Memory(self.sensor))
        self._placer = Placer()

    def prepare(
        self, sweep: Sweep, motion: Motion | None = None, settings: Settings | None = None, lidar: str = ""
    ) -> PreparedSweep:
        """Prepare the next sweep. `settings` replace the live ones for it, and `lidar` names a further LiDAR."""
        settings = settings or self._settings
        memory = self._memories.of(sweep, lidar)
        stopwatch = Stopwatch()
        with stopwatch("range_image"):
            misses = reported_misses(sweep)
            sweep = without_points(sweep, misses)
        with stopwatch("odometry"):
            memory.time_scale.advance(sweep)
            sweep = memory.time_scale.in_seconds(sweep, settings.deskew)
            tracked = memory.odometry.track(sweep, motion, settings, corrected=memory.deskewer.is_corrected)
            placement = self._placer.place(sweep, tracked, lidar)
        with stopwatch("range_image"):
            sensors_in_cloud = memory.range_images.viewpoints(sweep, tracked.motion)
        with stopwatch("body"):
            body = memory.body.find(sweep, sensors_in_cloud, tracked.motion, settings)
        with stopwatch("range_image"):
            image, mounting = memory.range_images.build(body.rest, tracked.motion, self._threads)
        with stopwatch("deskew"):
            beams = None if image.rows_from == "grid" else image.point
            lidar_in_cloud = mounting.sensor_in_cloud
            deskewed = memory.deskewer.deskew(body.rest, tracked.motion, settings.deskew, beams, lidar_in_cloud)
        with stopwatch("range_image"):
            reflections = find_reflections(body.rest.xyz, image, mounting)
            sweep = body.rest
            xyz = deskewed.xyz
            if reflections.wet:  # A few mirror images are only kept out of the obstacles. Many mislead the network too.
                sweep = without_points(sweep, reflections.points)
                xyz = blanked(xyz, reflections.points)
                image, mounting = memory.range_images.build(sweep, tracked.motion, self._threads)
        return PreparedSweep(
            lidar=lidar,
            settings=settings,
            sweep=sweep,
            xyz=xyz,
            tracked=tracked,
            placement=placement,
            body=body,
            deskewed=deskewed,
            image=image,
            mounting=mounting,
            sensor_in_cloud=sensors_in_cloud[0],
            misses=misses,
            reflections=reflections.points,
            timings_ms=stopwatch.timings_ms,
        )

    def needs_labels(
        self, sweep: Sweep, motion: Motion | None = None, settings: Settings | None = None, lidar: str = ""
    ) -> bool:
        """Whether `prepare` would use the labels of the sweep before, to estimate or to check this sweep's motion."""
        settings = settings or self._settings
        memory = self._memories.peek(sweep, lidar)
        if memory is None:
            return False
        sweep = memory.time_scale.in_seconds(sweep, settings.deskew)
        return memory.odometry.needs_labels(sweep, motion, settings, corrected=memory.deskewer.is_corrected)

    def note_labels(self, prepared: PreparedSweep, label: Bytes, classes: ClassMap = OUR_CLASSES) -> None:
        """Take a sweep's labels, so that the next estimate of the motion leaves out what can move. It is optional."""
        if memory := self._memories.peek(prepared.sweep, prepared.lidar):
            memory.odometry.note_labels(prepared.body.sweep, label, classes)

    def forget(self) -> None:
        """Start every LiDAR afresh."""
        self._memories.forget()
        self._placer.forget()
