import threading
import time

import pytest

from lidar_perception.core.settings import InferenceSettings, Settings
from lidar_perception.stages.schedule import Schedule


@pytest.fixture
def schedule(request):
    made = Schedule(Settings(inference=InferenceSettings(threads=getattr(request, "param", 2))))
    yield made
    made.close()


def fail():
    raise ValueError("broken")


@pytest.mark.parametrize(("schedule", "beside"), [(2, True), (1, False)], indirect=["schedule"])
def test_only_background_stages_leave_the_callers_thread(schedule, beside):
    background = schedule.in_background(threading.current_thread, timed_as="realism")
    in_turn = schedule.in_turn(threading.current_thread, timed_as="stixels")
    idle = schedule.in_background(lambda: None, timed_as="cameras")
    with schedule.sweep() as stopwatch:
        assert (background().result() is not threading.current_thread()) == beside
        assert in_turn() is threading.current_thread()
        idle()
    assert set(stopwatch.timings_ms) == {"realism", "stixels", "total"}


def test_a_failing_stage_leaves_no_background_stage_running(schedule):
    failed = threading.Event()
    started = []

    def slow():
        failed.wait(10)
        time.sleep(0.05)

    def sweep():
        with schedule.sweep():
            started.extend(schedule.in_background(slow, timed_as=name)() for name in ("cameras", "realism"))
            schedule.in_turn(lambda: failed.set() or fail())()

    with pytest.raises(ValueError, match="broken"):
        sweep()
    assert [each.done() for each in started] == [True, True]


def test_a_background_failure_reaches_the_caller_and_spares_the_next_sweep(schedule):
    stage = schedule.in_background(lambda work: work(), timed_as="realism")
    with pytest.raises(ValueError, match="broken"), schedule.sweep():
        stage(fail).result()
    with schedule.sweep():
        assert stage(lambda: 3).result() == 3
