"""Images with labels: drawn per pixel, projected from a labelled LiDAR, taught by a network, or simulated."""

from collections.abc import Iterator, Sequence
from itertools import islice
from pathlib import Path
from typing import NamedTuple

import cv2
import numpy as np

from lidar_perception.core.arrays import Bytes, Doubles, Floats
from lidar_perception.core.classes import LEAF_NAMES
from lidar_perception.core.errors import InputError
from lidar_perception.core.poses import inverse
from lidar_perception.core.progress import track
from lidar_perception.core.settings import Settings
from lidar_perception.io.recording import open_recording
from lidar_perception.offline.simulation.camera import photograph
from lidar_perception.offline.simulation.drive import Drive
from lidar_perception.offline.training.camera.merged_classes import TAUGHT_IDS, UNKNOWN
from lidar_perception.stages.camera.exposures import Exposure, NoExposureError, choose_exposure
from lidar_perception.stages.camera.heading import find_spin
from lidar_perception.stages.camera.images import decode_image
from lidar_perception.stages.camera.projection import project
from lidar_perception.stages.camera.recorded import attach_cameras, image_file_message
from lidar_perception.stages.camera.segmenter import Segments
from lidar_perception.stages.camera.visibility import doubtful_points
from lidar_perception.stages.preprocess import Preprocessor

COUNTING_STRIDE = 4  # Classes are counted and sought in every so-manyth row and column.
_SWEEP_STRIDE = 3  # Neighbouring sweeps are near-duplicates.
_DOT_PIXELS = 3  # The side of the square that a projected point labels.
_LEAST_CONFIDENCE = 150  # Of 255.
_FIRST_SEED = 1000
_IMAGES_PER_STREET = 4
_BETWEEN_IMAGES_S = 1.5


class Example(NamedTuple):
    """An image with an id for each pixel. 0 is a class, for fences and the like; `UNKNOWN` pixels teach nothing."""

    rgb: Bytes
    label: Bytes


def drawn_examples(folder: Path) -> Iterator[Example]:
    """The images/NAME.* of a folder with their labels/NAME.png, in the order of their names."""
    files = _image_files(folder / "images")
    if not files:
        raise InputError(f"{folder} has no images. Put them in images/, and their labels as PNG files in labels/.")
    for file in files:
        rgb = decode_image(image_file_message(0, file))
        label_file = folder / "labels" / f"{file.stem}.png"
        label = cv2.imread(str(label_file), cv2.IMREAD_UNCHANGED) if label_file.is_file() else None
        if label is None or label.shape != rgb.shape[:2]:
            raise InputError(f"{label_file} is missing or does not fit {file.name}. Give one class id for each pixel.")
        yield Example(rgb, np.where(np.isin(label, TAUGHT_IDS), label, UNKNOWN).astype(np.uint8))


def taught_examples(folder: Path, teacher: Segments) -> Iterator[Example]:
    """The images of a folder, labelled by `teacher`. The pixels of which it is unsure teach nothing."""
    files = _image_files(folder)
    if not files:
        raise InputError(f"{folder} has no images. Pass a folder of JPEG or PNG files as --unlabelled.")
    for file in track(files, "Labelling images", len(files)):
        rgb = decode_image(image_file_message(0, file))
        found = teacher.segment(rgb)
        label = np.where(found.confidence >= _LEAST_CONFIDENCE, found.label, UNKNOWN).astype(np.uint8)
        yield Example(rgb, resized_labels(label, (rgb.shape[1], rgb.shape[0])))


def projected_examples(path: Path) -> Iterator[Example]:
    """The images of a recording, labelled where its labelled points fall into them."""
    settings = Settings()
    preprocessor = Preprocessor(settings)
    with open_recording(path) as recording:
        rig = attach_cameras(recording, settings.camera)
        prepared_sweeps = (preprocessor.prepare(sweep, recording.motion) for sweep in recording.sweeps())
        for prepared in islice(prepared_sweeps, 0, None, _SWEEP_STRIDE):
            sweep = prepared.sweep
            if rig is None or sweep.label is None:
                raise InputError(f"{path} lacks a camera or point labels. Pass a recording that has both.")
            spin = find_spin(prepared.xyz, sweep.time_s)
            for feed in rig.feeds(sweep.stamp_ns):
                try:
                    exposure = choose_exposure(feed, sweep, spin, prepared.motion, settings)
                except NoExposureError:
                    continue
                yield _projected_example(prepared.xyz, sweep.label, exposure)
        recording.log_warnings()


def simulated_examples(count: int) -> Iterator[Example]:
    """Images of simulated streets, a few from each."""
    for index in range(count):
        street, stop = divmod(index, _IMAGES_PER_STREET)
        if stop == 0:
            drive = Drive(_FIRST_SEED + street)
        yield Example(*photograph(drive, _BETWEEN_IMAGES_S * stop))


def class_counts(examples: Sequence[Example]) -> Doubles:
    """A sample's pixel counts, with a row for each example and a column for each of `TAUGHT_IDS`."""
    samples = (example.label[::COUNTING_STRIDE, ::COUNTING_STRIDE] for example in examples)
    return np.array([np.bincount(sample.ravel(), minlength=256)[TAUGHT_IDS] for sample in samples], np.float64)


def richest(examples: Sequence[Example], count: int) -> list[Example]:
    """The `count` examples that hold the most of the rare classes."""
    counts = class_counts(examples)
    shares = counts / np.maximum(counts.sum(axis=0), 1)
    worth = np.sqrt(shares).sum(axis=1)
    return [examples[index] for index in np.argsort(-worth, kind="stable")[:count]]


def resized_labels(label: Bytes, size: tuple[int, int]) -> Bytes:
    """A label image at another (width, height), with no ids mixed."""
    return np.asarray(cv2.resize(np.ascontiguousarray(label), size, interpolation=cv2.INTER_NEAREST_EXACT), np.uint8)


def _image_files(folder: Path) -> list[Path]:
    return sorted(file for file in folder.glob("*") if file.suffix.lower() in (".jpg", ".jpeg", ".png"))


def _projected_example(xyz: Floats, label: Bytes, exposure: Exposure) -> Example:
    """The exposure's image, with a dot of its class for each point that the camera sees clearly."""
    rgb = decode_image(exposure.picture)
    in_view, place = project(xyz, exposure.lens, exposure.cloud_to_camera)
    true = label[in_view]
    camera_in_cloud = inverse(exposure.cloud_to_camera[0])
    true[doubtful_points(xyz[in_view], true, camera_in_cloud) | (true >= len(LEAF_NAMES))] = 0
    dots = np.zeros(rgb.shape[:2], np.uint8)
    rows, columns = (place[:, ::-1] * dots.shape).astype(int).T
    dots[rows, columns] = true
    grown = cv2.dilate(dots, np.ones((_DOT_PIXELS, _DOT_PIXELS), np.uint8))
    return Example(rgb, np.where(grown > 0, grown, UNKNOWN).astype(np.uint8))
