import pytest
import torch

from lidar_perception import InputError
from lidar_perception.offline.training.loop import run_steps
from lidar_perception.offline.training.schedule import Scheduled


def test_each_network_learns_from_its_own_loss_alone():
    first, second = (torch.tensor(value, requires_grad=True) for value in (2.0, 3.0))
    optimiser = Scheduled([torch.optim.SGD([each]) for each in (first, second)], lambda step: [0.1 * step])
    product = first * second
    run_steps(range(1, 2), [None], lambda _: [product, -product], optimiser)
    assert (first.item(), second.item()) == pytest.approx((1.7, 3.2))


def test_a_run_that_diverges_stops_before_it_spoils_its_weights():
    weight = torch.tensor(1.0, requires_grad=True)
    saved = []
    optimiser = Scheduled([torch.optim.SGD([weight])], lambda _: [0.25])
    batches = [1, 1, torch.nan]
    with pytest.raises(InputError, match="diverged at step 2"):
        run_steps(range(3), batches, lambda factor: [factor * weight], optimiser, save=saved.append, also_save_at=[1])
    assert (weight.item(), saved) == (0.5, [1])
