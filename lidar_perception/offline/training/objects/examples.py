"""The classifier's examples: every set of cells that the object stage might ask about, with what it truly is.

They come from LiLaNet's labels, from the true ones, and from patches of wrong labels, which make look-alikes. The
last are needed because LiLaNet seldom errs on the data that it has learned from.
"""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from lidar_perception.core.arrays import Array, Floats
from lidar_perception.core.classes import Label
from lidar_perception.core.settings import ObjectSettings
from lidar_perception.offline.training.objects.lessons import Lesson, thinned
from lidar_perception.stages.objects.ballot import LABELS, NOTHING, STATIC
from lidar_perception.stages.objects.cells import Cells
from lidar_perception.stages.objects.clusters import link, renumbered, summed
from lidar_perception.stages.objects.cuts import cut_up
from lidar_perception.stages.objects.detection import is_worth_a_look
from lidar_perception.stages.objects.features import FEATURES
from lidar_perception.stages.objects.survey import Survey, Things
from lidar_perception.stages.objects.tracker import Tracker
from lidar_perception.stages.objects.view import View
from lidar_perception.stages.obstacles import OBSTACLE

_CLASS_OF_LABEL = np.zeros(256, np.int64)
_CLASS_OF_LABEL[LABELS[1:]] = np.arange(1, len(LABELS))
_UNKNOWN = len(LABELS)
_FEWEST_BEAMS = 16
_SOMETHING = 0.65  # A set of cells with this share of its points on things is one of them.
_NOTHING = 0.3
_MOST_UNKNOWN = 0.4
_PATCHES = ((Label.PERSON, 0.25, 0.7, 14), (Label.SMALL_VEHICLE, 0.7, 3.5, 10))  # Label, radii in metres, number.
_PATCH_TOPS_M = (1.0, 2.2, 2.2, 4.5)
_FARTHEST_PATCH_M = 40.0
_MOST_POST_CELLS = 7
_LEAST_POST_M = 1.9
_POST_TOPS_M = (1.1, 1.8)
_POST_REACH_M = 0.5
_BEHIND = 2.5  # Times the distance.
_SMEAR_M = 0.15
_STATIC_KEPT = 0.35  # The share that is kept of the many examples that nobody would take for a thing.


class Examples(NamedTuple):
    """Rows of features, each with its true class."""

    features: Floats
    of_class: Array


def joined(examples: Iterable[Examples]) -> Examples:
    """Several sets of examples as one."""
    none = Examples(np.empty((0, FEATURES), np.float32), np.empty(0, np.int64))
    return Examples(*map(np.concatenate, zip(none, *examples, strict=True)))


def examples_of(lessons: Iterable[Lesson], every: int, random: np.random.Generator) -> Iterator[Examples]:
    """The examples in one of `every` lessons of a recording, with all of its beams and with fewer."""
    trackers = {stride: Tracker() for stride in (1, 2, 4)}
    for number, whole in enumerate(lessons):
        beams = len(whole.view.obstacles.sensor.row_elevations_deg)
        for stride, tracker in trackers.items():
            if stride > 1 and beams < _FEWEST_BEAMS * stride - 1:
                continue
            follows = whole.view.cloud_in_earlier_cloud is not None
            lesson = thinned(whole, stride, 0 if follows else int(random.integers(stride)))
            if follows:
                tracker.track(lesson.view, ObjectSettings())
            if number % every:
                continue
            if follows and tracker.sighted:
                survey, things = tracker.sighted
                yield _judged(things, survey.cells, lesson)
            yield from _of_one_sweep(lesson, random)
            yield of_short_posts(lesson, random)


def _of_one_sweep(lesson: Lesson, random: np.random.Generator) -> Iterator[Examples]:
    """The parts and the blobs by LiLaNet's labels, and the parts by the true labels with look-alikes among them."""
    survey = Survey(lesson.view, None)
    part_of_cell, blob_of_cell = link(survey.cells)
    cut_up(survey.cells, part_of_cell)
    yield _of_clusters(survey, part_of_cell, lesson, random, _STATIC_KEPT)
    yield _of_clusters(survey, blob_of_cell, lesson, random, _STATIC_KEPT / 2)
    survey = Survey(_with_look_alikes(_smeared(lesson, random), random), None)
    part_of_cell, _ = link(survey.cells)
    cut_up(survey.cells, part_of_cell)
    yield _of_clusters(survey, part_of_cell, lesson, random, 0.0)


