# The recipe of this bundle. docs/objects.md explains the keys and gives the command.
# These weights saw the cut-down posts of only some of the recordings, so a rerun will differ a little.
format_version: 1
terms: Trained on data under non-commercial licences, whose terms these weights inherit.

train:
  - {recordings: [bags/hdl64e_boxes], boxed_deg: 38}
  - {recordings: [more/nuscenes/nuscenes_0523, more/nuscenes/nuscenes_0916]}
  - {recordings: [more/lyft/lyft], every: 4}
  - {recordings: [more/astyx/astyx_train], boxed_deg: 50, complete: false}
  - {recordings: [more/kitti_tracking], every: 2}
  - {recordings: [more/mcd_kth_day_06, more/mcd_kth_day_09], every: 2}
  - recordings:
      - bags/hdl32e_scene_0002
      - bags/hdl32e_scene_0004
      - bags/hdl32e_scene_0005
      - bags/hdl32e_scene_0007
      - kitti360/sequences/09
      - semantickitti_junctions/sequences/99
  - every: 5
    recordings:
      - semantickitti/sequences/00
      - semantickitti/sequences/02
      - semantickitti/sequences/04
      - semantickitti/sequences/05
      - semantickitti/sequences/07
      - semantickitti/sequences/09

validation:
  - {recordings: [more/astyx/astyx_validation], boxed_deg: 50, complete: false}

sources:
  - {name: KITTI objects and tracking, credit: "Geiger, Lenz, Stiller and Urtasun", licence: CC BY-NC-SA 3.0}
  - {name: SemanticKITTI, credit: "Behley et al., University of Bonn", licence: CC BY-NC-SA 4.0 (unconfirmed)}
  - {name: KITTI-360, credit: "Liao, Xie and Geiger; labels per sweep from arpg/OSM-BKI", licence: CC BY-NC-SA 3.0}
  - {name: nuScenes, credit: "Caesar et al., Motional", licence: CC BY-NC-SA 4.0 (unconfirmed)}
  - {name: Lyft Level 5, credit: Lyft, licence: CC BY-NC-SA 4.0 (unconfirmed)}
  - {name: Astyx HiRes2019, credit: "Meyer and Kuschk, Astyx", licence: CC BY-NC-SA 4.0}
  - {name: MCD, credit: "NTU, KTH and TUHH", licence: CC BY-NC-SA 4.0 (unconfirmed)}
