"""The tracks that are shown, as objects in the cloud's frame."""

import numpy as np

from lidar_perception.core.arrays import Doubles, Ints
from lidar_perception.core.poses import applied
from lidar_perception.core.settings import ObjectSettings
from lidar_perception.stages.objects.kalman import largest_deviations
from lidar_perception.stages.objects.objects import Objects
from lidar_perception.stages.objects.survey import Survey
from lidar_perception.stages.objects.tracks import Tracks
from lidar_perception.stages.objects.view import View

_F = np.float32
_SIGHTINGS_TO_STAND = 4  # Until then, a thing that seems fast without proof has no known velocity.
_SEEMS_FAST_M_S = 1.5
_SOME_EVIDENCE = 0.3  # This is enough for a slow speed, as when a car pulls away.
_CENTRE_SIGMA_M = 0.1  # That of a box's centre beyond the filter's, plus this share of its length.
_CENTRE_SIGMA_SHARE = 0.06
_ROUNDING_S = 0.02  # Stamps jitter.


def objects_of(tracks: Tracks, track_of_cell: Ints, survey: Survey, view: View, settings: ObjectSettings) -> Objects:
    """The tracks that are shown and were seen lately."""
    may_coast = tracks.established & (tracks.hidden_s <= settings.coast_s + _ROUNDING_S)
    chosen = np.flatnonzero((tracks.shown & (tracks.hidden_s == 0)) | may_coast)
    entry = np.full(len(tracks.id) + 1, -1, np.int32)
    entry[chosen] = np.arange(len(chosen))
    of_point = np.full(len(view.label), -1, np.int32)
    of_point[survey.cells.points] = np.repeat(entry[track_of_cell], np.diff(survey.cells.starts))

    tracks = tracks.only(chosen)
    velocity, sigma_m_s = _velocities(tracks)
    unseen_m = _CENTRE_SIGMA_M + _CENTRE_SIGMA_SHARE * tracks.size[:, 0]
    level_in_cloud = view.obstacles.pose
    rotation = level_in_cloud[:3, :3]
    centre = np.column_stack([tracks.centre, tracks.bottom + tracks.size[:, 2] / 2])
    return Objects(
        centre=applied(level_in_cloud, centre).astype(_F),
        size=tracks.size.astype(_F),
        axes=(rotation @ _rotations_about_z(tracks.heading)).astype(_F),
        velocity=(velocity @ rotation[:, :2].T).astype(_F),
        label=survey.ballot.labels(tracks.votes, tracks.of_class),
        confidence=tracks.confidence.astype(_F),
        id=tracks.id.astype(np.uint32),
        existence=tracks.existence.astype(_F),
        age_s=tracks.age_s.astype(_F),
        moving=tracks.moving,
        sigma_m=np.hypot(largest_deviations(tracks.covariance[:, :2, :2]), unseen_m).astype(_F),
        sigma_m_s=sigma_m_s.astype(_F),
        of_point=of_point,
    )


def _velocities(tracks: Tracks) -> tuple[Doubles, Doubles]:
    """Each velocity and its deviation. What is not shown to move stands, and its doubtful speed adds to the latter."""
    is_believed = tracks.moving | ((tracks.evidence > _SOME_EVIDENCE) & (tracks.speed_m_s < _SEEMS_FAST_M_S))
    doubtful_m_s = tracks.speed_m_s * ~is_believed
    is_young = tracks.sightings < _SIGHTINGS_TO_STAND
    is_unknown = (tracks.sightings == 1) | (is_young & (doubtful_m_s > _SEEMS_FAST_M_S))
    velocity = np.where(is_unknown[:, None], np.nan, np.where(is_believed[:, None], tracks.velocity, 0))
    sigma_m_s = np.hypot(largest_deviations(tracks.covariance[:, 2:, 2:]), doubtful_m_s)
    return velocity, np.where(is_unknown, np.nan, sigma_m_s)


def _rotations_about_z(yaw: Doubles) -> Doubles:
    rotations = np.zeros((len(yaw), 3, 3))
    rotations[:, 0, 0] = np.cos(yaw)
    rotations[:, 0, 1] = -np.sin(yaw)
    rotations[:, 1, 0] = np.sin(yaw)
    rotations[:, 1, 1] = np.cos(yaw)
    rotations[:, 2, 2] = 1
    return rotations
