"""The report of a drive with a bad moment, as a user finds it in a browser."""

import json
import re
from dataclasses import replace

import numpy as np
import pytest
from browser import opened, picture, press, wait_for_caption
from clouds import STAMP_NS, small_cloud, write_bag
from hypothesis import given, settings
from hypothesis import strategies as st
from selenium.webdriver import ActionChains, Keys

from lidar_perception import Pipeline
from lidar_perception.core.class_map import OUR_CLASSES
from lidar_perception.core.classes import Label
from lidar_perception.core.errors import InputError
from lidar_perception.core.sensor_presets import PRESETS
from lidar_perception.offline.simulation.drive import simulate_sweeps
from lidar_perception.offline.timeline import SweepRecord, TimelineWriter
from lidar_perception.report.colours import page_colours
from lidar_perception.report.frames import pack_frame
from lidar_perception.report.map_frame import map_image
from lidar_perception.report.page import RunReport
from lidar_perception.report.samples import parse_sweeps
from lidar_perception.report.timeline import Curves
from lidar_perception.stages.health.faults import Fault
from lidar_perception.stages.health.monitor import Health

SWEEPS = 200
BLOCKED = Fault("blockage", (30, 120), "Blocked view.")
MAP_ROAD = (212, 219, 230)


def data_of(page):
    return json.loads(re.search(r'type="application/json">(.*?)</script>', page.read_text())[1])


@pytest.fixture(scope="module")
def street():
    """A result with one moving object, and a map that is unknown but for a square of road ahead and to the left."""
    with Pipeline() as pipeline:
        result = pipeline.process(*simulate_sweeps(PRESETS["VLP-16"], 1, seed=3))
    objects = result.objects
    nearest = np.linalg.norm(objects.centre, axis=1).argmin()
    objects.centre[nearest] = 2, 0, -1
    objects.velocity[nearest] = 3, 4, 0
    objects.label[nearest] = Label.RIDER
    objects.id[nearest] = 77
    cells = np.full((100, 100), -1, np.int8)
    cells[10:20, 30:40] = 0
    cloud_in_frame = np.array([[0, -1, 0, 40], [1, 0, 0, 5], [0, 0, 1, 0], [0, 0, 0, 1.0]])
    kept = replace(result.map, cells=cells, cell_m=1.0, corner_in_frame=np.eye(4), cloud_in_frame=cloud_in_frame)
    return replace(result, mapped=replace(result.mapped, map=kept))


@pytest.fixture
def small_run(command, tmp_path):
    bag = write_bag(tmp_path / "in", [("/points", small_cloud(STAMP_NS + n * 10**8)) for n in range(5)])
    return lambda *flags: command("run", bag, "--out", tmp_path / "out", "--overwrite", *flags)


@pytest.fixture
def page(street, small_run, tmp_path):
    """A drive whose sensor is blocked in sweeps 118 to 123, and whose labels are least sure in sweep 57."""
    small_run()
    report = RunReport(SWEEPS)
    timeline = TimelineWriter(tmp_path)
    for sweep in range(1, SWEEPS + 1):
        result = replace(street, confidence=street.confidence / 2) if sweep == 57 else street
        if 118 <= sweep <= 123:
            result = replace(result, health=Health(np.array([0.9]), (BLOCKED,)))
        report.add(result, timeline.add(result))
    timeline.close()
    summary = json.loads((tmp_path / "out/summary.json").read_text()) | timeline.content()
    summary |= {"sweeps": SWEEPS, "warnings": [{"message": BLOCKED.message, "count": 6}]}
    summary["cameras"] = {"/cam": {"miscalibrated": SWEEPS}}
    summary["calibration"] = [{"calibration": "wrong", "message": "Camera /cam: Its calibration looks wrong."}]
    report.write(tmp_path / "report.html", summary)
    return tmp_path / "report.html"


