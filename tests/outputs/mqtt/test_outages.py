"""Store and forward."""

import asyncio
import json
import sqlite3
import threading
import time

import pytest

from bridge.outputs.mqtt import backlog, outbox, store
from tests.outputs.mqtt.rig import PRESSURE, ROOT, STATUS, rigged
from tests.support.mosquitto import Mosquitto
from tests.support.waiting import until

BACKLOG = f"{PRESSURE}/backlog"


def produce(rig, values):
    for value in values:
        rig.set(float(value))
    return [float(value) for value in values]


def on_disk(rig):
    return rig.figure("backlog_bytes") and rig.output._backlog.store.messages


async def drained(rig):
    await until(lambda: rig.figure("connected") and rig.figure("backlog_messages") == 0)


async def test_the_disk_is_not_touched_while_the_broker_keeps_up(rig, monkeypatch):
    monkeypatch.setattr(outbox, "_INSURE_AGE", 40)  # so that a slow machine does not count as behind
    await rig.start()
    values = produce(rig, range(500))
    await until(lambda: rig.values(PRESSURE)[1:] == values)
    assert not list(rig.folder.glob("*.sqlite*"))


@pytest.mark.parametrize(("version", "qos"), [("3.1.1", 0), ("3.1.1", 1), ("5", 2)])
async def test_after_an_outage_the_present_goes_first_and_then_the_backlog_in_order(rig, version, qos):
    await rig.start(version=version, qos=qos)
    await until(lambda: rig.raw(STATUS))
    await rig.cut()
    values = produce(rig, range(450))
    await until(lambda: on_disk(rig) == 450)
    assert rig.figure("backlog_messages") == 450
    rig.seen.messages.clear()
    rig.link.mend()
    await until(lambda: rig.values(BACKLOG) == values)
    topics = [each.topic for each in rig.seen.messages]
    assert topics.index(PRESSURE) < topics.index(STATUS) < topics.index(BACKLOG)
    assert rig.raw(PRESSURE) == rig.raw(BACKLOG)[-1:]  # the same payload, with its own time
    retained = await rig.retained()
    assert retained[PRESSURE]["value"] == 449
    assert BACKLOG not in retained
    await drained(rig)
    assert (rig.figure("backlog_sent_total"), rig.figure("dropped_total")) == (450, 0)


async def test_the_backlog_survives_a_restart_and_follows_its_layout(rig):
    rig.link.cut()
    await rig.start(layout="device", connect=False)
    produce(rig, range(3))
    await rig.stop()
    rig.link.mend()
    await rig.start(layout="device")
    topic = f"{ROOT}/baro/backlog"
    await until(lambda: [each["values"]["pressure"] for each in rig.seen.payloads(topic)] == [0, 1, 2, None])


@pytest.mark.parametrize("qos", [0, 1])
async def test_a_broker_that_falls_silent_counts_as_away_and_nothing_is_lost(rig, qos):
    await rig.start(qos=qos, timeout="1s")
    await until(lambda: rig.raw(STATUS))
    rig.link.is_silent = True
    values = produce(rig, range(20))
    await rig.connected(False)
    assert "no answer within 1 s" in rig.problem
    values += produce(rig, range(20, 40))
    rig.link.mend()
    await until(lambda: rig.values(BACKLOG) == values)


async def test_what_a_slow_broker_has_not_answered_is_on_disk_until_it_does(rig):
    await rig.start(timeout="1min")
    await until(lambda: rig.raw(STATUS))
    rig.link.delay = 1.2
    values = produce(rig, range(20))
    await until(lambda: on_disk(rig) == 20)
    rig.link.delay = 0
    await drained(rig)
    assert (rig.values(PRESSURE)[1:], rig.values(BACKLOG)) == (values, [])


async def test_a_broker_that_is_too_slow_gets_the_newest_live_and_the_rest_as_backlog(rig, monkeypatch):
    monkeypatch.setattr(outbox, "_MAX_AGE", 2)
    await rig.start(max_inflight=4)
    await until(lambda: rig.raw(STATUS))
    rig.link.delay = 0.1
    values = produce(rig, range(300))
    await until(lambda: rig.seen.last(PRESSURE)["value"] == 299)
    assert "does not keep up" in rig.problem
    rig.link.delay = 0
    await until(lambda: rig.values(PRESSURE)[1:-1] + rig.values(BACKLOG) == values)
    assert len(rig.values(BACKLOG)) > 200
    assert rig.figure("connects_total") == 1
    await drained(rig)


async def test_live_values_overtake_the_backlog_and_a_second_outage_loses_none_of_it(rig):
    rig.link.cut()
    await rig.start(connect=False, max_inflight=20)
    values = produce(rig, range(600))
    rig.link.delay = 0.05
    rig.link.mend()
    await until(lambda: len(rig.raw(BACKLOG)) > 30)
    rig.set(-1.0)
    await until(lambda: rig.seen.last(PRESSURE)["value"] == -1)
    await rig.cut()
    assert len(rig.raw(BACKLOG)) < 600
    rig.link.delay = 0
    rig.link.mend()
    await until(lambda: 599 in rig.values(BACKLOG))
    arrived = [value for value in rig.values(BACKLOG) if value >= 0]
    assert list(dict.fromkeys(arrived)) == values
    assert len(arrived) <= 610  # only what was in flight comes twice


@pytest.mark.parametrize("buffer", [{"delay": "400ms"}, {"max_rate": 500}])
async def test_the_backlog_can_be_held_back(rig, buffer):
    rig.link.cut()
    await rig.start(connect=False, buffer=buffer)
    values = produce(rig, range(201))
    mended = time.monotonic()
    rig.link.mend()
    await until(lambda: rig.values(BACKLOG) == values)
    assert time.monotonic() - mended >= 0.35


