"""The flags that say how a recording is read."""

import json
import re

import numpy as np
import pytest
from clouds import cloud, courtyard, records, write_bag, xyz_columns
from packets import velodyne_packets, velodyne_scan, write_driver_bag

XYZ = courtyard(np.linspace(-15, 15, 16), np.linspace(180, -180, 256, endpoint=False) - 0.5).reshape(-1, 3)


@pytest.mark.parametrize("name", ["a.bin", "bag"])
def test_millimetres_are_named_and_then_scaled(command, tmp_path, name):
    if name == "bag":
        write_bag(tmp_path / name, [("/points", cloud(records("x:f4 y:f4 z:f4", **xyz_columns(XYZ * 1000))))])
    else:
        (XYZ * 1000).tofile(tmp_path / name)
    refused = command("inspect", tmp_path / name)
    assert (refused.code, "millimetres" in refused.err) == (2, True)
    assert re.search(r"1\.(79|80) m high", command("inspect", tmp_path / name, "--units", "mm", "--bin-width", 3).out)
    assert "Choose from: m, cm, mm" in command("inspect", tmp_path / name, "--units", "feet").err


def test_packets_beside_clouds_can_be_chosen(command, tmp_path):
    points = cloud(records("x:f4 y:f4 z:f4", **xyz_columns(XYZ)))
    write_driver_bag(tmp_path / "a", [("/packets", velodyne_scan(velodyne_packets(75))), ("/points", points)])
    found = json.loads(command("inspect", tmp_path / "a", "--lidar-topic", "/packets", "--json").out)
    assert (found["topics"][0]["type"], found["lidars"][0]["points"]) == ("velodyne_msgs/msg/VelodyneScan", 28_800)


def test_run_exports_each_sweep_and_warns_once_of_missing_intensity(command, tmp_path):
    (scans := tmp_path / "scans").mkdir()
    for name in ("7", "9"):
        (XYZ * 100).tofile(scans / f"{name}.bin")
    (scans / "8.bin").write_bytes(b"cut")
    assert command("run", scans, "--out", tmp_path / "out", "--units", "cm", "--export", "label").code == 0
    sizes = {file.name: file.stat().st_size for file in (tmp_path / "out/export").iterdir()}
    assert sizes == {"7.label": 4 * len(XYZ), "7.bin": 16 * len(XYZ), "9.label": 4 * len(XYZ), "9.bin": 16 * len(XYZ)}
    warnings = [each["message"] for each in json.loads((tmp_path / "out/summary.json").read_text())["warnings"]]
    assert [sum(words in each for each in warnings) for words in ("no intensity", "8.bin")] == [1, 1]