def test_a_user_finds_the_bad_moments_and_reads_the_objects_and_the_map(page, tmp_path):
    with opened(page, "webgl", size="1400,1400") as browser:

        def text(name):
            return browser.find_element("id", name).text

        assert "0 of 1 used; /cam is miscalibrated" in text("facts")
        assert "looks wrong" in browser.find_element("css selector", "header ~ #verdicts").text
        assert "They are samples" in text("sampling")
        assert "sweeps 118 to 123" in text("warnings")
        bar = browser.find_element("css selector", ".track .fault")
        track = bar.find_element("xpath", "..").rect
        assert (bar.rect["x"] - track["x"]) / track["width"] == pytest.approx(117 / SWEEPS, abs=0.002)
        assert bar.rect["width"] / track["width"] == pytest.approx(6 / SWEEPS, abs=0.002)
        ActionChains(browser, 0).move_to_element(bar).perform()
        assert re.search(r"health 0\.10.*--report-sweeps 12[01]", text("readout"))
        press(browser, "Show sweep 118")
        wait_for_caption(browser, "Sweep 118 of 200")
        assert BLOCKED.message in text("state")
        browser.find_element("css selector", "#samples [title*='Lowest confidence']").click()
        wait_for_caption(browser, "Sweep 57 of 200")

        with_boxes = picture(browser)
        assert "rider #77 · 5.0 m/s" in text("captions")
        assert "rider 77 2 m 5.0 m/s" in text("objects")
        press(browser, "Boxes")
        assert (picture(browser) != with_boxes).any()
        assert text("captions") == ""

        # In the cloud's frame, the square of road reaches from 5 to 15 m ahead, and from 0 to 10 m to the left.
        press(browser, "Map")
        press(browser, "Above")
        from_above = picture(browser)
        rows, columns = np.nonzero((from_above == MAP_ROAD).all(axis=2))
        height, width = from_above.shape[:2]
        metres_per_pixel = 2 * 90 / 2.2 / height
        assert (height / 2 - np.median(rows)) * metres_per_pixel == pytest.approx(10, abs=0.5)
        assert (width / 2 - np.median(columns)) * metres_per_pixel == pytest.approx(5, abs=0.5)
        assert "obstacle, high step or drop" in text("key")

        browser.find_element("id", "frame").send_keys(Keys.END)
        wait_for_caption(browser, "Sweep 200 of 200")
        (tmp_path / "other.html").write_text("<link rel=icon href=data:,>")
        browser.get((tmp_path / "other.html").as_uri())
        browser.back()
        wait_for_caption(browser, "Sweep 200 of 200")
        assert np.mean(picture(browser) != 255) > 0.005


def test_report_sweeps_chooses_the_sweeps(small_run, tmp_path):
    small_run("--report-sweeps", "2,4-9")
    assert [frame["number"] + 1 for frame in data_of(tmp_path / "out/report.html")["frames"]] == [2, 4, 5]
    refused = small_run("--report-sweeps", "6")
    assert (refused.code, "the recording has 5" in refused.err) == (2, True)


@pytest.mark.parametrize("text", ["3,18-23", " 3, 18 - 23,", "3 18 to 23"])
def test_sweeps_may_be_written_in_several_ways(text):
    assert parse_sweeps(text) == [range(2, 3), range(17, 23)]


@pytest.mark.parametrize("text", ["", "0", "5-3", "-1", "worst", "1.5", "1-2-3"])
def test_what_names_no_sweep_is_refused(text):
    with pytest.raises(InputError, match="3,18-23"):
        parse_sweeps(text)


@settings(max_examples=8)
@given(st.integers(0, 2999))
def test_a_long_curve_keeps_its_one_bad_sweep(bad):
    curves = Curves()
    for number in range(3000):
        curves.add(SweepRecord.model_construct(number=number, cameras={}, health=0.2 if number == bad else 0.9))
    (line,) = curves.content()["health"]
    assert len(line) <= 1200
    assert [point for point in line if point[1] < 0.9] == [[bad, 0.2]]


def test_a_large_map_loses_no_obstacle(street):
    cells = np.zeros((1001, 1001), np.int8)
    cells[1000, 500] = 100
    shades = map_image(replace(street.map, cells=cells))
    assert (shades.shape, np.argwhere(shades == 5).tolist()) == ((334, 334), [[333, 166]])


def test_people_riders_and_vehicles_differ_in_colour():
    colours = page_colours(OUR_CLASSES).astype(int)
    for one, other in ((Label.PERSON, Label.RIDER), (Label.SMALL_VEHICLE, Label.LARGE_VEHICLE)):
        assert np.linalg.norm(colours[one] - colours[other]) > 120


def test_stixels_of_further_lidars_in_one_cloud_are_packed(street):
    past_the_image = replace(street.stixels, column=street.stixels.column + street.image.point.shape[1])
    assert pack_frame(replace(street, stixels=past_the_image), 0)["stixels"] == len(street.stixels)
