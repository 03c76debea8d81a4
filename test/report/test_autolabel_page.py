import base64
import re

import cv2
import numpy as np
from browser import opened_plain
from camera_world import PROJECTION, SIZE, Car, pose

from lidar_perception.core.classes import COLOURS, Label
from lidar_perception.io.recording import open_recording


def person_share_of_first_picture(page):
    url = re.search(r'<div id=saved>.*?base64,([^"]*)', page.read_text(), re.S)[1]
    rgb = cv2.imdecode(np.frombuffer(base64.b64decode(url), np.uint8), cv2.IMREAD_COLOR)[..., ::-1]
    return np.mean(np.abs(rgb.astype(int) - COLOURS[Label.PERSON]).max(axis=2) < 40)


def test_the_pictures_show_what_was_saved_and_are_large(command, tmp_path):
    car = Car(speed_m_s=0)
    car.write(tmp_path / "in", 2)
    flags = "autolabel", tmp_path / "in", "--camera-model", "small", "--out"
    command(*flags, tmp_path / "all")
    command(*flags, tmp_path / "none", "--min-confidence", 0.99)
    assert person_share_of_first_picture(tmp_path / "all/in/report.html") > 0.001
    assert person_share_of_first_picture(tmp_path / "none/in/report.html") == 0

    with open_recording(tmp_path / "all/in") as recording:
        saved = next(recording.sweeps())
    u, v, depth = PROJECTION @ np.linalg.inv(car.camera) @ pose(z=1.8) @ np.c_[saved.xyz, np.ones(len(saved))].T
    in_view = (depth > 0) & (u > 0) & (u < SIZE[0] * depth) & (v > 0) & (v < SIZE[1] * depth)
    with opened_plain(tmp_path / "all/in/report.html", size="1400,900") as browser:
        assert browser.find_element("css selector", "h1 + #verdicts").text.startswith("Camera /cam: ")
        first = browser.find_element("css selector", "#saved figure")
        assert first.find_element("tag name", "img").size["width"] > 1300
        percent = int(re.search(r"sweep 1: (\d+) %", first.text)[1])
    assert abs(percent - 100 * np.mean(saved.label[in_view] > 0)) <= 1
