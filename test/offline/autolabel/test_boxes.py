import pytest

from lidar_perception import InputError, Label
from lidar_perception.offline.autolabel.boxes import Box, read_boxes, write_boxes

HEADER = "stamp_ns,class,x,y,z,length,width,height,yaw"
STAMP = 1700000000123456789


def boxes(folder, row):
    (folder / "a.csv").write_text(f"{HEADER}\n\n{row}\n", encoding="utf-8")
    return read_boxes(folder / "a.csv")


def test_typographic_minus_signs_and_whole_numbers_with_a_point(tmp_path):
    found = boxes(tmp_path, f"{STAMP}.0,Small vehicle,\u22121.5,\u20132,3.,4.0,2,1,1e\u22122")
    assert found == {STAMP: [Box(Label.SMALL_VEHICLE, -1.5, -2, 3, 4, 2, 1, 0.01)]}


@pytest.mark.parametrize(
    ("row", "words"),
    [
        ("1.7E+18,person,1,2,3,1,1,2,0", "column stamp_ns, .* all its digits"),
        ("1.5,person,1,2,3,1,1,2,0", "column stamp_ns"),
        ("1,persn,1,2,3,1,1,2,0", "column class, .* Did you mean 'person'"),
        ("1,person,1,nan,3,1,1,2,0", "column y, reads 'nan'"),
        ("1,person,1,2,3,1,0,2,0", "column width, .* above 0"),
        ("1,person,1,2,3,1,1,2", "column yaw, is empty"),
        ("1,person,1,5,2,3,1,1,2,0", "10 cells"),
    ],
)
def test_errors_name_the_row_and_the_column(tmp_path, row, words):
    with pytest.raises(InputError, match=f"Line 3 of .*{words}"):
        boxes(tmp_path, row)


def test_written_boxes_read_back(tmp_path):
    boxes = {1_700_000_000_000_000_001: [Box(3, 8.5, -1.25, -0.5, 0.75, 0.5, 1.75, -1.5), Box(6, 1, 2, 3, 9, 2, 3, 0)]}
    write_boxes(boxes, tmp_path / "boxes.csv")
    assert read_boxes(tmp_path / "boxes.csv") == boxes
