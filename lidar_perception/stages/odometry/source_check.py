"""Whether the sweeps contradict the given motion, and when to compare the two.

A routine comparison comes about once a second. If it shows an error, an inquiry compares every sweep until the mean
error is either harmless or beyond doubt. A contradicted source is compared with every sweep until it proves itself.
"""

import re
from collections import deque
from collections.abc import Callable

import numpy as np

from lidar_perception.core.arrays import Doubles
from lidar_perception.core.motion import Motion
from lidar_perception.stages.odometry.comparison import Comparison, excess
from lidar_perception.stages.odometry.diagnosis import likely_cause
from lidar_perception.stages.odometry.standstill import is_standing

_FIRST_SWEEPS = 3  # So many are compared at the start.
_ROUTINE_S = 0.95

# A fault may show only in turns or in reverse, so a comparison comes sooner if the claim has changed this much.
_SOONEST_S = 0.25
_CHANGE_M_S = 1.5
_CHANGE_RAD_S = 0.15

_INQUIRY_S = 1.0
_FEWEST_REFUTATIONS = 2
_FIRST_PROBATION_S = 5.0  # Of agreement while moving. It doubles whenever a source fails again.
_KEPT_COMPARISONS = 20
_SECOND_OPINION_S = 2.0  # By then more is known, and the cause is named anew.
_NUMBERS = re.compile(r"[\d.]+")


class SourceCheck:
    """The record of one LiDAR's source of motion. While the source is contradicted, `cause` says why."""

    def __init__(self) -> None:
        self.cause = ""
        self._first_left = _FIRST_SWEEPS
        self._checked_ns = 0
        self._checked_claim = np.zeros(6)
        self._inquiry: list[Comparison] | None = None
        self._refutations = 0
        self._recent: deque[Comparison] = deque(maxlen=_KEPT_COMPARISONS)
        self._until_second_opinion_s = np.inf
        self._probation_s = _FIRST_PROBATION_S / 2
        self._agreed_s = 0.0
        self._credit_s = 0.0  # The time in motion for which the source has agreed, less that for which it has not.

    @property
    def is_thorough(self) -> bool:
        """Whether the next sweep is compared in any case, and without what can move."""
        return bool(self.cause) or self._inquiry is not None or self._first_left > 0

    @property
    def is_mostly_right(self) -> bool:
        """Whether the source has agreed for longer than not, so that it is better than nothing."""
        return self._credit_s > 0

    def is_due(self, stamp_ns: int, claimed: Doubles) -> bool:
        """Whether to compare the sweep with this stamp, for which the source claims this twist."""
        since_s = abs(stamp_ns - self._checked_ns) * 1e-9
        change_m_s, change_rad_s = np.linalg.norm((claimed - self._checked_claim).reshape(2, 3), axis=1)
        has_changed = change_m_s > _CHANGE_M_S or change_rad_s > _CHANGE_RAD_S
        return self.is_thorough or since_s > (_SOONEST_S if has_changed else _ROUTINE_S)

    def note_undecided(self, stamp_ns: int, claimed: Doubles) -> None:
        """Take a sweep whose scene does not fix the motion."""
        self._note_time(stamp_ns, claimed)
        self._inquiry = None

    def note(self, comparison: Comparison, is_refuted: Callable[[], bool], motion: Motion) -> None:
        """Take the next comparison. `is_refuted` asks the points whether they clearly speak against the claim."""
        was_thorough = self.is_thorough
        stands_for_s = min(abs(comparison.span.stamp_ns - self._checked_ns) * 1e-9, _ROUTINE_S)
        self._note_time(comparison.span.stamp_ns, comparison.claimed)
        self._recent.append(comparison)
        agrees = excess([comparison], _INQUIRY_S) < 1
        if not (agrees and is_standing(comparison.measured)):
            self._credit_s += stands_for_s if agrees else -stands_for_s

        if self.cause:
            self._watch(comparison, motion)
        elif self._inquiry is not None:
            self._inquire(self._inquiry, comparison, is_refuted, motion)
        elif not agrees:
            self._inquiry = []
            self._refutations = 0
            if was_thorough:  # A routine comparison does not wait for the labels, so traffic may have misled it.
                self._inquire(self._inquiry, comparison, is_refuted, motion)

    def _note_time(self, stamp_ns: int, claimed: Doubles) -> None:
        self._first_left = max(self._first_left - 1, 0)
        self._checked_ns = stamp_ns
        self._checked_claim = claimed

    def _inquire(
        self, inquiry: list[Comparison], comparison: Comparison, is_refuted: Callable[[], bool], motion: Motion
    ) -> None:
        """Add to the inquiry, and end it if the source is cleared or contradicted."""
        inquiry.append(comparison)
        if excess(inquiry, _INQUIRY_S) < 1:
            self._inquiry = None
            return
        if excess([comparison], _INQUIRY_S) > 1 and is_refuted():
            self._refutations += 1
        if self._refutations >= max(_FEWEST_REFUTATIONS, len(inquiry) / 2) and excess(inquiry) > 1:
            self._inquiry = None
            self._probation_s *= 2
            self._agreed_s = 0.0
            self._until_second_opinion_s = _SECOND_OPINION_S
            self.cause = likely_cause(inquiry, motion)
        elif len(inquiry) > _FEWEST_REFUTATIONS and sum(each.span.length_s for each in inquiry) > _INQUIRY_S:
            self._inquiry = None

    def _watch(self, comparison: Comparison, motion: Motion) -> None:
        """Follow a contradicted source, and trust it again once it has agreed for long enough."""
        latest = list(self._recent)[-_KEPT_COMPARISONS // 2 :]
        disagrees = excess([comparison]) > 1 or excess(latest, np.inf) > 1
        if disagrees:
            self._agreed_s = 0.0
        elif not is_standing(comparison.measured):
            self._agreed_s += comparison.span.length_s
        self._until_second_opinion_s -= comparison.span.length_s
        if self._agreed_s > self._probation_s:
            self.cause = ""
        elif disagrees and self._until_second_opinion_s < 0:
            self._until_second_opinion_s = np.inf
            cause = likely_cause(list(self._recent), motion)
            if _NUMBERS.sub("", cause) != _NUMBERS.sub("", self.cause):  # A new figure is not worth a new warning.
                self.cause = cause
