"""Recording and reading, against values that are worked out here."""

import asyncio
import random
import shutil
import sqlite3
import threading
import time
from contextlib import closing
from itertools import pairwise

import pytest

from bridge import disk
from bridge.history import recorder, store, writer
from bridge.history.columns import QUALITIES
from bridge.model.clock import clock
from bridge.model.history import END_OF_TIME, HistoryError
from bridge.model.quality import GOOD, Quality
from bridge.model.tags import Limit, TagSpec
from bridge.model.values import DataType
from tests.history.rig import T0, at, gauge, recording
from tests.support.hub import make_device
from tests.support.waiting import until

BAD = Quality.SENSOR_FAILURE


@pytest.fixture(autouse=True)
def quick(monkeypatch):
    monkeypatch.setattr(recorder, "FLUSH_SECONDS", 0.02)


@pytest.fixture
def step_clock(monkeypatch):
    """Sets the wall clock to so many seconds after T0."""

    def step(second):
        offset = T0 + second - time.monotonic()
        monkeypatch.setattr(clock, "wall", lambda: time.monotonic() + offset)

    return step


def test_every_quality_has_its_code():
    assert set(QUALITIES) == set(Quality) and QUALITIES.index(Quality.OUT_OF_SERVICE) == 12


async def test_every_kind_of_value_comes_back_as_it_was_before_and_after_a_restart(tmp_path):
    given = {
        "p": [0.1, -1e300, 5e-324, None],
        "n": [0, -7, 2**63 - 1, 2**53 + 1],
        "on": [True, False],
        "info.text": ["", "=é\n", None],
    }
    async with recording(tmp_path, include=["*"]) as history:
        for name, values in given.items():
            for second, value in enumerate(values):
                history.put(second, value, BAD if value is None else GOOD, name)
        assert repr({name: await history.values(name) for name in given}) == repr(given)
    async with recording(tmp_path) as history:
        assert repr({name: await history.values(name) for name in given}) == repr(given)
        assert not history.recorder.records(history.tags["info.text"])


def by_hand(points, start, stop, now):
    """(count, total, minimum, maximum, good milliseconds, area)"""
    good = [value for moment, value, quality in points if start <= moment < stop and quality is GOOD]
    spans = [
        (value, max(min(following[0], stop) - max(moment, start), 0))
        for (moment, value, quality), following in pairwise([*points, (now,)])
        if quality is GOOD
    ]
    held = sum(length for _, length in spans), sum(value * length for value, length in spans)
    return len(good), sum(good), min(good, default=None), max(good, default=None), *held


@pytest.mark.parametrize("seed", range(6))
async def test_points_and_summaries_across_blocks_and_steps_of_the_clock(
    tmp_path, monkeypatch, step_clock, seed
):
    chance, second, points = random.Random(seed), 0, []
    monkeypatch.setattr(store, "SEAL_VALUES", 30)
    step_clock(10_000)
    async with recording(tmp_path) as history:
        tag = history.tags["p"]
        for number in range(400):
            second += -77.0007 if seed % 2 and number % 90 == 89 else chance.choice([0.001, 1, 7, 20])
            quality = chance.choice([GOOD] * 8 + [BAD, Quality.STALE])
            history.put(second, float(chance.randrange(100)), quality)
            points.append((at(second), tag.value, quality))
            if chance.random() < 0.1:
                await history.recorder.flush()
        points.sort(key=lambda each: each[0])
        for _ in range(20):
            start, most = at(chance.uniform(-50, second)), chance.choice([1, 10, 1000])
            stop = start + chance.choice([1, 50_000, 5_000_000])
            within = [each for each in points if start <= each[0] < stop]
            for newest, expected in ((False, within[:most]), (True, within[-most:])):
                found = await history.recorder.points(tag, start, stop, most, newest)
                assert [each[:3] for each in found] == expected
            edges = range(start, start + 12 * (width := chance.choice([500, 30_000, 400_000])), width)
            summaries = await history.recorder.summaries(tag, edges)
            assert [(s.count, s.total, s.minimum, s.maximum, s.good_time, s.area) for s in summaries] == [
                by_hand(points, *pair, at(10_000)) for pair in pairwise(edges)
            ]


async def test_an_outline_shows_a_spike_and_a_gap(tmp_path, monkeypatch):
    monkeypatch.setattr(store, "SEAL_VALUES", 100)
    async with recording(tmp_path) as history:
        for second in range(3000):
            history.put(second, 99.0 if second == 1234 else 1.0, BAD if second == 2500 else GOOD)
            if second % 100 == 99:
                await history.recorder.flush()
        found = await history.recorder.summaries(
            history.tags["p"], range(at(0), at(3001), 1_000_000), outline=True
        )
    assert [(each.low, each.high, each.worst) for each in found] == [(1, 1, GOOD), (1, 99, GOOD), (1, 1, BAD)]


