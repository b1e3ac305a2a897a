"""The history as the loop sees it. Nothing here waits for the disk, except those who ask for values."""

import asyncio
import sqlite3
from collections.abc import Awaitable, Callable, Iterable, Sequence
from concurrent.futures import Future
from pathlib import Path
from typing import Any, TypeVar

from bridge.config.records import HistorySettings
from bridge.history.reader import TagReader, alarm_changes, opened
from bridge.history.repeats import CLOCK_STEP, Repeats
from bridge.history.schema import FILE, Series
from bridge.history.store import FIELDS, Chunk
from bridge.history.summaries import summarise
from bridge.history.worker import Worker
from bridge.history.writer import MAX_UNWRITTEN, Writer, log
from bridge.model.alarms import Alarm
from bridge.model.clock import clock
from bridge.model.history import MAX_INTERVALS, AlarmChange, HistoryError, Point, Summary, milliseconds
from bridge.model.hub import OutputStatus
from bridge.model.quality import Quality
from bridge.model.tags import Batch, Device, Tag
from bridge.model.units import Unit

T = TypeVar("T")

FLUSH_SECONDS = 1.0
SLOW_SECONDS = 5.0  # for one write
MAX_QUERIES = 16  # at one time
QUERY_SECONDS = 20.0
QUERY_VALUES = 20_000_000


