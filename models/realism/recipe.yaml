# The recipe of this bundle. docs/realism.md explains the keys and gives the command.
format_version: 1
steps: 10000
adversary_weight: 1.0
terms: Trained on data under non-commercial licences, whose terms these weights inherit.

real:
  HDL-64E:
    - kitti360/sequences/09
    - bags/hdl64e_boxes
    - semantickitti/sequences/00
    - semantickitti/sequences/01
    - semantickitti/sequences/02
    - semantickitti/sequences/03
    - semantickitti/sequences/04
    - semantickitti/sequences/05
    - semantickitti/sequences/09
    - semantickitti/sequences/07
    - semantickitti/sequences/10
  HDL-32E: [bags/hdl32e_boxes]
  VLP-32C: [bags/vlp32c_autolabelled_train]
  VLS-128: [bags/vls128_nebula]

sources:
  - {name: KITTI, credit: "Geiger, Lenz, Stiller and Urtasun", licence: CC BY-NC-SA 3.0}
  - {name: KITTI-360, credit: "Liao, Xie and Geiger", licence: CC BY-NC-SA 3.0}
  - {name: nuScenes, credit: "Caesar et al., Motional", licence: CC BY-NC-SA 4.0 (unconfirmed)}
  - {name: VLP-32C range images, credit: "ika, RWTH Aachen", licence: MIT}
  - {name: VLS-128 capture, credit: "TIER IV's Nebula", licence: Apache-2.0}