async def test_values_keep_their_unit_and_are_summed_in_the_present_one(tmp_path):
    for second, symbol in enumerate(["Pa", "°C", "kPa"]):
        async with recording(tmp_path, gauge(symbol)) as history:
            history.put(second, 2000.0)
            points = await history.recorder.points(history.tags["p"], 0, END_OF_TIME, 9)
            found = await history.recorder.summaries(history.tags["p"], range(at(0), at(4), 1000))
    assert [each.unit for each in points] == ["Pa", "°C", "kPa"]
    assert [each.time_average for each in found] == [2, None, 2000]


async def test_what_a_kill_leaves_ends_in_a_gap(tmp_path, step_clock):
    step_clock(10)
    async with recording(tmp_path / "running") as history:
        history.put(0, 5.0)
        await history.recorder.flush()
        await history.recorder._writing.run(shutil.copytree, tmp_path / "running", tmp_path / "killed")
    step_clock(100)
    async with recording(tmp_path / "killed") as history:
        (found,) = await history.recorder.summaries(history.tags["p"], [at(0), at(100)])
        assert found.time_average == 5 and 10_000 <= found.good_time < 30_000 and not found.is_whole


async def test_a_step_of_the_clock_drops_nothing_and_is_no_flat_line(tmp_path, monkeypatch, step_clock):
    monkeypatch.setattr(store, "SEAL_SECONDS", 0)
    step_clock(10)
    async with recording(tmp_path, keep="1d") as history:
        history.put(0, 5.0)
        await history.recorder.flush()
        step_clock(10**8)
        await until(lambda: history.status.figures["values_total"] == 2)
        assert await history.values() == [5, None, 5]


async def test_keep_counts_the_time_that_the_bridge_was_stopped(tmp_path, step_clock):
    for day in (0, 20, 40):
        step_clock(86400 * day)
        async with recording(tmp_path) as history:
            history.put(86400 * day, float(day))
            kept = await history.values()
    assert kept == [20, 40]


async def test_keep_holds_while_it_runs_and_a_steady_value_stays_known(tmp_path, step_clock):
    step_clock(0)
    async with recording(tmp_path, keep="1s") as history:
        for value in (1.0, 2.0):
            history.put(0, value)
        while 1 in (values := await history.values()):
            await asyncio.sleep(0.05)
        assert set(values) == {2}


async def test_max_size_holds_and_space_is_given_back(tmp_path, step_clock):
    step_clock(0)
    chance, sizes = random.Random(1), []
    async with recording(tmp_path, max_size="1MB") as history:
        for second in range(300_000):
            history.put(second, chance.random())
            if second % 1000 == 999:
                await history.recorder.flush()
                sizes.append(sum(each.stat().st_size for each in tmp_path.iterdir()))
        values = await history.values()
    assert max(sizes) <= 10**6 and len(values) > 60_000 and values[-1] == history.tags["p"].value
    async with recording(tmp_path, max_size="200kB") as history:
        assert len(await history.values()) > 5000 and history.status.figures["bytes"] <= 200_000


async def test_a_disk_that_fails_is_reported_and_what_it_missed_is_written_later_or_is_a_gap(
    tmp_path, monkeypatch, step_clock
):
    def full(_):
        raise sqlite3.OperationalError("database or disk is full")

    step_clock(0)
    monkeypatch.setattr(writer, "MAX_UNWRITTEN", 200)
    async with recording(tmp_path) as history:
        for first, count in ((-9, 3), (10, 500)):
            with monkeypatch.context() as failing:
                failing.setattr(store, "packed", full)
                for number in range(first, first + count):
                    history.put(number, float(number))
                await until(lambda: "disk is full" in (history.status.problem or ""))
            await until(lambda: not history.status.problem)
        await until(lambda: history.status.figures["values_total"] == 4)
        assert (
            await history.values() == [-9, -8, -7, None, 509]
            and history.status.figures["dropped_total"] == 500
        )


async def test_a_disk_that_hangs_holds_up_nothing_but_queries(tmp_path, monkeypatch):
    monkeypatch.setattr(recorder, "SLOW_SECONDS", 0.1)
    release = threading.Event()
    async with recording(tmp_path) as history:
        history.recorder._writing.submit(release.wait)
        history.put(0, 1.0)
        await until(lambda: history.status.problem == "its disk does not keep up")
        history.put(1, 2.0)
        with pytest.raises(HistoryError, match="busy"):
            await history.values()
        release.set()
        await until(lambda: not history.status.problem)
        assert await history.values() == [1, 2]


