"""The scripts that print the manual's tables, on tiny recordings whose right figures are known or bounded."""

import json
from pathlib import Path
from types import SimpleNamespace
from unittest.mock import create_autospec

import numpy as np
import pytest
from yards import write_sequence, write_yards

from lidar_perception import Pipeline, Settings, open_recording
from lidar_perception.core.classes import LIDAR_CLASSES, Label
from lidar_perception.core.sensor_presets import PRESETS
from lidar_perception.offline.simulation.bag import write_drive
from lidar_perception.offline.simulation.drive import simulate_sweeps
from lidar_perception.offline.training.segmentation.recipe import Dataset, Recipe

SEQUENCES = Path("semantickitti/sequences")
KITTI_ROAD = 40
KITTI_BUILDING = 50
ROUNDING = 0.051  # Scores are printed with one decimal.


def write_road_and_wall(path, walls_m):
    return write_sequence(path, walls_m, ground=KITTI_ROAD, wall=KITTI_BUILDING)


def write_sequences():
    for number in range(11):
        write_road_and_wall(SEQUENCES / f"{number:02}", (12 + number,))


def numbers(cells):
    return [float(cell) for cell in cells]


def sweeps_in(path):
    with open_recording(path) as recording:
        return list(recording.sweeps())


def results_of(path, **settings):
    with Pipeline(Settings(realism={"enabled": False}, **settings)) as pipeline, open_recording(path) as recording:
        return [pipeline.process(sweep, recording.motion) for sweep in recording.sweeps()]


def joined(sweeps_or_results, name="label"):
    return np.concatenate([getattr(each, name) for each in sweeps_or_results])


def plain_ious(label, truth):
    """The IoU of each class with 500 true points, worked out without the package's own scoring."""
    known = (label > 0) & (truth > 0)
    ious = {}
    for each in np.unique(truth[known]):
        found = known & (label == each)
        true = known & (truth == each)
        if true.sum() >= 500:
            ious[each] = 100 * np.sum(found & true) / np.sum(found | true)
    return ious


def plain_miou(label, truth):
    return np.mean([*plain_ious(label, truth).values()])


def without_autolabelling(script, folder):
    script.autolabel = create_autospec(script.autolabel, return_value=[SimpleNamespace(folder=folder)])


@pytest.mark.slow
def test_upsampling_experiments(load, table):
    script = load("upsampling-experiments")
    simulated = next(simulate_sweeps(PRESETS["HDL-64E"], 1, seed=0))
    ahead = simulated.xyz[simulated.xyz[:, 0] > 2 * np.abs(simulated.xyz[:, 1])]
    (SEQUENCES / "08/velodyne").mkdir(parents=True)
    np.pad(ahead, ((0, 0), (0, 1))).astype("<f4").tofile(SEQUENCES / "08/velodyne/000000.bin")
    ((sweep, point),) = script.imaged(Path(), 8)
    script.imaged = lambda *_: [(sweep, point)]
    script.STEPS = 3
    script.main()
    rows = {name: numbers(cells) for name, cells in table().items() if name}

    range_m = np.where(point >= 0, np.linalg.norm(sweep.xyz, axis=1)[point], np.nan)
    above, between, below = range_m[:-2:2], range_m[1::2], range_m[2::2]
    known = np.isfinite(above + between + below)
    for name, restored in (("true", between), ("nearest", above), ("bilinear", (above + below) / 2)):
        error_m = (restored - between)[known]
        assert rows[name][:2] == pytest.approx([np.abs(error_m).mean(), np.sqrt(np.mean(error_m**2))], abs=0.001)
    for name in ("l1", "l2", "adversarial"):  # A network starts near bilinear, and each loss leads it elsewhere.
        assert rows[name][0] < 0.75 * rows["nearest"][0]
    assert len({tuple(figures) for figures in rows.values()}) == 6
    for name, (mean_m, _, chamfer_m, _) in rows.items():
        assert chamfer_m <= mean_m  # The nearest true point is at most as far as the one on the same ray.
        assert (chamfer_m == 0) == (name == "true")


