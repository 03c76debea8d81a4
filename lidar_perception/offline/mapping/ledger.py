"""The work of mapping one recording, in one file, from which an interrupted job continues."""

import json
import sqlite3
from collections.abc import Iterator
from contextlib import closing, contextmanager
from dataclasses import astuple, dataclass
from pathlib import Path

import numpy as np

from lidar_perception.core.arrays import Bools, Doubles, Records
from lidar_perception.offline.mapping.database import open_database, packed, unpacked
from lidar_perception.offline.mapping.surveyed import SIGHTING, Surveyed, from_bytes

COMMIT_SWEEPS = 20  # An interruption loses the work on at most so many sweeps.
_FORMAT_VERSION = 1
_FILE = "map.sqlite"
_TABLES = """
CREATE TABLE IF NOT EXISTS progress (step TEXT PRIMARY KEY, sweeps INTEGER);
CREATE TABLE IF NOT EXISTS parts (number INTEGER PRIMARY KEY, content TEXT);
CREATE TABLE IF NOT EXISTS sweeps (number INTEGER PRIMARY KEY, part, lidar, stamp_ns, pose BLOB, content BLOB);
CREATE INDEX IF NOT EXISTS sweeps_in_time ON sweeps (part, lidar, stamp_ns);
CREATE TABLE IF NOT EXISTS emptied (number INTEGER PRIMARY KEY, content BLOB);
CREATE TABLE IF NOT EXISTS sightings (track, number, content BLOB, PRIMARY KEY (track, number)) WITHOUT ROWID;
CREATE TABLE IF NOT EXISTS births (track INTEGER PRIMARY KEY, part, lidar, stamp_ns);
CREATE INDEX IF NOT EXISTS births_in_time ON births (part, lidar, stamp_ns);
"""


@dataclass(frozen=True)
class Part:
    """A stretch of the drive whose poses can be compared. `cause` is a sentence on why it began.

    Its map's frame is `frame`, turned by the quaternion `frame_in_map` where that is not level. The part's own frame
    has the same axes, and its origin at `anchor`, so that its coordinates stay small. `cell_m` is the live map's.
    """

    number: int
    frame: str
    cause: str
    has_pose: bool
    frame_in_map: list[float]
    anchor: list[float]
    cell_m: float
    first_sweep: int
    last_sweep: int
    sweeps: int


