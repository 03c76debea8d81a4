<?xml version="1.0"?>
<package format="3">
  <name>lidar_perception</name>
  <version>0.1.0</version>
  <description>Real-time semantic labels, Stixels and realism scores for LiDAR</description>
  <maintainer email="maintainers@lidar-perception.invalid">lidar_perception maintainers</maintainer>
  <license>Apache-2.0</license>
  <export><build_type>ament_python</build_type></export>
</package>