@pytest.mark.slow
def test_sensor_scores(load, table):
    script = load("sensor-scores", "out")
    write_road_and_wall(SEQUENCES / "08", (12, 12))
    script.HEIGHTS_M = (1.0, 1.73)
    script.PRESETS = {"VLP-16": PRESETS["VLP-16"]}
    script.main()
    for height_m, miou in zip(script.HEIGHTS_M, numbers(table()["VLP-16"]), strict=True):
        results = results_of(Path(f"out/VLP-16-{height_m}"))
        recast = [result.sweep for result in results]
        truth = joined(recast)
        assert np.median(joined(recast, "xyz")[truth == Label.ROAD, 2]) == pytest.approx(-height_m, abs=0.1)
        assert miou == pytest.approx(plain_miou(joined(results), truth), abs=ROUNDING)
        assert miou > 50


@pytest.mark.slow
def test_adaptation_experiments(load, table):
    """The network learns road and wall, so it scores well on another such yard, and badly where they are swapped."""
    script = load("adaptation-experiments", "out", "source")
    write_sequences()
    Path("bags").mkdir()
    labelled = write_yards(Path("bags/hdl32e_labelled"), ground=Label.ROAD, wall=Label.CONSTRUCTION)
    without_autolabelling(script, labelled.resolve())
    swapped = write_yards(Path("swapped"), (20,), ground=Label.CONSTRUCTION, wall=Label.ROAD)
    script.STEPS = 60
    script.SCORED = {"08": Dataset(recordings=[str(SEQUENCES / "08")]), "Swapped": Dataset(recordings=[str(swapped)])}
    script.main()
    rows = table()
    assert rows[""] == ["08", "Swapped"]
    held_out, contrary = numbers(rows["source"])
    assert held_out > 85
    assert contrary < 15
    assert Path("out/source/curves.svg").exists()


@pytest.mark.slow
def test_adaptation_experiments_with_completion(load, table, monkeypatch):
    """The two sensors' yards have no class in common. Each network learns its source's, and none of its target's."""
    monkeypatch.setattr("lidar_perception.offline.adaptation.completion.statistics._BATCHES", 4)
    script = load("adaptation-experiments", "out", "--completion", "--seeds", 1, "--steps", 60)
    classes = {"A": {"ground": Label.ROAD, "wall": Label.CONSTRUCTION}, "B": {"ground": Label.TERRAIN}}
    script.DOMAINS = {}
    for name, labels in classes.items():
        unseen = write_yards(Path(f"unseen-{name}"), (14,), **labels)
        script.DOMAINS[name] = [write_yards(Path(name), (12, 16), **labels)], [Dataset(recordings=[str(unseen)])]
    script.SMALL_BATCH = {"crops": 2, "columns": 64}
    script.main()
    rows = table()
    for source, target in ("AB", "BA"):
        on_source = numbers(rows[f"{source}, {target}, unseen-{source}, 0"])
        on_target = numbers(rows[f"{source}, {target}, unseen-{target}, 0"])
        assert len(on_source) == len(on_target) == 3
        assert min(on_source) > 85
        assert max(on_target) < 5


class FakeTraining:
    """Stands in for `train`. It keeps each run's recipe, and gives every run and validation set scores of its own."""

    def __init__(self):
        self.recipes = {}
        self.scores = {}

    def __call__(self, recipe, data, run, **options):
        assert isinstance(recipe, Recipe)
        if run.name not in self.recipes:
            self.recipes[run.name] = recipe
            first = 10.0 * len(self.recipes)
            self.scores[run.name] = {name: self.made_up(first + n) for n, name in enumerate(recipe.validation)}
        return SimpleNamespace(scores=self.scores[run.name])

    @staticmethod
    def made_up(miou):
        by_level = [miou + 0.1, miou + 0.2, miou + 0.3]
        return {"miou": miou, "iou": {"pole": miou + 0.4}, "miou_by_level": by_level, "parent_percent": miou + 0.5}

    def mious(self, run):
        return [each["miou"] for each in self.scores[run].values()]


def recordings_of(datasets):
    return {name for dataset in datasets for name in dataset.recordings}


@pytest.fixture
def experiment(load, table):
    """Runs a table of training-experiments without training, and returns its rows and the `FakeTraining`."""

    def run(name, prepare=lambda script: None):
        script = load("training-experiments", name, "out")
        without_autolabelling(script, Path("autolabels"))
        training = FakeTraining()
        script.train = create_autospec(script.train, side_effect=training)
        prepare(script)
        script.main()
        for recipe in training.recipes.values():
            learnt = recordings_of([*recipe.train, *recipe.calibration])
            assert not learnt & {*recordings_of(recipe.validation.values()), str(SEQUENCES / "08")}
            assert recipe.keep == "last"  # The best would be chosen on validation data.
        return table(), training

    return run


