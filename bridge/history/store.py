"""Puts values into the history's file. Everything here blocks, and runs in the recorder's own thread.

Each second's values are one row of the journal. Every few minutes they are sealed into blocks of one series
each, which a query finds by an index, whatever else the store holds.
"""

import sqlite3
from array import array
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

import orjson

from bridge import disk
from bridge.config.records import HistorySettings
from bridge.history.columns import CODES, EXACT, Columns, packed
from bridge.history.recent import Recent, gaps
from bridge.history.retention import make_room
from bridge.history.schema import PAGE, SCHEMA, Series, is_new, series_of
from bridge.model.clock import clock
from bridge.model.history import AlarmChange, milliseconds

SEAL_SECONDS = 600.0
SEAL_VALUES = 300_000
FIELDS = 4  # of an entry


@dataclass(slots=True)
class Chunk:
    """What has happened since the last one."""

    time: int
    # Series, timestamp, value and quality of each change, all in one list: a tuple for each would keep the
    # garbage collector busy.
    entries: list[Any]
    alarms: Sequence[AlarmChange] = ()
    gap_at: int | None = None  # before these entries, nothing is known from this time on
    size: int = field(init=False)

    def __post_init__(self) -> None:
        self.size = len(self.entries) // FIELDS + len(self.alarms)


