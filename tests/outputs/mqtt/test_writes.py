"""`/set`, `/call` and `/get`."""

import asyncio
import json

import pytest
from hypothesis import given
from hypothesis import strategies as st

from bridge.model.writes import Outcome, WriteResult
from bridge.outputs.mqtt import packets, requests
from bridge.outputs.mqtt.commands import parse_call, parse_set
from tests.outputs.mqtt.rig import PRESSURE, ROOT, ScriptedBroker
from tests.support.waiting import until

DAMPING = f"{ROOT}/baro/config.damping"
ZERO = f"{ROOT}/baro/zero"


def allowed(rig):
    return [attempt[:3] for attempt in rig.hub.attempts if not attempt[3].refusal]


async def ask(rig, topic, payload):
    result = f"{topic.rpartition('/')[0]}/result"
    before = len(rig.raw(result))
    rig.send(topic, payload)
    return (await until(lambda: rig.seen.payloads(result)[before:]))[0]


def delivery(topic, payload, duplicate=False):
    packet = packets.publish(topic.encode(), payload, 1, False, 7, b"")
    return bytes([packet[0] | 8 * duplicate]) + packet[1:]


@pytest.mark.parametrize("settings", [{}, {"layout": "device", "version": "5"}])
async def test_a_write_and_an_action_are_carried_out_and_answered(rig, settings):
    await rig.start(accept_writes=True, **settings)
    rig.hub.result = WriteResult(Outcome.ADJUSTED, "rounded", 2.0)
    assert await ask(rig, f"{DAMPING}/set", "2.1") == rig.hub.result.payload()
    rig.hub.result = WriteResult(Outcome.OFFLINE, "baro is offline")
    assert (await ask(rig, f"{ZERO}/call", '{"at": 1}'))["error"] == "baro is offline"
    assert allowed(rig) == [("baro", "config.damping", 2.1), ("baro", "zero", {"at": 1})]
    assert rig.hub.attempts[0][3].output == "mqtt"
    assert not [topic for topic in await rig.retained() if topic.endswith("result")]


async def test_without_accept_writes_an_attempt_is_refused_and_audited(rig):
    await rig.start()
    assert "accept_writes" in (await ask(rig, f"{DAMPING}/set", "2"))["error"]
    assert (len(rig.hub.attempts), allowed(rig)) == (1, [])


@pytest.mark.parametrize("version", ["3.1.1", "5"])
async def test_a_retained_request_is_never_carried_out_nor_is_the_clearing_of_one(rig, version):
    rig.send(f"{DAMPING}/set", "2", retain=True)
    rig.send(f"{ZERO}/call", "{}", retain=True)
    await until(lambda: rig.raw(f"{ZERO}/call"))
    await rig.start(accept_writes=True, version=version)
    await until(lambda: "stored" in rig.seen.last(f"{DAMPING}/result").get("error", ""))
    await rig.cut()
    rig.send(f"{DAMPING}/set", "3")  # while the bridge is away
    await until(lambda: len(rig.raw(f"{DAMPING}/set")) == 2)
    rig.link.mend()
    await until(lambda: len(rig.hub.attempts) == 4)
    rig.send(f"{ZERO}/call", "", retain=True)
    await until(lambda: len(rig.hub.attempts) == 5)
    assert allowed(rig) == []


async def test_what_a_broker_queued_in_a_session_is_not_carried_out(bare):
    async with ScriptedBroker(b"\x20\x02\x01\x00", delivery(f"{DAMPING}/set", b"2")) as broker:
        await bare.start(url=broker.url, accept_writes=True)
        await until(lambda: bare.hub.attempts)
        assert "stored" in bare.hub.attempts[0][3].refusal


