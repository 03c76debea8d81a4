"""Clouds and bags built without the package's own encoders or simulator."""

from types import SimpleNamespace

import numpy as np
from rosbags import rosbag1, rosbag2
from rosbags.typesys import Stores, get_typestore

STAMP_NS = 1_700_000_000 * 10**9
TYPES = get_typestore(Stores.ROS2_JAZZY)
DATATYPES = {"i1": 1, "u1": 2, "i2": 3, "u2": 4, "i4": 5, "u4": 6, "f4": 7, "f8": 8}


def courtyard(elevations_deg, azimuths_deg, height_m=1.8, wall_m=20.0):
    """Level ground within a round wall, as (beam, firing, xyz)."""
    elevation, azimuth = np.radians(np.meshgrid(elevations_deg, azimuths_deg, indexing="ij"))
    rays = np.stack([np.cos(elevation) * np.cos(azimuth), np.cos(elevation) * np.sin(azimuth), np.sin(elevation)], -1)
    to_ground = height_m / np.maximum(-rays[..., 2], 1e-9)
    return (rays * np.minimum(to_ground, wall_m / np.cos(elevation))[..., None]).astype(np.float32)


def records(layout, order="<", padding=0, **columns):
    """A structured array for a layout such as "x:f4 y:f4 ring:u2"."""
    names, kinds = zip(*(field.split(":") for field in layout.split()), strict=True)
    offsets = np.cumsum([0] + [np.dtype(kind).itemsize + padding for kind in kinds])
    kind = {"names": names, "formats": [order + k for k in kinds], "offsets": offsets[:-1], "itemsize": offsets[-1]}
    out = np.zeros(np.shape(next(iter(columns.values()))), kind)
    for name in set(names) & set(columns):
        out[name] = columns[name]
    return out


def xyz_columns(xyz):
    return {"x": xyz[..., 0], "y": xyz[..., 1], "z": xyz[..., 2]}


def cloud(points, stamp_ns=STAMP_NS, frame="lidar", types=TYPES):
    grid, make = np.atleast_2d(points), types.types
    stamp = make["builtin_interfaces/msg/Time"](*divmod(stamp_ns, 10**9))
    header = make["std_msgs/msg/Header"](*([] if types is TYPES else [0]), stamp, frame)
    fields = [
        make["sensor_msgs/msg/PointField"](name, offset, DATATYPES[kind.str[1:]], 1)
        for name, (kind, offset) in grid.dtype.fields.items()
    ]
    big = any(kind.str[0] == ">" for kind, _ in grid.dtype.fields.values())
    data = np.frombuffer(grid.tobytes(), np.uint8)
    steps = grid.itemsize, grid.itemsize * grid.shape[1]
    return make["sensor_msgs/msg/PointCloud2"](header, *grid.shape, fields, big, *steps, data, False)


def small_cloud(stamp_ns=STAMP_NS, frame="lidar", types=TYPES):
    xyz = courtyard(np.linspace(-15, 15, 16), np.linspace(180, -180, 256, endpoint=False) - 0.5)
    points = records("x:f4 y:f4 z:f4 ring:u2", **xyz_columns(xyz), ring=np.arange(16)[:, None])
    return cloud(points.ravel(), stamp_ns, frame, types)


def write_bag(path, messages, storage="mcap"):
    """Write (topic, message) pairs, a tenth of a second apart."""
    ros1 = storage == "ros1"
    types = get_typestore(Stores.ROS1_NOETIC) if ros1 else TYPES
    plugin = None if ros1 else rosbag2.StoragePlugin[storage.upper()]
    with rosbag1.Writer(path) if ros1 else rosbag2.Writer(path, version=8, storage_plugin=plugin) as writer:
        links = {}
        for index, (topic, message) in enumerate(messages):
            kind = message.__msgtype__
            if topic not in links:
                links[topic] = writer.add_connection(topic, kind, typestore=types)
            raw = types.serialize_ros1(message, kind) if ros1 else types.serialize_cdr(message, kind)
            writer.write(links[topic], STAMP_NS + index * 10**8, raw)
    return path


def read_clouds(bag, topic):
    """Each cloud's stamp, frame and (height, width) records."""
    kinds = {number: kind for kind, number in DATATYPES.items()}
    with rosbag2.Reader(bag) as reader:
        for link, _, raw in reader.messages([link for link in reader.connections if link.topic == topic]):
            message = TYPES.deserialize_cdr(raw, link.msgtype)
            kind = {
                "names": [field.name for field in message.fields],
                "formats": [kinds[field.datatype] for field in message.fields],
                "offsets": [field.offset for field in message.fields],
                "itemsize": message.point_step,
            }
            points = np.frombuffer(message.data, kind).reshape(message.height, message.width)
            stamp_ns = message.header.stamp.sec * 10**9 + message.header.stamp.nanosec
            xyz = np.stack([points[axis].ravel() for axis in "xyz"], axis=1)
            yield SimpleNamespace(stamp_ns=stamp_ns, frame=message.header.frame_id, points=points, xyz=xyz)
