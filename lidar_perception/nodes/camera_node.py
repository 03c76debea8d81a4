"""The executable `camera_node`."""

from lidar_perception.nodes.process import node_process


def main() -> None:
    """Run the node until it is stopped. rclpy is imported only once it is known to be there."""
    with node_process(gives_way=True) as spin:
        from lidar_perception.nodes.camera import CameraNode

        spin(CameraNode())
