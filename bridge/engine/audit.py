"""The record of every attempt to change an instrument: JSON lines in `state_dir`, written by a thread."""

import asyncio
import json
import logging
import os
import queue
import threading
from contextlib import suppress
from logging.handlers import RotatingFileHandler
from pathlib import Path
from typing import NamedTuple

from bridge.model.clock import clock
from bridge.model.payload import iso_time
from bridge.model.writes import Caller, Outcome, WriteResult

log = logging.getLogger("tagbridge.audit")

FORMAT_VERSION = 1
ATTEMPTS_FILE = "audit.log"
# What reached an instrument is here too, where a PLC that writes in every scan cannot rotate it away.
CHANGES_FILE = "changes.log"
FILE_BYTES = 10 * 2**20
OLD_FILES = 5
MAX_WAITING = 10_000
MAX_TEXT = 200
HIDDEN = "***"
# The result of the line that is written before a change is sent. The line with the outcome has the same `id`.
SENDING = "sending"
INTENT_TIME = 0.5  # seconds for which a change waits for the disk
SEARCHED_BYTES = 2**20  # at the end of the log, for a change that a crash interrupted


def _loggable(value: object) -> object:
    """A caller's value, which may be anything, as a bounded piece of JSON."""
    if isinstance(value, dict):
        return {str(key)[:MAX_TEXT]: _flat(each) for key, each in list(value.items())[:32]}
    return _flat(value)


def _flat(value: object) -> object:
    if value is None or isinstance(value, bool) or (isinstance(value, int | float) and abs(value) < 1e300):
        return value
    if isinstance(value, str):
        return value[:MAX_TEXT]
    return str(value) if isinstance(value, float) else f"<{type(value).__name__}>"


class _File(RotatingFileHandler):
    def handleError(self, record: logging.LogRecord) -> None:
        raise  # the error that `emit` is handling


class _Line(NamedTuple):
    text: str
    sent: bool
    written: threading.Event | None


class AuditLog:
    def __init__(self, folder: Path, is_simulated: bool = False) -> None:
        self._folder = folder
        self.is_simulated = is_simulated
        self._queue: queue.Queue[_Line | None] = queue.Queue(MAX_WAITING)
        self._thread: threading.Thread | None = None
        self._lost = 0
        self.problem: str | None = None

    def record(self, sent: bool, written: threading.Event | None = None, /, **fields: object) -> None:
        """`written` is set when the line is in the file, or is lost."""
        entry = {"version": FORMAT_VERSION, "time": iso_time(clock.wall()), "sent": sent}
        line = _Line(
            json.dumps(entry | {key: _loggable(value) for key, value in fields.items()}), sent, written
        )
        if not self._thread:
            self._thread = threading.Thread(target=self._write_lines, name="audit", daemon=True)
            self._thread.start()
        try:
            self._queue.put_nowait(line)
        except queue.Full:
            self._lose("the disk is too slow", line)
            if written:
                written.set()

    def conclude_interrupted(self) -> None:
        """Give each change that was under way when the bridge was killed its outcome. It blocks."""
        unfinished = {}
        for text in _last_lines(self._folder / ATTEMPTS_FILE):
            with suppress(ValueError, KeyError, TypeError):
                entry = json.loads(text)
                if entry["result"] == SENDING:
                    unfinished[entry["id"]] = entry
                else:
                    unfinished.pop(entry["id"])
        for entry in unfinished.values():
            message = (
                f"the bridge was killed while sending it at {entry.pop('time', '?')}; the outcome is unknown"
            )
            self.record(True, **entry | {"sent": True, "result": Outcome.UNKNOWN.value, "message": message})

    def close(self) -> None:
        """Blocks for at most half a second."""
        if self._thread and not self._queue.full():
            self._queue.put(None)
            self._thread.join(0.5)

    def _write_lines(self) -> None:
        attempts, changes = (
            _File(self._folder / name, maxBytes=FILE_BYTES, backupCount=OLD_FILES, delay=True)
            for name in (ATTEMPTS_FILE, CHANGES_FILE)
        )
        while line := self._queue.get():
            record = logging.makeLogRecord({"msg": line.text})
            try:
                self._folder.mkdir(mode=0o700, parents=True, exist_ok=True)
                for file in (changes, attempts) if line.sent else (attempts,):
                    file.emit(record)
            except OSError as error:
                self._lose(str(error), line)
            else:
                if self._lost and self._queue.empty():
                    log.warning("the audit log is written again; %d lines were lost", self._lost)
                    self._lost, self.problem = 0, None
            if line.written:
                line.written.set()
        attempts.close()
        changes.close()

    def _lose(self, reason: str, line: _Line) -> None:
        if not self._lost:
            log.error("the audit log in %s cannot be written: %s", self._folder, reason)
        self._lost += 1
        self.problem = f"the audit log cannot be written: {reason}; lines lost: {self._lost}"
        if line.sent:
            log.warning("not in the audit log: %s", line.text)


def _last_lines(path: Path) -> list[bytes]:
    try:
        with path.open("rb") as file:
            file.seek(max(file.seek(0, os.SEEK_END) - SEARCHED_BYTES, 0))
            return file.read(SEARCHED_BYTES).splitlines()
    except OSError:
        return []


class Attempt:
    """One write or action, as the audit log sees it."""

    def __init__(self, audit: AuditLog, caller: Caller, **fields: object) -> None:
        self.fields = fields
        self.sent = False  # some of it may have reached the instrument
        self._audit = audit
        self._caller = caller
        self._id: dict[str, str] = {}

    async def record_intent(self) -> None:
        """So that even `kill -9` leaves a line."""
        self._id = {"id": os.urandom(6).hex()}
        written = threading.Event()
        self._record(SENDING, None, None, written)
        with suppress(TimeoutError):  # the time counts even while no thread is free
            await asyncio.wait_for(asyncio.to_thread(written.wait, INTENT_TIME), INTENT_TIME)

    def conclude(self, result: WriteResult) -> WriteResult:
        self._record(result.outcome.value, result.message, result.value)
        return result

    def _record(
        self, result: str, message: str | None, taken: object, written: threading.Event | None = None
    ) -> None:
        caller = self._caller
        mark = {"simulated": True} if self._audit.is_simulated else {}
        self._audit.record(
            self.sent,
            written,
            output=caller.output,
            who=caller.who,
            **self.fields,
            result=result,
            message=message,
            taken=taken,
            forced=caller.force,
            **self._id,
            **mark,
        )
