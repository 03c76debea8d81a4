"""Damaged input is read or refused: it raises nothing else. FUZZ_SECONDS keeps each decoder going that long."""

import os
import time
from contextlib import suppress
from itertools import count
from random import Random
from types import SimpleNamespace

import cv2
import numpy as np
import pytest
from camera_world import image_message
from clouds import TYPES, cloud, records, write_bag
from packets import capture, livox_message, udp_frames, velodyne_packets, velodyne_scan, video_messages, wire
from pcds import BODIES, HEADER
from rosbags.typesys import Stores, get_typestore

from lidar_perception import InputError, Settings, open_recording
from lidar_perception.core.documents import read_document
from lidar_perception.core.sensor import Sensor
from lidar_perception.io.bags.part import Entry
from lidar_perception.io.cloud import decode_cloud
from lidar_perception.io.decoders.livox import livox_cloud
from lidar_perception.io.decoders.velodyne import Velodyne
from lidar_perception.io.decoders.video import Video
from lidar_perception.io.export import Exporter
from lidar_perception.io.messages import CLOUD
from lidar_perception.io.outputs import POINT_RECORD
from lidar_perception.offline.autolabel.boxes import read_boxes
from lidar_perception.stages.camera.images import IMAGE, decode_image

POINTS = records("x:f4 y:f4 z:f4 intensity:u1 ring:u2 t:u4", **dict.fromkeys(["x", "y", "ring", "t"], np.arange(6)))
PIXELS = np.arange(96, dtype=np.uint8).reshape(4, 8, 3)
POSE = b"1 0 0 0 0 1 0 0 0 0 1 0\n"
SEQUENCE = {"times.txt": b"0.0\n1.03e-01\n", "poses.txt": POSE * 2, "calib.txt": b"Tr: " + POSE}
PLY = b"ply\nformat ascii 1.0\nelement vertex 2\n%bend_header\n1 2 3\n4 5 6\n" % b"".join(
    b"property float %c\n" % axis for axis in b"xyz"
)
EXTREMES = [b"\0" * 4, b"\xff" * 4, b"\xff" * 8, b"\xff\xff\xff\x7f", b"9" * 20, b"-1", b"nan", b"1e308", b"\n", b'"']
EXTREMES += [b"[", b"{", b"&a", b"*a", b"!!", b": ", b"2020-13-45"]


def damaged(content, rng):
    content = bytearray(content)
    for _ in range(rng.choice([1, 1, 2, 8])):
        place = rng.randrange(len(content) + 1)
        new = rng.choice([rng.randbytes(1), rng.choice(EXTREMES), b""])
        content[place : place + rng.choice([0, len(new), len(new), len(new), 5])] = new
    return bytes(content[: rng.randrange(len(content) + 1)] if rng.random() < 0.1 else content)


def sweeps(path):
    with open_recording(path) as recording:
        return list(recording.sweeps())


def bag(folder, storage, suffix):
    write_bag(folder / f"seed{suffix * (storage == 'ros1')}", [("/points", cloud_of(storage))] * 3, storage)
    return f"damaged{suffix}", next(folder.rglob(f"*{suffix}")).read_bytes(), sweeps


def cloud_of(storage):
    return cloud(POINTS, types=get_typestore(Stores.ROS1_NOETIC) if storage == "ros1" else TYPES)


def sequence(folder, name):
    (folder / "velodyne").mkdir()
    for file, content in {"velodyne/0.bin": bytes(16), "velodyne/1.bin": bytes(16), **SEQUENCE}.items():
        (folder / file).write_bytes(content)
    return name, SEQUENCE[name], lambda _: sweeps(folder)


def message(content, kind, decode):
    raw = bytes(TYPES.serialize_cdr(content, kind))
    return "message", raw, lambda file: decode(Entry("/topic", kind, 0, file.read_bytes(), ros1=False).message())


def picture(suffix):
    content = cv2.imencode(suffix, PIXELS)[1].tobytes()
    return "picture", content, lambda file: decode_image(SimpleNamespace(format="", data=file.read_bytes()))


