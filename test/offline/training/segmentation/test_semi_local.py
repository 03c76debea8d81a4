from copy import deepcopy
from itertools import product

import numpy as np
import pytest
import torch
from clouds import courtyard
from yards import write_yards

from lidar_perception import InputError, Pipeline, Settings, Sweep
from lidar_perception.core.class_map import OUR_CLASSES
from lidar_perception.inference.cpu import CpuNetwork
from lidar_perception.inference.graphs import read_graph, tensorrt_obstacles
from lidar_perception.offline.training.export import export_graph
from lidar_perception.offline.training.segmentation import network as networks
from lidar_perception.offline.training.segmentation import trainer
from lidar_perception.offline.training.segmentation.batches import SemiLocalBatches
from lidar_perception.offline.training.segmentation.blocks import convolution
from lidar_perception.offline.training.segmentation.datasets import store_dataset
from lidar_perception.offline.training.segmentation.instances import InstanceBank
from lidar_perception.offline.training.segmentation.network import build_network, split_into_bands
from lidar_perception.offline.training.segmentation.recipe import Recipe
from lidar_perception.offline.training.segmentation.run_state import load_run
from lidar_perception.offline.training.segmentation.semi_local import SemiLocal, placed
from lidar_perception.offline.training.segmentation.start import starting_point

# Size, stride and dilation.
LAYERS = [((3, 3), 1, 1), ((3, 3), 2, 1), ((5, 1), 1, 1), ((1, 1), 1, 1), ((7, 3), 1, 3)]


def recipe_of(**keys):
    return Recipe.model_validate({"train": [{"recordings": ["labelled"]}], "crops": 1} | keys)


def random_layer(size, stride, dilation, bands):
    torch.manual_seed(0)
    layer = SemiLocal(convolution(2, 3, size, (stride, stride), (dilation, dilation)), bands).eval()
    for kernel in layer[0]:
        kernel.reset_parameters()
    return layer


