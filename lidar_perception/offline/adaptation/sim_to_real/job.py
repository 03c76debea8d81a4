"""`adapt --method`: simulated recordings in, recordings for `train` out."""

import logging
from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import Literal

import numpy as np
from pydantic import Field

from lidar_perception.core.errors import InputError
from lidar_perception.core.progress import track
from lidar_perception.core.settings import Group, Settings
from lidar_perception.io.altered_copy import write_altered_copy
from lidar_perception.io.output_folder import output_folder, refuse_existing
from lidar_perception.io.recording import open_recording, result_names
from lidar_perception.offline.adaptation.sim_to_real.methods import Adapter, with_dropout, with_noise, with_style
from lidar_perception.offline.adaptation.sim_to_real.structure import Structure, structure_of
from lidar_perception.offline.adaptation.views import View, some_views
from lidar_perception.offline.provenance import provenance_of
from lidar_perception.pipeline import Pipeline
from lidar_perception.stages.range_image.projection import ENOUGH_TO_RECOGNISE

_USUAL_NOISE_M = 0.02
_USUAL_DROPOUT_SHARE = 0.1
_MOST_SWEEPS = 30  # To learn from.
_log = logging.getLogger(__name__)


class AdaptOptions(Group):
    """How to alter a simulation. `strength` is the noise in metres, or the share of returns that is dropped."""

    method: Literal["noise", "dropout", "object", "scene", "gan"]
    strength: float | None = Field(default=None, gt=0, le=1)
    steps: int = Field(default=2000, ge=1)
    lidar_topic: str | None = None
    target_topic: str | None = None
    commercial: bool = False


def adapt(
    sources: Sequence[Path], targets: Sequence[Path], out: Path, options: AdaptOptions, *, overwrite: bool = False
) -> list[Path]:
    """Write OUT/NAME/bag for each source, and return those folders."""
    folders = [out / name for name in result_names(sources)]
    if not folders:
        raise InputError("There is nothing to adapt. Pass simulated recordings.")
    for source, folder in zip(sources, folders, strict=True):
        refuse_existing(folder, ["bag"], overwrite=overwrite)
        with open_recording(source, lidar_topic=options.lidar_topic) as recording:
            if options.method == "object" and next(recording.sweeps()).label is None:
                raise InputError(f"{source} has no labels to find its objects by. Use --method scene.")
    adapter = _adapter(sources, targets, options)
    for source, folder in zip(sources, folders, strict=True):
        with (
            open_recording(source, lidar_topic=options.lidar_topic) as recording,
            output_folder(folder, ["bag"], overwrite=overwrite, inputs=[*sources, *targets]) as scratch,
        ):
            sweeps = track(recording.sweeps(), f"Adapting {source}", recording.sweep_count)
            write_altered_copy(recording, map(adapter, sweeps), scratch / "bag", provenance_of(source))
        for warning in recording.warnings:
            _log.warning(warning)
    return folders


def _adapter(sources: Sequence[Path], targets: Sequence[Path], options: AdaptOptions) -> Adapter:
    """The chosen method, trained if it is one that learns."""
    if options.method == "noise":
        return with_noise(options.strength or _USUAL_NOISE_M)
    if options.method == "dropout":
        return with_dropout(options.strength or _USUAL_DROPOUT_SHARE)
    if not targets:
        raise InputError(f"--method {options.method} learns from real sweeps. Name a recording with --target.")
    from lidar_perception.offline.adaptation.sim_to_real.fitting import Style
    from lidar_perception.offline.adaptation.sim_to_real.gan import fit_generator, gan_planes, with_generator

    real = list(some_views(targets, options.target_topic, None, _MOST_SWEEPS))
    if not real:
        raise InputError(
            f"No sweep of the target has {ENOUGH_TO_RECOGNISE} returns. Check --target and --target-topic."
        )
    if options.method != "gan":
        style = Style(list(_structures(real, commercial=options.commercial)), options.steps)
        return with_style(options.method, style.complete)
    simulated = list(some_views(sources, options.lidar_topic, None, _MOST_SWEEPS))
    if not simulated:
        raise InputError(f"No simulated sweep has {ENOUGH_TO_RECOGNISE} returns to learn from. Use --method noise.")
    simulated_planes = [gan_planes(view.sweep, view.image) for view in simulated]
    real_planes = [gan_planes(view.sweep, view.image) for view in real]
    return with_generator(fit_generator(simulated_planes, real_planes, options.steps))


def _structures(real: Sequence[View], *, commercial: bool) -> Iterator[Structure]:
    """Each real sweep's structure. Where a sweep has no labels, the default model gives them."""
    rng = np.random.default_rng(0)
    settings = Settings.model_validate(
        {"commercial": commercial, "realism": {"enabled": False}, "camera": {"enabled": False}}
    )
    pipeline = None
    with ExitStack() as stack:
        for sweep, image, _ in real:
            label = sweep.label
            if label is None or not label.any():
                pipeline = pipeline or stack.enter_context(Pipeline(settings))
                label = pipeline.process(sweep).label
            yield structure_of(sweep, image, label, rng)
