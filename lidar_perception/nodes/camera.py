"""Labels and confidence for every camera's images, in a process of their own."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from time import monotonic_ns
from typing import Any

import numpy as np
from sensor_msgs.msg import Image

from lidar_perception.core.arrays import Bytes
from lidar_perception.io.bags.part import Entry
from lidar_perception.io.messages import message, serialise
from lidar_perception.nodes.camera_inputs import IMAGE_DEPTH, SEARCH_PERIOD_S, CameraSearch
from lidar_perception.nodes.definitions import NodeSettings
from lidar_perception.nodes.diagnostics import ERROR, OK, WARN, Recent, Status
from lidar_perception.nodes.inputs import Input
from lidar_perception.nodes.managed import ManagedNode
from lidar_perception.nodes.worker import Worker
from lidar_perception.stages.camera.images import decode_image
from lidar_perception.stages.camera.segmenter import ImageSegmenter
from lidar_perception.stages.camera.topics import CameraTopics, output_topics

_WARM_UP_SHAPE = (480, 640, 3)


@dataclass
class _Camera:
    """One camera's input, its two publishers, and how its images have fared."""

    topics: CameraTopics
    images: Input
    confidence: Any
    labels: Any
    recent: Recent = field(default_factory=Recent)
    labelled: int = 0
    fault: str = ""


class CameraNode(ManagedNode[NodeSettings]):
    """Segments the cameras' images in turn, always the newest. Cameras that have label images are left alone."""

    def __init__(self) -> None:
        super().__init__("camera_node", NodeSettings)

    def load(self) -> None:
        """Load the network, and compile its kernels on a black image."""
        self._segmenter = ImageSegmenter(self.settings)
        self.loaded.callback(self._segmenter.close)
        self._segmenter.segment(np.zeros(_WARM_UP_SHAPE, np.uint8))

    def start(self) -> None:
        """Subscribe to the cameras, and keep looking for more."""
        self._search = CameraSearch(self)
        self._cameras: dict[str, _Camera] = {}  # By the topic of their labels, which no transport changes.
        self.started.callback(self._release_all_but, set())
        self._worker = Worker("an image", self._label, self.log)
        self.started.callback(self._worker.close)
        self.every(SEARCH_PERIOD_S, self._refresh)
        self._refresh()

    def statuses(self) -> Iterator[Status]:
        """Each camera's status, or an error if there is none."""
        if not self._cameras:
            yield Status("input", ERROR, "No camera without labels is published. Start one, or set camera.topics.")
        yield from map(self._status, self._cameras.values())
        yield from self._search.statuses()

    def _status(self, camera: _Camera) -> Status:
        name = f"camera {camera.topics.name}"
        network = self._segmenter.network
        values = {
            "topic": camera.images.topic,
            "rate_hz": camera.images.rate_hz,
            "received": camera.images.received,
            "labelled": camera.labelled,
            "backend": network.backend,
            "precision": network.precision,
            **camera.recent.medians(),
        }
        if camera.images.silent_s > self.settings.input.stale_after_s:
            return Status(name, ERROR, camera.images.silence(), values)
        if camera.fault:
            return Status(name, ERROR, camera.fault, values)
        if network.warning:
            return Status(name, WARN, network.warning, values)
        return Status(name, OK, "Labelling.", values)

    def _refresh(self) -> None:
        """Follow the cameras as they come, change their transport, or are forgotten."""
        found = [topics for topics in self._search.cameras() if topics.image]
        self._release_all_but({_labels_topic(topics) for topics in found})
        for topics in found:
            camera = self._cameras.get(_labels_topic(topics))
            if camera is None:
                self._add(topics)
                continue
            if (camera.topics.image, camera.topics.image_type) != (topics.image, topics.image_type):
                camera.images.close()  # It was named before it started, and turns out to be compressed.
                camera.images = self._subscribe(topics)
            camera.topics = topics
        for camera in self._cameras.values():
            camera.images.refresh()

    def _add(self, topics: CameraTopics) -> None:
        """Take on a camera, unless another node labels it."""
        if topics.labels and self.count_publishers(topics.labels):
            return
        labels_topic, confidence_topic = output_topics(topics.image)
        images = self._subscribe(topics)
        # Confidence first, so that whoever discovers the labels finds it too.
        confidence = self.create_publisher(Image, confidence_topic, IMAGE_DEPTH)
        labels = self.create_publisher(Image, labels_topic, IMAGE_DEPTH)
        self._cameras[labels_topic] = _Camera(topics, images, confidence, labels)

    def _subscribe(self, topics: CameraTopics) -> Input:
        key = _labels_topic(topics)

        def offer(entry: Entry) -> None:
            self._worker.offer((self._cameras[key], entry), key)

        return Input(self, topics.image, [topics.image_type], offer, depth=IMAGE_DEPTH)

    def _label(self, item: tuple[_Camera, Entry]) -> None:
        camera, entry = item
        try:
            image = entry.message()
            labels = self._segmenter.segment(decode_image(image))
        except Exception as error:
            camera.fault = self.log.fault(f"Skipped an image on {entry.topic}.", error)
            return
        camera.confidence.publish(_mono_image(image.header, labels.confidence))
        camera.labels.publish(_mono_image(image.header, labels.label))
        camera.recent.add({"delay_ms": (monotonic_ns() - entry.received_ns) * 1e-6})
        camera.labelled += 1
        camera.fault = ""

    def _release_all_but(self, kept: set[str]) -> None:
        for key in self._cameras.keys() - kept:
            camera = self._cameras.pop(key)
            camera.images.close()
            self.destroy_publisher(camera.labels)
            self.destroy_publisher(camera.confidence)


def _labels_topic(topics: CameraTopics) -> str:
    labels, _ = output_topics(topics.image)
    return labels


def _mono_image(header: Any, pixels: Bytes) -> bytes:
    """A serialised Image with one byte for each pixel."""
    rows, columns = pixels.shape
    return bytes(serialise(message("sensor_msgs/Image", header, rows, columns, "mono8", 0, columns, pixels.ravel())))