class Recorder:
    """Implements `History`. `claimed` is what others may yet need of the disk."""

    def __init__(self, settings: HistorySettings, folder: Path, claimed: int = 0) -> None:
        self.path = folder / FILE
        self._settings = settings
        self._writer = Writer(self.path, settings, claimed)
        self._repeats = Repeats(settings, self._writer)
        self._writing, self._reading = Worker("history"), Worker("history query")
        self._tracks: dict[Tag, tuple[Series, Unit | None]] = {}
        self._entries: list[Any] = []
        self._alarms: list[AlarmChange] = []
        self._gap_at: int | None = None
        self._write: Future[None] | None = None
        self._flushed_at = clock.monotonic()
        self._flushed_time = clock.wall()
        self._clock_offset = clock.wall() - clock.monotonic()
        self._timer: asyncio.TimerHandle | None = None
        self._dropped = self._queries = 0
        self._is_slow = False

    def start(self, devices: Sequence[Device]) -> None:
        self.update_devices((), devices)
        self._tick()

    async def stop(self, patience: float) -> None:
        """A disk that takes longer leaves the rest to the journal."""
        if self._timer:
            self._timer.cancel()
        self._end(list(self._tracks))
        await asyncio.wait([asyncio.wrap_future(self._flush(is_last=True))], timeout=patience)
        self._writing.stop()
        self._reading.stop()

    def update_devices(self, removed: Iterable[Device], added: Iterable[Device]) -> None:
        self._end(tag for device in removed for tag in device.tags.values())
        for device in added:
            recorded = (tag for tag in device.tags.values() if self._settings.records(device.name, tag.spec))
            self._tracks |= {tag: _track(tag) for tag in recorded}

    def records(self, tag: Tag) -> bool:
        return tag in self._tracks

    def publish(self, batch: Batch) -> None:
        self._record(batch.changed)

    def note_alarm(self, alarm: Alarm) -> None:
        tag, time = alarm.tag, milliseconds(alarm.state.changed_at or 0.0)
        self._alarms.append(AlarmChange(time, tag.device.name, tag.name, alarm.state, tag.spec.limit))

    def status(self) -> OutputStatus:
        writer = self._writer
        figures = {
            "tags": len(self._tracks),
            "bytes": writer.file_size,
            "values_total": writer.written,
            "dropped_total": writer.dropped + self._dropped,
            "damaged_files_total": writer.damaged,
        }
        problem = "its disk does not keep up" if self._is_slow else writer.problem or writer.notice
        return OutputStatus(str(self.path), problem, figures=figures)

    async def flush(self) -> None:
        """For another process that is about to read."""
        await self._query(self._write_now)

    async def points(self, tag: Tag, start: int, stop: int, most: int, newest: bool = False) -> list[Point]:
        return await self._read(tag, lambda reader: reader.points(start, stop, most, newest))

    async def count(self, tag: Tag, start: int, stop: int) -> int:
        return await self._read(tag, lambda reader: reader.count(start, stop))

    async def summaries(self, tag: Tag, edges: Sequence[int], outline: bool = False) -> list[Summary]:
        if len(edges) > MAX_INTERVALS + 1:
            raise HistoryError(f"that is more than {MAX_INTERVALS:,} intervals; make them longer")
        unit, now = str(tag.unit or ""), milliseconds(clock.wall())
        width = edges[1] - edges[0] if outline else 0
        return await self._read(
            tag, lambda reader: summarise(reader.blocks(edges[0], edges[-1], width), edges, unit, now)
        )

    async def alarm_changes(
        self, device: str | None, start: int, stop: int, most: int, newest: bool = False
    ) -> list[AlarmChange]:
        def read() -> list[AlarmChange]:
            with opened(self.path) as database:
                return alarm_changes(database, device, start, stop, most, newest)

        await self.flush()
        return await self._query(lambda: self._reading.run(read))

    async def _read(self, tag: Tag, work: Callable[[TagReader], T]) -> T:
        names = tag.device.name, tag.name

        def read(last_sealed: int, unsealed: Any) -> T:
            with opened(self.path) as database:
                return work(TagReader(database, *names, last_sealed, unsealed, QUERY_VALUES))

        async def both() -> T:
            if self._entries and self._gap_at is None:
                await self._write_now()
            return await self._reading.run(read, *await self._writing.run(self._writer.unsealed, *names))

        return await self._query(both)

    async def _write_now(self) -> None:
        """Never behind another write, or queries would pile up values for a disk that hangs."""
        while self._write and not self._write.done():
            await asyncio.shield(asyncio.wrap_future(self._write))
        await asyncio.shield(asyncio.wrap_future(self._flush()))

    async def _query(self, work: Callable[[], Awaitable[T]]) -> T:
        if self._queries >= MAX_QUERIES or self._is_slow:
            raise HistoryError("the history is busy; try again")
        self._queries += 1
        try:
            async with asyncio.timeout(QUERY_SECONDS):
                return await work()
        except TimeoutError:
            raise HistoryError(f"the history gave no answer within {QUERY_SECONDS:g} s") from None
        except (OSError, sqlite3.Error) as error:
            raise HistoryError(f"the history cannot be read: {error}") from None
        finally:
            self._queries -= 1

    def _record(self, tags: Iterable[Tag]) -> None:
        tracks, add = self._tracks, self._entries.extend
        for tag in tags:
            if track := tracks.get(tag):
                if tag.unit is not track[1]:
                    track = tracks[tag] = _track(tag)
                add((track[0], tag.timestamp, tag.value, tag.quality))

    def _end(self, tags: Iterable[Tag]) -> None:
        """Record them no longer. Most are out of service by now, but the tag of a limit keeps its value."""
        for tag in tags:
            track = self._tracks.pop(tag, None)
            if track and tag.spec.limit and tag.value is not None:
                self._entries += (track[0], clock.wall(), None, Quality.OUT_OF_SERVICE)

    def _repeat(self, now: float) -> None:
        """Every tag's present state, with the present time."""
        for tag, (series, unit) in self._tracks.items():
            if tag.quality is not Quality.WAITING and tag.unit is unit:
                self._entries += (series, now, tag.value, tag.quality)

    def _tick(self) -> None:
        self._timer = asyncio.get_running_loop().call_later(FLUSH_SECONDS, self._tick)
        if self._write and not self._write.done():
            self._wait_for_disk()
            return
        self._is_slow = False
        now, offset = clock.wall(), clock.wall() - clock.monotonic()
        step, self._clock_offset = offset - self._clock_offset, offset
        if step > CLOCK_STEP:
            self._flush()
            self._gap_at = milliseconds(now - step)
        if self._repeats.is_due(now, step, len(self._tracks), follows_gap=self._gap_at is not None):
            self._repeat(now)
        self._flush()

    def _wait_for_disk(self) -> None:
        if not self._is_slow and clock.monotonic() - self._flushed_at > SLOW_SECONDS:
            self._is_slow = True
            log.error("the history in %s: its disk does not keep up", self.path)
        if (count := len(self._entries) // FIELDS + len(self._alarms)) > MAX_UNWRITTEN:
            self._dropped += count
            self._entries, self._alarms = [], []
            self._gap_at = self._gap_at or milliseconds(self._flushed_time)

    def _flush(self, is_last: bool = False) -> "Future[None]":
        self._flushed_at, self._flushed_time = clock.monotonic(), clock.wall()
        chunk = Chunk(milliseconds(self._flushed_time), self._entries, self._alarms, self._gap_at)
        self._entries, self._alarms, self._gap_at = [], [], None
        self._write = self._writing.submit(self._writer.write, chunk, is_last)
        return self._write


def _track(tag: Tag) -> tuple[Series, Unit | None]:
    return Series(tag.device.name, tag.name, tag.spec.type.value, str(tag.unit or "")), tag.unit
