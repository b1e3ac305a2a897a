"""The buffer's SQLite file. Everything here blocks, and runs in the backlog's own thread.

A row holds many messages, compressed. A row for each would have this thread wait for the interpreter's
lock once a message, and zlib's checksum finds the damage that SQLite does not look for.
"""

import sqlite3
import struct
import time
import zlib
from collections.abc import Iterator, Mapping, Sequence
from contextlib import closing, contextmanager
from itertools import accumulate, islice, takewhile
from pathlib import Path
from typing import NamedTuple

import orjson

from bridge import disk
from bridge.model.clock import clock
from bridge.outputs.mqtt.fault import Fault, log
from bridge.outputs.mqtt.message import Message

FORMAT_VERSION = 1
MAX_UNWRITTEN = 16 * 2**20  # compressed bytes that are held in memory while the disk fails
_RETRY_PAUSE = 1.0
_STEP_BYTES = 64 * 1024  # of new rows in one transaction, which must fit into the headroom
_STEP_ROWS = 16  # that are edited in one
_MAX_ROW = 64 * 2**20  # unpacked; a bound on what a damaged row can claim
_LENGTHS = struct.Struct(">HI")  # of a topic and of a payload
# SQLITE_ERROR is what a missing table or column gives.
_DAMAGE = (sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_NOTADB, sqlite3.SQLITE_CONSTRAINT, sqlite3.SQLITE_ERROR)
_SCHEMA = f"""
    BEGIN;
    CREATE TABLE parcels (id INTEGER PRIMARY KEY, count INTEGER NOT NULL, seconds REAL NOT NULL,
                          messages BLOB NOT NULL);
    PRAGMA user_version = {FORMAT_VERSION};
    COMMIT;
"""
_USED_BYTES = """
    SELECT (page_count - freelist_count) * page_size
    FROM pragma_page_count, pragma_freelist_count, pragma_page_size
"""


class Row(NamedTuple):
    messages: Sequence[Message]
    seconds: float  # in which they came about


class _Packed(NamedTuple):
    size: int
    seconds: float
    data: bytes


class _Damaged(Exception):
    pass


def pack(messages: Sequence[Message]) -> bytes:
    parts = (
        _LENGTHS.pack(len(each.topic), len(each.payload)) + each.topic + each.payload for each in messages
    )
    packed = zlib.compress(b"".join(parts), 1)
    # The origins follow as a stream of their own, which a release that does not know them passes over.
    numbers: dict[str, int] = {}
    places = [numbers.setdefault(each.origin, len(numbers)) for each in messages]
    return packed + zlib.compress(orjson.dumps([list(numbers), places]), 1) if any(numbers) else packed


def unpack(packed: bytes) -> list[Message]:
    """Raises ValueError for anything that `pack` did not make."""
    messages, start = [], 0
    try:
        inflater = zlib.decompressobj()
        data = inflater.decompress(packed, _MAX_ROW)
        while start < len(data):
            topic_length, payload_length = _LENGTHS.unpack_from(data, start)
            topic, middle = start + _LENGTHS.size, start + _LENGTHS.size + topic_length
            start = middle + payload_length
            messages.append(Message(data[topic:middle], data[middle:start], keep=True, replayed=True))
        if inflater.unused_data:
            _add_origins(messages, inflater.unused_data)
    except (zlib.error, struct.error, TypeError, LookupError) as error:
        raise ValueError(f"a row is unreadable ({error})") from None
    if not inflater.eof or start != len(data) or not messages:
        raise ValueError("a row is cut short")
    return messages


def _add_origins(messages: Sequence[Message], packed: bytes) -> None:
    origins, places = orjson.loads(zlib.decompressobj().decompress(packed, _MAX_ROW))
    for message, place in zip(messages, places, strict=True):
        message.origin = origins[place]