async def test_an_action_that_the_broker_delivers_again_runs_once(bare):
    async with ScriptedBroker() as broker:
        await bare.start(url=broker.url, accept_writes=True)
        broker.send(delivery(f"{ZERO}/call", b"{}"))
        await until(lambda: broker.published(f"{ZERO}/result"))
        broker.send(delivery(f"{ZERO}/call", b"{}", duplicate=True) + delivery(f"{DAMPING}/set", b"1"))
        await until(lambda: broker.published(f"{DAMPING}/result"))
        assert [name for _, name, _ in allowed(bare)] == ["zero", "config.damping"]
        assert (len(bare.hub.attempts), len(broker.published(f"{ZERO}/result"))) == (3, 1)
        assert broker.packets.count((0x40, b"\x00\x07")) == 3


async def test_a_request_id_makes_a_retry_harmless_even_across_an_outage(rig):
    await rig.start(accept_writes=True)
    first = await ask(rig, f"{ZERO}/call", '{"request_id": "a"}')
    await rig.cut()
    rig.link.mend()
    await rig.connected()
    assert await ask(rig, f"{ZERO}/call", '{"request_id": "a"}') == first
    assert (first["ok"], first["request_id"], allowed(rig)) == (True, "a", [("baro", "zero", {})])
    await ask(rig, f"{ZERO}/call", '{"request_id": "b"}')
    assert (await ask(rig, f"{DAMPING}/set", '{"value": 4, "request_id": 9}'))["request_id"] == 9
    assert [value for *_, value in allowed(rig)] == [{}, {}, 4]


async def test_the_same_call_is_refused_while_it_runs_and_a_flood_is_bounded(rig, monkeypatch):
    monkeypatch.setattr(requests, "MAX_RUNNING", 3)
    await rig.start(accept_writes=True)
    release = asyncio.Event()

    async def slow(*request):
        result = await rig.hub.write(*request)
        if result.ok:
            await release.wait()
        return result

    rig.hub.call = slow
    rig.send(f"{ZERO}/call", "{}")
    assert "repeats" in (await ask(rig, f"{ZERO}/call", "{}"))["error"]
    for number in range(2):
        rig.send(f"{ZERO}/call", json.dumps({"at": number}))
    assert "too many" in (await ask(rig, f"{DAMPING}/set", "1"))["error"]
    release.set()
    await until(lambda: len(rig.raw(f"{ZERO}/result")) == 4)
    assert (await ask(rig, f"{ZERO}/call", "{}"))["ok"]


async def test_bad_payloads_are_refused_without_being_repeated_or_costing_the_connection(rig):
    await rig.start(accept_writes=True)
    for payload in ["NaN", "hunter2", b"\xff", "[1]", '{"hunter2": 1}', "[" * 5000, "1" * 3_000_000]:
        answer = await ask(rig, f"{DAMPING}/set", payload)
        assert not answer["ok"]
        assert "hunter2" not in answer["error"]
    assert (await ask(rig, f"{DAMPING}/set", "1"))["ok"]
    assert (len(rig.hub.attempts), len(allowed(rig)), rig.figure("connects_total")) == (8, 1, 1)


async def test_get_reads_a_tag_that_is_on_demand_and_only_repeats_any_other(rig):
    await rig.start()
    for name in ("missing", "info.tag", "pressure"):
        rig.send(f"{ROOT}/baro/{name}/get", "")
    await until(lambda: len(rig.raw(PRESSURE)) == len(rig.raw(f"{ROOT}/baro/info.tag")) == 2)
    assert rig.hub.refreshed == [("baro", ["info.tag"])]


SCALARS = st.none() | st.booleans() | st.integers() | st.floats() | st.text()
KEYS = st.sampled_from(["value", "request_id"]) | st.text()
JSON = st.recursive(SCALARS, lambda inner: st.lists(inner) | st.dictionaries(KEYS, inner), max_leaves=6)


@given(st.binary() | JSON.map(lambda value: json.dumps(value).encode()))
def test_any_payload_gives_plain_values_or_an_objection(payload):
    plain = type(None) | bool | int | float | str
    write, call = parse_set(payload), parse_call(payload)
    assert isinstance(write.value, plain)
    assert all(isinstance(each, plain) for each in call.arguments.values())
    assert call.objection or isinstance(json.loads(payload), dict)
    json.dumps([write.value, write.request_id, call.arguments, call.request_id], allow_nan=False)
