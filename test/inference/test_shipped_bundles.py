"""The shipped networks in each precision. `pytest --slow -s -k miou test/inference` prints the figures of the docs."""

import itertools
import shutil
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from pathlib import Path

import numpy as np
import onnx
import pytest
from onnx_reference import reference_session
from small_bundles import CLASSES, features

from lidar_perception.cli.doctor.networks import check_network
from lidar_perception.cli.engines import why_no_engine
from lidar_perception.core.errors import InputError
from lidar_perception.core.sensor_presets import PRESETS
from lidar_perception.core.settings import InferenceSettings, Settings
from lidar_perception.inference import backends
from lidar_perception.inference.agreement import compare
from lidar_perception.inference.backends import open_network
from lidar_perception.inference.bundle import CALIBRATION_FILE, ShapeRange, read_bundle, shipped_bundles
from lidar_perception.inference.calibration import read_calibration
from lidar_perception.inference.finishing import finish_bundle
from lidar_perception.inference.gpu import open_gpu
from lidar_perception.inference.graphs import tensorrt_obstacles
from lidar_perception.inference.tensorrt_network import gpu_graph
from lidar_perception.io.recording import open_recording
from lidar_perception.offline.evaluation.scores import Confusion
from lidar_perception.offline.simulation.drive import simulate_sweeps
from lidar_perception.stages.preprocess import Preprocessor
from lidar_perception.stages.segmentation import Segmenter, above, pillars
from lidar_perception.stages.segmentation.segmenter import image_channels, network_input, takes_pillars

PRECISIONS = ("fp32", "fp16", "int8")
MOST_MIOU_LOST = 1.0
MOST_MIOU_LOST_BY_AUTO = 0.5
SHIPPED = {bundle.folder.name: bundle for bundle in shipped_bundles()}
SHIPPED[above.FOLDER] = above.branch_of(SHIPPED["lilanet"])
WITH_ENGINES = [name for name, bundle in SHIPPED.items() if not why_no_engine(bundle)]


def small_inputs(bundle):
    """For the networks that get no engine, and so have no calibration to draw inputs from."""
    random = np.random.default_rng(0)
    if takes_pillars(bundle.metadata):
        points = random.uniform(-1, 1, (500, len(pillars.CHANNELS))).astype(np.float32)
        members = random.integers(0, 500, (99, pillars.MEMBERS))
        grid = random.integers(0, 100, (1, 32, 32))
        return pillars.Pillars(points, members, grid, *random.integers(0, [[100], [32 * 32]], (2, 500)))._asdict()
    shapes = {"image": (1, 3, 64, 96), "patches": (1, 768, 4, 6)}
    return {name: random.normal(size=shape).astype(np.float32) for name, shape in shapes.items()}


@pytest.fixture(scope="module", params=SHIPPED)
def calibrated(request, tmp_path_factory):
    """Each shipped bundle with inputs for it. One that has no calibration is copied and given one."""
    bundle = SHIPPED[request.param]
    if (bundle.folder / CALIBRATION_FILE).exists():
        return bundle, read_calibration(bundle).sample()
    assert why_no_engine(bundle)
    folder = shutil.copytree(bundle.folder, tmp_path_factory.mktemp("copy") / "bundle")
    inputs = small_inputs(bundle)
    shapes = {name: ShapeRange(smallest=a.shape, usual=a.shape, largest=a.shape) for name, a in inputs.items()}
    finish_bundle(folder, [inputs], shapes=shapes)
    return read_bundle(folder), inputs


def prepared(sweeps):
    preprocessor = Preprocessor(Settings(odometry={"enabled": False}))
    return [preprocessor.prepare(sweep) for sweep in sweeps]


@pytest.fixture(scope="module")
def validation(real_data):
    with open_recording(real_data / "semantickitti/sequences/08") as recording:
        return prepared(recording.sweeps())


@pytest.fixture(scope="module")
def simulated():
    """Labelled sweeps that every machine has."""
    return prepared(simulate_sweeps(PRESETS["HDL-64E"], 3, seed=3))


@pytest.fixture
def real_gpu():
    try:
        return open_gpu()
    except InputError as error:
        pytest.skip(str(error))


def miou(sweeps, graph=None, model="", **settings):
    """The mIoU of a back end, or of one of the GPU's graphs in ONNX Runtime."""
    segmenter = Segmenter(Settings(model=str(model), inference=InferenceSettings(**settings)))
    confusion = Confusion()
    with closing(segmenter.network) as network:
        if graph:
            calibration = read_calibration(segmenter.bundle)
            segmenter.network = reference_session(gpu_graph(segmenter.bundle, calibration, graph))
        for each in sweeps:
            labels = segmenter.segment(each.sweep, each.image, each.mounting, each.settings.segmentation)
            confusion.add(labels.label, each.sweep.label)
        assert settings["precision"] != "int8" or network.precision == "int8"
    return confusion.miou()


@pytest.mark.parametrize("precision", PRECISIONS)
def test_tensorrt_lists_every_operator(calibrated, precision):
    bundle, _ = calibrated
    calibration = read_calibration(bundle)
    graph = onnx.load_model_from_string(gpu_graph(bundle, calibration, precision))
    assert tensorrt_obstacles(graph) == []
    assert {"fp32": "Relu", "fp16": "Cast", "int8": "QuantizeLinear"}[precision] in {
        n.op_type for n in graph.graph.node
    }
    assert calibration.fits_fp16


