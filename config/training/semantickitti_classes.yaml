# SemanticKITTI's 19 classes, for `train --classes semantickitti`. A copy is the start of your own map.
format_version: 1
classes:
  - {name: car, kind: small_vehicle, semantickitti: [10, 252]}
  - {name: bicycle, kind: two_wheeler, semantickitti: [11]}
  - {name: motorcycle, kind: two_wheeler, semantickitti: [15]}
  - {name: truck, kind: large_vehicle, semantickitti: [18, 258]}
  - {name: other_vehicle, kind: large_vehicle, semantickitti: [13, 16, 20, 256, 257, 259]}
  - {name: person, semantickitti: [30, 254]}
  - {name: bicyclist, kind: rider, semantickitti: [31, 253]}
  - {name: motorcyclist, kind: rider, semantickitti: [32, 255]}
  - {name: road, semantickitti: [40, 60]}
  - {name: parking, kind: road, semantickitti: [44]}
  - {name: sidewalk, semantickitti: [48]}
  - {name: other_ground, kind: sidewalk, semantickitti: [49]}
  - {name: building, kind: construction, semantickitti: [50]}
  - {name: fence, kind: construction, semantickitti: [51]}
  - {name: vegetation, semantickitti: [70]}
  - {name: trunk, kind: vegetation, semantickitti: [71]}
  - {name: terrain, semantickitti: [72]}
  - {name: pole, semantickitti: [80]}
  - {name: traffic_sign, semantickitti: [81]}
