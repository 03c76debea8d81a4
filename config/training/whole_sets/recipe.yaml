# For a GPU: the whole of SemanticKITTI and nuScenes, scored on their official validation splits.
# It has been run only at a small size, on a CPU. docs/data-sets.md says how to lay out the data and start it.
format_version: 1
classes: semantickitti  # Its 19 classes. A label of nuScenes allows each of them that is of its kind.
steps: 150000
crops: 32
columns: 512
validations: 30
keep: last  # The validation splits choose nothing, so that their scores stay fair.
augmentation: {laser_mix: true}

train:
  - recordings:
      - semantickitti/sequences/00
      - semantickitti/sequences/01
      - semantickitti/sequences/02
      - semantickitti/sequences/03
      - semantickitti/sequences/04
      - semantickitti/sequences/05
      - semantickitti/sequences/06
      - semantickitti/sequences/07
      - semantickitti/sequences/09
      - semantickitti/sequences/10
    complete: true
    weight: 0.6
    source:
      name: SemanticKITTI
      credit: Labels by Behley et al., University of Bonn; scans by Geiger, Lenz, Stiller and Urtasun
      licence: CC BY-NC-SA 4.0 (labels) and CC BY-NC-SA 3.0 (scans)
  - recordings: [nuscenes/train]
    merged: &nuscenes_merged {construction: [pole, traffic_sign], two_wheeler: [rider]}
    weight: 0.4

validation:
  SemanticKITTI 08:
    recordings: [semantickitti/sequences/08]
  nuScenes val:
    recordings: [nuscenes/val]
    merged: *nuscenes_merged
