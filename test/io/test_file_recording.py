import struct

import numpy as np
import pytest
from clouds import courtyard

from lidar_perception import InputError, open_recording
from lidar_perception.io.file_recording import FileRecording, scan_files


def write_pcd(path, viewpoint="0 0 0 1 0 0 0"):
    fields = "FIELDS x y _ z\nSIZE 4 4 1 4\nTYPE F F U F\nCOUNT 1 1 0 1"
    header = f"{fields}\nWIDTH 1\nVIEWPOINT {viewpoint}\nDATA binary\n"
    path.write_bytes(header.encode() + np.float32([1, 2, 3]).tobytes())


def test_each_files_viewpoint_is_a_static_link(tmp_path):
    for number, viewpoint in enumerate(["0 0 0 1 0 0 0", "60 20 2 0.7071 0 0 0.7071", "0 0 0 1 0 0 0"]):
        write_pcd(tmp_path / f"{number}.pcd", viewpoint)
    with open_recording(tmp_path) as recording:
        poses = [recording.motion.transform(s.frame_id, "viewpoint", s.stamp_ns) for s in recording.sweeps()]
    assert poses[0] is None
    assert poses[1][:3] == pytest.approx(np.array([[0, -1, 0, 60], [1, 0, 0, 20], [0, 0, 1, 2]]), abs=1e-6)
    assert poses[2] == pytest.approx(np.eye(4))


def test_padding_of_no_length_is_read(tmp_path):
    write_pcd(tmp_path / "scan.pcd")
    with open_recording(tmp_path) as recording:
        assert next(recording.sweeps()).xyz.tolist() == [[1, 2, 3]]


def read(path, **options):
    recording = FileRecording(path, scan_files(path), "base_link", **options)
    return list(recording.sweeps()), recording


@pytest.fixture(scope="module")
def rows():
    """x, y, z, intensity and four more values, in firing order with the lasers interleaved."""
    xyz = courtyard(np.arange(-15, 16, 2).reshape(2, 8).T.ravel(), np.arange(0.5, 360, 3.6)).swapaxes(0, 1)
    rng = np.random.default_rng(0)
    return np.c_[xyz.reshape(-1, 3), rng.random((1600, 2)), np.full(1600, -1), rng.random((1600, 2))].astype("<f4")


@pytest.mark.parametrize("shuffled", [False, True])
@pytest.mark.parametrize("width", range(3, 9))
def test_the_width_of_a_bin_file_is_found(tmp_path, rows, width, shuffled):
    rows = (np.random.default_rng(0).permutation(rows) if shuffled else rows)[:840]
    rows[:, :width].tofile(tmp_path / "a.bin")
    (sweep,), _ = read(tmp_path)
    np.testing.assert_array_equal(sweep.xyz, rows[:, :3])
    assert (sweep.intensity is None) == (width == 3)


def test_values_without_a_pattern_are_read_as_kitti_if_every_fourth_could_be_its_intensity(tmp_path):
    (rows := np.random.default_rng(0).random((100, 4), np.float32)).tofile(tmp_path / "a.bin")
    (sweep,), _ = read(tmp_path)
    np.testing.assert_array_equal(sweep.xyz, rows[:, :3])


def test_an_ambiguous_width_must_be_given(tmp_path):
    np.random.default_rng(0).normal(size=(800, 6)).astype("<f4").tofile(tmp_path / "a.bin")
    with pytest.raises(InputError, match=r"3 or 4 or 5 or 6 or 8 floats.*--bin-width"):
        read(tmp_path)
    assert len(read(tmp_path, bin_width=6)[0][0]) == 800


def test_a_cut_off_bin_file_is_not_read_at_another_width(tmp_path, rows):
    rows[:, :4].ravel()[:-5].tofile(tmp_path / "a.bin")
    with pytest.raises(InputError, match="whole rows of 4 float32"):
        read(tmp_path)


