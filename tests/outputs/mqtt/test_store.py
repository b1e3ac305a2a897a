"""The buffer's file."""

import os
import random
import sqlite3
import zlib
from contextlib import closing, suppress

import pytest
from hypothesis import given
from hypothesis import strategies as st

from bridge.outputs.mqtt import store
from bridge.outputs.mqtt.message import Message
from bridge.outputs.mqtt.store import Row, Store

EVER = 2**60


def row(*payloads):
    return Row([Message(b"topic", payload) for payload in payloads], 0.25)


def contents(buffer):
    return [each.payload for found in buffer.load(-EVER, EVER, 1000).values() for each in found.messages]


def opened(path, max_size=10**8):
    buffer = Store(path, max_size)
    buffer.save({}, {})
    return buffer


@pytest.fixture
def path(tmp_path):
    """A file with three rows."""
    buffer = opened(tmp_path / "buffer.sqlite")
    buffer.save({1: row(b"a", b"b"), 2: row(b"c"), 3: row(b"d")}, {})
    buffer.close()
    return tmp_path / "buffer.sqlite"


def change(path, statement):
    with closing(sqlite3.connect(path)) as database, database:
        return database.execute(statement).fetchall()


def test_a_file_of_format_1_can_be_read(tmp_path):
    path = tmp_path / "buffer.sqlite"
    blob = zlib.compress(b"\x00\x03\x00\x00\x00\x02a/b{}").hex()
    change(path, "CREATE TABLE parcels (id INTEGER PRIMARY KEY, count, seconds, messages)")
    change(path, f"INSERT INTO parcels VALUES (5, 1, 0.25, x'{blob}')")
    change(path, "PRAGMA user_version = 1")
    ((message,), _) = opened(path).load(-EVER, EVER, 1)[0]
    assert (message.topic, message.payload) == (b"a/b", b"{}")


def test_rows_of_an_earlier_run_come_first_and_can_be_edited(path):
    buffer = opened(path)
    buffer.save({1: row(b"e")}, {-2: row(b"b"), -1: row()})
    assert (contents(buffer), buffer.messages) == ([b"b", b"d", b"e"], 3)
    buffer.close()
    assert contents(opened(path)) == [b"b", b"d", b"e"]


def test_the_file_keeps_to_its_size_and_shrinks_when_it_is_emptied(tmp_path):
    path, payloads = tmp_path / "buffer.sqlite", [os.urandom(5000) for _ in range(100)]
    buffer = opened(path, 100_000)
    for number, payload in enumerate(payloads, 1):
        buffer.save({number: row(payload)}, {})
    assert contents(buffer) == payloads[buffer.dropped :]
    assert 10 < buffer.messages == 100 - buffer.dropped
    buffer.close()
    assert path.stat().st_size <= 100_000
    buffer = opened(path)
    buffer.save({}, {number: row() for number in buffer.load(-EVER, EVER, 1000)})
    buffer.close()
    assert path.stat().st_size < 20_000


def test_what_a_full_disk_does_not_take_waits_in_bounded_memory(path, monkeypatch):
    monkeypatch.setattr(store, "MAX_UNWRITTEN", 50_000)
    buffer, payloads = opened(path), [os.urandom(20_000) for _ in range(4)]
    buffer._database.execute("PRAGMA max_page_count = 1")
    buffer.save({number: row(payload) for number, payload in enumerate(payloads, 1)}, {-2: row()})
    assert "full" in buffer.fault.problem
    assert (contents(buffer), buffer.dropped) == ([b"c", b"d", *payloads[2:]], 2)
    buffer._database.execute("PRAGMA max_page_count = 1000")
    buffer.close()
    assert (buffer.fault.problem, contents(opened(path))) == (None, [b"c", b"d", *payloads[2:]])


def test_a_file_that_cannot_be_opened_is_left_alone(tmp_path):
    (tmp_path / "buffer.sqlite").mkdir()
    buffer = opened(tmp_path / "buffer.sqlite")
    buffer.save({1: row(b"a")}, {})
    assert "cannot use the buffer" in buffer.fault.problem
    assert (contents(buffer), buffer.files_set_aside) == ([b"a"], 0)


@pytest.mark.parametrize(
    "statement", ["PRAGMA user_version = 2", "PRAGMA user_version = 0", "DROP TABLE parcels"]
)
def test_a_file_of_another_format_is_set_aside(path, statement, caplog):
    change(path, statement)
    buffer = opened(path)
    buffer.save({1: row(b"new")}, {})
    assert (contents(buffer), len(list(path.parent.glob("*.damaged-*Z")))) == ([b"new"], 1)
    assert "set aside" in caplog.text


def test_rows_before_a_damaged_one_are_read_before_the_file_is_set_aside(path):
    change(path, "UPDATE parcels SET messages = x'0102' WHERE id = 2")
    buffer = opened(path)
    assert (contents(buffer), buffer.files_set_aside) == ([b"a", b"b"], 0)
    assert (buffer.load(-2, EVER, 8), buffer.files_set_aside, buffer.messages) == ({}, 1, 0)


def test_no_damage_to_the_file_raises_or_gives_a_message_that_was_not_stored(path):
    whole, chance = path.read_bytes(), random.Random(1)
    places = [place for place, byte in enumerate(whole) if byte]
    for number in range(60):
        damaged = bytearray(whole)
        damaged[chance.choice(places)] ^= 1 << chance.randrange(8)
        copy = path.with_name(f"{number}.sqlite")
        copy.write_bytes(damaged)
        buffer = opened(copy)
        buffer.save({1: row(b"e")}, {})
        assert set(contents(buffer)) <= {b"a", b"b", b"c", b"d", b"e"}
        buffer.close()


@given(st.binary() | st.binary().map(zlib.compress))
def test_any_row_gives_messages_or_a_value_error(packed):
    with suppress(ValueError):
        assert zlib.decompress(store.pack(store.unpack(packed))) == zlib.decompress(packed)
