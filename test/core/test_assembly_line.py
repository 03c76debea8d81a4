import threading
import time
from collections import defaultdict
from contextlib import closing
from functools import partial

import numpy as np
import pytest

from lidar_perception.core.assembly_line import AssemblyLine, Station


@pytest.mark.parametrize("width", [1, 2, 5])
def test_each_station_sees_the_jobs_in_order_and_alone_though_some_fail_or_skip_it(width):
    visits = defaultdict(list)
    pauses_s = np.random.default_rng(width).exponential(0.0005, (30, 4))

    def visit(place, number):
        if place == 0 and number % 4 == 0:
            assert set(visits[2]) >= {earlier for earlier in range(number) if earlier % 7 != 3}
        if (place, number % 7) == (2, 3):
            raise ValueError(number)
        visits[place].append(number)
        time.sleep(pauses_s[number, place])
        visits[place].append(number)

    stations = [Station(partial(visit, place)) for place in range(4)]
    stations[0].take_feedback(stations[2], when=lambda number: number % 4 == 0)

    def job(number):
        for place, station in enumerate(stations):
            if (place, number % 5) != (1, 1):
                station(number)

    with closing(AssemblyLine(width)) as line:
        outcomes = [line.submit(partial(job, number)) for number in range(30)]
    assert [type(each.exception()) for each in outcomes] == [
        ValueError if n % 7 == 3 else type(None) for n in range(30)
    ]
    assert [numbers == sorted(numbers) for numbers in visits.values()] == [True] * 4
    assert len(visits[0]) == 60


def test_one_can_wait_until_a_station_is_free():
    done = []
    may_end = threading.Event()
    first = Station(lambda: (time.sleep(0.01), done.append("first")))
    second = Station(lambda: (may_end.wait(10), done.append("second")))
    with closing(AssemblyLine(2)) as line:
        line.submit(lambda: (first(), second()))
        line.wait_until_free(first)
        assert done == ["first"]
        may_end.set()


def test_jobs_are_at_different_stations_at_once():
    met = threading.Barrier(3, timeout=10)
    stations = [Station(lambda stay: stay and met.wait()) for _ in range(3)]

    def job(stay_at):
        return [station(place == stay_at) for place, station in enumerate(stations)][stay_at]

    with closing(AssemblyLine(3)) as line:
        outcomes = [line.submit(partial(job, stay_at)) for stay_at in (2, 1, 0)]
    assert sorted(each.result() for each in outcomes) == [0, 1, 2]


def test_off_a_line_a_station_only_calls_its_step():
    station = Station(abs)
    assert [station(-1), station(-2)] == [1, 2]