@pytest.mark.slow
def test_the_fake_training_scores_in_the_form_of_the_real_one(load):
    script = load("training-experiments")
    seen = Dataset(recordings=[str(write_yards(Path("seen"), (12,)))])
    unseen = Dataset(recordings=[str(write_yards(Path("unseen"), (14,)))])
    recipe = Recipe(train=[seen], validation={"Yard": unseen}, steps=1, crops=1)
    real = script.train(recipe, Path(), Path("run"), command="").scores["Yard"]
    fake = FakeTraining.made_up(1.0)
    assert {key: type(real[key]) for key in fake} == {key: type(value) for key, value in fake.items()}
    assert len(real["miou_by_level"]) == len(fake["miou_by_level"])


def test_each_fold_is_scored_on_what_it_held_out(experiment):
    rows, training = experiment("folds")
    assert rows.pop("") == ["mIoU", *LIDAR_CLASSES]
    held_out = [scores[key] for scores in training.scores.values() for key in ("Held-out sequences", "Held-out scene")]
    assert len(held_out) == 6
    for (miou, *cells), scores in zip(rows.values(), held_out, strict=True):
        assert float(miou) == scores["miou"]
        ious = {name: float(cell) for name, cell in zip(LIDAR_CLASSES, cells, strict=True) if cell != "-"}
        assert ious == scores["iou"]


def test_each_ablation_changes_what_its_title_says_and_no_more(experiment):
    rows, training = experiment("ablations")
    baseline = training.recipes["Baseline"].model_dump()
    assert rows.pop("") == list(baseline["validation"])
    changes = {"Baseline": {}, "Wide crops": {"crops": 2, "columns": 640}}
    changes["Without simulation"] = {"simulation": baseline["simulation"] | {"streets": 0, "weight": 0.2}}
    for kind in ("inject", "mix", "height", "beams"):
        changes[f"Without {kind}"] = {"augmentation": baseline["augmentation"] | {kind: False}}
    assert list(rows) == list(changes)
    for title, change in changes.items():
        recipe = training.recipes[title].model_dump()
        assert {key: value for key, value in recipe.items() if value != baseline[key]} == change
        assert numbers(rows[title]) == training.mious(title)


def test_each_strategy_learns_from_the_labels_that_it_names(experiment):
    rows, training = experiment("strategies")
    titles = ["True labels only", "Autolabels only", "Both"]
    true, automatic, both = (training.recipes[title] for title in titles)
    assert recordings_of(automatic.train) == {"autolabels"}
    assert "autolabels" not in recordings_of(true.train)
    assert both.train == true.train
    assert [true.init, automatic.init, Path(both.init).name] == [None, None, "Autolabels only"]
    assert [numbers(rows[title]) for title in titles] == [training.mious(title) for title in titles]


def test_each_hierarchical_loss_is_scored_by_level(experiment):
    rows, training = experiment("hierarchy")
    assert rows.pop("") == ["Level 1", "Level 2", "Level 3", "Leaves", "Parents, %"]
    assert list(rows) == ["flat", "sum", "softmax"]
    for title, cells in rows.items():
        hierarchy = training.recipes[title].loss.hierarchy
        assert (hierarchy.normalisation if hierarchy else "flat") == title
        scores = training.scores[title]["08"]
        assert numbers(cells) == [*scores["miou_by_level"], scores["miou"], scores["parent_percent"]]


@pytest.mark.slow
def test_each_simulation_is_trained_on_and_scored_for_realism(experiment, command):
    """One small street is simulated, and noise stands in for every way to adapt it."""
    write_sequences()
    methods = []

    def prepare(script):
        adapt = script.adapt

        def adapt_by_noise(sources, targets, out, options):
            methods.append(options.method)
            adapt(sources, targets[:1], out, script.AdaptOptions(method="noise"))

        def one_street(sensor, sweeps, seed, **exact):
            return simulate_sweeps(PRESETS["VLP-16"], 1, seed=0, **exact) if seed == 0 else []

        script.adapt = adapt_by_noise
        script.simulate_sweeps = one_street

    rows, training = experiment("simulation", prepare)
    del rows[""]
    assert sorted(rows) == sorted(["raw", *methods]) == ["dropout", "gan", "noise", "object", "raw", "scene"]
    for method, (realism, *mious) in rows.items():
        runs = [name for name in training.recipes if name.startswith(f"simulation {method} ")]
        assert numbers(mious) == [training.scores[run]["08"]["miou"] for run in runs]
        assert len({training.recipes[run].seed for run in runs}) == len(runs) > 0
        (streets,) = {name for run in runs for name in recordings_of(training.recipes[run].train)}
        assert Path(streets).parent.name == ("out" if method == "raw" else f"adapted by {method}")
        if method in ("raw", "noise"):
            (scored,) = json.loads(command("realism", "score", streets, "--json").out)["recordings"]
            assert float(realism) == pytest.approx(scored["real"], abs=0.001)


