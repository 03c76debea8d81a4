# Stops the vehicle before an obstacle in `scan`, and when `scan` no longer comes. For Nav2 1.1 (Humble).
# Merge it into your Nav2 parameters, beside nav2_costmap.yaml.
#
# Humble's collision monitor ignores a stale source and lets every command pass. Its controller waits for a stale
# costmap without sending zero. So here it is the velocity smoother that stops the vehicle: the controller falls silent
# after the costmap's expected_update_rate, and the smoother brakes after its velocity_timeout, 0.7 s in all.
#
# That leaves three gaps. Scans that keep coming, but late, stop nothing, though the node's status `output` is an ERROR.
# A behaviour such as backing up goes around the smoother. Clearing the costmap lets the controller run for 0.5 s more.
# Nav2's branch humble_main has Jazzy's kind of collision monitor, which does stop on a stale scan.
velocity_smoother:
  ros__parameters:
    velocity_timeout: 0.2
    max_decel: [-2.5, -2.5, -3.2] # Set the vehicle's own. An axis with 0 never brakes.

# Humble's bringup does not start this node. Start it with nav2_collision_monitor's collision_monitor_node.launch.py,
# and have the vehicle's base listen to cmd_vel_safe.
collision_monitor:
  ros__parameters:
    base_frame_id: base_link
    odom_frame_id: odom
    cmd_vel_in_topic: cmd_vel
    cmd_vel_out_topic: cmd_vel_safe
    transform_tolerance: 0.2
    source_timeout: 2.0 # An older scan's obstacles are ignored, so this outlasts the braking's start.
    base_shift_correction: true
    stop_pub_timeout: 2.0
    polygons: [approach]
    approach: # Slows the vehicle so that its footprint stays this many seconds from any two points.
      type: polygon
      action_type: approach
      footprint_topic: /local_costmap/published_footprint
      time_before_collision: 2.0
      simulation_time_step: 0.1
      max_points: 1 # With 0, the vehicle would never move.
    observation_sources: [scan]
    scan:
      type: scan
      topic: /lidar_perception/scan
