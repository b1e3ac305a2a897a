"""What the history costs at 10,000 changing values a second, and how fast a week of one tag plots."""

import asyncio
import random
import sqlite3
import statistics
import tempfile
import time
from array import array
from contextlib import closing
from pathlib import Path

from bridge.history.columns import Columns, packed
from bridge.history.schema import FILE, SCHEMA
from bridge.history.store import SEAL_SECONDS
from bridge.outputs.web.history_api import outline
from tests.benchmarks.load import RUNS, load
from tests.history.rig import recording

WEEK = 7 * 86400
SECONDS = 30  # in which the values are sealed once


async def cost(with_history):
    """Microseconds of CPU, and bytes on disk, for each value."""
    async with load(20, 50, 0.1, is_ordinary=True) as work:
        with work.tagbridge("history: {}" if with_history else "") as child:
            figures = await work.measure(child, seconds=SECONDS)
            child.terminate()
            child.wait()
        microseconds = figures.core * 1e6 / (work.values_a_second * figures.delivered)
        if not with_history:
            return microseconds, 0.0
        with closing(sqlite3.connect(path := work.folder / "state" / FILE)) as database:
            (values,) = database.execute("SELECT sum(count) FROM blocks").fetchone()
        return microseconds, path.stat().st_size / values


def fill(path, tags):
    """A week at 1 Hz, in the order in which a bridge writes it. Only `d.p` has noisy values of its own."""
    count, began = int(SEAL_SECONDS), int(time.time() - WEEK) * 1000
    with closing(sqlite3.connect(path)) as database:
        database.executescript(SCHEMA)
        names = [(number, "p" if number == 1 else f"other{number}") for number in range(1, tags + 1)]
        database.executemany("INSERT INTO series VALUES (?, 'd', ?, 'float', 'kPa', 0)", names)
        for start in range(began, began + WEEK * 1000, count * 1000):
            times = array("q", range(start, start + count * 1000, 1000))
            numbers = array("d", (round(random.gauss(101, 1), 4) for _ in times))
            own, other = (
                packed(Columns(times, each, bytearray(count)))
                for each in (numbers, array("d", [1.0] * count))
            )
            outlined = start, times[-1], count, min(numbers), max(numbers), numbers[-1]
            database.executemany(
                "INSERT INTO blocks VALUES (NULL, 0, ?, ?, ?, ?, ?, ?, ?, ?)",
                [(number, *outlined, own if number == 1 else other) for number, _ in names],
            )
        database.commit()


async def seconds_to_plot(tags):
    with tempfile.TemporaryDirectory() as name:
        fill(Path(name) / FILE, tags)
        async with recording(Path(name), max_size="100GB") as history:
            await history.recorder.flush()
            taken = []
            for _ in range(RUNS):
                began = time.monotonic()
                plot = await outline(history.recorder, history.tags["p"], WEEK)
                taken.append(time.monotonic() - began)
                assert len(plot["intervals"]) == 600
    return statistics.median(taken)


def main():
    runs = [(asyncio.run(cost(False)), asyncio.run(cost(True))) for _ in range(RUNS)]
    more = statistics.median(recorded[0] - plain[0] for plain, recorded in runs)
    size = statistics.median(recorded[1] for _, recorded in runs)
    print(f"at 10,000 values a second: {more:.1f} µs more CPU a value, and {size:.1f} bytes a value on disk")
    for tags in (100, 1000):
        print(
            f"a week of one tag at 1 Hz, among {tags}: plotted in {asyncio.run(seconds_to_plot(tags)):.3f} s"
        )


if __name__ == "__main__":
    main()
