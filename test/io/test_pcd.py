import struct

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from lidar_perception.errors import InputError
from lidar_perception.io.pcd import read_pcd

HEADER = (
    "# .PCD v0.7\r\nVERSION .7\nFIELDS x y z _ ring\nSIZE 4 4 4 1 2\nTYPE F F F U U\nCOUNT 1 1 1 2 1\n"
    "WIDTH 2\nHEIGHT 2\nVIEWPOINT 0 0 0 1 0 0 0\nPOINTS 4\nDATA {}\n"
)
POINTS = [(1.5, 2, 3, 0, 0, ring) for ring in range(4)]


def repeated(value):
    """LZF for a float four times: four literal bytes, then twelve copied from four back."""
    return b"\x03" + struct.pack("<f", value) + b"\xe0\x03\x03"


PACKED = repeated(1.5) + repeated(2) + repeated(3) + b"\x00\x00\xa0\x00" + b"\x07" + struct.pack("<4H", 0, 1, 2, 3)
BODIES = {
    "ascii": "".join(" ".join(map(str, point)) + "\n" for point in POINTS).encode(),
    "binary": b"".join(struct.pack("<3f2BH", *point) for point in POINTS),
    "binary_compressed": struct.pack("<2I", len(PACKED), 64) + PACKED,
}


@pytest.mark.parametrize("encoding", BODIES)
def test_each_encoding_and_its_truncation(tmp_path, encoding):
    file, content = tmp_path / "scan.pcd", HEADER.format(encoding).encode() + BODIES[encoding]
    file.write_bytes(content)
    columns, shape = read_pcd(file)
    assert shape == (2, 2)
    np.testing.assert_array_equal([columns[name] for name in ("x", "y", "z", "ring")], np.array(POINTS).T[[0, 1, 2, 5]])
    file.write_bytes(content[:-5])
    with pytest.raises(InputError, match="not a whole PCD file"):
        read_pcd(file)


@given(st.sampled_from(list(BODIES)), st.lists(st.tuples(st.integers(0, 170), st.integers(0, 255)), max_size=4))
def test_damage_is_read_or_refused(tmp_path_factory, encoding, changes):
    file, content = tmp_path_factory.getbasetemp() / "damaged.pcd", bytearray(HEADER.format(encoding).encode())
    content += BODIES[encoding]
    for place, value in changes:
        content[-1 - place] = value
    file.write_bytes(content)
    try:
        columns, shape = read_pcd(file)
    except InputError:
        return
    assert {len(column) for column in columns.values()} == {shape[0] * shape[1]}
