# An InnovizTwo; for an InnovizOne, change the sensor. Their drivers give no time per point, so nothing is
# deskewed. Clouds must be in the sensor's own frame, with x along its axis.
# Written by tools/write-parameters. Edit a copy, and pass it as params_file.
/**:
  ros__parameters:
    format_version: 1
    # A preset's name, a sensor YAML file, or auto to recognise it from the data.
    sensor: "InnovizTwo"
    # A bundle's folder, `accurate`, `open` or a field's class map; empty takes the default.
    model: ""
    # Load no model whose terms are non-commercial; the default becomes `open`.
    commercial: false
    # The vehicle's frame: z up, origin on the ground.
    base_frame: "base_link"
    # What carries the LiDAR. It gives other defaults; auto chooses from the mounting. [auto, car, robot, fixed]
    platform: "auto"
    # Configure and activate at start; false leaves that to a lifecycle manager.
    autostart: true
    inference:
      # What runs the networks; auto takes TensorRT where it works. [auto, tensorrt, cpu]
      backend: "auto"
      # Arithmetic of the networks; auto takes the fastest that keeps the labels. [auto, fp32, fp16, int8]
      precision: "auto"
      # CPU threads; 0 takes one per core, at most 8. [from 0 to 256]
      threads: 0
    deskew:
      # Correct each point for the vehicle's motion.
      enabled: false
      # Derive times for clouds that have none: one turn that ends at the stamp.
      time_from_azimuth: false
      # Duration of that turn. [above 0 to 1, s]
      sweep_period_s: 0.1
    odometry:
      # Check the motion against the sweeps; estimate it if missing or wrong.
      enabled: true
    body:
      # Find the roof unless a box is given, and name what travels along.
      detect: true
      # The body in base_frame, as one or more boxes of x_min, x_max, y_min, y_max, z_min, z_max. [m]
      box: ""
      # Nearer returns count as the body. [from 0 to 100, m]
      min_range_m: 0.0
    segmentation:
      # Above 0, a point takes a parent class unless a child has this share of it. [from 0 to 0.99]
      caution: 0.0
      # Run LiLaNet again for points that others hide in the image.
      second_pass: false
    fusion:
      # Join each sweep's classes with earlier sweeps', where they line up.
      temporal: true
      # The most that earlier sweeps count. [from 0 to 0.95]
      earlier_weight: 0.75
      # Weight of the cameras in the points' classes; 0 keeps the LiDAR's. [from 0 to 100]
      camera_weight: 1.0
    stixels:
      # Weight of the LiDAR's geometry. [from 0 to 100]
      geometry_weight: 1.0
      # Weight of the LiDAR's classes. [from 0 to 100]
      lidar_weight: 1.0
      # Weight of the cameras' classes; raise it for a strong network. [from 0 to 100]
      camera_weight: 1.0
      # Energy of one more Stixel; more gives fewer. [above 0 to 1000]
      stixel_cost: 2.5
    obstacles:
      # What hangs higher does not block. [above 0 to 20, m]
      # vehicle_height_m: 2.0  # Unless it is set, the platform gives it.
      # The highest step to drive over. [from 0.03 to 2, m]
      # max_step_m: 0.18  # Unless it is set, the platform gives it.
      # The steepest slope to drive on. [from 1 to 45, deg]
      max_slope_deg: 25.0
      # Ignore specks in mid-air, as from snow, spray or an antenna.
      drop_specks: true
      # Bearings of `scan`; at most the LiDAR's columns. [from 90 to 4096]
      scan_bearings: 720
      # Side of a cell of `grid`. [from 0.02 to 2, m]
      grid_cell_m: 0.2
      # Cells along each side of `grid`. [from 10 to 2000]
      grid_cells: 300
    map:
      # Remember the surroundings. Without it there is no `map`, and `scan` has no memory.
      enabled: true
      # Side of a cell of `map`. [from 0.05 to 1, m]
      # cell_m: 0.2  # Unless it is set, the platform gives it.
      # Cells along each side of `map`. [from 50 to 2000]
      cells: 400
      # The ground's cost by class, from 0 to 100, which is lethal. Other ground costs 50.
      # costs: "road: 0, sidewalk: 60, terrain: 80"  # Unless it is set, the platform gives it.
    objects:
      # How sure an object must be to be published. [from 0 to 1]
      min_existence: 0.5
      # How long a hidden object is still published. [from 0 to 1.2, s]
      coast_s: 0.3
      # Slower objects count as standing. [from 0.1 to 10, m/s]
      moving_m_s: 0.5
      # Classify whole objects with a model; without it, their size is checked.
      classifier: true
      # Folder of that model's bundle; empty takes the shipped one.
      model: ""
    camera:
      # Use the cameras that are found.
      enabled: true
      # Image topics, comma-separated, each IMAGE or IMAGE=CAMERA_INFO; empty takes all.
      topics: ""
      # Raw images follow K and D, rectified ones R and P; auto looks for rect in the topic. [auto, raw, rectified]
      images: "auto"
      # A camera bundle's folder, or an .onnx file of Cityscapes classes; empty takes ours.
      model: ""
      # The numbering in label images from other nodes. [lidar_perception, cityscapes_train_ids, cityscapes_label_ids]
      label_ids: "lidar_perception"
      # An image further from the sweep is late. [above 0 to 1, s]
      max_offset_s: 0.15
      # Time from an image's first row, at its stamp, to its last. [from 0 to 0.2, s]
      rolling_shutter_s: 0.0
      # Distrust the camera at hidden points and at borders.
      occlusion_handling: true
      # Save time: decode JPEG smaller, and skip the rows above the LiDAR's view.
      reduce: true
      # Leave out a camera whose classes miss the LiDAR's.
      check_calibration: true
    realism:
      # Score realism and anomalies.
      enabled: true
      # Folder of a realism bundle; empty takes the shipped one.
      model: ""
      # Most sweeps scored in a second; 0 sets no limit. [from 0 to 100, Hz]
      rate_hz: 2.0
    health:
      # The file that `health calibrate` wrote; empty takes general limits.
      calibration: ""
      # Multiplies the readings of noise, spray and blockage; 0 finds none. [from 0 to 100]
      sensitivity: 1.0
      # How long a fault lasts before it is raised or cleared. [from 0 to 600, s]
      hold_s: 0.4
    input:
      # While an input that is not remapped has no publisher, take the only other topic of its type.
      find_topics: true
      # Further cloud topics, comma-separated, to process beside `points`.
      more_lidars: ""
      # How long a sweep waits for the motion that covers it. [from 0 to 10, s]
      motion_wait_s: 0.05
      # Silence after which the diagnostics report an input. [above 0 to 3600, s]
      stale_after_s: 1.0
      # An older output is an error in the diagnostics. [above 0 to 3600, s]
      max_age_s: 0.5
