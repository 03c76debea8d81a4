"""One small PCD file in each encoding, written byte by byte."""

import struct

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
