"""torch's own optimisers under a schedule of learning rates, in the form that the training loop takes."""

from collections.abc import Callable, Sequence
from typing import Any

import torch
from torch import Tensor, nn


class Scheduled:
    """Several optimisers as one. Each of `parts` learns from its own loss, and rests in a step that has none for it.

    `rates_at` gives a step's learning rate for each group of parameters. `most_norm` clips each part's gradient.
    """

    def __init__(
        self,
        parts: Sequence[torch.optim.Optimizer],
        rates_at: Callable[[int], Sequence[float]],
        *,
        most_norm: float | None = None,
    ) -> None:
        self._parts = parts
        self._rates_at = rates_at
        self._most_norm = most_norm

    def update(self, losses: Sequence[Tensor], step: int) -> None:
        """Change each part's weights by the gradient of the loss at the same position."""
        learning = self._parts[: len(losses)]
        for part, loss in zip(learning, losses, strict=True):
            weights = [weight for group in part.param_groups for weight in group["params"]]
            part.zero_grad()
            loss.backward(inputs=weights, retain_graph=part is not learning[-1])
            if self._most_norm:
                nn.utils.clip_grad_norm_(weights, self._most_norm, foreach=True)
        for part in learning:  # Only now, since the losses share one graph.
            for group, rate in zip(part.param_groups, self._rates_at(step), strict=True):
                group["lr"] = rate
            part.step()

    def state(self) -> list[dict[str, Any]]:
        """What a checkpoint keeps: each part's state."""
        return [part.state_dict() for part in self._parts]

    def restore(self, state: list[dict[str, Any]]) -> None:
        """Continue from what `state` returned."""
        for part, saved in zip(self._parts, state, strict=True):
            part.load_state_dict(saved)
