import pytest
import torch

from lidar_perception import InputError


def test_shared_weights_are_averaged_and_the_rest_stays(load):
    averaged = load("average-with-start").averaged
    weights = {"kernel": torch.tensor([1.0, 2]), "steps": torch.tensor(9), "above.kernel": torch.tensor([7.0])}
    start = {"kernel": torch.tensor([3.0, 0]).half(), "steps": torch.tensor(1)}
    torch.testing.assert_close(averaged(weights, start), weights | {"kernel": torch.tensor([2.0, 1])})
    with pytest.raises(InputError, match="different layers"):
        averaged(weights, {"kernel": torch.zeros(3)})
