# What `lidar-perception train-camera --credits` adds for a camera model that goes on learning from CamVid.
format_version: 1
data:
  - name: CamVid images and pixel labels, in SegNet's eleven classes
    credit: Brostow, Fauqueur, Cipolla, University of Cambridge
    licence: For research use (unconfirmed)
terms: CamVid is for research use.
