import json
import os
import re
import shutil
import subprocess

import pytest
from clouds import STAMP_NS, small_cloud, write_bag

HOSTILE = "</script><img src=x onerror=alert(1)>"
MOVE_SLIDER = "<script>byId('frame').value = 2; byId('frame').dispatchEvent(new Event('input'))</script></body>"


@pytest.fixture
def report(command, tmp_path):
    clouds = [("/points", small_cloud(STAMP_NS + index, HOSTILE)) for index in range(3)]
    (tmp_path / "settings.yaml").write_text("deskew: {time_from_azimuth: true}")
    command(
        "run", write_bag(tmp_path / "in", clouds), "--out", tmp_path / "out", "--config", tmp_path / "settings.yaml"
    )
    return tmp_path / "out/report.html"


def test_text_from_a_recording_stays_text(report):
    page = report.read_text()
    data = json.loads(re.search(r'type="application/json">(.*?)</script>', page)[1])
    assert HOSTILE in data["summary"]["warnings"][0]["message"]
    assert "<img" not in page
    assert not re.search("https?://", page)


@pytest.mark.skipif(not shutil.which("chromium"), reason="Chromium is not installed")
def test_the_slider_works_in_a_browser(report, tmp_path):
    report.write_text(report.read_text().replace("</body>", MOVE_SLIDER))
    flags = ["--headless", "--disable-gpu", "--no-first-run", "--disable-background-networking", "--disable-quic"]
    flags += ["--disable-component-update", "--disable-sync", "--host-resolver-rules=MAP * ~NOTFOUND"]
    flags += ["--no-sandbox"] * (os.geteuid() == 0) + [f"--user-data-dir={tmp_path / 'browser'}"]
    flags += ["--enable-logging=stderr", "--virtual-time-budget=20000", "--dump-dom"]
    done = subprocess.run(["chromium", *flags, report.as_uri()], capture_output=True, text=True, timeout=120)
    assert re.search('id="caption">Sweep 3 of 3 .* 4,096 points', done.stdout)
    assert ":CONSOLE" not in done.stderr