@pytest.mark.parametrize(("units", "name", "factor"), [("mm", "millimetres", 1000), ("cm", "centimetres", 100)])
def test_other_units_are_named_and_scaled(tmp_path, rows, units, name, factor):
    np.save(tmp_path / "a.npy", rows[:, :3] * factor)
    with pytest.raises(InputError, match=f"{name}. Pass --units {units}"):
        read(tmp_path)
    np.testing.assert_allclose(read(tmp_path, units=units)[0][0].xyz, rows[:, :3], atol=1e-4)


@pytest.mark.parametrize("origin", [(500, 0, 0), (450_000, 5_400_000, 300)])
def test_a_map_is_not_a_sweep(tmp_path, rows, origin):
    np.save(tmp_path / "a.npy", rows[:, :3] + origin)
    with pytest.raises(InputError, match="a map in world coordinates and not a sweep"):
        read(tmp_path)


def test_a_real_map_is_not_a_sweep(real_data):
    pytest.importorskip("laspy")
    with pytest.raises(InputError, match="a map in world coordinates"):
        read(real_data / "users_files/georeferenced.las")


@pytest.mark.parametrize("form", ["rows", "columns", "organised", "named"])
def test_npy(tmp_path, rows, form):
    plain = rows[:, :4]
    named = np.rec.fromarrays(plain.T, names="x,y,z,intensity")
    forms = {"rows": plain.astype(">f8"), "columns": plain.T, "organised": plain.reshape(100, 16, 4), "named": named}
    np.save(tmp_path / "a.npy", forms[form])
    (sweep,), _ = read(tmp_path)
    np.testing.assert_array_equal(np.c_[sweep.xyz, sweep.intensity], plain)
    assert sweep.shape == ((100, 16) if form == "organised" else None)


def test_a_pickle_is_not_loaded(tmp_path):
    np.save(tmp_path / "a.npy", np.array([{"x": 1}]), allow_pickle=True)
    with pytest.raises(InputError, match="array of numbers"):
        read(tmp_path)


@pytest.mark.parametrize(
    ("encoding", "body"),
    [
        ("ascii", b"1 2 3 7\r\n4 5 6.5 8\r\n3 0 1 0\r\n"),
        ("binary_little_endian", struct.pack("<" + "ffdB" * 2, 1, 2, 3, 7, 4, 5, 6.5, 8)),
        ("binary_big_endian", struct.pack(">" + "ffdB" * 2, 1, 2, 3, 7, 4, 5, 6.5, 8)),
    ],
)
def test_ply(tmp_path, encoding, body):
    header = (
        f"ply,format {encoding} 1.0,comment a mesh,element vertex 2,property float x,property float32 y,"
        "property double z,property uchar scalar_Intensity,element face 1,property list uchar int index,end_header,"
    )
    (tmp_path / "a.PLY").write_bytes(header.replace(",", "\r\n").encode() + body)
    (sweep,), _ = read(tmp_path)
    assert (sweep.xyz.tolist(), sweep.intensity.tolist()) == ([[1, 2, 3], [4, 5, 6.5]], [7, 8])


@pytest.mark.parametrize("suffix", ["las", "laz"])
def test_las(tmp_path, rows, suffix):
    cloud = pytest.importorskip("laspy").create(point_format=1)
    cloud.x, cloud.y, cloud.z = rows[:, :3].T.astype(float)
    cloud.intensity = np.arange(1600)
    cloud.gps_time = 3e8 + np.linspace(0, 0.1, 1600)
    cloud.write(tmp_path / f"a.{suffix}")
    (sweep,), _ = read(tmp_path)
    np.testing.assert_allclose(sweep.xyz, rows[:, :3], atol=0.006)
    np.testing.assert_allclose(sweep.time_s, np.linspace(0, 0.1, 1600), atol=1e-6)
    assert sweep.intensity.tolist() == list(range(1600))


def test_a_damaged_file_costs_only_itself(tmp_path):
    for number in range(3):
        write_pcd(tmp_path / f"{number}.pcd")
    (tmp_path / "1.pcd").write_text("FIELDS")
    np.save(tmp_path / "poses.npy", np.eye(4))
    sweeps, recording = read(tmp_path)
    assert [sweep.stamp_ns for sweep in sweeps] == [0, 200_000_000]
    (warning,) = recording.warnings
    assert warning.startswith("Skipped a file")
    assert "1.pcd" in warning
