"""The training loop of every network: a batch, its losses, an update, and now and then a checkpoint."""

import logging
from collections.abc import Callable, Collection, Iterable, Sequence
from time import monotonic
from typing import Protocol, TypeVar

import numpy as np
from torch import Tensor

from lidar_perception.core.errors import InputError
from lidar_perception.core.progress import track

_Batch = TypeVar("_Batch")
_SAVE_EVERY_S = 60
_LOGGED_STEPS = 100  # The log gives the mean loss of this many.
_log = logging.getLogger(__name__)


class Updating(Protocol):
    """An optimiser, as the loop takes it."""

    def update(self, losses: Sequence[Tensor], step: int) -> None:
        """Change the weights by the gradients of one step's losses."""


def run_steps(
    steps: range,
    batches: Iterable[_Batch],
    losses_of: Callable[[_Batch], Sequence[Tensor]],
    optimiser: Updating,
    *,
    history: list[float] | None = None,
    save: Callable[[int], None] | None = None,
    also_save_at: Collection[int] = (),
    title: str | None = "Training",
    remedy: str = "Check the training data.",
) -> None:
    """Take `steps`, one for each batch. A batch has a second loss if an adversary learns beside the network.

    Each step's first loss is added to `history`. `save` gets the number of steps done: every minute, at
    `also_save_at`, and at the end. Without a `title` no progress is shown. `remedy` is the advice if training diverges.
    """
    if history is None:
        history = []
    saved_at = monotonic()
    work = zip(steps, batches, strict=True)
    for step, batch in track(work, title, len(steps)) if title else work:
        losses = losses_of(batch)
        if not all(loss.isfinite() for loss in losses):
            raise InputError(f"Training diverged at step {step}. {remedy}")
        optimiser.update(losses, step)
        history.append(losses[0].item())
        done = step + 1
        is_due = done in also_save_at or done == steps.stop or monotonic() - saved_at > _SAVE_EVERY_S
        if save and is_due:
            _log.info("Step %d of %d: loss %.3f", done, steps.stop, np.mean(history[-_LOGGED_STEPS:]))
            save(done)
            saved_at = monotonic()
