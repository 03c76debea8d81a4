"""Muon for the inner layers, and AdamW for the heads and the normalisation."""

from collections.abc import Mapping, Sequence
from typing import Any

import torch
from torch import Tensor, nn

_WEIGHT_DECAY = 0.05
_MOMENTUM = 0.95
_WARM_UP = 0.03  # The share of the steps over which the learning rate rises.
_ADAMW_RMS = 0.2  # The usual root mean square of an AdamW update, to which Muon's is scaled.
_NEWTON_SCHULZ_STEPS = 5
_NEWTON_SCHULZ_TERMS = (3.4445, -4.7750, 2.0315)  # The factors of a singular value's first, third and fifth power.


def _as_matrix(kernel: Tensor) -> Tensor:
    """A view of a channels-last kernel with one row per filter."""
    return kernel if kernel.dim() == 2 else kernel.permute(0, 2, 3, 1).view(len(kernel), -1)


class _Muon(torch.optim.Optimizer):
    """The optimiser of Jordan et al. (2024), which orthogonalises each matrix's momentum, scaled like AdamW.

    torch's own insists on bf16, which doubles a step's time on most CPUs.
    """

    def __init__(self, groups: list[dict[str, Any]]) -> None:
        super().__init__(groups, {"lr": 0.0})

    @torch.no_grad()
    def step(self) -> None:  # type: ignore[override]
        for matrix, rate in ((matrix, group["lr"]) for group in self.param_groups for matrix in group["params"]):
            momentum = self.state[matrix].setdefault("momentum_buffer", torch.zeros_like(matrix))
            momentum.lerp_(matrix.grad, 1 - _MOMENTUM)
            direction = _orthogonalised(matrix.grad.lerp(momentum, _MOMENTUM))
            matrix.mul_(1 - rate * _WEIGHT_DECAY)
            matrix.sub_(direction, alpha=_ADAMW_RMS * rate * max(matrix.shape) ** 0.5)


def _orthogonalised(matrix: Tensor) -> Tensor:
    """The matrix with each singular value brought near 1, by Newton-Schulz steps."""
    if len(matrix) > matrix.shape[1]:
        return _orthogonalised(matrix.T).T
    matrix = matrix / matrix.norm().clamp(min=1e-7)
    first, third, fifth = _NEWTON_SCHULZ_TERMS
    for _ in range(_NEWTON_SCHULZ_STEPS):
        gram = matrix @ matrix.T
        matrix = first * matrix + (fifth * gram @ gram + third * gram) @ matrix
    return matrix


class Optimiser:
    """Trains the layers without a bias by Muon, and all other weights by AdamW.

    The rate rises briefly and then falls linearly to 0 at the last step. FP16 needs a `scaler` that is enabled.
    `own_rates` names parts of the network that learn at another rate than `learning_rate`.
    """

    def __init__(
        self,
        network: nn.Module,
        learning_rate: float,
        steps: int,
        scaler: torch.GradScaler,
        own_rates: Mapping[nn.Module, float] | None = None,
    ) -> None:
        own_rates = own_rates or {}
        self._scaler = scaler
        self._network = network
        self._peak_rates = [learning_rate, *own_rates.values()]
        self._steps = steps
        self._kernels = [
            layer.weight
            for layer in network.modules()
            if isinstance(layer, nn.Conv2d | nn.Linear) and layer.bias is None
        ]
        self._matrices = [_as_matrix(kernel.detach()) for kernel in self._kernels]
        others = [weight for weight in network.parameters() if all(weight is not inner for inner in self._kernels)]
        group_of: dict[Tensor, int] = {
            weight: number for number, part in enumerate(own_rates, 1) for weight in part.parameters()
        }

        def groups(weights: Sequence[Tensor], updated: Sequence[Tensor]) -> list[dict[str, Any]]:
            members: list[list[Tensor]] = [[] for _ in self._peak_rates]
            for weight, tensor in zip(weights, updated, strict=True):
                members[group_of.get(weight, 0)].append(tensor)
            return [{"params": each} for each in members]

        self._parts: tuple[torch.optim.Optimizer, ...] = (
            _Muon(groups(self._kernels, self._matrices)),
            torch.optim.AdamW(groups(others, others), weight_decay=0.0, fused=True),
        )

    def update(self, losses: Sequence[Tensor], step: int) -> None:
        """Change the weights by the gradient of the step's one loss."""
        (loss,) = losses
        self._network.zero_grad()
        self._scaler.scale(loss).backward()
        for kernel, matrix in zip(self._kernels, self._matrices, strict=True):
            assert kernel.grad is not None
            matrix.grad = _as_matrix(kernel.grad)
        progress = (step + 0.5) / self._steps
        share = min(progress / _WARM_UP, (1 - progress) / (1 - _WARM_UP))
        for part in self._parts:
            for group, peak_rate in zip(part.param_groups, self._peak_rates, strict=True):
                group["lr"] = peak_rate * share
            self._scaler.step(part)
        self._scaler.update()

    def state(self) -> list[dict[str, Any]]:
        """What a checkpoint keeps: the states of Muon, of AdamW and of the loss's scaler."""
        return [part.state_dict() for part in self._parts] + [self._scaler.state_dict()]

    def restore(self, state: list[dict[str, Any]]) -> None:
        """Continue from what `state` returned."""
        for part, saved in zip(self._parts, state[:-1], strict=True):
            part.load_state_dict(saved)
        if state[-1]:  # Empty if the run began on a device that needs no scaling.
            self._scaler.load_state_dict(state[-1])
