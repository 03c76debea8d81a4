"""A short listen to the cloud topics that a node has found, to take only the best of those that show one LiDAR."""

from collections.abc import Callable
from contextlib import suppress
from functools import partial
from time import monotonic

from lidar_perception.core.errors import InputError
from lidar_perception.core.sweep import Sweep
from lidar_perception.io.bags.part import Entry
from lidar_perception.io.cloud import decode_cloud
from lidar_perception.io.decoders.compressed import as_plain_cloud
from lidar_perception.io.twins import COMPARED_SWEEPS, find_twins, twin_notes
from lidar_perception.nodes.inputs import Input

_LONGEST_S = 1.5  # From the first cloud on. A topic that stays silent for so long counts as a LiDAR of its own.


class Audition:
    """Finds out which topics are twins. `listen` subscribes to a topic, and `notes` say what was left out."""

    def __init__(self, listen: Callable[[str, Callable[[Entry], None]], Input]) -> None:
        self.notes: list[str] = []
        self._listen = listen
        self._topics: list[str] = []
        self._inputs: list[Input] = []
        self._heard: dict[str, list[Sweep]] = {}
        self._first_s: float | None = None
        self._distinct: list[str] | None = None

    def distinct(self, topics: list[str]) -> list[str] | None:
        """The topics without the lesser twins, or None while they are still being listened to. Ask again then."""
        if len(topics) < 2:
            self.close()
            return topics
        if topics != self._topics:
            self._begin(topics)
        if self._distinct is None and self._has_heard_enough():
            best_of = find_twins(self._heard)
            self.notes = twin_notes(best_of)
            self._distinct = [topic for topic in topics if topic not in best_of]
            self._stop_listening()
        for each in self._inputs:
            each.refresh()
        return self._distinct

    def close(self) -> None:
        """End the subscriptions, and forget the topics."""
        self._stop_listening()
        self._topics = []

    def _begin(self, topics: list[str]) -> None:
        self._stop_listening()
        self._topics = topics
        self._distinct = None
        self._first_s = None
        self._heard = {topic: [] for topic in topics}
        self._inputs = [self._listen(topic, partial(self._hear, self._heard[topic])) for topic in topics]

    def _stop_listening(self) -> None:
        for each in self._inputs:
            each.close()
        self._inputs = []
        self._heard = {}

    def _hear(self, sweeps: list[Sweep], entry: Entry) -> None:
        """Keep a topic's latest few sweeps."""
        self._first_s = self._first_s or monotonic()
        with suppress(InputError):  # It is reported when the topic is processed.
            sweeps.append(decode_cloud(as_plain_cloud(entry).message()))
        del sweeps[:-COMPARED_SWEEPS]

    def _has_heard_enough(self) -> bool:
        """Whether each topic has shown a frame of its own or a few sweeps, or the time is up."""
        if self._first_s is None:
            return False
        heard = self._heard.values()
        frames = {sweeps[0].frame for sweeps in heard if sweeps}
        is_full = all(len(sweeps) == COMPARED_SWEEPS for sweeps in heard)
        return len(frames) == len(heard) or is_full or monotonic() - self._first_s > _LONGEST_S
