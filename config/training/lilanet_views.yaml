# The shipped LiLaNet's fourth round: a view from above, robots' mountings, and places that cameras labelled.
# tools/train-model runs all rounds.
format_version: 1
init: runs/three_rounds
view_from_above: shipped
steps: 1400
crops: 2
columns: 640
learning_rate: 0.0008  # More undoes what the earlier rounds learned.
learning_rate_above: 0.006
seed: 2
augmentation: {mix: false, mounting: true}
keep: last  # The validation sets choose no weights.
validations: 1
terms: Trained on data under non-commercial licences, whose terms these weights inherit.

train:
  - recordings:
      - semantickitti/sequences/00
      - semantickitti/sequences/01
      - semantickitti/sequences/02
      - semantickitti/sequences/03
      - semantickitti/sequences/05
      - semantickitti/sequences/07
      - semantickitti/sequences/09
      - semantickitti/sequences/10
      - semantickitti_junctions/sequences/99
    complete: true
    weight: 0.27
    source:
      name: SemanticKITTI
      credit: Labels by Behley et al., University of Bonn; scans by Geiger, Lenz, Stiller and Urtasun
      licence: CC BY-NC-SA 4.0 (labels, unconfirmed) and CC BY-NC-SA 3.0 (scans)
  - recordings: [kitti360/sequences/09]
    sweeps: [0, 56]
    weight: 0.19
    source:
      name: KITTI-360
      credit: Liao, Xie and Geiger; labels per sweep from arpg/OSM-BKI
      licence: CC BY-NC-SA 3.0
  - recordings: [filled/kitti_objects]
    weight: 0.22
    source: {name: KITTI objects (model-labelled around the boxes), credit: "Geiger, Lenz, Stiller and Urtasun", licence: CC BY-NC-SA 3.0}
  - recordings: [seen/astyx_train]
    weight: 0.08
    source: {name: Astyx HiRes2019 (model-labelled around the boxes), credit: "Meyer and Kuschk, Astyx", licence: CC BY-NC-SA 4.0}
  - recordings: [seen/lyft]
    weight: 0.04
    source: {name: Lyft Level 5 (model-labelled around the boxes), credit: "Kesten et al., Lyft", licence: CC BY-NC-SA 4.0 (unconfirmed)}
  - recordings: [more/nuscenes_0002, more/nuscenes_0004, more/nuscenes_0005, more/nuscenes_0007]
    merged: &coarse {construction: [pole, traffic_sign], two_wheeler: [rider]}
    weight: 0.16
    source: &nuscenes {name: nuScenes, credit: "Caesar et al., Motional", licence: CC BY-NC-SA 4.0 (unconfirmed)}
  - recordings: [bags/hdl32e_labelled]
    sweeps: [0, 24]
    merged: *coarse
    weight: 0.04
    source: *nuscenes
  - recordings: [taught_again/nuscenes_0523, taught_again/nuscenes_0916]
    merged: *coarse
    complete: true
    weight: 0.08
    source: {name: nuScenes (model-labelled around the boxes), credit: "Caesar et al., Motional", licence: CC BY-NC-SA 4.0 (unconfirmed)}
  - recordings: [more/mcd_kth_day_06, more/mcd_kth_day_09]
    merged: {road: [sidewalk], vegetation: [terrain]}
    weight: 0.04
    source: {name: MCD, credit: "NTU, KTH and TUHH", licence: CC BY-NC-SA 4.0 (unconfirmed)}
  - recordings: [bags/vlp32c_autolabelled_train]
    merged: {vegetation: [terrain], pole: [traffic_sign]}
    weight: 0.08
    source: {name: VLP-32C range images (model-labelled), credit: "ika, RWTH Aachen", licence: MIT}

simulation: {streets: 14, weight: 0.04}

calibration:
  - recordings: [semantickitti/sequences/04]
  - recordings: [kitti360/sequences/09]
    sweeps: [58, 63]

validation:
  SemanticKITTI 08:
    recordings: [semantickitti/sequences/08]
  nuScenes 0006:
    recordings: [bags/hdl32e_scene_0006]
    merged: *coarse
  ika VLP-32C:
    recordings: [bags/vlp32c_autolabelled_val]
    merged: {vegetation: [terrain], pole: [traffic_sign]}
  PandaSet:
    recordings: [bags/pandar64_labelled]
  WADS snow:
    recordings: [snow/sequences/00]
