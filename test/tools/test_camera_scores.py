from pathlib import Path

import cv2
import numpy as np

from lidar_perception import Label
from lidar_perception.stages.camera.segmenter import LabelImage


def test_pixels_are_scored_on_the_held_out_images_alone(load, table):
    script = load("camera-scores", "pixels")
    for name in ("images", "labels"):
        Path("camera_semantics", name).mkdir(parents=True)
    for number, classes in enumerate([(Label.SKY, Label.SKY), (Label.ROAD, Label.SIDEWALK)]):
        cv2.imwrite(f"camera_semantics/images/{number}.png", np.zeros((40, 40, 3), np.uint8))
        cv2.imwrite(f"camera_semantics/labels/{number}.png", np.uint8([classes]).repeat(20, 1).repeat(40, 0))

    class AllRoad:
        def segment(self, rgb):
            return LabelImage(*np.full((2, 1, 1), Label.ROAD, np.uint8))

    script.HELD_OUT_IMAGES = 1
    script.opened_model = lambda *_: AllRoad()
    script.main()
    rows = table()
    assert [rows[name] for name in ("mIoU", "road", "sidewalk", "sky")] == [["25.0"], ["50.0"], ["0.0"], ["-"]]
