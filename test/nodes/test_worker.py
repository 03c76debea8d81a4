import queue
import threading
from concurrent.futures import Future
from contextlib import closing

from lidar_perception.core.errors import InputError
from lidar_perception.nodes.log import Log
from lidar_perception.nodes.worker import MOST_WAITING, Worker


class Lines(list):
    """Stands in for a node's logger."""

    warning = error = info = list.append


def held_up_worker():
    """A worker that is busy until the gate opens, the queue of what it takes after that, and the gate."""
    taken = queue.Queue()
    gate = threading.Event()

    def work(item):
        taken.put(item)
        gate.wait()

    worker = Worker("an item", work, Log(Lines()))
    worker.offer("first")
    assert taken.get(timeout=60) == "first"
    return worker, taken, gate


def test_each_key_keeps_its_newest_item_and_its_turn():
    worker, taken, gate = held_up_worker()
    with closing(worker):
        for item in ("a1", "b1", "a2", "a3"):
            worker.offer(item, key=item[0])
        gate.set()
        assert [taken.get(timeout=60) for _ in range(2)] == ["a3", "b1"]
    assert (worker.done, worker.dropped) == (3, 2)


def test_ever_new_keys_push_out_the_oldest_items():
    worker, taken, gate = held_up_worker()
    with closing(worker):
        for number in range(1000):
            worker.offer(number, key=number)
        gate.set()
        assert [taken.get(timeout=60) for _ in range(MOST_WAITING)] == list(range(1000 - MOST_WAITING, 1000))
    assert worker.dropped == 1000 - MOST_WAITING


def test_a_rate_holds_items_back_but_not_the_closing():
    taken = queue.Queue()
    with closing(Worker("an item", taken.put, Log(Lines()), rate_hz=lambda: 1e-6)) as worker:
        worker.offer(1)
        assert taken.get(timeout=60) == 1
        worker.offer(2)
    assert taken.empty()


def test_a_failure_in_the_part_that_goes_on_elsewhere_is_logged_without_waiting_for_the_next_item():
    rest = Future()
    started = threading.Event()
    lines = Lines()

    def work(_):
        started.set()
        return rest

    with closing(Worker("a cloud", work, Log(lines))) as worker:
        worker.offer(1)
        assert started.wait(60)
    assert (worker.done, worker.failed, lines) == (0, 0, [])
    rest.set_exception(InputError("It broke late."))
    assert (worker.done, worker.failed, lines) == (0, 1, ["Skipped a cloud. It broke late."])


def test_a_recurring_fault_is_logged_once_whatever_its_numbers():
    lines = Lines()
    log = Log(lines)
    for size in (10, 2000):
        log.fault("Skipped a cloud.", InputError(f"It holds {size:,} bytes."))
    for camera in ("/camera1", "/camera2"):
        log.warning(f"{camera} is silent.")
    assert lines == ["Skipped a cloud. It holds 10 bytes.", "/camera1 is silent.", "/camera2 is silent."]
