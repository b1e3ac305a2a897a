"""Prints stored values for `tagbridge history`, as CSV or JSON, and says how far it has come."""

import csv
import heapq
import sys
import time
from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import chain, repeat
from typing import TypeVar

import orjson

from bridge.history import export
from bridge.history.reader import TagReader
from bridge.model.history import Point
from bridge.model.quality import Quality
from bridge.terminal import csv_cell, say

T = TypeVar("T")

PROGRESS_PERIOD = 2.0


class Progress:
    def __init__(self, start: int, stop: int, tags: int) -> None:
        self._start, self._whole = start, max(stop - start, 1) * tags
        self._done: dict[str, int] = {}
        self._next = time.monotonic() + PROGRESS_PERIOD

    def watching(self, name: str, points: Iterable[Point]) -> Iterator[Point]:
        for point in points:
            self._done[name] = point.time - self._start
            if time.monotonic() > self._next:
                self._next = time.monotonic() + PROGRESS_PERIOD
                say(f"exporting: {sum(self._done.values()) / self._whole:.0%}")
            yield point


def print_csv_by_value(points: Mapping[str, Iterator[Point]]) -> None:
    csv.writer(sys.stdout, lineterminator="\n").writerows(_rows(points))


def print_csv_by_interval(points: Mapping[str, Iterator[Point]], readers: Mapping[str, TagReader]) -> None:
    """With a column for each tag."""
    csv.writer(sys.stdout, lineterminator="\n").writerows(_columns(points, readers))


def _rows(points: Mapping[str, Iterator[Point]]) -> Iterator[Sequence[str]]:
    yield export.CSV_COLUMNS
    named = (zip(repeat(name), each) for name, each in points.items())
    for name, point in heapq.merge(*named, key=lambda pair: pair[1].time):
        yield export.csv_row(name, point)


def _columns(
    points: Mapping[str, Iterator[Point]], readers: Mapping[str, TagReader]
) -> Iterator[Sequence[str]]:
    units = {name: export.latest_series(reader).unit for name, reader in readers.items()}
    yield ["time", *(csv_cell(f"{name} [{unit}]" if unit else name) for name, unit in units.items())]
    partial = 0
    for row in zip(*points.values(), strict=True):
        partial += sum(point.quality is Quality.UNVERIFIED for point in row)
        yield [export.local_time(row[0].time), *(csv_cell(point.value) for point in row)]
    if partial:
        say(
            f"{partial:,} cells had a good value for only a part of their interval; --format json marks them."
        )


def print_json(points: Mapping[str, Iterator[Point]]) -> None:
    """Piece by piece, since it may be larger than memory."""
    write = sys.stdout.write
    devices: dict[str, list[str]] = {}
    for name in points:
        devices.setdefault(name.partition(".")[0], []).append(name)
    write("{")
    for comma, (device, names) in _separated(devices.items()):
        write(f"{comma}\n {_json(device)}: {{")
        for comma, name in _separated(names):
            write(f"{comma}\n  {_json(name.partition('.')[2])}: [")
            for comma, point in _separated(points[name]):
                write(f"{comma}\n   {_json(export.payload(point))}")
            write("]")
        write("}")
    write("}\n")


def _separated(items: Iterable[T]) -> Iterator[tuple[str, T]]:
    """Each with what goes before it in a list."""
    return zip(chain([""], repeat(",")), items, strict=False)


def _json(value: object) -> str:
    return orjson.dumps(value).decode()
