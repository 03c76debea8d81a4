# Stops the vehicle before an obstacle in `scan`, and when `scan` is stale. For Nav2 1.3 (Jazzy).
# Merge it into your Nav2 parameters, beside nav2_costmap.yaml. Nav2's bringup starts the collision monitor, and sends
# the commands of the controller and of the behaviours through it. Those of the docking server go around it.
collision_monitor:
  ros__parameters:
    base_frame_id: base_link
    odom_frame_id: odom
    cmd_vel_in_topic: cmd_vel_smoothed
    cmd_vel_out_topic: cmd_vel
    state_topic: collision_monitor_state
    transform_tolerance: 0.2
    # Every command becomes zero while the latest scan's stamp is older than this, while there has been none, or while
    # tf cannot place it. 0 would turn that off. Keep it equal to the node's input.max_age_s.
    source_timeout: 0.5
    base_shift_correction: true
    stop_pub_timeout: 2.0
    polygons: [approach]
    approach: # Slows the vehicle so that its footprint stays this many seconds from any point.
      type: polygon
      action_type: approach
      footprint_topic: /local_costmap/published_footprint
      time_before_collision: 2.0
      simulation_time_step: 0.1
      min_points: 1 # A pole may fill only one bearing.
    observation_sources: [scan]
    scan:
      type: scan
      topic: /lidar_perception/scan
