import gzip
from contextlib import closing
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from lidar_perception import Pipeline
from lidar_perception.core.errors import InputError
from lidar_perception.core.sensor_presets import PRESETS
from lidar_perception.offline.events import Events, in_words
from lidar_perception.offline.simulation.drive import simulate_sweeps
from lidar_perception.offline.timeline import TIMELINE, TimelineWriter, read_timeline
from lidar_perception.stages.health.faults import SNOWFALL
from lidar_perception.stages.health.monitor import Health


def test_records_come_back_as_they_were_written(tmp_path):
    with Pipeline() as pipeline:
        sound = pipeline.process(*simulate_sweeps(PRESETS["VLP-16"], 1, seed=3))
    faulty = replace(sound, health=Health(np.array([0.1, 0.8]), (SNOWFALL,)), warnings=("Late.",))
    empty = replace(sound, label=0 * sound.label, realism=None)
    with closing(TimelineWriter(tmp_path)) as timeline:
        written = [timeline.add(result, "rear") for result in (sound, faulty, faulty, empty)]
    assert list(read_timeline(tmp_path)) == written
    assert [record.number for record in written] == [0, 1, 2, 3]
    assert written[0].confidence == pytest.approx(sound.confidence[sound.sweep.valid].mean(), abs=1e-3)
    assert (written[1].health, written[1].faults, written[1].warnings) == (0.2, (SNOWFALL.message,), ("Late.",))
    assert (written[3].confidence, written[3].realism) == (None, None)
    fault = timeline.content()["events"][0]
    assert (fault["message"], in_words(fault["sweeps"])) == (SNOWFALL.message, "sweeps 2 to 3")


def test_an_older_result_has_no_records_and_a_later_one_may_have_more_fields(tmp_path):
    assert list(read_timeline(tmp_path)) == []
    (tmp_path / TIMELINE).write_bytes(gzip.compress(b'{"number": 0, "stamp_ns": 5, "new": 1}\n'))
    assert [record.stamp_ns for record in read_timeline(tmp_path)] == [5]


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (gzip.compress(b'{"format_version": 2, "number": 0, "stamp_ns": 5}'), "later release"),
        (gzip.compress(b'{"number": 0, "stamp_ns": 5}')[:-9], "damaged"),
        (gzip.compress(b"[]"), "damaged"),
        (b"text", "damaged"),
    ],
    ids=["later", "cut", "other", "plain"],
)
def test_an_unreadable_timeline_is_named(tmp_path, content, words):
    (tmp_path / TIMELINE).write_bytes(content)
    with pytest.raises(InputError, match=words):
        list(read_timeline(tmp_path))


@given(st.lists(st.tuples(st.sampled_from("ab"), st.booleans()), max_size=30))
def test_a_lidars_stretches_hold_just_its_sweeps_with_the_message(sweeps):
    events = Events()
    for number, (lidar, warned) in enumerate(sweeps):
        events.add(number, (lidar, ""), [], ["Late."] * warned)
    stretches = {event["lidar"]: event["sweeps"] for event in events.content()}
    for sweep, (lidar, warned) in enumerate(sweeps, 1):
        assert any(first <= sweep <= last for first, last in stretches.get(lidar, [])) == warned


def test_events_stay_few_and_lose_no_sweep():
    events = Events()
    for number in range(1001):
        events.add(number, ("", ""), ["Blocked."] * (number % 2 == 0), [f"Late by {number} ms."])
    fault, *warnings = events.content()
    assert (len(fault["sweeps"]), len(warnings)) == (200, 100)
    assert all(any(first <= sweep <= last for first, last in fault["sweeps"]) for sweep in range(1, 1002, 2))
