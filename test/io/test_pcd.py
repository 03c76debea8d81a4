import numpy as np
import pytest
from pcds import BODIES, HEADER, POINTS

from lidar_perception.core.errors import InputError
from lidar_perception.io.pcd import read_pcd


@pytest.mark.parametrize("encoding", BODIES)
def test_each_encoding_and_its_truncation(tmp_path, encoding):
    file = tmp_path / "scan.pcd"
    content = HEADER.format(encoding).encode() + BODIES[encoding]
    file.write_bytes(content)
    columns, shape = read_pcd(file)
    assert shape == (2, 2)
    np.testing.assert_array_equal([columns[name] for name in ("x", "y", "z", "ring")], np.array(POINTS).T[[0, 1, 2, 5]])
    file.write_bytes(content[:-5])
    with pytest.raises(InputError, match="not a whole PCD file"):
        read_pcd(file)


@pytest.mark.parametrize(
    "header",
    [
        "\ufeffFIELDS x y z\nPOINTS 2\nDATA ascii\n",
        "# made by a tool\n\nCOLUMNS x y z\nWIDTH 2\nDATA ASCII\n",
        "fields\tx y  z \r\nsize 8 8 8\r\ntype f f f\r\nwidth 1\r\nheight 2\r\ndata ascii\r\n",
        "FIELDS x y z # metres\nWIDTH 0\nHEIGHT 0\nPOINTS 2\nDATA ascii\n",
    ],
)
def test_odd_headers(tmp_path, header):
    (tmp_path / "scan.pcd").write_bytes(f"{header}1 2 3\r\nnan 5e0\t6".encode())
    columns, _ = read_pcd(tmp_path / "scan.pcd")
    np.testing.assert_array_equal([columns[axis] for axis in "xyz"], [[1, np.nan], [2, 5], [3, 6]])


@pytest.mark.parametrize(
    ("points", "size", "words"), [(10**12, 0, "limit"), (10**7, 0, "too short"), (4, 2**33, "far too long")]
)
def test_a_header_that_lies_about_the_size_is_refused(tmp_path, points, size, words):
    with (tmp_path / "scan.pcd").open("wb") as file:
        file.write(f"FIELDS x y z\nPOINTS {points}\nDATA binary_compressed\n".encode())
        file.truncate(size or None)
    with pytest.raises(InputError, match=words):
        read_pcd(tmp_path / "scan.pcd")
