"""A GAN that gives simulated range images a real sensor's noise and holes. The real sweeps need no labels."""

from collections.abc import Sequence

import numpy as np
import torch
from torch import Tensor, nn

from lidar_perception.core.arrays import Floats
from lidar_perception.core.sweep import Sweep
from lidar_perception.offline.adaptation.sim_to_real import gan_networks
from lidar_perception.offline.adaptation.sim_to_real.gan_networks import PREDICTOR_STRIDE, Generator, channels_of
from lidar_perception.offline.adaptation.sim_to_real.methods import Adapter, along_beams, on_range_images
from lidar_perception.offline.adaptation.sim_to_real.structure import KINDS
from lidar_perception.offline.training.loop import run_steps
from lidar_perception.offline.training.schedule import Scheduled
from lidar_perception.stages.range_image import RangeImage

_CROPS = 4
_ROWS = 16
_COLUMNS = 64
_LEARNING_RATE = 2e-3
_ADAM_BETAS = 0.5, 0.99
_TASK_WEIGHT = 0.1
_DRIFT_WEIGHT = 1000


def gan_planes(sweep: Sweep, image: RangeImage) -> Floats:
    """Each pixel's range, 1 for a return, and its class. All are 0 without a return."""
    label = np.zeros(len(sweep)) if sweep.label is None else sweep.label * (sweep.label < KINDS)
    planes = np.array([image.range_m[image.point], np.ones(image.point.shape), label[image.point]], np.float32)
    return np.where(image.point >= 0, planes, np.float32(0))


def fit_generator(simulated: Sequence[Floats], real: Sequence[Floats], steps: int) -> Generator:
    """A generator trained on `gan_planes`, with least-squares losses (Triess, 2022, equations 6.5 to 6.8)."""
    torch.manual_seed(0)
    rng = np.random.default_rng(0)
    generator = Generator()
    discriminator = gan_networks.discriminator()
    predictor = gan_networks.task_predictor()
    rows = min(_ROWS, *(each.shape[1] for each in (*simulated, *real)))
    row_stride, column_stride = PREDICTOR_STRIDE

    def losses_of(_: int) -> list[Tensor]:
        range_m, seen, kind = _crops(simulated, rows, rng).split(1, dim=1)
        real_m, real_seen, _real_kind = _crops(real, rows, rng).split(1, dim=1)
        new_m, kept = generator(range_m, seen)
        generated = channels_of(new_m, kept)
        drift_loss = ((new_m - range_m) * seen).mean().square()

        logits = predictor(torch.cat([channels_of(range_m, seen), generated]))
        truth = kind[:, 0, ::row_stride, ::column_stride].long().repeat(2, 1, 1)
        task_loss = nn.functional.cross_entropy(logits, truth, ignore_index=0, reduction="none").mean()

        generated_score = discriminator(generated)
        real_score = discriminator(channels_of(real_m, real_seen))
        generator_loss = (generated_score - 1).square().mean() + _TASK_WEIGHT * task_loss + _DRIFT_WEIGHT * drift_loss
        discriminator_loss = generated_score.square().mean() + (real_score - 1).square().mean()
        return [generator_loss, discriminator_loss]

    sides = nn.ModuleList([generator, predictor]), discriminator
    adams = [torch.optim.Adam(side.parameters(), betas=_ADAM_BETAS, fused=True) for side in sides]
    optimiser = Scheduled(adams, lambda step: [_LEARNING_RATE * (1 - step / steps)])
    run_steps(range(steps), range(steps), losses_of, optimiser, title="Training the GAN")
    return generator


def with_generator(generator: Generator) -> Adapter:
    """An adapter that gives sweeps the generator's ranges and holes. Intensities stay as they are."""

    @torch.no_grad()
    def generated(sweep: Sweep, image: RangeImage) -> Sweep:
        range_m, seen, _ = torch.from_numpy(gan_planes(sweep, image))[:, None, None]
        new_m, kept = generator(range_m, seen)
        points = np.flatnonzero(image.pixel >= 0)
        return along_beams(sweep, image, points, shift_m=(new_m - range_m).numpy(), lost=(kept < seen).numpy())

    return on_range_images(generated)


def _crops(images: Sequence[Floats], rows: int, rng: np.random.Generator) -> Tensor:
    """A batch of random crops. Each lies around a return, since a sensor may fill only a part of its image."""
    crops = []
    for pick in rng.integers(len(images), size=_CROPS):
        image = images[pick]
        _, seen, _ = image
        row = rng.choice(np.flatnonzero(seen.any(axis=1)))
        column = rng.choice(np.flatnonzero(seen[row]))
        top = np.clip(row - rows // 2, 0, seen.shape[0] - rows)
        columns = (column + np.arange(_COLUMNS) - _COLUMNS // 2) % seen.shape[1]
        crops.append(image[:, top : top + rows, columns])
    return torch.from_numpy(np.stack(crops))
