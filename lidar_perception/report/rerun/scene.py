"""One sweep as Rerun's entities, and the layout that shows them."""

from collections.abc import Mapping, Sequence
from typing import Any

import cv2
import numpy as np

from lidar_perception.core.arrays import Array, Doubles
from lidar_perception.core.errors import InputError
from lidar_perception.io.outputs import GRID_TOPIC, MAP_TOPIC, OBJECTS_TOPIC, STIXELS_TOPIC
from lidar_perception.offline.review.about import Lidar
from lidar_perception.offline.review.cuboids import object_rotations
from lidar_perception.offline.review.origin import Origin
from lidar_perception.offline.review.photos import as_jpeg, exposed_image
from lidar_perception.offline.review.stored import StoredResult, StoredSweep, grid_cells
from lidar_perception.report.colours import page_colours
from lidar_perception.report.rerun.window import TIMELINE, rerun_sdk
from lidar_perception.stages.camera.projection import project

SHOWN_TOPICS = STIXELS_TOPIC, OBJECTS_TOPIC, MAP_TOPIC, GRID_TOPIC
_VEHICLE = "vehicle"
_CAMERAS = "cameras"
_NOTES = "notes"
_WIDEST_IMAGE_PX = 1280
_POINT_RADIUS = -1.0  # Rerun takes a negative radius for one on the screen.
_CAMERA_POINT_RADIUS = -0.9
_BACKGROUND = 235, 237, 240  # Cityscapes' colours are made for a light one.
_EYE_M = -22.0, 0.0, 16.0
_LOOK_AT_M = 8.0, 0.0, 0.0
_OBSTACLE_CELL = 100
_CAPTION_COLOUR = 255, 255, 255
# RGB for each value of an OccupancyGrid, as a byte. Unknown is grey, and ground turns amber with its cost.
_CELL_COLOURS = np.full((256, 3), 205, np.uint8)
_CELL_COLOURS[0] = 120, 200, 140
_CELL_COLOURS[1:_OBSTACLE_CELL] = np.linspace((215, 220, 130), (240, 150, 40), _OBSTACLE_CELL - 1)
_CELL_COLOURS[_OBSTACLE_CELL] = 30, 30, 30


