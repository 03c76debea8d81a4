"""Muon for the inner layers, and AdamW for the heads and the normalisation."""

from collections.abc import Sequence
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

    def __init__(self, matrices: list[Tensor]) -> None:
        super().__init__(matrices, {"lr": 0.0})

    @torch.no_grad()
    def step(self) -> None:  # type: ignore[override]
        rate = self.param_groups[0]["lr"]
        for matrix in self.param_groups[0]["params"]:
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
    """

    def __init__(self, network: nn.Module, learning_rate: float, steps: int, scaler: torch.GradScaler) -> None:
        self._scaler = scaler
        self._network = network
        self._peak_rate = learning_rate
        self._steps = steps
        self._kernels = [
            layer.weight
            for layer in network.modules()
            if isinstance(layer, nn.Conv2d | nn.Linear) and layer.bias is None
        ]
        self._matrices = [_as_matrix(kernel.detach()) for kernel in self._kernels]
        others = [weight for weight in network.parameters() if all(weight is not inner for inner in self._kernels)]
        self._parts: tuple[torch.optim.Optimizer, ...] = (
            _Muon(self._matrices),
            torch.optim.AdamW(others, weight_decay=0.0, fused=True),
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
        rate = self._peak_rate * min(progress / _WARM_UP, (1 - progress) / (1 - _WARM_UP))
        for part in self._parts:
            part.param_groups[0]["lr"] = rate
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