def packet(content, decode, ros1=False):
    kind = content.__msgtype__
    return "message", wire(content, ros1), lambda file: decode(Entry("/topic", kind, 0, file.read_bytes(), ros1))


def video(kind):
    def decode(entry):
        decoder = Video()
        return [build() for build in (*decoder.feed(entry), *decoder.finish())]

    pytest.importorskip("av")
    return packet(video_messages(kind, "libx264", 1)[0], decode)


def exported(folder, kind):
    if kind == "las":
        pytest.importorskip("laspy")
    Exporter(folder, kind).write(np.ones(9, POINT_RECORD))
    return f"scan.{kind}", (folder / f"000000.{kind}").read_bytes(), sweeps


def array(folder):
    np.save(folder / "seed.npy", np.ones((9, 4), "f4"))
    return "scan.npy", (folder / "seed.npy").read_bytes(), sweeps


def fragments():
    return capture([frame for data in velodyne_packets(2) for frame in udp_frames(data, mtu=400)])


# Each gives a file's name, its sound content, and what reads it.
DECODERS = {
    **{name: lambda _, n=name: ("scan.pcd", HEADER.format(n).encode() + BODIES[n], sweeps) for name in BODIES},
    **{name: lambda folder, n=name: sequence(folder, n) for name in SEQUENCE},
    "bin": lambda _: ("scan.bin", np.arange(20, dtype="<f4").tobytes(), sweeps),
    "long bin": lambda _: ("scan.bin", np.tile(np.float32([9, -4, -1, 0.5]), 300).tobytes(), sweeps),
    "ply": lambda folder: exported(folder, "ply"),
    "ascii ply": lambda _: ("scan.ply", PLY, sweeps),
    "las": lambda folder: exported(folder, "las"),
    "npy": array,
    "pcap": lambda _: ("a.pcap", fragments(), sweeps),
    "velodyne": lambda _: packet(velodyne_scan(velodyne_packets(2)), Velodyne().scan_cloud),
    "livox": lambda _: packet(livox_message(np.ones((5, 3))), livox_cloud),
    "ros1 livox": lambda _: packet(livox_message(np.ones((5, 3)), ros1=True), livox_cloud, ros1=True),
    "foxglove": lambda _: video("foxglove"),
    "ffmpeg": lambda _: video("ffmpeg"),
    "mcap": lambda folder: bag(folder, "mcap", ".mcap"),
    "sqlite": lambda folder: bag(folder, "sqlite3", ".db3"),
    "ros1": lambda folder: bag(folder, "ros1", ".bag"),
    "cloud": lambda _: message(cloud(POINTS.reshape(2, 3)), CLOUD, decode_cloud),
    "image": lambda _: message(image_message(PIXELS, "rgb8"), IMAGE, decode_image),
    "jpeg": lambda _: picture(".jpg"),
    "png": lambda _: picture(".png"),
    "boxes": lambda _: ("a.csv", b"stamp_ns,class,x,y,z,length,width,height,yaw\n1,person,1,2,3,1,1,2,0", read_boxes),
    "settings": lambda _: ("a.yaml", b"sensor: a\nstixels: {stixel_cost: 8}", lambda f: read_document(f, Settings)),
    "sensor": lambda _: ("a.json", b'{"elevations_deg": [-1, 2.5], "columns": 64}', lambda f: read_document(f, Sensor)),
}


@pytest.mark.parametrize("decoder", DECODERS)
def test_damage_is_read_or_refused(decoder, tmp_path):
    name, content, read = DECODERS[decoder](tmp_path)
    (file := tmp_path / name).write_bytes(content)
    read(file)
    end = time.monotonic() + float(os.environ.get("FUZZ_SECONDS", "0"))
    accepted = 0
    for seed in count():
        if seed >= 150 and time.monotonic() > end:
            break
        file.write_bytes(damaged(content, Random(seed)))
        with suppress(InputError):
            read(file)
            accepted += 1
    print(f"{decoder}: {seed} inputs")
    assert 0 < accepted < seed
