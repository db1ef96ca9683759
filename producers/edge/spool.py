"""The spool: an SQLite database of the messages that Kafka does not have yet, the producer's state, and
the requests of test control. One transaction covers all three, so a kill never leaves them at odds."""

import sqlite3
from collections.abc import Mapping, Sequence
from contextlib import closing
from pathlib import Path
from typing import NamedTuple

from dynostream.errors import InputError, ServiceError

SPOOL_FORMAT = 1
_TABLES = """
CREATE TABLE IF NOT EXISTS messages (id INTEGER PRIMARY KEY AUTOINCREMENT, cell TEXT, is_frame INTEGER, body BLOB);
CREATE TABLE IF NOT EXISTS state (key TEXT PRIMARY KEY, value BLOB);
CREATE TABLE IF NOT EXISTS requests (id INTEGER PRIMARY KEY AUTOINCREMENT, body BLOB, taken INTEGER, answer BLOB);
"""
_MOST_AT_ONCE = 500


class Spooled(NamedTuple):
    cell: str
    is_frame: bool
    body: bytes


def hold(folder: Path, name: str = "producing") -> sqlite3.Connection:
    """A lock that lasts until the connection is closed or the process dies."""
    folder.mkdir(parents=True, exist_ok=True)
    try:
        lock = sqlite3.connect(folder / f"{name}.lock", timeout=1, isolation_level=None, check_same_thread=False)
        lock.execute("BEGIN EXCLUSIVE")
    except sqlite3.Error as error:
        if error.sqlite_errorname == "SQLITE_BUSY":
            raise InputError(f"{folder}: another producer is running on this spool. A cell has one.") from None
        raise ServiceError(f"the spool {folder} cannot be opened: {error}.") from None
    return lock


def is_held(folder: Path, name: str) -> bool:
    path = folder / f"{name}.lock"
    if not path.exists():
        return False
    with closing(sqlite3.connect(path, timeout=0)) as lock:
        try:
            lock.execute("SELECT count(*) FROM sqlite_master")
        except sqlite3.OperationalError:
            return True
    return False


class Spool:
    """One thread's connection. Its methods raise sqlite3.Error if the disk fails."""

    def __init__(self, folder: Path) -> None:
        try:
            self._db = sqlite3.connect(folder / "spool.sqlite", timeout=10)
            found = self._number("PRAGMA user_version")
            if found > SPOOL_FORMAT:
                raise InputError(f"{folder}: spool format {found} is not known; this release reads {SPOOL_FORMAT}.")
            self._db.execute("PRAGMA synchronous = FULL")
            if not found:
                self._db.executescript(f"PRAGMA journal_mode = WAL; {_TABLES} PRAGMA user_version = {SPOOL_FORMAT};")
        except sqlite3.Error as error:
            raise ServiceError(f"the spool {folder} cannot be opened: {error}.") from None

    def close(self) -> None:
        self._db.close()

    def _number(self, query: str) -> int:
        return int(self._db.execute(query).fetchone()[0] or 0)

    def used_bytes(self) -> int:
        pages = self._number("PRAGMA page_count") - self._number("PRAGMA freelist_count")
        return pages * self._number("PRAGMA page_size")

    def waiting(self) -> int:
        return self._number("SELECT (SELECT max(id) FROM messages) - (SELECT min(id) FROM messages) + 1")

    def state(self, key: str) -> bytes | None:
        found = self._db.execute("SELECT value FROM state WHERE key = ?", (key,)).fetchone()
        return bytes(found[0]) if found else None

    def commit(self, messages: Sequence[Spooled], state: Mapping[str, bytes], answers: Mapping[int, bytes]) -> None:
        with self._db:
            self._db.executemany("INSERT INTO messages (cell, is_frame, body) VALUES (?, ?, ?)", messages)
            self._db.executemany("INSERT OR REPLACE INTO state VALUES (?, ?)", state.items())
            self._db.executemany("UPDATE requests SET answer = ?2 WHERE id = ?1", answers.items())

    def oldest(self) -> dict[int, Spooled]:
        """Frames up to the next event, or one event alone. What a kill leaves unconfirmed is sent again,
        and so a repeat can never carry frames across the start or stop of a test."""
        batch: dict[int, Spooled] = {}
        query = "SELECT id, cell, is_frame, body FROM messages ORDER BY id LIMIT ?"
        for number, cell, is_frame, body in self._db.execute(query, (_MOST_AT_ONCE,)).fetchall():
            if is_frame or not batch:
                batch[number] = Spooled(cell, bool(is_frame), body)
            if not is_frame:
                break
        return batch

    def remove_through(self, number: int) -> None:
        with self._db:
            self._db.execute("DELETE FROM messages WHERE id <= ?", (number,))

    def ask(self, request: bytes) -> int:
        with self._db:
            return self._db.execute("INSERT INTO requests (body, taken) VALUES (?, 0)", (request,)).lastrowid or 0

    def take_requests(self) -> dict[int, bytes]:
        taken = {}
        for number, body in self._db.execute("SELECT id, body FROM requests WHERE NOT taken ORDER BY id").fetchall():
            with self._db:
                if self._db.execute("UPDATE requests SET taken = 1 WHERE id = ?", (number,)).rowcount:
                    taken[number] = body
        return taken

    def answer(self, number: int) -> bytes | None:
        found = self._db.execute("SELECT answer FROM requests WHERE id = ?", (number,)).fetchone()
        return found[0] if found else None

    def withdraw(self, number: int) -> bool:
        """True if the producer had not taken the request, and now never will."""
        with self._db:
            untaken = self._db.execute("DELETE FROM requests WHERE id = ? AND NOT taken", (number,)).rowcount
            self._db.execute("DELETE FROM requests WHERE id = ?", (number,))
        return bool(untaken)

    def forget_requests(self) -> None:
        """A start that was asked of a producer which then died must not happen now."""
        with self._db:
            self._db.execute("DELETE FROM requests WHERE answer IS NULL")