class Store:
    """Rows by number. The caller numbers its own from 1; those of earlier runs lie below that.

    Changes that the disk does not take stay in memory and are read from there, so no method raises.
    The file is made when it is first needed.
    """

    def __init__(self, path: Path, max_size: int) -> None:
        self.fault = Fault("the buffer can be written again")
        self.messages = 0
        self.file_size = 0
        self.dropped = 0
        self.files_set_aside = 0
        self.is_cramped = False  # the disk has less room than `max_size`
        self._path = path
        self._max_size = max_size
        self._database: sqlite3.Connection | None = None
        self._offset: int | None = None  # from our numbers to the file's
        self._in_file = 0
        self._new: dict[int, _Packed] = {}
        self._edits: dict[int, _Packed] = {}  # of rows in the file; an empty one is to be deleted
        self._retry_at = 0.0

    @property
    def needs_retry(self) -> bool:
        return self.fault.problem is not None and clock.monotonic() >= self._retry_at

    def save(self, new: Mapping[int, Row], edits: Mapping[int, Row]) -> None:
        for number, row in new.items():
            self._new[number] = _Packed(len(row.messages), row.seconds, pack(row.messages))
        for number, row in edits.items():
            packed = _Packed(len(row.messages), row.seconds, pack(row.messages) if row.messages else b"")
            if number not in self._new:
                self._edits[number] = packed
            elif packed.size:
                self._new[number] = packed
            else:
                del self._new[number]
        if clock.monotonic() >= self._retry_at:
            with self._guarded():
                self._write()
                self.fault.clear()
        if self.fault.problem and self._edits:
            with self._guarded():
                self._remove_if_spent()
        self._limit_memory()
        self._count()

    def load(self, after: int, before: int, most: int) -> dict[int, Row]:
        """The first rows between two numbers."""
        rows: dict[int, Row] = {}
        with self._guarded():
            for number, packed in self._read(after, before):
                try:
                    rows[number] = Row(unpack(packed.data), float(packed.seconds))
                except (ValueError, TypeError) as error:
                    if rows:
                        return rows  # these are sent before the file is given up
                    raise _Damaged(error) from None
                if len(rows) == most:
                    return rows
        for number, packed in self._new.items():
            if after < number < before and len(rows) < most:
                rows[number] = Row(unpack(packed.data), packed.seconds)
        self._count()
        return rows

    def close(self) -> None:
        self._retry_at = 0.0
        self.save({}, {})
        if lost := sum(packed.size for packed in self._new.values()):
            log.error("%d buffered messages are lost, as they could not be written", lost)
        self._disconnect()

    def _open(self) -> sqlite3.Connection:
        database = sqlite3.connect(self._path, timeout=0.2)
        try:
            (version,) = database.execute("PRAGMA user_version").fetchone()
            if version == 0 and not database.execute("SELECT 1 FROM sqlite_master").fetchall():
                database.executescript(f"PRAGMA auto_vacuum = FULL; {_SCHEMA}")
            elif version != FORMAT_VERSION:
                raise _Damaged(f"its format is {version}, and this release reads {FORMAT_VERSION}")
            log_size = disk.log_size(self._path)
            # An exclusive lock needs no shared-memory file, which a full disk can turn into a crash.
            database.executescript(
                "PRAGMA locking_mode = EXCLUSIVE; PRAGMA journal_mode = WAL; PRAGMA synchronous = NORMAL;"
                f"PRAGMA wal_autocheckpoint = {max(log_size // 4200, 1)};"
                f"PRAGMA journal_size_limit = {log_size};"
            )
            last, count = database.execute("SELECT max(id), total(count) FROM parcels").fetchone()
            (size,) = database.execute(_USED_BYTES).fetchone()
        except BaseException:
            database.close()
            raise
        self._database, self._in_file, self.file_size = database, int(count), size
        if self._offset is None:
            self._offset = last or 0
        return database

    def _write(self) -> None:
        if not (self._database or self._new or self._path.exists()):
            return
        database = self._database or self._open()
        try:
            self._write_in_steps(database)
        except sqlite3.OperationalError:
            # On a full disk the log cannot grow. Once it is folded into the file, it is written anew.
            database.execute("PRAGMA wal_checkpoint(RESTART)").fetchall()
            self._write_in_steps(database)

    def _write_in_steps(self, database: sqlite3.Connection) -> None:
        """Deletions go first and commit by themselves, so that they never wait for room for new rows."""
        while self._edits:
            self._write_edits(database, list(islice(self._edits, _STEP_ROWS)))
        while self._new:
            sizes = accumulate(len(packed.data) for packed in self._new.values())
            count = sum(1 for _ in takewhile(lambda size: size <= _STEP_BYTES, sizes))
            self._write_new(database, list(islice(self._new, max(count, 1))))

    def _write_edits(self, database: sqlite3.Connection, numbers: Sequence[int]) -> None:
        removed = sum(self._removed_by_edit(database, number) for number in numbers)
        with database:
            for number in numbers:
                packed, key = self._edits[number], number + (self._offset or 0)
                if packed.size:
                    update = "UPDATE parcels SET count = ?, messages = ? WHERE id = ?"
                    database.execute(update, (packed.size, packed.data, key))
                else:
                    database.execute("DELETE FROM parcels WHERE id = ?", (key,))
        self._in_file -= removed
        for number in numbers:
            del self._edits[number]
        (self.file_size,) = database.execute(_USED_BYTES).fetchone()

    def _removed_by_edit(self, database: sqlite3.Connection, number: int) -> int:
        found = database.execute("SELECT count FROM parcels WHERE id = ?", (number + (self._offset or 0),))
        return sum(count - self._edits[number].size for (count,) in found.fetchall())

    def _write_new(self, database: sqlite3.Connection, numbers: Sequence[int]) -> None:
        with database:
            rows = [(number + (self._offset or 0), *self._new[number]) for number in numbers]
            database.executemany("INSERT INTO parcels VALUES (?, ?, ?, ?)", rows)
            dropped = self._drop_oldest(database)
        self._in_file += sum(self._new.pop(number).size for number in numbers) - dropped
        self.dropped += dropped

    def _remove_if_spent(self) -> None:
        """A disk that is too full for a deletion still lets the whole file go, once all of it is sent."""
        if self._database is None or any(packed.size for packed in self._edits.values()):
            return
        keys = self._database.execute("SELECT id FROM parcels ORDER BY id DESC")
        with closing(keys):
            is_spent = all(key - (self._offset or 0) in self._edits for (key,) in keys)
        if is_spent:
            self._disconnect()
            for suffix in ("-wal", ""):
                Path(f"{self._path}{suffix}").unlink(missing_ok=True)
            self._in_file = self.file_size = 0
            self._edits.clear()
            self._retry_at = 0.0

    def _drop_oldest(self, database: sqlite3.Connection) -> int:
        dropped = 0
        # What others take of the disk stops the file from growing, but does not empty it.
        room = max(disk.room(self._path), self.file_size)
        self.is_cramped = room < self._max_size
        while (size := database.execute(_USED_BYTES).fetchone()[0]) > min(room, self._max_size):
            oldest = database.execute("SELECT id, count FROM parcels ORDER BY id LIMIT 1").fetchone()
            if oldest is None:
                break
            if not database.execute("DELETE FROM parcels WHERE id = ?", oldest[:1]).rowcount:
                raise _Damaged("its rows are out of order")
            dropped += oldest[1]
        self.file_size = size
        return dropped

    def _read(self, after: int, before: int) -> Iterator[tuple[int, _Packed]]:
        if self._database is None:
            return
        offset = self._offset or 0
        query = "SELECT id, count, seconds, messages FROM parcels WHERE id > ? AND id < ? ORDER BY id LIMIT 8"
        while found := self._database.execute(query, (after + offset, before + offset)).fetchall():
            for key, *columns in found:
                if not after < key - offset < before:
                    raise _Damaged("its rows are out of order")
                after = key - offset
                packed = self._edits.get(after)
                if packed is None or packed.size:
                    yield after, packed or _Packed(*columns)

    def _limit_memory(self) -> None:
        size = sum(len(packed.data) for packed in self._new.values())
        while size > min(MAX_UNWRITTEN, self._max_size):
            oldest = self._new.pop(next(iter(self._new)))
            size -= len(oldest.data)
            self.dropped += oldest.size

    def _count(self) -> None:
        self.messages = self._in_file + sum(packed.size for packed in self._new.values())

    @contextmanager
    def _guarded(self) -> Iterator[None]:
        try:
            try:
                yield
            except (_Damaged, ValueError, TypeError) as error:  # the last two: a column or a name is garbled
                self._set_aside(error)
            except sqlite3.DatabaseError as error:
                if getattr(error, "sqlite_errorcode", sqlite3.SQLITE_ERROR) & 0xFF not in _DAMAGE:
                    raise
                self._set_aside(error)
        except (sqlite3.Error, OSError, _Damaged) as error:
            self.fault.report(f"cannot use the buffer {self._path}: {error}; buffering in memory")
            self._retry_at = clock.monotonic() + _RETRY_PAUSE

    def _set_aside(self, cause: Exception) -> None:
        self._disconnect()
        stamp = time.strftime("%Y%m%dT%H%M%SZ", time.gmtime())
        aside = disk.set_database_aside(self._path, stamp)
        log.error("the buffer is damaged: %s; it is set aside as %s and a new one begun", cause, aside)
        self.files_set_aside += 1
        self.dropped += self._in_file
        self._in_file = self.file_size = 0
        self._edits.clear()
        if self._new:
            self._write()

    def _disconnect(self) -> None:
        if self._database:
            self._database.close()
            self._database = None
