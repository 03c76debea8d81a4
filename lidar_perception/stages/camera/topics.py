"""Which topics belong to one camera, by ROS's naming conventions."""

import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass

from lidar_perception.io.outputs import NAMESPACE
from lidar_perception.io.topic_names import relative_topic
from lidar_perception.stages.camera.images import CAMERA_INFO, COMPRESSED_IMAGE, IMAGE

_NOT_A_PHOTO = re.compile(
    r"depth|disparity|semantic|segment|debug|/confidence$|/label[^/]*$|/(range|signal|reflec|nearir)_image", re.I
)
_PREFERRED = ("image_raw", "image_color", "image", "image_rect_color")


@dataclass(frozen=True)
class CameraTopics:
    """The topics of one camera, with the types of its pictures. A topic that does not exist is empty."""

    name: str
    info: str = ""
    image: str = ""
    image_type: str = IMAGE
    labels: str = ""
    labels_type: str = IMAGE
    confidence: str = ""
    rectified: bool = False

    def subscriptions(self) -> dict[str, str]:
        """The type of each topic that a rig needs. Label images make the camera's own unnecessary."""
        if not self.info:
            return {}
        needed = {self.info: CAMERA_INFO}
        if self.labels:
            needed |= {self.labels: self.labels_type, self.confidence: IMAGE}
        else:
            needed[self.image] = self.image_type
        return {topic: kind for topic, kind in needed.items() if topic}


def output_topics(image_topic: str) -> tuple[str, str]:
    """Where the labels and the confidence for this image topic are published."""
    return f"{_stem(image_topic)}/labels", f"{_stem(image_topic)}/confidence"


def find_cameras(topics: Iterable[tuple[str, str]], wanted: str = "") -> list[CameraTopics]:
    """One camera for each namespace with images, among (name, type).

    `wanted` is the setting camera.topics: the image topics to use, each perhaps followed by `=` and its CameraInfo.
    """
    types = dict(sorted(topics))
    if wanted.strip():
        return [_named_camera(entry, types) for entry in wanted.replace(",", " ").split()]

    pictures = [name for name, kind in types.items() if kind in (IMAGE, COMPRESSED_IMAGE)]
    candidates = [_camera(name, types) for name in (*filter(_is_photo, pictures), *filter(_is_labels, pictures))]
    by_name: dict[str, CameraTopics] = {}
    for camera in sorted(candidates, key=_rank):
        by_name.setdefault(camera.name, camera)
    cameras = [by_name[name] for name in sorted(by_name)]

    # A lone camera and a lone CameraInfo belong together, whatever their names.
    infos = [name for name, kind in types.items() if kind == CAMERA_INFO]
    if len(cameras) == len(infos) == 1 and not cameras[0].info and not _NOT_A_PHOTO.search(infos[0]):
        return [_camera(cameras[0].image or cameras[0].labels, types, infos[0])]
    return cameras


def _named_camera(entry: str, types: Mapping[str, str]) -> CameraTopics:
    """The camera of one entry in the setting camera.topics."""
    image, _, info = entry.partition("=")
    return _camera(_existing(image, types), types, _existing(info, types) if info else "")


def _camera(topic: str, types: Mapping[str, str], info: str = "") -> CameraTopics:
    """The camera that an image or a label topic belongs to. Unless `info` is given, it is sought beside that topic."""
    stem = _stem(topic)
    if _is_labels(topic):
        image = ""
        labels = topic
        if f"{_parent(stem)}/camera_info" not in types:  # Then the labels lie below their image's topic.
            stem = _parent(stem) or stem
    else:
        image = topic
        labels = _existing(output_topics(image)[0], types)
        if labels not in types:
            labels = ""

    name = stem
    if not info:
        below = f"{stem}/camera_info"
        beside = f"{_parent(stem)}/camera_info"
        info = next((each for each in (below, beside) if types.get(each) == CAMERA_INFO), "")
        if below not in types and (beside in types or _leaf(stem).startswith("image")):
            name = _parent(stem) or "/"
    confidence = f"{_parent(_stem(labels))}/confidence"
    return CameraTopics(
        name=name,
        info=info,
        image=image,
        image_type=types.get(image, COMPRESSED_IMAGE if image != _stem(image) else IMAGE),
        labels=labels,
        labels_type=types.get(labels, IMAGE),
        confidence=confidence if labels and types.get(confidence) == IMAGE else "",
        rectified="rect" in re.split(r"[/_]", stem) or "rectified" in stem,
    )


def _rank(camera: CameraTopics) -> tuple[bool, bool, int, bool]:
    """The order of one camera's candidates: with labels first, then with an image, by its name, and uncompressed."""
    leaf = _leaf(_stem(camera.image))
    place = _PREFERRED.index(leaf) if leaf in _PREFERRED else len(_PREFERRED)
    return not camera.labels, not camera.image, place, camera.image_type != IMAGE


def _existing(name: str, types: Mapping[str, str]) -> str:
    """The topic as it is spelt there, with or without a leading slash and a transport."""
    spellings = [start + relative_topic(name) + end for end in ("", "/compressed") for start in ("/", "")]
    return next((spelling for spelling in spellings if spelling in types), spellings[0])


def _is_photo(topic: str) -> bool:
    return not _NOT_A_PHOTO.search(_stem(topic)) and not topic.startswith(NAMESPACE)


def _is_labels(topic: str) -> bool:
    return _leaf(_stem(topic)) in ("labels", "label", "label_image") and not topic.startswith(NAMESPACE)


def _stem(topic: str) -> str:
    """The topic without its transport."""
    return topic.removesuffix("/compressed")


def _parent(topic: str) -> str:
    return topic.rpartition("/")[0]


def _leaf(topic: str) -> str:
    return topic.rpartition("/")[2]
