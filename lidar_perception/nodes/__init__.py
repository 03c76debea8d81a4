"""The ROS 2 shells: the only code that imports rclpy."""
