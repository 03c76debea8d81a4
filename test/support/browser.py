"""A headless Chromium that reaches no host."""

import base64
import os
import shutil
from contextlib import contextmanager

import cv2
import numpy as np
import pytest
from selenium import webdriver
from selenium.webdriver.support.wait import WebDriverWait

FLAGS = [
    "--headless",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
    "--disable-quic",
    "--disable-dev-shm-usage",
    "--host-resolver-rules=MAP * ~NOTFOUND",
]
PAINTERS = {
    "webgl": ["--use-angle=swiftshader", "--enable-unsafe-swiftshader"],
    "software": ["--disable-gpu", "--disable-3d-apis"],
}


@contextmanager
def opened(page, painter, size="1000,900"):
    """The report of a run, once it shows a sweep."""
    with opened_plain(page, painter, size) as browser:
        wait_for_caption(browser, "Sweep ")
        yield browser


@contextmanager
def opened_plain(page, painter="software", size="1000,900"):
    """Any page. It must log no error."""
    chromium, driver = shutil.which("chromium"), shutil.which("chromedriver")
    if not (chromium and driver):
        pytest.skip("needs chromium and chromedriver")
    options = webdriver.ChromeOptions()
    options.binary_location = chromium
    for flag in [*FLAGS, *PAINTERS[painter], f"--window-size={size}", *["--no-sandbox"] * (os.geteuid() == 0)]:
        options.add_argument(flag)
    service = webdriver.ChromeService(driver)  # Given the path, Selenium downloads and reports nothing.
    with webdriver.Chrome(options, service) as browser:
        browser.get(page.as_uri())
        yield browser
        assert [entry for entry in browser.get_log("browser") if entry["level"] == "SEVERE"] == []


def wait_for_caption(browser, words):
    WebDriverWait(browser, 30, 0.05).until(lambda _: words in browser.find_element("id", "caption").text)


def press(browser, name):
    browser.find_element("xpath", f"//button[.='{name}'] | //label[.='{name}']").click()


def picture(browser):
    """The 3D view's RGB pixels."""
    script = "requestAnimationFrame(() => arguments[0](document.querySelector('#view canvas').toDataURL()))"
    png = base64.b64decode(browser.execute_async_script(script).split(",")[1])
    return cv2.imdecode(np.frombuffer(png, np.uint8), cv2.IMREAD_COLOR)[..., ::-1]
