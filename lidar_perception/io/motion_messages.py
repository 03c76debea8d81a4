"""Feeding a `Motion` from messages of rclpy or rosbags."""

from typing import Any

from lidar_perception.core.motion import Motion
from lidar_perception.core.sweep import frame_name
from lidar_perception.io.cloud import stamp_of
from lidar_perception.io.outputs import NAMESPACE

TRANSFORM_TYPES = ("tf2_msgs/msg/TFMessage", "tf/msg/tfMessage")
ODOMETRY_TYPES = ("nav_msgs/msg/Odometry",)
TWIST_TYPES = ("geometry_msgs/msg/TwistStamped", "geometry_msgs/msg/TwistWithCovarianceStamped")
IMU_TYPES = ("sensor_msgs/msg/Imu",)
_NOT_MEASURED = -1  # An Imu's mark, in the first element of a covariance.


def may_stand_in(topic: str) -> bool:
    """Whether a topic may be taken unasked: not a command, ground truth or a result of ours."""
    return not any(word in topic.lower() for word in (f"{NAMESPACE}/", "cmd", "ground_truth", "groundtruth"))


def add_transforms(motion: Motion, message: Any, *, static: bool) -> None:
    """Record each link of a TFMessage."""
    for link in message.transforms:
        motion.add_transform(
            frame_name(link.header.frame_id),
            frame_name(link.child_frame_id),
            None if static else stamp_of(link),
            _pose(link.transform.translation, link.transform.rotation),
        )


def add_odometry(motion: Motion, message: Any) -> None:
    """Record the pose and the twist of an Odometry."""
    pose = _pose(message.pose.pose.position, message.pose.pose.orientation)
    twist = _twist(message.twist.twist)
    world = frame_name(message.header.frame_id)
    motion.add_odometry(frame_name(message.child_frame_id), stamp_of(message), pose, twist, world=world)


def add_twist(motion: Motion, message: Any) -> None:
    """Record a TwistStamped or a TwistWithCovarianceStamped."""
    twist = getattr(message.twist, "twist", message.twist)
    motion.add_twist(frame_name(message.header.frame_id), stamp_of(message), _twist(twist))


def add_imu(motion: Motion, message: Any) -> None:
    """Record an Imu's angular velocity, if it measures one."""
    if message.angular_velocity_covariance[0] != _NOT_MEASURED:
        motion.add_gyro(frame_name(message.header.frame_id), stamp_of(message), _xyz(message.angular_velocity))


def _xyz(vector: Any) -> tuple[float, ...]:
    return vector.x, vector.y, vector.z


def _pose(position: Any, rotation: Any) -> tuple[float, ...]:
    return *_xyz(position), *_xyz(rotation), rotation.w


def _twist(twist: Any) -> tuple[float, ...]:
    return *_xyz(twist.linear), *_xyz(twist.angular)
