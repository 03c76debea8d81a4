import torch

from lidar_perception.offline.training.optimiser import Optimiser, _Muon


def test_muon_moves_weights_as_torchs_does():
    torch.manual_seed(0)
    ours, theirs = (torch.zeros(24, 40, requires_grad=True) for _ in range(2))
    optimisers = _Muon([ours]), torch.optim.Muon([theirs], weight_decay=0.05, adjust_lr_fn="match_rms_adamw")
    for _ in range(5):
        ours.grad = torch.randn(24, 40)
        theirs.grad = ours.grad.clone()
        for optimiser in optimisers:
            optimiser.param_groups[0]["lr"] = 0.01
            optimiser.step()
    assert (ours - theirs).norm() < 0.03 * theirs.norm()  # torch's rounds to bf16.


def test_a_part_with_a_rate_of_its_own_moves_by_that_rate():
    def moves(rate, own_rate):
        torch.manual_seed(0)
        network = torch.nn.Sequential(*(torch.nn.Linear(4, 4, bias=bias) for bias in (False, True, False, True)))
        before = [each.detach().clone() for each in network.parameters()]
        own_rates = {network[2:]: own_rate} if own_rate else None
        optimiser = Optimiser(network, rate, 10, torch.GradScaler("cpu", enabled=False), own_rates)
        optimiser.update([network(torch.randn(8, 4)).square().sum()], 0)
        return torch.stack([(now - was).norm() for now, was in zip(network.parameters(), before, strict=True)])

    torch.testing.assert_close(
        moves(0.01, 0.05) / moves(0.01, None), torch.tensor([1.0, 1, 1, 5, 5, 5]), rtol=1e-3, atol=0
    )
