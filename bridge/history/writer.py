"""Keeps the history going through a disk that fails and a file that is damaged or deleted.

Everything here blocks, and runs in the recorder's own thread.
"""

import logging
import sqlite3
from collections import deque
from contextlib import suppress
from pathlib import Path

from bridge import disk
from bridge.config.records import HistorySettings
from bridge.history.columns import Columns, Damaged
from bridge.history.schema import Series
from bridge.history.store import Chunk, Store
from bridge.model.clock import clock

log = logging.getLogger("tagbridge.history")

MAX_UNWRITTEN = 500_000  # values that wait in memory for a disk that fails
NOTICE_SECONDS = 3600.0  # for which the status tells of a damaged file


class Writer:
    """`claimed` is what others may yet need of the disk."""

    def __init__(self, path: Path, settings: HistorySettings, claimed: int) -> None:
        self.path = path
        self.problem: str | None = None
        self.file_size = self.written = self.dropped = self.damaged = 0
        self.losses = 0  # after each, the recorder is to give every tag's present state again
        self._store = Store(path, settings, claimed)
        self._unwritten: deque[Chunk] = deque()
        self._notice: tuple[str | None, float] = None, 0.0

    def write(self, chunk: Chunk, is_last: bool = False) -> None:
        self._unwritten.append(chunk)
        try:
            if self._store.database and not self.path.exists():
                self._begin_again("it was deleted")
            database = self._store.database or self._store.open()
            while self._unwritten:
                self._store.append(database, self._unwritten[0])
                self.written += self._unwritten.popleft().size
            if is_last or self._store.is_due_for_sealing():
                self._store.seal(database, is_last)
            self._report(
                "its disk is nearly full, so the oldest values are dropped"
                if self._store.is_cramped
                else None
            )
        except Exception as error:  # noqa: BLE001 - a damaged file can hold anything, and nobody waits for this
            self._fail(error)
        if is_last:
            self._store.close()
        with suppress(OSError):
            files = disk.database_files(self.path)
            self.file_size = sum(each.stat().st_size for each in files if each.exists())

    def unsealed(self, device: str, tag: str) -> tuple[int, list[tuple[Series, Columns]]]:
        """The number of the last sealed block, and a copy of this tag's values that came after it."""
        if not self._store.database:
            raise OSError(self.problem or self.notice)
        return self._store.unsealed(self._store.database, device, tag)

    @property
    def found_until(self) -> float:
        return self._store.found_until

    @property
    def is_working(self) -> bool:
        return self._store.database is not None

    @property
    def notice(self) -> str | None:
        text, since = self._notice
        return text if clock.monotonic() - since < NOTICE_SECONDS else None

    def _fail(self, error: Exception) -> None:
        self._store.close()
        if isinstance(error, Damaged) or type(error) is sqlite3.DatabaseError:
            self._set_aside(error)
        else:
            self._report(f"it cannot be written: {error}")
        while sum(each.size + 1 for each in self._unwritten) > MAX_UNWRITTEN:
            self.dropped += self._unwritten.popleft().size
            self._store.begins_with_gap = True
            self.losses += 1

    def _set_aside(self, error: Exception) -> None:
        try:
            aside = disk.set_database_aside(self.path, str(int(clock.wall())))
        except OSError as failure:
            self._report(f"it is damaged ({error}), and cannot be renamed: {failure.strerror}")
        else:
            self.damaged += 1
            self._begin_again(f"it was damaged ({error}), and is kept as {aside.name}")

    def _begin_again(self, cause: str) -> None:
        self._store.close()
        log.error("the history in %s: %s; a new one is begun", self.path, cause)
        self._notice = cause, clock.monotonic()
        self.losses += 1

    def _report(self, problem: str | None) -> None:
        if problem and not self.problem:
            log.error("the history in %s: %s", self.path, problem)
        elif self.problem and not problem:
            log.info("the history is written again")
        self.problem = problem
