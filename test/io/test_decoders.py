import shutil
import sys
from contextlib import ExitStack, closing

import dpkt
import numpy as np
import pytest
import velodyne_decoder
from clouds import STAMP_NS, read_clouds, small_cloud
from packets import (
    PACKET_NS,
    capture,
    livox_message,
    make,
    udp_frames,
    velodyne_packets,
    velodyne_scan,
    video_messages,
    wire,
    write_driver_bag,
)
from scipy.spatial import KDTree

from lidar_perception import InputError, open_recording
from lidar_perception.io.bag_reader import BagReader
from lidar_perception.io.bags.part import Entry
from lidar_perception.io.decoders.velodyne import Velodyne
from lidar_perception.io.pcd import read_pcd
from lidar_perception.nodes.playlist import open_playlist


def read(path, **options):
    with open_recording(path, **options) as recording:
        return list(recording.sweeps()), recording


def velodyne_capture(count, link_type=1, **options):
    return capture([frame for data in velodyne_packets(count) for frame in udp_frames(data, **options)], link_type)


@pytest.mark.parametrize(("ros1", "dual"), [(False, False), (True, False), (False, True)])
def test_velodyne_scans_have_rings_and_times(tmp_path, ros1, dual):
    scan = velodyne_scan(velodyne_packets(75 * (1 + dual), dual), ros1, PACKET_NS // (1 + dual))
    (sweep,), _ = read(write_driver_bag(tmp_path / ("a.bag" if ros1 else "a"), [("/packets", scan)], ros1))
    ranges = np.linalg.norm(sweep.xyz, axis=1)
    assert (len(sweep), sweep.stamp_ns, sweep.frame_id) == (28_800 * (1 + dual), STAMP_NS, "top")
    assert set(ranges.round(1).tolist()) == ({10, 20} if dual else {10})
    np.testing.assert_allclose(np.degrees(np.arcsin(sweep.xyz[:, 2] / ranges)), 2 * sweep.ring - 15, atol=0.1)
    turned_rad = sweep.time_s / (75 * PACKET_NS * 1e-9) * 2 * np.pi
    assert np.abs(np.angle((sweep.xyz[:, :2] @ (1, 1j)) * np.exp(1j * turned_rad))).max() < 0.01


def test_a_bad_velodyne_scan_costs_only_itself(tmp_path):
    scans = [velodyne_scan(packets) for packets in ([bytes(1206)], velodyne_packets(3), [])]
    sweeps, recording = read(write_driver_bag(tmp_path / "a", [("/packets", scan) for scan in scans]))
    assert ([len(sweep) for sweep in sweeps], recording.warnings.total()) == ([3 * 384], 2)


def test_a_live_scan_becomes_a_cloud_and_a_cloud_stays():
    scan, cloud = (
        Entry("/a", m.__msgtype__, 5, wire(m), False) for m in (velodyne_scan(velodyne_packets(3)), small_cloud())
    )
    assert Velodyne().as_cloud(scan).message().width == 3 * 384
    assert Velodyne().as_cloud(cloud) is cloud


def test_an_hdl64e_without_its_calibration_is_read_with_a_warning(tmp_path, caplog):
    packets = [bytearray(data) for data in velodyne_packets(16)]
    for data, status in zip(packets, b"HMSDNYGTV1234567", strict=True):
        data[101:1200:200] = b"\xdd" * 6
        data[-2:] = (status, 1)
    (sweep,), _ = read(write_driver_bag(tmp_path / "a", [("/packets", velodyne_scan(packets))]))
    assert len(set(sweep.ring)) == 64
    assert "calibration was not found" in caplog.text


def test_a_recorded_cloud_is_preferred_to_its_packets(tmp_path):
    messages = [("/velodyne_packets", velodyne_scan(velodyne_packets(3))), ("/velodyne_points", small_cloud())]
    bag = write_driver_bag(tmp_path / "a", messages)
    assert read(bag)[1].lidar_topic == "/velodyne_points"
    with closing(BagReader(bag, "velodyne_packets")) as reader:
        assert next(reader.entries(["/velodyne_packets"])).message().width == 3 * 384


def test_real_velodyne_packets_agree_with_nebula(real_data):
    sweeps, _ = read(real_data / "users_files/velodyne_vlp16_packets")
    reference, _ = read_pcd(real_data / "users_files/velodyne_vlp16_reference.pcd")
    distance, nearest = KDTree(sweeps[-1].xyz).query(np.stack([reference[axis] for axis in "xyz"], axis=1))
    assert len(sweeps[-1]) == pytest.approx(len(distance), rel=0.01)
    assert np.quantile(distance, 0.99) < 0.03
    assert np.mean(sweeps[-1].ring[nearest] == reference["channel"]) > 0.99


def test_a_real_velodyne_capture_loses_no_point(real_data):
    sweeps, recording = read(path := real_data / "users_files/velodyne.pcap")
    theirs = [points[:, :3] for _, points in velodyne_decoder.read_pcap(path)]
    assert len(sweeps) == recording.sweep_count == len(theirs)
    np.testing.assert_allclose(np.vstack([sweep.xyz for sweep in sweeps]), np.vstack(theirs), atol=0.03)


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"link": bytes(12) + b"\x81\0\0\5\x08\0"},
        {"link": bytes(14) + b"\x08\0", "link_type": 113},
        {"link": b"", "link_type": 101},
        {"mtu": 800},
    ],
)
def test_captures_are_cut_into_turns(tmp_path, options):
    (tmp_path / "a.pcap").write_bytes(velodyne_capture(160, **options))
    sweeps, recording = read(tmp_path / "a.pcap")
    assert [len(sweep) // 384 for sweep in sweeps] == [75, 75, 10]
    assert (recording.sweep_count, recording.warnings) == (3, {})


def test_pcapng_with_two_sensors(tmp_path):
    with (tmp_path / "a.pcapng").open("wb") as file:
        writer = dpkt.pcapng.Writer(file, snaplen=2000)
        for number, data in enumerate(velodyne_packets(5)):
            for sender in (201, 202):
                writer.writepkt(next(udp_frames(data, sender=sender)), (STAMP_NS + number * PACKET_NS) * 1e-9)
    with pytest.raises(InputError, match="--lidar-topic"):
        read(tmp_path / "a.pcapng")
    assert len(read(tmp_path, lidar_topic="/velodyne_192_168_1_202_2368_packets")[0][0]) == 5 * 384


@pytest.mark.parametrize("missing", [1, 700, 1255])
def test_a_cut_off_capture_is_read_with_a_warning(tmp_path, missing):
    (tmp_path / "a.pcap").write_bytes(velodyne_capture(5)[:-missing])
    (sweep,), recording = read(tmp_path / "a.pcap")
    assert len(sweep) == 4 * 384
    assert "cut off" in next(iter(recording.warnings))


def test_hesai_packets_get_advice(real_data):
    with pytest.raises(InputError, match="Nebula"):
        read(real_data / "users_files/hesai_qt64_packets")


@pytest.fixture
def ouster(real_data):
    """The capture, its JSON and its datagrams."""
    pytest.importorskip("ouster.sdk.core")
    path = real_data / "users_files/ouster_os1_32/OS-1-32-G.pcap"
    with path.open("rb") as file:
        return path, path.with_suffix(".json"), [frame[42:] for _, frame in dpkt.pcap.Reader(file)]


def test_an_ouster_capture_agrees_with_its_bytes(ouster):
    (sweep,), _ = read(ouster[0])
    column = np.dtype([("time", "<u8"), ("ids", "<u8"), ("pixels", "<u4", (32, 3)), ("status", "<u4")])
    columns = np.frombuffer(b"".join(ouster[2]), column)
    ranges = (columns["pixels"][..., 0].T & 0xFFFFF) * 1e-3
    ours = np.linalg.norm(sweep.xyz - (0, 0, 0.036), axis=1).reshape(sweep.shape)
    np.testing.assert_allclose(np.sort(np.nan_to_num(ours)), np.sort(ranges), atol=0.005)
    assert sweep.time_s.max() == pytest.approx(np.ptp(columns["time"]) * 1e-9)
    bearings = (sweep.xyz[:, :2] @ (1, 1j)).reshape(sweep.shape)
    assert np.nanmedian(np.abs(np.angle(bearings[7] * bearings[8].conj()))) < 0.01  # Staggered, 8.5 degrees apart.


@pytest.mark.parametrize("form", ["ros1", "ros2", "fragments"])
def test_ouster_bags_and_fragments_give_the_captures_cloud(ouster, tmp_path, form):
    path, metadata, datagrams = ouster
    if ros1 := form == "ros1":
        datagrams = [data + b"\0" for data in datagrams]
    if form == "fragments":
        frames = [frame for data in datagrams for frame in udp_frames(data, port=7502)]
        (other := tmp_path / "a.pcap").write_bytes(capture(frames))
        with pytest.raises(InputError, match="Put its JSON file beside"):
            read(other)
        shutil.copy(metadata, tmp_path)
    else:
        messages = [("/ouster/metadata", make("std_msgs/String", metadata.read_text(), ros1=ros1))]
        for data, topic in [(bytes(48), "imu"), *((data, "lidar") for data in datagrams)]:
            packet = make("ouster_sensor_msgs/PacketMsg", np.frombuffer(data, np.uint8), ros1=ros1)
            messages.append((f"/ouster/{topic}_packets", packet))
        other = write_driver_bag(tmp_path / ("a.bag" if ros1 else "a"), messages, ros1, PACKET_NS)
    (sweep,), _ = read(other)
    np.testing.assert_array_equal(sweep.xyz, read(path)[0][0].xyz)


def test_another_ousters_json_is_named(ouster, tmp_path):
    shutil.copy(ouster[0], tmp_path)
    (tmp_path / "a.json").write_text(ouster[1].read_text().replace('per_packet": 16', 'per_packet": 8'))
    with pytest.raises(InputError, match="6,464 bytes, but the metadata describes 3,232"):
        read(tmp_path)


@pytest.mark.parametrize(("ros1", "frame"), [(True, "livox"), (False, "a"), (False, "livox")])
def test_livox(tmp_path, ros1, frame):
    xyz = np.arange(1.0, 16).reshape(5, 3)
    bag = write_driver_bag(tmp_path / ("a.bag" if ros1 else "a"), [("/livox", livox_message(xyz, ros1, frame))], ros1)
    (sweep,), _ = read(bag)
    assert (sweep.xyz.tolist(), sweep.intensity.tolist(), sweep.frame_id) == (xyz.tolist(), [0, 1, 2, 3, 4], frame)
    assert sweep.time_s == pytest.approx(np.arange(5) * 0.01)


@pytest.mark.parametrize("kind", ["foxglove", "ffmpeg"])
@pytest.mark.parametrize("encoder", ["libx264", "libx265"])
def test_each_picture_of_a_video_keeps_its_stamp(tmp_path, kind, encoder):
    pytest.importorskip("av")
    messages = [(f"/cam/image_raw/{kind}", each) for each in video_messages(kind, encoder, 8)]
    with closing(BagReader(write_driver_bag(tmp_path / "a", messages))) as bag:
        images = [entry.message() for entry in bag.entries(["/cam/image_raw"])]
    assert len(images) == 8
    for number, image in enumerate(images):
        assert image.header.stamp.sec * 10**9 + image.header.stamp.nanosec == STAMP_NS + number * 10**8
        assert image.data.reshape(48, 64, 3).mean(axis=(0, 1)) == pytest.approx((20 * number, 90, 200), abs=8)


def test_a_missing_library_is_named_with_its_command(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "velodyne_decoder", None)
    with pytest.raises(InputError, match="pip install velodyne-decoder"):
        read(write_driver_bag(tmp_path / "a", [("/packets", velodyne_scan(velodyne_packets(1)))]))


def test_replay_has_the_packets_and_their_clouds(tmp_path):
    scan = velodyne_scan(velodyne_packets(3))
    with ExitStack() as stack:
        playlist = open_playlist([write_driver_bag(tmp_path / "a", [("/velodyne_packets", scan)])], stack)
        cues = {cue.topic: cue.raw for cue in playlist.cues()}
    assert playlist.types == {"/velodyne_packets": scan.__msgtype__, "/velodyne_points": "sensor_msgs/msg/PointCloud2"}
    assert cues["/velodyne_packets"] == wire(scan)
    assert len(cues["/velodyne_points"]) > 3 * 384 * 16


def test_the_commands_take_a_capture(tmp_path, command):
    (path := tmp_path / "a.pcap").write_bytes(velodyne_capture(150))
    assert "VLP-16" in command("inspect", path).out
    assert command("run", path, "--out", tmp_path / "out").code == 0
    assert [each.points.size for each in read_clouds(tmp_path / "out/bag", "/lidar_perception/points")] == [28_800] * 2
