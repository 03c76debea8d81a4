"""LZF, the compression of PCD files.

The data is a series of runs, each led by a control byte. A small one announces bytes to take as they are. Any other
holds a length in its top three bits, and in the rest the upper part of a distance back into the output to copy from.
"""

from lidar_perception.core.arrays import Bytes
from lidar_perception.kernels.jit import kernel

BEST_RATIO = 88  # Three bytes stand for 264 at most.
_DISTANCE_BITS = 5
_DISTANCE_MASK = 2**_DISTANCE_BITS - 1
_LONGEST_SHORT_COPY = 9  # At this length, a further byte adds to it.


@kernel
def expand_lzf(packed: Bytes, out: Bytes) -> int:
    """Decompress into `out`, and return the number of bytes written, or -1 for damaged input."""
    read = written = 0
    while read < len(packed):
        control = int(packed[read])
        read += 1
        if control <= _DISTANCE_MASK:
            length = control + 1
            if read + length > len(packed) or written + length > len(out):
                return -1
            for step in range(length):
                out[written + step] = packed[read + step]
            read += length
        else:
            length = (control >> _DISTANCE_BITS) + 2
            if length == _LONGEST_SHORT_COPY and read < len(packed):
                length += int(packed[read])
                read += 1
            if read >= len(packed):
                return -1
            back = ((control & _DISTANCE_MASK) << 8) + int(packed[read]) + 1
            read += 1
            if back > written or written + length > len(out):
                return -1
            for step in range(length):  # Byte by byte, since a copy may overlap what it writes.
                out[written + step] = out[written + step - back]
        written += length
    return written
