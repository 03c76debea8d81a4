# The 16 classes of the nuScenes-lidarseg benchmark, for `train --classes nuscenes`.
format_version: 1
classes:
  - {name: barrier, kind: construction, nuscenes: [9]}
  - {name: bicycle, kind: two_wheeler, nuscenes: [14]}
  - {name: bus, kind: large_vehicle, nuscenes: [15, 16]}
  - {name: car, kind: small_vehicle, nuscenes: [17]}
  - {name: construction_vehicle, kind: large_vehicle, nuscenes: [18]}
  - {name: motorcycle, kind: two_wheeler, nuscenes: [21]}
  - {name: pedestrian, kind: person, nuscenes: [2, 3, 4, 6]}
  - {name: traffic_cone, kind: static_obstacle, nuscenes: [12]}
  - {name: trailer, kind: large_vehicle, nuscenes: [22]}
  - {name: truck, kind: large_vehicle, nuscenes: [23]}
  - {name: driveable_surface, kind: road, nuscenes: [24]}
  - {name: other_flat, kind: sidewalk, nuscenes: [25]}
  - {name: sidewalk, nuscenes: [26]}
  - {name: terrain, nuscenes: [27]}
  - {name: manmade, kind: construction, nuscenes: [28]}
  - {name: vegetation, nuscenes: [30]}
