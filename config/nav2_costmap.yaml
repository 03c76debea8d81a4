# A Nav2 local costmap on this package's `map` and `scan`. Merge it into your Nav2 parameters, and set the footprint.
# By itself it does not stop the vehicle when `scan` goes stale: add the nav2_stop_*.yaml of your ROS release.
# If parts of the vehicle show as obstacles, give the node the same footprint, and the height:
# body.box: "-2.3, 2.3, -0.9, 0.9, -0.5, 2.0" and obstacles.vehicle_height_m: 2.0.
# Nav2 subscribes best effort and volatile, which the node's reliable publishers serve.
local_costmap:
  local_costmap:
    ros__parameters:
      global_frame: odom
      robot_base_frame: base_link
      update_frequency: 10.0
      publish_frequency: 2.0
      rolling_window: true
      width: 40
      height: 40
      # Nav2 reads `map` at its own cells' middles, so coarser cells than map.cell_m would skip kerbs and posts.
      # For a robot, set 0.1, and halve obstacle_max_range.
      resolution: 0.2
      footprint: "[[2.3, 0.9], [2.3, -0.9], [-2.3, -0.9], [-2.3, 0.9]]"
      track_unknown_space: true
      trinary_costmap: false # Keeps the ground's costs, which Nav2 would otherwise all read as free.
      lethal_cost_threshold: 100
      use_maximum: false
      plugins: [map_layer, obstacle_layer, inflation_layer]
      # It comes first, because it overwrites the costmap. Each new map replaces the last, also where it has moved.
      map_layer:
        plugin: nav2_costmap_2d::StaticLayer
        map_topic: /lidar_perception/map
        map_subscribe_transient_local: false
        footprint_clearing_enabled: true
      # Only this layer notices when the node falls silent.
      obstacle_layer:
        plugin: nav2_costmap_2d::ObstacleLayer
        footprint_clearing_enabled: true # The LiDAR cannot see the ground below the vehicle.
        # Nav2 compares heights with z in odom, for the layer and again for each source. The scan is already cut by
        # height over the ground, so these limits are wide: Nav2's defaults would drop everything on a hill.
        min_obstacle_height: -1000.0
        max_obstacle_height: 1000.0
        # The cloud `obstacles` is no source. It would mark traffic behind a kerb or a fence, where no ray ever clears.
        observation_sources: scan
        scan:
          topic: /lidar_perception/scan
          data_type: LaserScan
          marking: true
          clearing: true
          # Infinity is a free bearing. Nav2 turns it into a point just short of range_max, 200 m, which clears and is
          # too far to mark. NaN is an unknown bearing, and clears nothing.
          inf_is_valid: true
          min_obstacle_height: -1000.0
          max_obstacle_height: 1000.0
          # Nav2 clears only the cells on its rays. Further out than this, 720 rays pass between cells, in which
          # traffic would stay marked. The map covers what lies beyond.
          # With obstacles.scan_bearings: 1440, on a LiDAR that has so many columns, it may be 12.0.
          obstacle_max_range: 6.0
          raytrace_max_range: 20.0
          expected_update_rate: 0.5 # Seconds without a scan, after which the controller computes no more commands.
      inflation_layer:
        plugin: nav2_costmap_2d::InflationLayer
        inflation_radius: 2.5
        cost_scaling_factor: 3.0
