"""Clouds as point_cloud_transport's plug-ins compress them."""

import gzip
import zlib

import numpy as np
from backports import zstd
from clouds import TYPES
from rosbags.typesys import get_types_from_msg

KIND = "point_cloud_interfaces/msg/CompressedPointCloud2"
DEFINITION = """std_msgs/Header header
uint32 height
uint32 width
sensor_msgs/PointField[] fields
bool is_bigendian
uint32 point_step
uint32 row_step
uint8[] compressed_data
bool is_dense
string format
"""
PACKERS = {"zstd": zstd.compress, "zlib": gzip.compress, "deflate": zlib.compress}
TYPES.register(get_types_from_msg(DEFINITION, KIND))


def compressed(cloud, form, packed=None):
    data = np.frombuffer(PACKERS[form](cloud.data.tobytes()) if packed is None else packed, np.uint8)
    layout = cloud.height, cloud.width, cloud.fields, cloud.is_bigendian, cloud.point_step, cloud.row_step
    return TYPES.types[KIND](cloud.header, *layout, data, cloud.is_dense, form.replace("deflate", "zlib"))
