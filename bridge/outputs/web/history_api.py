"""A tag's stored history for the page: its outline for a plot, and its values as CSV."""

import codecs
import csv
import io
from collections.abc import AsyncGenerator, Iterable, Sequence
from http import HTTPStatus
from urllib.parse import quote

from bridge.history.export import CSV_COLUMNS, csv_row
from bridge.model.clock import clock
from bridge.model.history import END_OF_TIME, History, HistoryError, Summary, milliseconds
from bridge.model.quality import Quality
from bridge.model.tags import Tag
from bridge.outputs.web.http import BrokenBodyError, HttpError, Response
from bridge.outputs.web.pacing import in_pieces

PLOT_INTERVALS = 600
SHORTEST_SPAN = 60  # seconds
MAX_CSV_ROWS = 1_000_000  # as many as a spreadsheet holds
ROWS_A_QUERY, ROWS_A_TURN = 20_000, 200


async def _start_of(history: History, tag: Tag, seconds: int | None, now: int) -> int:
    """With no `seconds`, of all that is kept."""
    if seconds is None:
        first = await history.points(tag, 0, END_OF_TIME, 1)
        return min(first[0].time if first else now, now - 1000 * SHORTEST_SPAN)
    return now - 1000 * max(seconds, SHORTEST_SPAN)


async def outline(history: History, tag: Tag, seconds: int | None) -> dict[str, object]:
    now = milliseconds(clock.wall())
    start = await _start_of(history, tag, seconds, now)
    edges = [start + (now - start) * number // PLOT_INTERVALS for number in range(PLOT_INTERVALS + 1)]
    summaries = await history.summaries(tag, edges, outline=True)

    def interval(summary: Summary) -> tuple[object, ...]:
        return (
            (now - summary.start) / 1000,
            summary.low,
            summary.high,
            (summary.worst or Quality.WAITING).level,
        )

    known = [interval(each) for each in summaries if each.worst]
    return {"span": (now - start) / 1000, "unit": tag.unit.symbol if tag.unit else None, "intervals": known}


def _csv(rows: Iterable[Sequence[str]]) -> bytes:
    text = io.StringIO()
    csv.writer(text).writerows(rows)
    return text.getvalue().encode()


async def download(history: History, tag: Tag, seconds: int | None) -> Response:
    now, name = milliseconds(clock.wall()), f"{tag.device.name}.{tag.name}"
    start = await _start_of(history, tag, seconds, now)
    if await history.count(tag, start, now + 1) > MAX_CSV_ROWS:
        reason = f"that is more than {MAX_CSV_ROWS:,} values; choose less, or use `tagbridge history`"
        raise HttpError(HTTPStatus.BAD_REQUEST, reason)
    headers = {"Content-Disposition": f"attachment; filename*=UTF-8''{quote(name)}.csv"}
    return Response(_csv_parts(history, tag, start, now), "text/csv; charset=utf-8", headers=headers)


async def _csv_parts(history: History, tag: Tag, start: int, now: int) -> AsyncGenerator[bytes, None]:
    yield codecs.BOM_UTF8 + _csv([CSV_COLUMNS])  # or Excel shows °C wrongly
    name = f"{tag.device.name}.{tag.name}"
    given = 0  # at the millisecond `start`
    try:
        while points := (await history.points(tag, start, now + 1, given + ROWS_A_QUERY))[given:]:
            async for piece in in_pieces(points, ROWS_A_TURN):
                yield _csv(csv_row(name, point) for point in piece)
            if points[-1].time != start:
                start, given = points[-1].time, 0
            given += sum(each.time == start for each in points)
    except HistoryError as error:
        raise BrokenBodyError from error
