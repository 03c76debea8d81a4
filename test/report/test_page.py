import json
import re
from dataclasses import replace

import numpy as np
import pytest
from browser import PAINTERS, opened, picture, press, wait_for_caption
from clouds import STAMP_NS, small_cloud, write_bag
from selenium.webdriver import ActionChains, Keys
from selenium.webdriver.common.actions.wheel_input import ScrollOrigin

from lidar_perception import Pipeline, Sweep
from lidar_perception.core.sensor_presets import PRESETS
from lidar_perception.offline.simulation.drive import simulate_sweeps
from lidar_perception.offline.timeline import sweep_record
from lidar_perception.report.page import RunReport
from lidar_perception.stages.range_image import levelled

HOSTILE = "</script><img src=x onerror=alert(1)>"


@pytest.fixture
def report(command, tmp_path):
    clouds = [("/points", small_cloud(STAMP_NS + index, HOSTILE)) for index in range(3)]
    (tmp_path / "settings.yaml").write_text("deskew: {time_from_azimuth: true}")
    command(
        "run", write_bag(tmp_path / "in", clouds), "--out", tmp_path / "out", "--config", tmp_path / "settings.yaml"
    )
    return tmp_path / "out/report.html"


@pytest.fixture(scope="module")
def street():
    with Pipeline() as pipeline:
        return pipeline.process(*simulate_sweeps(PRESETS["VLP-32C"], 1, seed=3))


def data_of(page):
    return json.loads(re.search(r'type="application/json">(.*?)</script>', page.read_text())[1])


def rewrite(page, result, count):
    """The page with its summary, and `count` sweeps of that result."""
    made = RunReport(count)
    record = sweep_record(result, 0)
    for number in range(count):
        made.add(result, record.model_copy(update={"number": number}))
    made.write(page, data_of(page)["summary"] | {"sweeps": count})


def road_share(pixels):
    """Road is purple in every shade."""
    red, green, blue = pixels.astype(int).T
    return np.mean((abs(red - blue) < 2) & (red - green > 20) & (red < 205))


def test_text_from_a_recording_stays_text(report):
    page = report.read_text()
    data = data_of(report)
    assert any(HOSTILE in warning["message"] for warning in data["summary"]["warnings"])
    assert "<img" not in page
    assert not re.search("https?://", page)


def test_a_long_recording_stays_under_3_mb_and_is_shown_from_start_to_end(report, street):
    rewrite(report, street, 100_000)
    numbers = [frame["number"] for frame in data_of(report)["frames"]]
    assert report.stat().st_size < 3e6
    assert (numbers[0], numbers[-1]) == (0, 99_999)
    assert len(numbers) >= 8


def test_a_huge_cloud_of_noise_still_fits(report, street):
    rng = np.random.default_rng(0)
    xyz, label = rng.uniform(-70, 70, (10**6, 3)).astype(np.float32), rng.integers(1, 13, 10**6, np.uint8)
    stixels = replace(street.stixels, of_point=np.full(len(xyz), -1))
    noise = replace(street, sweep=Sweep(xyz), xyz=xyz, label=label, confidence=np.ones(len(xyz)), stixels=stixels)
    rewrite(report, noise, 5)
    assert report.stat().st_size < 3e6
    assert data_of(report)["frames"]


@pytest.mark.parametrize("painter", PAINTERS)
def test_a_user_explores_a_sweep_in_a_browser(report, street, painter):
    rewrite(report, street, 3)
    with opened(report, painter) as browser:
        view = browser.find_element("id", "view")
        assert view.get_attribute("data-painter") == painter
        assert HOSTILE in browser.find_element("id", "warnings").text
        feet = np.reshape(browser.execute_script("return Array.from(scene.frame.feet_xyz)"), (-1, 3))
        np.testing.assert_allclose(feet, levelled(street.stixels.foot, street.mounting), atol=0.021)

        first = last = picture(browser)
        for action in (
            lambda: ActionChains(browser, 0).drag_and_drop_by_offset(view, 120, 30).perform(),
            lambda: ActionChains(browser, 0).scroll_from_origin(ScrollOrigin.from_element(view), 0, -150).perform(),
            lambda: view.send_keys(Keys.ARROW_LEFT),
            lambda: view.send_keys("w"),
            lambda: view.send_keys(Keys.SHIFT, Keys.ARROW_RIGHT),
            lambda: press(browser, "Stixels"),
            lambda: press(browser, "Above"),
        ):
            action()
            before, last = last, picture(browser)
            assert np.mean(last != before) > 0.02
            assert road_share(last) > 0.001
        press(browser, "Obstacles")
        legend = browser.find_element("tag name", "aside").text
        assert ("free" in legend, "terrain" in legend) == (True, False)
        press(browser, "Realism")
        assert road_share(picture(browser)) < road_share(first) / 10
        press(browser, "Behind")
        press(browser, "Labels")
        np.testing.assert_array_equal(picture(browser), first)
        press(browser, "road")
        assert road_share(picture(browser)) < road_share(first) / 10
        browser.find_element("id", "frame").send_keys(Keys.END)
        wait_for_caption(browser, "Sweep 3 of 3")


def test_the_page_names_each_sweeps_lidar(command, tmp_path):
    clouds = [(f"/{name}", small_cloud(STAMP_NS + n * 10**8, name)) for n in range(2) for name in ("front", "rear")]
    command("run", write_bag(tmp_path / "in", clouds), "--out", tmp_path / "out", "--topics", "objects")
    with opened(tmp_path / "out/report.html", "software") as browser:
        wait_for_caption(browser, "on /front, in 'front'")
        assert "4 (2 of /front, 2 of /rear)" in browser.find_element("id", "facts").text
        assert "holds only objects" in browser.find_element("id", "footer").text
        browser.find_element("id", "frame").send_keys(Keys.END)
        wait_for_caption(browser, "Sweep 4 of 4")
        assert "on /rear, in 'rear'" in browser.find_element("id", "caption").text
