"""Training the generator as a Wasserstein GAN with a gradient penalty, and asking it for surfaces."""

import hashlib
from pathlib import Path

import numpy as np
import torch
from torch import Tensor, nn

from lidar_perception.core.arrays import Array, Floats
from lidar_perception.offline.training.checkpoint import Checkpoint, load_checkpoint
from lidar_perception.offline.training.loop import run_steps
from lidar_perception.offline.training.schedule import Scheduled
from lidar_perception.offline.training.segmentation.shapes.networks import NOISE, Components, Critic, Generator
from lidar_perception.offline.training.segmentation.shapes.surface import mirrored, size_of

_VERSION = 1  # Of the networks and their training, for the cache.
_BATCH = 48
_LEARNING_RATE = 0.006
_ADAM_BETAS = (0.0, 0.99)
_CRITIC_STEPS = 3  # For each of the generator's.
_PENALTY_WEIGHT = 10.0
_ESTIMATED_SIZE_WEIGHT = 6.0
_MEASURED_SIZE_WEIGHT = 3.0
_LOG_SIZE_BANDWIDTH = 0.1
_USUAL_QUANTILES = (0.05, 0.95)  # Of a class's sizes.


def varied(sizes_m: Floats, rng: np.random.Generator) -> Floats:
    """The sizes, each changed a little. Of real sizes drawn at random, this gives a kernel density estimate."""
    return np.asarray(sizes_m * np.exp(rng.normal(0, _LOG_SIZE_BANDWIDTH, sizes_m.shape)), np.float32)


