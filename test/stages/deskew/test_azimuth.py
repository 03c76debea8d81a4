import numpy as np
import pytest
from clouds import courtyard

from lidar_perception import Sweep, open_recording
from lidar_perception.stages.deskew.azimuth import times_from_azimuth


@pytest.mark.parametrize("cut_deg", [180, 0, 77, -130])
@pytest.mark.parametrize(
    ("order", "turn_deg"), [("firing", 360), ("firing", 364), ("firing", -360), ("ring", 360), ("rows", 360)]
)
def test_the_cut_is_found_wherever_it_lies(cut_deg, order, turn_deg):
    turned_deg = np.linspace(0, turn_deg, 900, endpoint=False)
    xyz = courtyard(np.linspace(-15, 15, 16), cut_deg - turned_deg)
    xyz[np.random.default_rng(0).random(xyz.shape[:2]) < 0.1] = np.nan
    true_s = np.tile((np.abs(turned_deg) - abs(turn_deg)) / 3600, (16, 1))
    if order == "firing":
        xyz = xyz.swapaxes(0, 1)
        true_s = true_s.T
    known = {"ring": {"ring": np.repeat(np.arange(16), 900)}, "rows": {"shape": (16, 900)}}.get(order, {})
    sweep = Sweep(xyz.reshape(-1, 3), **known)
    np.testing.assert_allclose(times_from_azimuth(sweep, 0.1)[sweep.valid], true_s.ravel()[sweep.valid], atol=5e-4)


def test_kittis_sorted_clouds_start_at_the_rear(real_data):
    with open_recording(real_data / "bags/kitti_07_skewed") as recording:
        sweep = next(recording.sweeps())
    assert np.quantile(np.abs(times_from_azimuth(sweep, 0.1) - sweep.time_s), 0.99) < 0.001


@pytest.mark.parametrize("name", ["vlp16_dual_return", "vls128_nebula", "pandar64_hesai"])
def test_real_drivers_times_are_found_again(real_data, name):
    with open_recording(real_data / "bags" / name) as recording:
        *_, sweep = recording.sweeps()
    true_s = sweep.time_s[sweep.valid]
    found_s = times_from_azimuth(sweep, float(np.ptp(true_s)))[sweep.valid]
    assert np.quantile(np.abs(found_s - (true_s - true_s.max())), 0.99) < 0.005