async def test_past_its_limit_the_buffer_drops_the_oldest_and_says_so_once(rig, caplog):
    rig.link.cut()
    await rig.start(connect=False, buffer={"max_size": "100kB"})
    texts = [store.zlib.compress(bytes(str(7**number), "ascii")).hex() for number in range(1000, 1400)]
    for text in texts:
        rig.hub.set("baro", {"info.tag": text})
    await until(lambda: "dropped" in (rig.problem or ""))
    rig.link.mend()
    await until(lambda: rig.values(f"{ROOT}/baro/info.tag/backlog") == texts[rig.figure("dropped_total") :])
    assert 0 < rig.figure("dropped_total") < 400
    assert caplog.text.count("being dropped") == 1


async def test_with_the_buffer_off_an_outage_is_counted_and_leaves_no_file(rig):
    rig.link.cut()
    await rig.start(connect=False, buffer={"enabled": False})
    produce(rig, range(5))
    rig.link.mend()
    await until(lambda: rig.raw(STATUS))
    assert (rig.values(PRESSURE), rig.figure("dropped_total")) == ([4], 5)
    await rig.stop()
    assert not list(rig.folder.glob("*.sqlite*"))


async def test_a_full_disk_is_reported_once_and_the_backlog_is_kept_in_memory(rig, monkeypatch, caplog):
    def full(*_):
        error = sqlite3.OperationalError("database or disk is full")
        error.sqlite_errorcode = sqlite3.SQLITE_FULL
        raise error

    monkeypatch.setattr(store.Store, "_drop_oldest", full)
    rig.link.cut()
    await rig.start(connect=False)
    values = produce(rig, range(10))
    await until(lambda: "disk is full" in rig.problem)
    values += produce(rig, range(10, 20))
    rig.link.mend()
    await until(lambda: rig.values(BACKLOG) == values)
    monkeypatch.undo()
    await until(lambda: not rig.problem)
    assert caplog.text.count("disk is full") == 1


async def test_a_disk_that_hangs_stalls_neither_the_loop_nor_live_values_nor_the_stop(rig, monkeypatch):
    release = threading.Event()
    monkeypatch.setattr(store.Store, "_write", lambda _: release.wait(60))
    monkeypatch.setattr(backlog, "MAX_UNSAVED", 10)
    try:
        rig.link.cut()
        await rig.start(connect=False)
        produce(rig, range(25))
        assert rig.figure("dropped_total") == 15
        rig.link.mend()
        await until(lambda: rig.raw(STATUS))
        rig.set(-1.0)
        await until(lambda: rig.seen.last(PRESSURE)["value"] == -1)
        await asyncio.wait_for(rig.stop(), 20)
    finally:
        release.set()


async def test_a_damaged_buffer_is_set_aside_and_a_new_one_works(rig):
    (rig.folder / "mqtt-buffer.sqlite").write_bytes(b"not a database" * 100)
    rig.link.cut()
    await rig.start(connect=False)
    values = produce(rig, range(5))
    await until(lambda: on_disk(rig) == 5)
    rig.link.mend()
    await until(lambda: rig.values(BACKLOG) == values)
    (aside,) = rig.folder.glob("mqtt-buffer.sqlite.damaged-*")
    assert (aside.read_bytes(), rig.figure("damaged_buffers_total")) == (b"not a database" * 100, 1)


async def test_a_message_that_the_broker_refuses_is_reported_and_kept(tmp_path):
    rules = tmp_path / "acl"
    rules.write_text(f"topic readwrite #\ntopic deny {PRESSURE}/#\n")
    # With no limit to its queues, mosquitto 2.0 hangs up after each refusal.
    config = f"allow_anonymous true\nacl_file {rules}\nmax_queued_messages 1000"
    async with rigged(tmp_path, Mosquitto(tmp_path, config)) as rig:
        await rig.start(version="5")
        await until(lambda: rig.raw(STATUS))
        rig.hub.set("baro", {"pressure": 1.0, "pv": 2.0})
        await until(lambda: rig.figure("refused_total") == 3)  # the first state, the value and its backlog
        assert f"such as on {PRESSURE}: Not authorized" in rig.problem
        assert (rig.figure("backlog_messages"), rig.figure("connects_total")) == (1, 1)
        assert json.loads(rig.raw(f"{ROOT}/baro/pv")[-1])["value"] == 2


async def test_a_message_beyond_the_size_that_the_broker_allows_does_not_cost_the_connection(tmp_path):
    async with rigged(tmp_path, Mosquitto(tmp_path, "allow_anonymous true\nmax_packet_size 500")) as rig:
        await rig.start(version="5")
        rig.hub.set("baro", {"info.tag": "x" * 600, "pressure": 1.0})
        await until(lambda: 1 in rig.values(PRESSURE))
        assert "larger than the broker allows" in rig.problem
        assert rig.figure("connects_total") == 1


async def test_clearing_a_value_that_is_too_large_does_not_erase_the_next_one(tmp_path):
    async with rigged(tmp_path, Mosquitto(tmp_path, "allow_anonymous true\nmax_packet_size 500")) as rig:
        await rig.start(version="5", max_inflight=1)
        await until(lambda: rig.raw(STATUS))
        for values in ({"pressure": 1.0}, {"info.tag": "x" * 600}, {"info.tag": "PT-101"}):
            rig.hub.set("baro", values)
        topic = f"{ROOT}/baro/info.tag"
        await until(lambda: b"" in rig.raw(topic) and any(b"PT-101" in each for each in rig.raw(topic)))
        assert (await rig.retained())[topic]["value"] == "PT-101"
