"""The device that this process trains on, and its place among those that torchrun started."""

import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from datetime import timedelta
from typing import Any, TypeVar, cast

import torch
from torch import distributed

from lidar_perception.core.errors import InputError

_Value = TypeVar("_Value")
_LONGEST_WAIT = timedelta(days=2)  # For another process, which may still be preparing its data.


@dataclass(frozen=True)
class ProcessGroup:
    """This process's device, and its `rank` among the `size` processes that train one model."""

    device: torch.device
    rank: int = 0
    size: int = 1

    @property
    def leads(self) -> bool:
        """Whether this process is the leader, which alone validates, reports, and reads and writes checkpoints."""
        return self.rank == 0

    def from_leader(self, make: Callable[[], _Value]) -> _Value:
        """Call `make` in the leader, and return its result everywhere."""
        box: list[Any] = [make() if self.leads else None]
        if self.size > 1:
            distributed.broadcast_object_list(box)
        return cast(_Value, box[0])

    def reduced_precision(self) -> torch.dtype | None:
        """The 16-bit type in which this device trains faster, or None if it has none."""
        if self.device.type == "cuda":
            return torch.bfloat16 if torch.cuda.is_bf16_supported(including_emulation=False) else torch.float16
        return torch.bfloat16 if torch.cpu._is_avx512_bf16_supported() else None


@contextmanager
def join_process_group() -> Iterator[ProcessGroup]:
    """Join the processes that torchrun started. Without torchrun, the group is this process alone."""
    device = _claim_device()
    if int(os.environ.get("WORLD_SIZE", 1)) == 1:
        yield ProcessGroup(device)
        return
    distributed.init_process_group("nccl" if device.type == "cuda" else "gloo", timeout=_LONGEST_WAIT)
    try:
        yield ProcessGroup(device, distributed.get_rank(), distributed.get_world_size())
    finally:
        distributed.destroy_process_group()


def _claim_device() -> torch.device:
    """The GPU of this process's local rank, made the current one, or the CPU if the machine has no GPU."""
    gpus = torch.cuda.device_count() if torch.cuda.is_available() else 0
    if gpus == 0:
        return torch.device("cpu")
    local_rank = int(os.environ.get("LOCAL_RANK", 0))
    if local_rank >= gpus:
        raise InputError(f"This machine has {gpus} GPU(s) for more processes. Pass --nproc-per-node gpu to torchrun.")
    device = torch.device("cuda", local_rank)
    torch.cuda.set_device(device)
    return device
