import sys

import numpy as np
import pytest
from clouds import STAMP_NS, cloud, records, small_cloud, write_bag
from compressed import PACKERS, compressed

from lidar_perception import InputError, open_recording

# Six points, encoded by Draco 1.5.7 with one attribute for each field, as the plug-in does.
DRACO_LOSSLESS = (
    "445241434f02030000008000010b64656475706c696361746504010000000006000000010600090100000009010001000901000204090100"
    "030404010004040a0100050000000001000000803f0000004000004040000080400000a0400000c0400000000000000040000080400000c0"
    "4000000041000020410000c0bf0000c0bf0000c0bf0000c0bf0000c0bf0000c0bf0000000000002041000000000000204100000000000020"
    "41000101010103ad0a03553503a3a283000000000200000000000000000000007b14ae47e17a843f7b14ae47e17a943fb81e85eb51b89e3f"
    "7b14ae47e17aa43f9a9999999999a93f"
)
DRACO_QUANTISED = (
    "445241434f02030001008000010b64656475706c696361746504010000000006000000010500090100000009010001000901000204090100"
    "030404010004030e00000006000000ab03c3c8823400000063660200ff030033ff7f01e07f00f0ffcc1c00fc000064a6660200000140336b"
    "0000f0ff00000000130000000099393300000000040000000000000004000000000000400000803f0000a0400e00000000000020410e0000"
    "c0bf0000803f0e00000000000020410e"
)
SIX = np.arange(6)
SIX_XYZ = np.c_[SIX + 1, 2 * SIX, np.full(6, -1.5)]


def read(folder, messages, **options):
    with open_recording(write_bag(folder / "in", messages), every_lidar=True, **options) as recording:
        return recording.lidar_topics, list(recording.sweeps()), " ".join(recording.warnings)


def draco(text, layout="x:f4 y:f4 z:f4 intensity:f4 ring:u2 time:f8"):
    return [("/points/draco", compressed(cloud(records(layout, x=SIX)), "draco", bytes.fromhex(text)))]


@pytest.mark.parametrize("form", PACKERS)
@pytest.mark.parametrize("order", "<>")
def test_a_compressed_cloud_is_read_as_the_plain_one(tmp_path, form, order):
    x, y, z = np.random.default_rng(0).uniform(1, 9, (3, 4, 25)).astype(np.float32)
    points = records("x:f4 y:f4 z:f4 ring:u1", order, 1, x=x, y=y, z=z, ring=np.arange(4)[:, None])
    topics, (sweep,), warnings = read(tmp_path, [("/points/zstd", compressed(cloud(points), form))])
    assert (topics, sweep.shape, sweep.stamp_ns, sweep.frame, warnings) == (["/points"], (4, 25), STAMP_NS, "lidar", "")
    np.testing.assert_array_equal(sweep.xyz, np.stack([x, y, z], -1).reshape(-1, 3))
    np.testing.assert_array_equal(sweep.ring, np.repeat(np.arange(4), 25))


@pytest.mark.parametrize(
    ("stored", "wanted", "taken"),
    [
        (["/a", "/a/zstd"], None, ["/a"]),
        (["/a/zlib", "/a/zstd"], None, ["/a"]),
        (["/a", "/a/zstd"], "/a/zstd", ["/a/zstd"]),
        (["/a/zlib"], "/a", ["/a"]),
        (["/a", "/b/zlib"], None, ["/a", "/b"]),
    ],
)
def test_each_cloud_is_read_once_in_whatever_forms_it_was_recorded(tmp_path, stored, wanted, taken):
    plain = {name: small_cloud(frame=name[1]) for name in stored}
    messages = [(name, compressed(each, name[3:]) if name[3:] else each) for name, each in plain.items()]
    topics, sweeps, _ = read(tmp_path, messages, lidar_topic=wanted)
    assert (topics, len(sweeps)) == (taken, len(taken))


def test_another_format_is_named_in_the_refusal(tmp_path):
    bag = write_bag(tmp_path / "in", [("/points/cloudini", compressed(small_cloud(), "cloudini", b"CLOUDINI_V02"))])
    with pytest.raises(InputError, match=r"compressed as 'cloudini'.*republish"), open_recording(bag) as recording:
        list(recording.sweeps())


@pytest.mark.parametrize("form", ["zstd", "zlib"])
def test_a_cut_off_cloud_is_skipped_with_a_warning(tmp_path, form):
    whole = compressed(small_cloud(), form)
    cut = compressed(small_cloud(), form, whole.compressed_data[:500].tobytes())
    _, sweeps, warnings = read(tmp_path, [("/points/x", cut), ("/points/x", whole)])
    assert (len(sweeps), "Skipped a cloud" in warnings) == (1, True)


def test_draco_keeps_all_fields(tmp_path):
    pytest.importorskip("DracoPy")
    _, (sweep,), _ = read(tmp_path, draco(DRACO_LOSSLESS))
    np.testing.assert_array_equal(np.c_[sweep.xyz, sweep.intensity, sweep.ring], np.c_[SIX_XYZ, SIX % 2 * 10, SIX % 3])
    np.testing.assert_allclose(sweep.time_s, SIX / 100, atol=1e-6)


def test_draco_may_round_and_reorder_the_points(tmp_path):
    pytest.importorskip("DracoPy")
    _, (sweep,), _ = read(tmp_path, draco(DRACO_QUANTISED, "x:f4 y:f4 z:f4 intensity:f4 ring:u2"))
    order = np.argsort(sweep.xyz[:, 0])
    np.testing.assert_allclose(np.c_[sweep.xyz, sweep.ring][order], np.c_[SIX_XYZ, SIX % 3], atol=1e-3)


def test_without_its_library_draco_names_the_extra(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "DracoPy", None)
    with pytest.raises(InputError, match=r"pip install .*draco"):
        read(tmp_path, draco(DRACO_LOSSLESS))