class Store:
    """`claimed` is what others may yet need of the disk. After any error, it is to be closed."""

    def __init__(self, path: Path, settings: HistorySettings, claimed: int) -> None:
        self.database: sqlite3.Connection | None = None
        self.found_until = 0.0  # the Unix time up to which the file reached when it was opened
        self.begins_with_gap = True  # the last recording may have been cut off
        self.is_cramped = False
        self._path = path
        self._settings = settings
        self._claimed = claimed
        self._recent = Recent()
        self._numbers: dict[Series, int] = {}  # of those that are open
        self._age_offset = 0.0
        self._sealed_at = clock.monotonic()

    @property
    def _age(self) -> float:
        """The store's own clock, by which `keep` counts. A step of the wall clock does not move it."""
        return clock.monotonic() + self._age_offset

    def open(self) -> sqlite3.Connection:
        self._path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
        database = self.database = sqlite3.connect(self._path, isolation_level=None, timeout=1)
        if is_new(database):
            database.executescript(SCHEMA)
        log_size = min(disk.log_size(self._path), self._settings.max_size // 20)
        database.executescript(
            f"PRAGMA journal_mode = WAL; PRAGMA synchronous = NORMAL; PRAGMA cache_size = -1024;"
            f"PRAGMA wal_autocheckpoint = {log_size // PAGE + 1}; PRAGMA journal_size_limit = {log_size}"
        )
        last_time, age = database.execute("SELECT time, age FROM progress").fetchone()
        self._age_offset = age - clock.monotonic()
        self._recent = Recent.from_journal(database)
        self.seal(database)  # at the age at which those values came
        if last_time:
            # The last run's clock may have been behind, so a later value that is not in the future counts.
            latest = "SELECT max(?, coalesce(max(stop), 0)) / 1000.0 FROM blocks WHERE stop <= ?"
            (self.found_until,) = database.execute(latest, (last_time, milliseconds(clock.wall()))).fetchone()
            self._age_offset += max(clock.wall() - self.found_until, 0.0)
        self._make_room(database)
        return database

    def append(self, database: sqlite3.Connection, chunk: Chunk) -> None:
        with _transaction(database):
            parts = []
            if self.begins_with_gap or chunk.gap_at is not None:
                (last_time,) = database.execute("SELECT time FROM progress").fetchone()
                open_series = [row[0] for row in database.execute("SELECT id FROM series WHERE is_open")]
                parts.append(gaps(open_series, last_time if self.begins_with_gap else chunk.gap_at or 0))
                database.execute("UPDATE series SET is_open = 0 WHERE is_open")
                self._numbers.clear()
            parts = [each for each in (*parts, self._columns(database, chunk.entries)) if each.codes]
            database.executemany("INSERT INTO journal (data) VALUES (?)", [(packed(each),) for each in parts])
            database.executemany(
                "INSERT INTO alarms (stored, time, device, tag, state) VALUES (?, ?, ?, ?, ?)",
                [(self._age, each.time, each.device, each.tag, _state_of(each)) for each in chunk.alarms],
            )
            database.execute("UPDATE progress SET time = ?, age = ?", (chunk.time, self._age))
        self.begins_with_gap = False
        for each in parts:
            self._recent.add(each)

    def _columns(self, database: sqlite3.Connection, entries: list[Any]) -> Columns:
        series, times, values, qualities = (entries[place::FIELDS] for place in range(FIELDS))
        rounded = {each: milliseconds(each) for each in set(times)}  # the values of a reply share one
        others = {}
        for place in [place for place, each in enumerate(values) if type(each) is not float]:
            value = values[place]
            if isinstance(value, str) or (value and abs(value) > EXACT):
                others[place] = value
            values[place] = 0.0 if value is None or isinstance(value, str) else value
        return Columns(
            array("q", map(rounded.__getitem__, times)),
            array("d", values),
            bytearray([CODES[each] if each.rank else 0 for each in qualities]),
            others,
            array("q", [self._numbers.get(each) or self._number(database, each) for each in series]),
        )

    def _number(self, database: sqlite3.Connection, series: Series) -> int:
        """A tag has one open series, which is that of its present type and unit."""
        for other_number, other in series_of(database, series.device, series.tag).items():
            if self._numbers.pop(other, None):
                database.execute("UPDATE series SET is_open = 0 WHERE id = ?", (other_number,))
        database.execute(
            "INSERT INTO series (device, tag, type, unit, is_open) VALUES (?, ?, ?, ?, 1)"
            " ON CONFLICT (device, tag, type, unit) DO UPDATE SET is_open = 1",
            series,
        )
        query = "SELECT id FROM series WHERE device = ? AND tag = ? AND type = ? AND unit = ?"
        number: int = database.execute(query, series).fetchone()[0]
        self._numbers[series] = number
        return number

    def is_due_for_sealing(self) -> bool:
        settings = self._settings
        most_values = min(SEAL_VALUES, settings.max_size // 200)
        return self._recent.count >= most_values or clock.monotonic() - self._sealed_at >= min(
            SEAL_SECONDS, settings.keep / 10
        )

    def seal(self, database: sqlite3.Connection, is_last: bool = False) -> None:
        with _transaction(database):
            database.execute("DELETE FROM journal")
            database.executemany(
                "INSERT INTO blocks (stored, series, start, stop, count, low, high, last, data)"
                " VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?)",
                ((self._age, series, *_described(block)) for series, block in self._recent.blocks()),
            )
            if is_last:  # every tag has been recorded as out of service
                database.execute("UPDATE series SET is_open = 0 WHERE is_open")
        self._recent.clear()
        self._sealed_at = clock.monotonic()
        self._make_room(database)

    def _make_room(self, database: sqlite3.Connection) -> None:
        on_disk = disk.room(self._path)
        on_disk -= min(self._claimed, on_disk // 2)
        was_full = make_room(database, self._age - self._settings.keep, min(self._settings.max_size, on_disk))
        self.is_cramped = (self.is_cramped or was_full) and on_disk < self._settings.max_size

    def unsealed(
        self, database: sqlite3.Connection, device: str, tag: str
    ) -> tuple[int, list[tuple[Series, Columns]]]:
        (last,) = database.execute("SELECT coalesce(max(id), 0) FROM blocks").fetchone()
        own = series_of(database, device, tag)
        return last, [(series, block) for number, series in own.items() for block in self._recent.of(number)]

    def close(self) -> None:
        if self.database:
            with suppress(sqlite3.Error):
                self.database.close()
        self.database = None
        self._numbers.clear()


@contextmanager
def _transaction(database: sqlite3.Connection) -> Iterator[None]:
    with database:
        database.execute("BEGIN IMMEDIATE")
        yield


def _state_of(change: AlarmChange) -> str:
    return orjson.dumps(asdict(change.state) | {"limit": change.limit}).decode()


def _described(block: Columns) -> tuple[object, ...]:
    """Only a block of good numbers has an outline."""
    is_plain = not (block.others or block.codes.strip(b"\0"))
    outline = (min(block.numbers), max(block.numbers), block.numbers[-1]) if is_plain else (None, None, None)
    return block.times[0], block.times[-1], len(block.times), *outline, packed(block)
