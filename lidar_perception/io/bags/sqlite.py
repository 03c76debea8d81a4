"""rosbag2's SQLite files. rosbags would ignore a write-ahead log, and refuses a file that lacks its end."""

import sqlite3
from collections import Counter
from collections.abc import Collection, Iterator
from contextlib import ExitStack, closing
from pathlib import Path

from lidar_perception.io.bags.part import Entry, Part, Topic

MAGIC = b"SQLite format 3\0"


def open_sqlite(path: Path, stack: ExitStack) -> Part:
    """Nothing is written beside the file, not even a lock."""
    logged = (log := path.with_name(path.name + "-wal")).is_file() and log.stat().st_size > 0
    address = path.absolute().as_uri() + ("?mode=ro&vfs=unix-none" if logged else "?immutable=1")
    database = stack.enter_context(closing(sqlite3.connect(address, uri=True, check_same_thread=False)))
    database.execute("PRAGMA locking_mode = EXCLUSIVE")  # Keeps the log's index in memory.
    database.execute("PRAGMA writable_schema = ON")  # Lets the file be shorter than its header says.
    short = not logged and _is_short(path)
    suspect = short or (not logged and _ends_in_zeros(path))
    links = {}
    counts, first_ns, last_ns = Counter[int](), 2**63, 0
    try:
        topics = database.execute(
            "SELECT id, name, type FROM topics WHERE typeof(name) = 'text' AND typeof(type) = 'text'"
        )
        links = {key: (name, kind) for key, name, kind in topics}
        # Reading the data finds the first message that is not whole.
        wanted = "topic_id, timestamp" + ", substr(data, -1)" * suspect
        for link, time_ns, *_ in database.execute(f"SELECT {wanted} FROM messages NOT INDEXED"):
            if time_ns is None:  # The missing part of a page reads as empty rows.
                raise sqlite3.DatabaseError("a message has no time")
            counts[link] += 1
            first_ns, last_ns = min(first_ns, time_ns), max(last_ns, time_ns)
    except sqlite3.DatabaseError:
        if not suspect:
            raise
        short = True

    def entries(topics: Collection[str]) -> Iterator[Entry]:
        keys = [key for key, (name, _) in links.items() if name in topics]
        which = f"WHERE topic_id IN ({','.join(map(str, keys))})"
        whole = sum(counts[key] for key in keys)  # As a limit, it keeps SQLite from looking at the row after them.
        rows = f"NOT INDEXED {which} ORDER BY id LIMIT {whole}" if short else f"{which} ORDER BY timestamp, id"
        for link, time_ns, data in database.execute(f"SELECT topic_id, timestamp, data FROM messages {rows}"):
            yield Entry(*links[link], time_ns, data, ros1=False)

    return Part(
        [Topic(*link, counts[key]) for key, link in links.items()], (first_ns, last_ns), entries, short or logged
    )


def _is_short(path: Path) -> bool:
    with path.open("rb") as file:
        header = file.read(32)
    page_bytes, pages = int.from_bytes(header[16:18], "big"), int.from_bytes(header[28:32], "big")
    return path.stat().st_size < max(pages, 1) * (2**16 if page_bytes <= 1 else page_bytes)


def _ends_in_zeros(path: Path) -> bool:
    """A power loss can leave a file its full length, but not its last content."""
    with path.open("rb") as file:
        file.seek(max(0, path.stat().st_size - 512))
        return not any(file.read())