class ShapeModel:
    """A generator that learns from `surfaces` and their `labels`, continuing from what `cache` holds for these.

    Within, coordinates count in halves of a surface's size, so one that fits spans -1 to 1.
    """

    def __init__(self, surfaces: Floats, labels: Array, steps: int, cache: Path) -> None:
        identity = hashlib.sha256(f"{_VERSION} {steps}".encode() + surfaces.tobytes() + labels.tobytes())
        surfaces = np.concatenate([surfaces, mirrored(surfaces)])
        labels = np.tile(labels, 2)
        self._labels, class_numbers, counts = np.unique(labels, return_inverse=True, return_counts=True)
        self._one_hot = self._encoded(labels)
        self._odds = counts[class_numbers] ** -0.5 / np.sqrt(counts).sum()  # Small classes are drawn more than occur.
        self._sizes_m = size_of(surfaces)
        self._usual_m = {
            label: np.quantile(self._sizes_m[labels == label], _USUAL_QUANTILES, axis=0) for label in self._labels
        }
        normalised = torch.from_numpy(surfaces / _units(self._sizes_m))
        self._components = Components(normalised)
        self._real_codes = self._components.codes(normalised)
        with torch.random.fork_rng(devices=[]):
            torch.manual_seed(0)
            self._generator = Generator(len(counts), self._components.spreads)
            self._critic = Critic(len(counts), len(self._components.spreads))
        cache.mkdir(parents=True, exist_ok=True)
        self._fit(steps, cache / f"shapes-{identity.hexdigest()[:16]}.pt")

    @torch.no_grad()
    def generate(self, labels: Array, sizes_m: Floats, rng: np.random.Generator) -> Floats:
        """A surface for each label, with about that depth, width and height. Unusual sizes stretch a usual shape."""
        usual_m = [size.clip(*self._usual_m[label]) for label, size in zip(labels, sizes_m, strict=True)]
        log_sizes = torch.from_numpy(np.log(usual_m)).float()
        codes = self._generator(_noise(len(labels), rng), self._encoded(labels), log_sizes)
        return np.asarray(self._components.surfaces(codes).numpy() * _units(sizes_m))

    def _encoded(self, labels: Array) -> Tensor:
        """The labels as one-hot rows."""
        return torch.from_numpy(labels[:, None] == self._labels).float()

    def _fit(self, steps: int, file: Path) -> None:
        """Train up to `steps`, with the checkpoint in `file`."""
        both = nn.ModuleList([self._critic, self._generator])
        parts = [torch.optim.Adam(each.parameters(), betas=_ADAM_BETAS, fused=True) for each in both]
        optimiser = Scheduled(parts, lambda step: [_LEARNING_RATE * (1 - step / steps)])
        remaining = range(steps)
        if file.exists():
            saved = load_checkpoint(file, "shapes", remedy="Delete it.")
            both.load_state_dict(saved.weights)
            optimiser.restore(saved.optimiser)
            remaining = range(saved.step, steps)
        run_steps(
            remaining,
            remaining,
            self._losses,
            optimiser,
            save=lambda step: Checkpoint("shapes", step, both.state_dict(), optimiser.state()).save(file),
            title="Learning shapes",
            remedy="Leave `shapes` out of the recipe.",
        )

    def _losses(self, step: int) -> list[Tensor]:
        """The critic's loss (the thesis's equation 8.5) and, in a step in which it learns, the generator's (8.4)."""
        rng = np.random.default_rng(step)
        generator_learns = (step + 1) % _CRITIC_STEPS == 0
        drawn = rng.choice(len(self._real_codes), _BATCH, p=self._odds)
        real = self._real_codes[drawn]
        one_hot = self._one_hot[drawn]
        true_log_size = torch.from_numpy(np.log(self._sizes_m[drawn]))
        wanted_log_size = torch.from_numpy(np.log(varied(self._sizes_m[drawn], rng)))
        with torch.set_grad_enabled(generator_learns):
            fake = self._generator(_noise(_BATCH, rng), one_hot, wanted_log_size)
        shares = torch.from_numpy(rng.random((_BATCH, 1), np.float32))
        between = real.lerp(fake.detach(), shares).requires_grad_()

        scores, log_sizes = self._critic(torch.cat([real, fake, between]), one_hot.repeat(3, 1))
        real_score, fake_score, between_score = scores.chunk(3)
        real_log_size, fake_log_size, _ = log_sizes.chunk(3)
        (gradient,) = torch.autograd.grad(between_score.sum(), between, create_graph=True)
        penalty = (gradient.norm(dim=1) - 1).relu().square().mean()
        critic_loss = (
            (fake_score - real_score).mean()
            + _PENALTY_WEIGHT * penalty
            + _ESTIMATED_SIZE_WEIGHT * _distance(real_log_size, true_log_size)
        )
        if not generator_learns:
            return [critic_loss]

        misfit = self._measured_misfit(fake)
        generator_loss = (
            -fake_score.mean()
            + _ESTIMATED_SIZE_WEIGHT * _distance(fake_log_size, wanted_log_size)
            + _MEASURED_SIZE_WEIGHT * misfit
        )
        return [critic_loss, generator_loss]

    def _measured_misfit(self, codes: Tensor) -> Tensor:
        """How far the surfaces of these codes are from spanning -1 to 1, as in the thesis's appendix A.5.2.1."""
        channels = self._components.surfaces(codes).flatten(1, 2).transpose(1, 2)
        xyz = channels[:, :3].contiguous()
        half_spans = (xyz.max(dim=2).values - xyz.min(dim=2).values) / 2
        return _distance(half_spans, torch.ones(3))


def _noise(count: int, rng: np.random.Generator) -> Tensor:
    return torch.from_numpy(rng.standard_normal((count, NOISE), np.float32))


def _units(sizes_m: Floats) -> Floats:
    """What each surface's channels are counted in: half its size for x, y and z, and 1 for the other two."""
    return np.concatenate([sizes_m / 2, np.ones_like(sizes_m[:, :2])], axis=1)[:, None, None]


def _distance(these: Tensor, those: Tensor) -> Tensor:
    """The mean Euclidean distance between the rows."""
    mean: Tensor = (these - those).norm(dim=1).mean()
    return mean