@pytest.fixture
def drive(tmp_path):
    """A simulated drive with a camera and its truth, under the name of every bag that camera-scores reads."""
    write_drive(tmp_path / "drive", sensor=PRESETS["VLP-16"], sweeps=2, seed=1, truth=tmp_path / "truth", camera=True)
    (tmp_path / "bags").mkdir()
    for name in ("kitti_08", "kitti_01_skewed", "kitti_07_skewed", "kitti_08_skewed"):
        (tmp_path / "bags" / name).symlink_to(tmp_path / "drive")
        (tmp_path / "bags" / f"{name}_truth").symlink_to(tmp_path / "truth")


@pytest.mark.slow
@pytest.mark.usefixtures("drive")
def test_camera_scores_of_stixels(load, table, command):
    load("camera-scores", "stixels").main()
    rows = table()  # Where both tables have a row, this is the whole sweep's.
    Path("settings.yaml").write_text("{fusion: {temporal: false}, realism: {enabled: false}}")
    assert command("run", "drive", "--out", "result", "--config", "settings.yaml").code == 0
    scores = json.loads(command("evaluate", "result", "truth", "--json").out)
    stixels = scores["stixels"]
    outlier_percent, miou, compression_percent = numbers(rows["All three"])
    assert outlier_percent == pytest.approx(stixels["outlier_percent"], abs=0.1)
    assert miou == pytest.approx(stixels["miou"], abs=0.5)
    assert compression_percent == pytest.approx(stixels["compression_percent"], abs=0.5)
    assert float(rows["LiLaNet's points"][1]) == pytest.approx(scores["miou"], abs=0.5)
    assert float(rows["Geometry only"][0]) < 1
    for without_geometry in ("LiDAR classes only", "Camera classes only"):
        assert float(rows[without_geometry][0]) > 10


@pytest.mark.slow
@pytest.mark.usefixtures("drive")
def test_camera_scores_of_autolabels(load, table, command):
    script = load("camera-scores", "autolabels", "--camera-model", "small")
    (default,) = (title for title in script.STEPS if "the default" in title)
    script.STEPS = {default: script.STEPS[default]}
    script.main()
    printed = numbers(cell.split()[0] for cell in table()[default])
    assert command("autolabel", "drive", "--out", "labelled", "--camera-model", "small").code == 0
    labelled = sweeps_in(Path("labelled/drive"))
    miou = plain_miou(joined(labelled), joined(sweeps_in(Path("truth"))))
    labelled_percent = 100 * np.mean(joined(labelled)[joined(labelled, "valid")] > 0)
    assert printed == pytest.approx([miou, labelled_percent] * 3, abs=ROUNDING)


def test_label_scores(load, table):
    write_road_and_wall(Path("yard"), (12, 12))
    Path("recipe.yaml").write_text("{train: [{recordings: [other]}], validation: {Yard: {recordings: [yard]}}}")
    load("label-scores", ".", "--recipe", "recipe.yaml").main()
    rows = {title: cell for title, (cell,) in table().items()}

    results = results_of(Path("yard"))
    label = joined(results)
    truth = joined(result.sweep for result in results)
    ious = plain_ious(label, truth)
    assert float(rows["road"]) == pytest.approx(ious[Label.ROAD], abs=ROUNDING)
    assert float(rows["construction"]) == pytest.approx(ious[Label.CONSTRUCTION], abs=ROUNDING)
    assert float(rows["mIoU"]) == pytest.approx(plain_miou(label, truth), abs=ROUNDING)
    confidence = joined(results, "confidence")
    gaps, _ = np.histogram(confidence, 15, (0, 1), weights=confidence - (label == truth))
    assert float(rows["Calibration error"]) == pytest.approx(100 * np.abs(gaps).sum() / len(label), abs=ROUNDING)
    assert rows["rider"] == rows["Flicker, %"] == "-"