class Scene:
    """Sends a result's sweeps to a stream. They lie in the vehicle's frame, or without tf in the first LiDAR's."""

    def __init__(self, stream: Any, result: StoredResult, origin: Origin | None) -> None:
        self._rerun = rerun_sdk()
        self._stream = stream
        self._result = result
        self._origin = origin
        self._cameras = [camera.name for camera in origin.rig.cameras] if origin and origin.rig else []
        self._has_map = MAP_TOPIC in result.recording.bag.topics

    def set_up(self, sweeps_per_s: float, charts: Sequence[Any]) -> None:
        """Send the classes and the layout."""
        classes = self._result.classes
        colours = page_colours(classes)
        colours[0] = 170  # Unlabelled points step back.
        known = [(label, name, colours[label].tolist()) for label, name in classes.names.items()]
        self._stream.log("/", self._rerun.AnnotationContext(known), static=True)
        self._stream.log(_VEHICLE, self._rerun.ViewCoordinates.RIGHT_HAND_Z_UP, static=True)
        self._stream.send_blueprint(self._layout(sweeps_per_s, charts))

    def send(self, stored: StoredSweep, messages: Sequence[str]) -> int:
        """Send a sweep with its faults and warnings, and return about how many bytes that took."""
        sweep = stored.sweep
        self._stream.set_time(TIMELINE, sequence=stored.number + 1)
        lidar = [_VEHICLE, _name_of(stored.lidar)]
        stamp = f"{sweep.stamp_ns // 10**9}.{sweep.stamp_ns % 10**9:09}"
        notes = "\n\n".join([f"Sweep {stored.number + 1} of {lidar[1]}, at {stamp} s", *messages])
        points = {"positions": sweep.xyz[sweep.valid], "class_ids": stored.label[sweep.valid], "radii": _POINT_RADIUS}
        sent = self._log([_NOTES], self._rerun.TextDocument(notes))
        sent += self._log(lidar, self._transform(self._cloud_in_vehicle(stored)))
        sent += self._log([*lidar, "points"], self._rerun.Points3D(**points, show_labels=False))
        sent += self._log([*lidar, "stixels"], self._stixels(stored.records_of(STIXELS_TOPIC)))
        for name, entity in self._objects(stored.records_of(OBJECTS_TOPIC)).items():
            sent += self._log([*lidar, name], entity)
        sent += self._send_map([*lidar, "map"], stored)
        return sent + self._send_cameras(stored)

    def _layout(self, sweeps_per_s: float, charts: Sequence[Any]) -> Any:
        views = self._rerun.blueprint

        def space(name: str, *left_out: str) -> Any:
            hidden = [self._rerun.new_entity_path([_VEHICLE, lidar, part]) for lidar in lidars for part in left_out]
            return views.Spatial3DView(
                name=name,
                origin=_VEHICLE,
                overrides={path: views.EntityBehavior(visible=False) for path in hidden},
                background=_BACKGROUND,
                line_grid=False,
                eye_controls=views.EyeControls3D(position=_EYE_M, look_target=_LOOK_AT_M, eye_up=(0, 0, 1)),
            )

        lidars = [_name_of(lidar) for lidar in self._result.lidars]
        others = views.Tabs(
            space("Map" if self._has_map else "Grid", "points", "stixels", "captions"),
            space("Stixels", "points", "map", "captions"),
        )
        rows = [views.Horizontal(space("Points", "stixels", "map"), others, column_shares=[3, 2])]
        paths = {name: self._rerun.new_entity_path([_CAMERAS, name]) for name in self._cameras}
        cameras = [views.Spatial2DView(name=name, origin=path) for name, path in paths.items()]
        if cameras:
            rows.append(views.Horizontal(*cameras))
        rows.append(
            views.Horizontal(
                views.Tabs(*charts), views.TextDocumentView(name="Sweep", origin=_NOTES), column_shares=[3, 1]
            )
        )
        return views.Blueprint(
            views.Vertical(*rows, row_shares=[5, 3, 2] if cameras else [3, 1]),
            views.TimePanel(state="collapsed", timeline=TIMELINE, fps=sweeps_per_s),
            views.BlueprintPanel(state="collapsed"),
            views.SelectionPanel(state="collapsed"),
        )

    def _cloud_in_vehicle(self, stored: StoredSweep) -> Doubles:
        motion = self._result.recording.motion
        for frame in filter(None, (motion.base_frame, self._result.lidars[0].frame)):
            pose = motion.transform(frame, stored.sweep.frame, stored.sweep.stamp_ns)
            if pose is not None:
                return pose
        return np.eye(4)

    def _transform(self, pose: Doubles) -> Any:
        return self._rerun.Transform3D(translation=pose[:3, 3], mat3x3=pose[:3, :3])

    def _stixels(self, stixels: Mapping[str, Array] | None) -> Any:
        if stixels is None or not len(stixels["x"]):
            return None
        ends = _rows(stixels, "x", "y", "z", "top_x", "top_y", "top_z").reshape(-1, 2, 3)
        return self._rerun.LineStrips3D(ends, radii=stixels["width"] / 2, class_ids=stixels["label"], show_labels=False)

    def _objects(self, objects: Mapping[str, Array] | None) -> dict[str, Any]:
        """The boxes, a caption with id and speed for each, and an arrow to where it will be in a second."""
        if objects is None or not len(objects["id"]):
            return dict.fromkeys(("objects", "captions", "velocities"))
        centres = _rows(objects, "x", "y", "z")
        sizes = _rows(objects, "length", "width", "height")
        turns = object_rotations(objects).as_quat()
        velocities = np.c_[_rows(objects, "vx", "vy"), objects.get("vz", np.zeros(len(centres)))]
        captions = list(map(_caption, objects["id"].tolist(), np.linalg.norm(velocities, axis=1).tolist()))
        classes = {"class_ids": objects["label"], "show_labels": False}
        return {
            "objects": self._rerun.Boxes3D(centers=centres, sizes=sizes, quaternions=turns, **classes),
            "captions": self._rerun.Points3D(centres, colors=_CAPTION_COLOUR, labels=captions, show_labels=True),
            "velocities": self._rerun.Arrows3D(origins=centres, vectors=np.nan_to_num(velocities), **classes),
        }

    def _send_map(self, path: list[str], stored: StoredSweep) -> int:
        """Send the map, or from a result without one the sweep's grid."""
        grid = stored.messages.get(MAP_TOPIC if self._has_map else GRID_TOPIC)
        grid_in_cloud = None if grid is None else self._result.grid_in_cloud(grid, stored.sweep)
        if grid is None or grid_in_cloud is None:
            return self._log(path, None)
        rgb = _CELL_COLOURS[grid_cells(grid).view(np.uint8)[::-1]]  # An image starts with its top row.
        rows, columns, _ = rgb.shape
        layout = self._rerun.components.ImageFormat(
            width=columns, height=rows, color_model="RGB", channel_datatype="U8"
        )
        cells = self._rerun.GridMap(data=rgb.tobytes(), format=layout, cell_size=grid.info.resolution)
        return self._log(path, self._transform(grid_in_cloud)) + self._log(path, cells)

    def _send_cameras(self, stored: StoredSweep) -> int:
        """Send each camera's image with the points on it. One without an image for this sweep is left blank."""
        if self._origin is None:
            return 0
        exposures = self._origin.exposures(stored)
        sent = 0
        for name in self._cameras:
            image = None
            points = None
            try:
                rgb = exposed_image(exposures[name]) if name in exposures else None
            except InputError as error:
                self._origin.warn(f"Camera {name}: {error}")
                rgb = None
            if rgb is not None:
                scale = min(_WIDEST_IMAGE_PX / rgb.shape[1], 1)
                rgb = cv2.resize(rgb, None, fx=scale, fy=scale, interpolation=cv2.INTER_AREA)
                index, place = project(stored.sweep.xyz, exposures[name].lens, exposures[name].cloud_to_camera)
                image = self._rerun.EncodedImage(contents=as_jpeg(rgb), media_type="image/jpeg")
                points = self._rerun.Points2D(
                    place * rgb.shape[1::-1],
                    class_ids=stored.label[index],
                    radii=_CAMERA_POINT_RADIUS,
                    show_labels=False,
                )
            sent += self._log([_CAMERAS, name, "image"], image) + self._log([_CAMERAS, name, "points"], points)
        return sent

    def _log(self, path: list[str], entity: Any) -> int:
        """Send an entity and return its bytes. None clears the place, which would otherwise show an earlier sweep's."""
        if entity is None:
            entity = self._rerun.Clear(recursive=False)
        self._stream.log(path, entity)
        return sum(batch.as_arrow_array().nbytes for batch in entity.as_component_batches())


def _caption(number: int, speed_m_s: float) -> str:
    return f"#{number} {speed_m_s:.1f} m/s" if np.isfinite(speed_m_s) else f"#{number}"


def _name_of(lidar: Lidar) -> str:
    return " ".join(filter(None, (lidar.lidar_topic, lidar.frame))) or "lidar"


def _rows(columns: Mapping[str, Array], *names: str) -> Array:
    return np.stack([columns[name] for name in names], axis=1)
