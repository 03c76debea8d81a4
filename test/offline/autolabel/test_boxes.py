import numpy as np
import pytest
from clouds import small_cloud, write_bag
from hypothesis import given
from hypothesis import strategies as st

from lidar_perception import InputError, Label, Sweep, open_recording
from lidar_perception.offline.autolabel.box_classes import box_class, usual_name
from lidar_perception.offline.autolabel.box_table import BoxTable, sweep_period_ns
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


@pytest.mark.parametrize(
    ("name", "label"),
    [
        ("Cyclist", Label.RIDER),
        ("Person_sitting", Label.PERSON),
        (" car ", Label.SMALL_VEHICLE),
        ("construction_vehicle", Label.LARGE_VEHICLE),
        ("MotorcyleRider", Label.RIDER),
        ("Unknown3", Label.OBSTACLE),
        ("DontCare", Label.UNLABELED),
    ],
)
def test_other_tools_class_names_are_read(tmp_path, name, label):
    assert boxes(tmp_path, f"1,{name},1,2,3,1,1,2,0")[1][0].label == label


def test_every_written_name_reads_back():
    labels = [label for label in Label if label != Label.SKY]
    assert [box_class(usual_name(label)) for label in labels] == labels


def table(folder, *rows, period_ns=10**8):
    lines = [f"{STAMP + offset_ns},person,{x},0,0,1,1,2,0" for offset_ns, x in rows]
    (folder / "a.csv").write_text("\n".join([HEADER, *lines]))
    return BoxTable(folder / "a.csv", period_ns)


@given(st.integers(-(10**8), 3 * 10**8))
def test_a_box_labels_the_nearest_sweep_or_is_reported(tmp_path_factory, offset_ns):
    found = table(tmp_path_factory.mktemp("boxes"), (offset_ns, 5))
    labelled = [n for n in range(3) if found.label(Sweep(np.array([[5, 0, 0]]), stamp_ns=STAMP + n * 10**8))[0]]
    assert labelled == [n for n in range(3) if abs(offset_ns - n * 10**8) < 5 * 10**7]
    assert bool(labelled) != bool(found.warnings())


def test_each_box_without_a_sweep_or_a_point_is_named(tmp_path):
    found = table(tmp_path, (100, 5), (10**9, 5), (10**9, 9), (-30_000_000, 20), (2 * 10**9, 5))
    assert found.label(Sweep(np.array([[5, 0, 0], [9, 0, 0]]), stamp_ns=STAMP)).tolist() == [Label.PERSON, 0]
    no_sweep, no_point = found.warnings()
    assert "3 box(es) of a.csv, on line(s) 3-4, 6, found no sweep within 50 ms" in no_sweep
    assert "on line(s) 5, found no point" in no_point
    assert found.warnings(partly=True) == [no_point]


def test_of_boxes_that_come_faster_than_sweeps_the_nearest_counts(tmp_path):
    found = table(tmp_path, (-20_000_000, 4.8), (0, 5), (20_000_000, 5.2), (49_000_000, 6))
    assert [box.x for box in found.at(STAMP)] == [5]


@pytest.mark.parametrize(("gap_ms", "period_ms"), [(50, 50), (200, 200), (1000, 100), (0, 100)])
def test_the_period_is_the_sensors_unless_sweeps_were_picked(tmp_path, gap_ms, period_ms):
    messages = [("/points", small_cloud(STAMP + n * gap_ms * 10**6)) for n in range(3)]
    with open_recording(write_bag(tmp_path / "in", messages)) as recording:
        assert sweep_period_ns(recording) == period_ms * 10**6