def by_the_equation(layer, image, band_of_row, stride, dilation):
    """Equation 3.4, pixel by pixel."""
    kernels = np.array([kernel.weight.detach().numpy() for kernel in layer[0]])
    height, width = kernels.shape[3:]
    rows, columns = image.shape[1:]
    out = np.zeros((3, len(band_of_row), -(-columns // stride)))
    for h, w, i, j in product(*map(range, (*out.shape[1:], height, width))):
        row = h * stride + (i - height // 2) * dilation
        column = w * stride + (j - width // 2) * dilation
        if 0 <= row < rows and 0 <= column < columns:
            out[:, h, w] += kernels[band_of_row[h], :, :, i, j] @ image[:, row, column].numpy()
    return out.clip(0)


@pytest.mark.parametrize(("size", "stride", "dilation"), LAYERS)
@torch.no_grad()
def test_whole_scans_follow_the_thesis_equation(size, stride, dilation):
    for rows, bands in [(8, 2), (11, 3), (2, 4), (6, 6)]:
        layer = random_layer(size, stride, dilation, bands)
        image = torch.randn(2, rows, 4)
        high = -(-rows // stride)
        expected = by_the_equation(layer, image, [h * bands // high for h in range(high)], stride, dilation)
        np.testing.assert_allclose(layer(image[None])[0], expected, atol=1e-4)


@pytest.mark.parametrize(("size", "stride", "dilation"), LAYERS)
@torch.no_grad()
def test_stacked_and_cut_scans_keep_their_own_bands(size, stride, dilation):
    layer = random_layer(size, stride, dilation, 3)
    crops = torch.randn(2, 2, 18, 4)
    places = [[(h, 6) for h in range(6)] + [(h, 12) for h in range(12)], [(h, 48) for h in range(10, 28)]]
    with placed(layer, torch.tensor([[h / rows for h, rows in crop] for crop in places])):
        found = layer(crops)
    for crop, place, result in zip(crops, places, found, strict=True):
        bands = [h * 3 // rows for h, rows in place[::stride]]
        np.testing.assert_allclose(result, by_the_equation(layer, crop, bands, stride, dilation), atol=1e-4)


@pytest.mark.parametrize(("size", "stride", "dilation"), LAYERS)
def test_one_band_is_a_plain_convolution_with_its_gradient(size, stride, dilation):
    torch.manual_seed(0)
    plain = convolution(2, 3, size, (stride, stride), (dilation, dilation))
    image = torch.randn(2, 2, 8, 6)
    layer = SemiLocal(deepcopy(plain), 1)
    for each in (plain, layer):
        each(image).square().sum().backward()
    torch.testing.assert_close(layer[0][0].weight.grad, plain[0].weight.grad, atol=1e-3, rtol=1e-3)
    torch.testing.assert_close(layer.eval()(image), plain.eval()(image))


def test_one_graph_serves_any_number_of_rows(tmp_path):
    layer = random_layer((3, 3), 2, 1, 3)
    images = [torch.randn(1, 2, rows, 4) for rows in (16, 1, 5, 40)]
    sample = {"features": images[0].numpy()}
    axes = {"features": {2: "rows"}}
    export_graph(layer, tmp_path, traced=sample, checked=sample, free_axes=axes)
    (graph,) = tmp_path.iterdir()
    assert not tensorrt_obstacles(read_graph(graph))
    network = CpuNetwork(graph, threads=1, exact=True)
    for image in images:
        (found,) = network({"features": image.numpy()}).values()
        np.testing.assert_allclose(found, layer(image).detach(), atol=1e-5)


def test_each_scan_of_a_crop_runs_from_top_to_bottom(tmp_path):
    write_yards(tmp_path / "labelled")
    recipe = recipe_of(columns=64, augmentation={"height": False})
    store = store_dataset(recipe.train[0], tmp_path, OUR_CLASSES, tmp_path / "cache")
    _, row_shares, _ = SemiLocalBatches([store], InstanceBank([]), recipe)[0]
    np.testing.assert_array_equal(row_shares, [np.tile(np.arange(16) / 16, 4)])


def test_a_published_network_keeps_its_first_block_and_its_head_plain():
    plain, banded = (split_into_bands(build_network("optimised", 2, 13), bands) for bands in (1, 2))
    counts = [sum(each.numel() for each in part.parameters() if each.dim() == 4) for part in (plain.blocks[1:], plain)]
    assert sum(each.numel() for each in banded.parameters() if each.dim() == 4) == sum(counts)


@torch.no_grad()
def test_bands_start_from_the_plain_model_that_is_fine_tuned(tmp_path):
    plain, banded = (starting_point(recipe_of(init="shipped", semi_local=n), tmp_path, "")[0].eval() for n in (1, 2))
    image = torch.randn(1, 16, 24, 32)
    torch.testing.assert_close(banded(image), plain(image), atol=1e-3, rtol=1e-3)


@pytest.mark.slow
def test_from_a_recipe_to_a_semi_local_bundle(command, tmp_path, small_crops, monkeypatch):
    monkeypatch.setitem(networks._PUBLISHED, "shared", ((4, 4), "shared", 1))
    monkeypatch.setattr(trainer, "_INT8_SAMPLES", 2)
    write_yards(tmp_path / "labelled")
    recipe = recipe_of(network="shared", semi_local=2, steps=2)
    (tmp_path / "recipe.json").write_text(recipe.model_dump_json())
    flags = "--recipe", tmp_path / "recipe.json", "--data", tmp_path, "--out", tmp_path / "run"
    assert command("train", *flags).code == 0
    weights = load_run(tmp_path / "run").weights
    assert not torch.equal(weights["blocks.1.bottleneck.0.0.weight"], weights["blocks.1.bottleneck.0.1.weight"])
    assert command("export", tmp_path / "run", "--out", tmp_path / "bundle").code == 0
    sweep = Sweep(courtyard(np.linspace(-15, 15, 20), np.arange(360) + 0.5, wall_m=18).reshape(-1, 3))
    settings = Settings(model=str(tmp_path / "bundle"), inference={"precision": "fp32"}, realism={"enabled": False})
    with Pipeline(settings) as pipeline:
        assert pipeline.process(sweep).label.all()
    assert starting_point(recipe_of(init="bundle"), tmp_path, "")[1].input["semi_local"] == 2
    for cause, keys in {"has 2 semi-local bands": {"init": "bundle"}, "PiLaNet": {"network": "pilanet"}}.items():
        with pytest.raises(InputError, match=cause):
            starting_point(recipe_of(semi_local=4, **keys), tmp_path, "")
