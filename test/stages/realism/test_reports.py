import json
from itertools import islice

import pytest

from lidar_perception.core.sensor_presets import PRESETS
from lidar_perception.io.altered_copy import sweep_records, write_sweeps
from lidar_perception.io.bag_writer import BagWriter
from lidar_perception.io.messages import cloud_message
from lidar_perception.io.recording import open_recording
from lidar_perception.offline.simulation.drive import simulate_sweeps
from lidar_perception.offline.simulation.faults import FaultInjector, InjectedFault


def write(path, noise_m):
    sweeps = list(simulate_sweeps(PRESETS["HDL-32E"], 2, seed=1, range_noise_m=noise_m))
    with BagWriter(path) as bag:
        for sweep in sweeps:
            bag.write("/points", sweep.stamp_ns, cloud_message(sweep_records(sweep), sweep.stamp_ns, "lidar"))
    return sweeps


def test_the_score_maps_where_a_recording_is_unreal(command, tmp_path, real_data):
    write(tmp_path / "<b>exact", 0)
    inject = FaultInjector(InjectedFault(kind="noise", strength=0.25, sector_deg=(30, 90)))
    with open_recording(real_data / "semantickitti/sequences/08") as recording:
        write_sweeps(map(inject, islice(recording.sweeps(), 2)), tmp_path / "faulty")
    outcome = command(
        "realism", "score", tmp_path / "<b>exact", tmp_path / "faulty", "--out", tmp_path / "out", "--json"
    )
    first, second = json.loads(outcome.out)["recordings"]
    assert (first["recording"], len(second["real_by_sweep"])) == (str(tmp_path / "faulty"), 2)
    assert 30 <= int(first["least_real"].split(", ")[1].split("°")[0]) < 90
    page = (tmp_path / "out/report.html").read_text()
    assert (page.count("<svg"), "<b>" in page) == (4, False)


def test_compare_shows_the_shift_in_noise_and_realism(command, tmp_path):
    sweeps = write(tmp_path / "exact", 0)
    write(tmp_path / "noisy", 0.02)
    outcome = command("realism", "compare", tmp_path / "exact", tmp_path / "noisy", "--out", tmp_path / "out")
    assert "Points per object" in outcome.out
    summary = json.loads((tmp_path / "out/summary.json").read_text())
    exact = summary["simulated"]
    noisy = summary["real"]
    assert exact["scene"]["most_points"] == max(sweep.valid.sum() for sweep in sweeps)
    assert exact["scene"]["range_noise_mm"] < 2 < 8 < noisy["scene"]["range_noise_mm"] < 20
    assert 0 < exact["scene"]["realism"] < noisy["scene"]["realism"] < 0.3
    assert sum(exact["points_percent_by_range"].values()) == pytest.approx(100, abs=0.05)
    assert any(name.startswith("small_vehicle") for name in exact["points_per_object"])
    assert exact["iou"]["road"] > 70
    pytest.importorskip("sklearn")
    assert (tmp_path / "out/report.html").read_text().count("<circle") == 2 * 2 * 12