@pytest.mark.parametrize("sensor", PRESETS.values(), ids=PRESETS)
def test_one_engine_covers_every_preset(sensor):
    planes = np.zeros((5, len(sensor.row_elevations_deg), sensor.columns), np.float32)
    channels = len(image_channels(SHIPPED["lilanet"].metadata))
    batch, _ = network_input(planes, cyclic=sensor.full_circle, channels=channels)
    assert read_calibration(SHIPPED["lilanet"]).shapes["features"].covers(batch.shape)


@pytest.mark.parametrize("precision", PRECISIONS[1:])
def test_the_simulated_gpu_builds_and_runs_it(machine, calibrated, precision):
    bundle, sample = calibrated
    expected = reference_session(bundle.graph.read_bytes())(sample)
    with closing(open_network(bundle, InferenceSettings(backend="tensorrt", precision=precision))) as network:
        assert compare(network(sample), expected, len(bundle.metadata.classes)).suits(precision)


@pytest.mark.parametrize("own_model", [False, True])
def test_export_builds_the_engines_that_the_nodes_will_load(command, monkeypatch, tmp_path, own_model):
    built = []
    monkeypatch.setattr(backends, "build_engine", lambda bundle, _: built.append(bundle) or read_calibration(bundle))
    lilanet = shutil.copytree(SHIPPED["lilanet"].folder, tmp_path / "own") if own_model else SHIPPED["lilanet"].folder
    (tmp_path / "settings.yaml").write_text(f"model: {lilanet}")
    done = command("export", "--engine", *["--config", tmp_path / "settings.yaml"] * own_model)
    assert done.code == 0, done.err
    assert {each.folder for each in built} >= {lilanet, SHIPPED["camera"].folder, SHIPPED["realism"].folder}
    assert len(built) + done.out.count("needs no engine") == len(SHIPPED)


def test_export_leaves_an_engine_that_is_then_loaded(machine, command, bundle):
    done = command("export", bundle.folder, "--engine")
    assert Path(done.out.partition(": ")[2].strip()).is_file()
    open_network(bundle, InferenceSettings()).close()
    assert len(machine.builds) == 1


@pytest.mark.slow
@pytest.mark.parametrize("data", ["simulated", "validation"])
def test_reduced_precisions_keep_the_miou(request, monkeypatch, data):
    sweeps = request.getfixturevalue(data)
    exact = miou(sweeps, backend="cpu", precision="fp32")
    scores = {f"cpu {name}": miou(sweeps, backend="cpu", precision=name) for name in ("auto", "fp16", "int8")}
    monkeypatch.setattr(backends, "has_only_avx2", lambda: False)
    scores["OpenVINO's int8"] = miou(sweeps, backend="cpu", precision="int8")
    for name in ("fp16", "int8"):
        scores[f"GPU's {name} graph"] = miou(sweeps, name, backend="cpu", precision="fp32")
    print(f"\n{data}: fp32 {exact:.2f}", *(f"{name} {score:.2f}" for name, score in scores.items()), sep="\n")
    assert exact > 40  # A model that has nothing to lose would pass whatever INT8 does.
    assert scores["cpu auto"] > exact - MOST_MIOU_LOST_BY_AUTO
    assert min(scores.values()) > exact - MOST_MIOU_LOST


@pytest.mark.slow
def test_int8_that_saturates_too_early_loses_more_miou_than_is_allowed(simulated, tmp_path):
    """This shows that the test above can fail."""
    calibration = read_calibration(SHIPPED["lilanet"])
    narrow = {name: each.model_copy(update={"limit": each.limit / 4}) for name, each in calibration.activations.items()}
    folder = shutil.copytree(SHIPPED["lilanet"].folder, tmp_path / "narrow")
    (folder / CALIBRATION_FILE).write_text(calibration.model_copy(update={"activations": narrow}).model_dump_json())
    exact = miou(simulated, backend="cpu", precision="fp32")
    spoiled = miou(simulated, model=folder, backend="cpu", precision="int8")
    print(f"\nfp32 {exact:.2f}, int8 with a quarter of its range {spoiled:.2f}")
    assert spoiled < exact - MOST_MIOU_LOST


@pytest.mark.gpu
@pytest.mark.parametrize(("name", "precision"), list(itertools.product(WITH_ENGINES, PRECISIONS)))
def test_a_real_gpu_agrees_with_the_cpu(real_gpu, name, precision):
    (finding,) = check_network(SHIPPED[name], [InferenceSettings(backend="tensorrt", precision=precision)])
    assert finding.status == "ok", finding.detail


@pytest.mark.gpu
@pytest.mark.parametrize("precision", PRECISIONS)
def test_a_real_gpu_keeps_the_score(real_gpu, validation, precision):
    exact = miou(validation, backend="cpu", precision="fp32")
    assert miou(validation, backend="tensorrt", precision=precision) > exact - MOST_MIOU_LOST


@pytest.mark.gpu
def test_a_real_engine_is_cached_and_runs_on_another_thread_in_another_shape(real_gpu, bundle, engine_folder):
    settings = InferenceSettings(backend="tensorrt", precision="fp32")
    times = set()
    for inputs in (features(), features(32, 8)):
        with closing(open_network(bundle, settings)) as network, ThreadPoolExecutor(1) as thread:
            expected = reference_session(bundle.graph.read_bytes())(inputs)
            assert compare(thread.submit(network, inputs).result(), expected, len(CLASSES)).suits("fp32")
        times |= {path.stat().st_mtime_ns for path in engine_folder.glob("*.engine")}
    assert len(times) == 1
