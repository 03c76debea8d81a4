import json
import tempfile

import numpy as np
import pytest
from results import sweep_and_xyz, write_result

from lidar_perception import Label


def road_as_terrain(number, points):
    road = np.flatnonzero(points["label"] == Label.ROAD)
    points["label"][road[: {1: 100, 2: 900}.get(number, 0)]] = Label.TERRAIN


@pytest.fixture(scope="module")
def results(tmp_path_factory):
    folder = tmp_path_factory.mktemp("compare")
    good = write_result(folder / "good", range(4), old=True)
    return good, write_result(folder / "bad", range(1, 4), spoil=road_as_terrain)


@pytest.fixture
def figures(command):
    return lambda *arguments: json.loads(command("compare", *arguments, "--json").out)


def test_differences_are_counted_by_class_and_by_sweep(figures, results):
    found = figures(*results)
    returns = [int(sweep_and_xyz(number)[0].valid.sum()) for number in (1, 2, 3)]
    assert found["differing_percent"] == pytest.approx(100 * 1000 / sum(returns), abs=1e-3)
    by_sweep = [each["differing_percent"] for each in found["by_sweep"]]
    assert by_sweep == pytest.approx([1e4 / returns[0], 9e4 / returns[1], 0], abs=1e-3)
    assert (found["worst_sweeps"], found["unpaired_sweeps"], found["truth"]) == ([3, 2], {"a": 1, "b": 0}, None)
    road = found["classes"]["road"]
    assert (road["a_points"] - road["b_points"], road["mostly_becomes"]) == (1000, "terrain")
    assert found["classes"]["construction"]["overlap_percent"] == 100


def test_a_truth_tells_which_is_better_as_evaluate_scores_it(command, figures, results):
    good, bad = results
    assert figures(good, bad, "--truth", good)["truth"]["better"] == "a"
    assert figures(good, good, "--truth", bad)["truth"]["better"] is None
    truth = figures(bad, good, "--truth", good)["truth"]
    assert (truth["better"], truth["b"]["sweeps_ahead"], truth["b"]["miou"]) == ("b", 2, 100)
    assert truth["a"]["miou"] == json.loads(command("evaluate", bad, good, "--json").out)["miou"]


def test_leaving_hard_points_unlabelled_wins_nothing(figures, results, tmp_path):
    def cautious(number, points):
        road_as_terrain(number, points)
        points["label"][points["label"] == Label.TERRAIN] = 0

    found = figures(write_result(tmp_path / "a", range(1, 4), spoil=cautious), results[1], "--truth", results[0])
    assert found["truth"]["better"] is None
    assert found["labelled_by_one_percent"] > 1


def test_own_classes_count_as_their_kinds_against_another_model(figures, results, tmp_path):
    def own(_, points):
        points["label"][points["label"] == Label.POLE] = 32

    mine = write_result(tmp_path / "a", range(2), spoil=own, own_classes=[{"name": "mast", "kind": "pole"}])
    assert figures(mine, results[0])["differing_percent"] == 0
    assert "mast" in figures(mine, mine)["classes"]


def test_the_page_has_the_verdict_and_the_worst_sweeps_side_by_side(command, results, tmp_path, monkeypatch):
    done = command("compare", *results, "--truth", results[0], "--out", tmp_path / "out")
    page = (tmp_path / "out/comparison.html").read_text()
    assert "A is better." in done.out
    assert page.index("A is better.") < page.index("<h2>Sweep 3") < page.index("<h2>Sweep 2")
    assert page.count("<img") == 8
    assert "--overwrite" in command("compare", *results, "--out", tmp_path / "out").err
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    done = command("compare", results[0], results[0])
    assert "0.00 % of the points differ" in done.out
    assert str(next(tmp_path.glob("lidar_perception-*/comparison.html"))) in done.out


def test_results_of_different_recordings_are_refused(command, results, tmp_path):
    done = command("compare", results[0], write_result(tmp_path / "a", [5]))
    assert done.code == 2
    assert "two results of one recording" in done.err
