"""rosbag2's SQLite files. rosbags would ignore a write-ahead log, and refuses a file that lacks its end."""

import sqlite3
from collections.abc import Collection, Iterator
from contextlib import ExitStack, closing
from pathlib import Path

from lidar_perception.io.bags.part import Entry, Part, Tally, Topic

MAGIC = b"SQLite format 3\0"
_LARGEST_PAGE_BYTES = 2**16  # The header writes this as 1.
_SECTOR_BYTES = 512


def open_sqlite(path: Path, stack: ExitStack) -> Part:
    """Open a bag's database until `stack` closes. Of one that was cut off, the whole messages are read."""
    log = path.with_name(path.name + "-wal")
    has_log = log.is_file() and log.stat().st_size > 0
    database = stack.enter_context(closing(_connect(path, has_log=has_log)))
    is_short = not has_log and _is_short(path)
    may_lack_end = is_short or (not has_log and _ends_in_zeros(path))
    links: dict[int, tuple[str, str]] = {}
    tally: Tally[int] = Tally()
    try:
        links = _topics(database)
        _count_messages(database, tally, read_data=may_lack_end)
    except sqlite3.DatabaseError:
        if not may_lack_end:
            raise
        is_short = True

    def entries(topics: Collection[str], start_ns: int | None = None) -> Iterator[Entry]:
        keys = [key for key, (name, _) in links.items() if name in topics]
        which = f"WHERE topic_id IN ({','.join(map(str, keys))})"
        if start_ns is not None:
            which += f" AND timestamp >= {start_ns:d}"
        if is_short:  # The index may be missing. The limit keeps SQLite from looking at the row after the whole ones.
            rows = f"NOT INDEXED {which} ORDER BY id LIMIT {sum(tally.counts[key] for key in keys)}"
        else:
            rows = f"{which} ORDER BY timestamp, id"
        for key, time_ns, data in database.execute(f"SELECT topic_id, timestamp, data FROM messages {rows}"):
            yield Entry(*links[key], time_ns, data, ros1=False)

    topics = [Topic(name, kind, tally.counts[key]) for key, (name, kind) in links.items()]
    return Part(topics, tally.span_ns, entries, cut_off=is_short or has_log, entries_from=None if is_short else entries)


def _connect(path: Path, *, has_log: bool) -> sqlite3.Connection:
    """A connection that writes nothing beside the file, not even a lock."""
    options = "mode=ro&vfs=unix-none" if has_log else "immutable=1"
    database = sqlite3.connect(f"{path.absolute().as_uri()}?{options}", uri=True, check_same_thread=False)
    database.execute("PRAGMA locking_mode = EXCLUSIVE")  # Keeps the log's index in memory.
    database.execute("PRAGMA writable_schema = ON")  # Lets the file be shorter than its header says.
    return database


def _topics(database: sqlite3.Connection) -> dict[int, tuple[str, str]]:
    """Each topic's name and type, by its id."""
    rows = database.execute("SELECT id, name, type FROM topics WHERE typeof(name) = 'text' AND typeof(type) = 'text'")
    return {key: (name, kind) for key, name, kind in rows}


def _count_messages(database: sqlite3.Connection, tally: Tally[int], *, read_data: bool) -> None:
    """Count the messages by topic id. With `read_data`, the first one that is not whole raises a DatabaseError."""
    wanted = "topic_id, timestamp, substr(data, -1)" if read_data else "topic_id, timestamp"
    for key, time_ns, *_ in database.execute(f"SELECT {wanted} FROM messages NOT INDEXED"):
        if time_ns is None:  # The missing part of a page reads as empty rows.
            raise sqlite3.DatabaseError("a message has no time")
        tally.add(key, time_ns)


def _is_short(path: Path) -> bool:
    """Whether the file holds fewer pages than its header says."""
    with path.open("rb") as file:
        header = file.read(32)
    page_bytes = int.from_bytes(header[16:18], "big")
    if page_bytes <= 1:
        page_bytes = _LARGEST_PAGE_BYTES
    pages = int.from_bytes(header[28:32], "big")
    return path.stat().st_size < max(pages, 1) * page_bytes


def _ends_in_zeros(path: Path) -> bool:
    """Whether the last sector is blank. A power loss can leave a file its full length, but not its last content."""
    with path.open("rb") as file:
        file.seek(max(0, path.stat().st_size - _SECTOR_BYTES))
        return not any(file.read())