class Ledger:
    """The surveyed sweeps with their parts and tracks, and how far each step has come."""

    def __init__(self, database: sqlite3.Connection) -> None:
        self.database = database
        database.executescript(_TABLES)

    def progress(self, step: str) -> int:
        """How many sweeps a step has done."""
        return self._number("SELECT sweeps FROM progress WHERE step = ?", step) or 0

    def commit(self, step: str, sweeps: int) -> None:
        """Keep all that was added, as the work of a step on its first so many sweeps."""
        self.database.execute("REPLACE INTO progress VALUES (?, ?)", (step, sweeps))
        self.database.commit()

    def add(self, sweep: Surveyed, part: Part) -> None:
        """Take a sweep, and its part as it is with that sweep."""
        place = sweep.part, sweep.lidar, sweep.stamp_ns
        row = sweep.number, *place, sweep.cloud_in_part.tobytes(), sweep.to_bytes()
        self.database.execute("INSERT INTO sweeps VALUES (?, ?, ?, ?, ?, ?)", row)
        self.database.execute("REPLACE INTO parts VALUES (?, ?)", (part.number, json.dumps(astuple(part))))
        births = [(track, *place) for track in sweep.objects.id.tolist()]
        self.database.executemany("INSERT OR IGNORE INTO births VALUES (?, ?, ?, ?)", births)

    def add_emptied(self, sweep: Surveyed, emptied: Bools) -> None:
        """Take which of a sweep's points lie where later sweeps saw nothing, and with that its sightings."""
        self.database.execute("INSERT INTO emptied VALUES (?, ?)", (sweep.number, packed({"points": emptied})))
        sightings = zip(sweep.objects.id.tolist(), sweep.sightings(emptied), strict=True)
        rows = [(track, sweep.number, sighting.tobytes()) for track, sighting in sightings]
        self.database.executemany("INSERT INTO sightings VALUES (?, ?, ?)", rows)

    def sweep_count(self) -> int:
        """How many sweeps have been added."""
        return self._number("SELECT max(number) + 1 FROM sweeps") or 0

    def sweep(self, number: int) -> Surveyed:
        """The sweep of that number."""
        (content,) = self.database.execute("SELECT content FROM sweeps WHERE number = ?", (number,)).fetchone()
        return from_bytes(content)

    def emptied(self, number: int) -> Bools:
        """What `add_emptied` took for the sweep of that number."""
        (content,) = self.database.execute("SELECT content FROM emptied WHERE number = ?", (number,)).fetchone()
        return unpacked(content)["points"]

    def numbers_after(self, sweep: Surveyed, span_ns: int) -> list[tuple[int, int]]:
        """The number and stamp of each sweep that the same LiDAR took in the same part, up to so much later."""
        query = "SELECT number, stamp_ns FROM sweeps WHERE part = ? AND lidar = ? AND stamp_ns > ? AND stamp_ns <= ?"
        span = sweep.stamp_ns, sweep.stamp_ns + span_ns
        return self.database.execute(f"{query} ORDER BY stamp_ns", (sweep.part, sweep.lidar, *span)).fetchall()

    def tracks_born_after(self, sweep: Surveyed, span_ns: int) -> list[int]:
        """The tracks that the same LiDAR first shows in the same part, up to so much later."""
        query = "SELECT track FROM births WHERE part = ? AND lidar = ? AND stamp_ns > ? AND stamp_ns <= ?"
        rows = self.database.execute(query, (sweep.part, sweep.lidar, sweep.stamp_ns, sweep.stamp_ns + span_ns))
        return sorted(track for (track,) in rows)

    def sightings(self, track: int, first_sweep: int = 0, most: int = -1) -> Records:
        """A track's sightings in order, from a sweep on: all, or the first few."""
        query = "SELECT content FROM sightings WHERE track = ? AND number >= ? ORDER BY number LIMIT ?"
        rows = self.database.execute(query, (track, first_sweep, most))
        return np.frombuffer(b"".join(content for (content,) in rows), SIGHTING)

    def last_track(self) -> int:
        """The highest id of any track, or 0."""
        return self._number("SELECT max(track) FROM births") or 0

    def part(self, number: int) -> Part:
        """The part of that number."""
        (content,) = self.database.execute("SELECT content FROM parts WHERE number = ?", (number,)).fetchone()
        return Part(*json.loads(content))

    def parts(self) -> list[Part]:
        """All parts, in the order in which they began."""
        rows = self.database.execute("SELECT content FROM parts ORDER BY number")
        return [Part(*json.loads(content)) for (content,) in rows]

    def poses(self, part: Part) -> Iterator[tuple[int, Doubles]]:
        """The stamp of each cloud of a part's first LiDAR, and its pose in the part's frame."""
        (lidar,) = self.database.execute("SELECT min(lidar) FROM sweeps WHERE part = ?", (part.number,)).fetchone()
        query = "SELECT stamp_ns, pose FROM sweeps WHERE part = ? AND lidar = ? ORDER BY stamp_ns"
        for stamp_ns, pose in self.database.execute(query, (part.number, lidar)):
            yield stamp_ns, np.frombuffer(pose).reshape(4, 4)

    def _number(self, query: str, *values: object) -> int | None:
        row = self.database.execute(query, values).fetchone()
        return row[0] if row else None


@contextmanager
def open_ledger(folder: Path, fingerprint: str) -> Iterator[Ledger]:
    """The ledger in a work folder. One of other input or settings, of another format, or damaged, starts afresh."""
    path = folder / _FILE
    identity = f"{_FORMAT_VERSION} {fingerprint}"
    folder.mkdir(parents=True, exist_ok=True)
    if _identity_of(path) != identity:
        for file in folder.glob(f"{_FILE}*"):
            file.unlink()
    with open_database(path) as database:
        database.execute("CREATE TABLE IF NOT EXISTS identity (text TEXT PRIMARY KEY)")
        database.execute("REPLACE INTO identity VALUES (?)", (identity,))
        database.commit()
        yield Ledger(database)


def _identity_of(path: Path) -> str | None:
    try:
        with closing(sqlite3.connect(path)) as database:
            row = database.execute("SELECT text FROM identity").fetchone()
    except sqlite3.DatabaseError:
        return None
    return row[0] if row else None