def of_short_posts(lesson: Lesson, random: np.random.Generator) -> Examples:
    """Poles and trunks, cut down to a person's height. They stand in for parking meters, which the data lacks."""
    cells = Survey(lesson.view._replace(label=lesson.truth), None).cells
    _, blob_of_cell = link(cells)
    blobs = summed(cells, blob_of_cell)
    is_post = (blobs.cells <= _MOST_POST_CELLS) & (blobs.top - blobs.bottom > _LEAST_POST_M)
    is_post &= (blobs.votes[:, 1:].sum(axis=1) == 0) & (np.hypot(*blobs.middle.T) < _FARTHEST_PATCH_M)

    obstacles = lesson.view.obstacles
    label = lesson.truth.copy()
    standing = np.flatnonzero(obstacles.role >= OBSTACLE)
    x, y = obstacles.x[standing], obstacles.y[standing]
    is_cut_off = np.zeros(len(label), np.bool_)
    for post_x, post_y in blobs.middle[is_post].tolist():
        near = standing[(np.abs(x - post_x) < _POST_REACH_M) & (np.abs(y - post_y) < _POST_REACH_M)]
        label[near] = Label.PERSON
        is_cut_off[near] = obstacles.above_m[near] > random.uniform(*_POST_TOPS_M)

    # The beams that met what is cut off now go on to something far behind it.
    further = np.where(is_cut_off, np.float32(_BEHIND), np.float32(1))
    z = (obstacles.z - obstacles.sensor_height_m) * further + obstacles.sensor_height_m
    obstacles = replace(obstacles, role=obstacles.role * ~is_cut_off, distance_m=obstacles.distance_m * further, z=z)
    lesson = _smeared(lesson._replace(view=lesson.view._replace(obstacles=obstacles, label=label)), random)
    survey = Survey(lesson.view, None)
    found = _of_clusters(survey, link(survey.cells)[0], lesson, random, 0.0)
    return Examples(*(column[found.of_class == NOTHING] for column in found))


def _of_clusters(
    survey: Survey, of_cell: Array, lesson: Lesson, random: np.random.Generator, static_kept: float
) -> Examples:
    """The examples among some clusters. Of those whose labels are all static, only a share is taken."""
    clusters = summed(survey.cells, of_cell)
    group = np.zeros(len(clusters.cells), np.uint8)
    np.maximum.at(group, of_cell[1:], survey.cells.group[1:])
    chosen = np.flatnonzero(is_worth_a_look(clusters, group))
    things = survey.things(renumbered(of_cell, chosen))
    is_wanted = (group[chosen] != STATIC) | (random.random(len(chosen)) < static_kept)
    return _judged(things, survey.cells, lesson, is_wanted)


def _judged(things: Things, cells: Cells, lesson: Lesson, wanted_as_nothing: Array | bool = True) -> Examples:
    """The things whose true class is clear, as examples."""
    thing = np.repeat(things.of_cell, np.diff(cells.starts))
    points = cells.points[thing >= 0]
    true_class = np.where(lesson.known[points], _CLASS_OF_LABEL[lesson.truth[points]], _UNKNOWN)
    counts = np.zeros((len(things.features), _UNKNOWN + 1))
    np.add.at(counts, (thing[thing >= 0], true_class), 1)
    shares = counts / counts.sum(axis=1, keepdims=True)
    on_things = shares[:, NOTHING + 1 : _UNKNOWN]
    is_something = on_things.sum(axis=1) > _SOMETHING
    is_nothing = (on_things.sum(axis=1) < _NOTHING) & (shares[:, _UNKNOWN] < _MOST_UNKNOWN) & wanted_as_nothing
    of_class = np.where(is_something, on_things.argmax(axis=1) + 1, NOTHING)
    return Examples(things.features[is_something | is_nothing], of_class[is_something | is_nothing])


def _smeared(lesson: Lesson, random: np.random.Generator) -> Lesson:
    """A lesson in which half of the beams are shifted, as when two LiDARs share a cloud, or motion is not corrected."""
    obstacles = lesson.view.obstacles
    is_shifted = (random.random(lesson.row.max(initial=0) + 1) < 0.5)[lesson.row]
    dx, dy = random.normal(0, _SMEAR_M, 2).astype(np.float32)
    obstacles = replace(obstacles, x=obstacles.x + dx * is_shifted, y=obstacles.y + dy * is_shifted)
    return lesson._replace(view=lesson.view._replace(obstacles=obstacles))


def _with_look_alikes(lesson: Lesson, random: np.random.Generator) -> View:
    """The view with the true labels, in which some patches of static things are called people or vehicles."""
    obstacles = lesson.view.obstacles
    label = lesson.truth.copy()
    is_static = lesson.known & (_CLASS_OF_LABEL[label] == NOTHING) & (obstacles.role >= OBSTACLE)
    static = np.flatnonzero(is_static & (obstacles.distance_m < _FARTHEST_PATCH_M))
    x, y, above_m = obstacles.x[static], obstacles.y[static], obstacles.above_m[static]
    chance = obstacles.distance_m[static].astype(np.float64) ** 2 * (obstacles.role[static] == OBSTACLE)
    for wrong, least_m, most_m, patches in _PATCHES if chance.any() else ():
        for seed in random.choice(len(static), patches, p=chance / chance.sum()):
            is_near = (x - x[seed]) ** 2 + (y - y[seed]) ** 2 < random.uniform(least_m, most_m) ** 2
            label[static[is_near & (above_m < random.choice(_PATCH_TOPS_M))]] = wrong
    return lesson.view._replace(label=label)