@pytest.mark.parametrize("damage", ["junk", "newer"])
async def test_a_file_that_cannot_be_used_is_set_aside(tmp_path, damage):
    path = tmp_path / "history.sqlite"
    if damage == "junk":
        path.write_bytes(b"junk" * 2000)
    else:
        with closing(sqlite3.connect(path)) as database:
            database.execute("PRAGMA user_version = 2")
    before = path.read_bytes()
    async with recording(tmp_path) as history:
        history.put(0, 1.0)
        await until(lambda: history.status.figures["values_total"])
        assert "damaged" in history.status.problem and (await history.values())[0] == 1
    assert [each.read_bytes() for each in tmp_path.glob("*.damaged-*[0-9]")] == [before]


def test_a_second_damaged_file_does_not_replace_the_first(tmp_path):
    path = tmp_path / "history.sqlite"
    for content in (b"first", b"second"):
        path.write_bytes(content)
        disk.set_database_aside(path, "1")
    assert [each.read_bytes() for each in sorted(tmp_path.iterdir())] == [b"first", b"second"]


async def test_exclude_outranks_include(tmp_path):
    async with recording(tmp_path, include=["*"], exclude=["*.info.*"]) as history:
        assert [name for name in ("on", "info.text") if history.recorder.records(history.tags[name])] == [
            "on"
        ]


async def test_a_damaged_block_is_a_gap(tmp_path):
    for second in range(3):
        async with recording(tmp_path) as history:
            history.put(second, float(second))
    with closing(sqlite3.connect(tmp_path / "history.sqlite")) as database, database:
        database.execute("UPDATE blocks SET data = substr(data, 1, 12) WHERE id = 2")
    async with recording(tmp_path) as history:
        assert await history.values() == [0, None, 2]


async def test_a_query_has_its_limits(tmp_path, monkeypatch):
    monkeypatch.setattr(recorder, "QUERY_VALUES", 2)
    async with recording(tmp_path) as history:
        for second in range(3):
            history.put(second, 1.0)
        with pytest.raises(HistoryError, match="more than 2 values"):
            await history.values()
        with pytest.raises(HistoryError, match="intervals"):
            await history.recorder.summaries(history.tags["p"], range(10_002))


async def test_a_value_is_recorded_again_when_a_clock_that_stepped_back_has_caught_up(tmp_path, step_clock):
    step_clock(10)
    async with recording(tmp_path) as history:
        history.put(10, 99.0)
        await history.recorder.flush()
        step_clock(5)
        await until(lambda: history.status.figures["values_total"] == 2)
        history.put(6, 20.0)
        for second in (6.5, 8, 9.5, 11):
            step_clock(second)
            await asyncio.sleep(3 * recorder.FLUSH_SECONDS)
        await until(lambda: history.status.figures["values_total"] == 4, 3)
        assert await history.values() == [99, 20, 99, 20]


async def test_a_run_with_a_clock_that_is_behind_drops_nothing(tmp_path, step_clock):
    for day in (60, 0, 61):
        step_clock(86400 * day)
        async with recording(tmp_path) as history:
            history.put(86400 * day, float(day))
            kept = await history.values()
    assert {60, 61} <= set(kept)


async def test_a_file_that_is_deleted_is_begun_again(tmp_path, step_clock):
    step_clock(10)
    async with recording(tmp_path) as history:
        history.put(0, 5.0)
        await history.recorder.flush()
        history.recorder.path.unlink()
        await until(lambda: history.recorder.path.exists() and history.status.figures["values_total"] > 1, 3)
        assert await history.values() == [5] and "deleted" in history.status.problem


async def test_a_steady_value_stays_known_when_max_size_drops_the_oldest(tmp_path, step_clock):
    chance = random.Random(1)
    step_clock(10**5)
    async with recording(tmp_path, max_size="100kB") as history:
        history.put(0, 7, name="n")
        for second in range(30_000):
            history.put(second, chance.random())
            if second % 500 == 0:
                await asyncio.sleep(2 * recorder.FLUSH_SECONDS)
        assert set(await history.values("n")) == {7} and len(await history.values()) < 15_000


async def test_the_tag_of_a_limit_that_is_removed_ends_in_a_gap(tmp_path, step_clock):
    step_clock(10)
    device = make_device("d", TagSpec("on", DataType.BOOL, limit=Limit("p", "high", 1)))
    async with recording(tmp_path, device, include=["*"]) as history:
        history.put(0, True, Quality.STALE, name="on")
        history.recorder.update_devices([history.tags["on"].device], [])
        assert await history.values("on") == [True, None]


async def test_queries_do_not_hide_a_disk_that_hangs(tmp_path, monkeypatch):
    monkeypatch.setattr(recorder, "SLOW_SECONDS", 0.3)
    monkeypatch.setattr(recorder, "QUERY_SECONDS", 0.05)
    async with recording(tmp_path) as history:
        history.recorder._writing.submit((mended := threading.Event()).wait, 20)
        for second in range(40):
            history.put(second, 1.0)
            with pytest.raises(HistoryError):
                await history.values()
        problem = history.status.problem
        mended.set()
    assert problem == "its disk does not keep up"
