"""Clients that vanish, stall, ask too much or send nonsense, and that the others do not notice."""

import asyncio
import gc
import json
import random
import struct
from contextlib import suppress

import psutil
import pytest
from asyncua import ua
from asyncua.common.utils import Buffer
from asyncua.ua import ua_binary, uaerrors
from hypothesis import given, settings
from hypothesis import strategies as st

from bridge.config.outputs.opcua_certificates import parse_certificates
from bridge.outputs.opcua import limits, output
from bridge.outputs.opcua.bounded_decoding import Undecodable, decode
from bridge.outputs.opcua.channel import Channel
from bridge.outputs.opcua.monitored_items import Item
from bridge.outputs.opcua.session import Session
from tests.outputs.opcua.rig import BOTH, Rig, Watch, ask, credentials, node_id
from tests.support.waiting import until

HELLO = ua_binary.uatcp_to_binary(ua.MessageType.Hello, ua.Hello(0, 65535, 65535, 0, 0, "opc.tcp://x"))


async def still_served(rig, watch, value):
    rig.set({"pressure": value})
    return (await watch.values())[-1] == (value, 0)


def alive(*kinds):
    gc.collect()
    return sum(isinstance(each, kinds) for each in gc.get_objects())


async def test_200_subscribers_that_vanish_leave_nothing_behind(tmp_path, monkeypatch):
    monkeypatch.setattr(output, "UPKEEP_SECONDS", 0.05)
    async with Rig(tmp_path) as rig:
        watch = await Watch.of(await rig.connect(), "dp.pressure")
        objects, descriptors = alive(Session, Channel, Item), psutil.Process().num_fds()
        gone = []
        for _ in range(200):
            gone.append(await rig.channel())
            created = await ask(gone[-1], "CreateSession")
            gone[-1].uaclient.session.restore_authentication_token(created.AuthenticationToken)
            await ask(gone[-1], "ActivateSession")
            await Watch.of(gone[-1], "dp.pressure", "dp.pv")
        assert await still_served(rig, watch, 1.0)
        assert rig.figures["subscriptions"] == 201
        for client in gone[:100]:  # the other half stay connected and say nothing
            client.uaclient.protocol.transport.abort()
        for session in list(rig.output._sessions.by_token.values())[1:]:
            session.heard_at -= session.timeout
        del session
        await until(lambda: rig.figures["connections"] == 1)
        assert [rig.figures[name] for name in ("sessions", "subscriptions", "monitored_items")] == [1, 1, 1]
        await until(lambda: psutil.Process().num_fds() <= descriptors)
        assert alive(Session, Channel, Item) <= objects
        assert await still_served(rig, watch, 2.0)


async def test_a_client_that_stops_reading_is_not_buffered_for_and_catches_up(rig, client):
    watch = await Watch.of(client, "dp.pressure")
    stalled = await Watch.of(await rig.connect(), "dp.info.serial_number", queue=200)
    transport = stalled.client.uaclient.protocol.transport
    transport.pause_reading()
    waiting = [asyncio.create_task(ask(stalled.client, "Publish")) for _ in range(100)]
    channel = list(rig.output._server.channels)[-1]
    count = 0

    def flood():
        nonlocal count
        for _ in range(200):
            count += 1
            rig.set({"info.serial_number": f"{count:01000}"})
        return not channel.can_send

    await until(flood, 60)
    for value in range(5):
        flood()
        assert await still_served(rig, watch, float(value))
    assert channel._transport.get_write_buffer_size() < limits.UNSENT_BYTES + 2 * limits.NOTIFICATION_BYTES
    transport.resume_reading()
    latest = []
    for answer in await asyncio.gather(*waiting):
        latest += [
            data.MonitoredItems[-1].Value.Value.Value for data in answer.NotificationMessage.NotificationData
        ]
    assert int(latest[-1]) == count


async def test_each_limit_refuses_and_gives_way_once_a_client_has_gone(tmp_path):
    async with Rig(tmp_path, max_sessions=2, max_subscriptions=2, max_monitored_items=2) as rig:
        first, second = await rig.connect(), await rig.connect()
        await Watch.of(first, "dp.pressure", "dp.pv")
        watch = await Watch.of(second)
        with pytest.raises(uaerrors.BadTooManySessions):
            await rig.connect()
        with pytest.raises(uaerrors.BadTooManySubscriptions):
            await Watch.of(second)
        assert (await watch.add("dp.pressure"))[0].StatusCode.name == "BadTooManyMonitoredItems"
        first.disconnect_socket()
        await until(lambda: len(rig.output.status().clients) == 1)
        assert (await watch.add("dp.pressure"))[0].StatusCode.is_good()
        await Watch.of(await rig.connect(), "dp.pv")


async def test_message_sizes_are_limited_both_ways(tmp_path):
    async with Rig(tmp_path, max_message_size="200kB") as rig:
        bystander, client = await rig.connect(), await rig.connect()
        await ask(client, "Read", NodesToRead=[ua.ReadValueId(node_id("x" * 150_000))])
        with pytest.raises((uaerrors.BadRequestTooLarge, ConnectionError)):
            await ask(client, "Read", NodesToRead=[ua.ReadValueId(node_id("x" * 250_000))])
        assert len(await bystander.get_namespace_array()) == 3
        small = await rig.client()
        small.max_messagesize = 20_000
        await small.connect()
        with pytest.raises(uaerrors.BadResponseTooLarge):
            await ask(small, "Read", NodesToRead=[ua.ReadValueId(ua.NodeId(2255), 13)] * 500)


@pytest.mark.parametrize(
    ("sent", "status"),
    [
        (b"GET / HTTP/1.1\r\n\r\n", "BadTcpMessageTypeInvalid"),
        (b"HELF" + struct.pack("<I", 2**31), "BadTcpMessageTooLarge"),
        (b"HELF\x0a\0\0\0ab", "BadDecodingError"),
        (HELLO + HELLO, "BadTcpMessageTypeInvalid"),
        (HELLO + b"MSGF\x20\0\0\0" + bytes(24), "BadTcpMessageTypeInvalid"),
        (HELLO + b"OPNF\x20\0\0\0" + bytes(24), "BadSecurityChecksFailed"),
    ],
)
async def test_nonsense_closes_that_connection_with_a_reason(rig, sent, status):
    reader, writer = await asyncio.open_connection("127.0.0.1", rig.port)
    writer.write(sent)
    answer = await reader.read()
    writer.close()
    assert ua.StatusCode(*struct.unpack_from("<I", answer, answer.index(b"ERRF") + 8)).name == status


async def test_idle_connections_give_way_and_time_out(tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "SPARE_CONNECTIONS", 2)
    monkeypatch.setattr(output, "UPKEEP_SECONDS", 0.05)
    async with Rig(tmp_path, max_sessions=2) as rig:
        first = await Watch.of(await rig.connect(), "dp.pressure")
        idle = [await asyncio.open_connection("127.0.0.1", rig.port) for _ in range(10)]
        second = await Watch.of(await rig.connect(), "dp.pressure")
        assert rig.figures["connections"] <= 4
        monkeypatch.setattr(limits, "SECONDS_WITHOUT_SESSION", 0)
        await until(lambda: rig.figures["connections"] == 2)
        assert await still_served(rig, first, 1.0) and await still_served(rig, second, 2.0)
        for _, writer in idle:
            writer.close()


@pytest.mark.parametrize(
    "variant",
    [
        b"\x80" + struct.pack("<i", 1000),  # nulls, which take no bytes
        b"\x8c" + struct.pack("<ii", 1000, -4),  # texts, each of which moves the buffer back to itself
        b"\xc1" + struct.pack("<iii", 0, 1, 1000),  # an empty matrix with large dimensions
    ],
)
def test_asyncua_still_needs_its_decoding_bounded(variant):
    with pytest.raises(Undecodable):
        decode(ua.Variant, variant)
    assert len(ua_binary.variant_from_binary(Buffer(variant)).Value) == 1000


def damaged(whole):
    changes = st.lists(st.tuples(st.integers(0, len(whole) - 1), st.binary(max_size=4)), max_size=3)

    def apply(pairs):
        data = whole
        for place, new in pairs:
            data = data[:place] + new + data[place + max(1, len(new)) :]
        return data

    return changes.map(apply)


_WRITE = ua.WriteRequest(
    Parameters=ua.WriteParameters([ua.WriteValue(node_id("a"), 13, None, ua.DataValue([ua.Range(0, 1)]))])
)
_WRITE.RequestHeader.Timestamp = ua.get_win_epoch()


@settings(max_examples=300)
@given(damaged(ua_binary.struct_to_binary(_WRITE)) | st.binary(max_size=200))
def test_any_bytes_decode_or_are_undecodable(data):
    with suppress(Undecodable):
        assert isinstance(decode(ua.WriteRequest, data), ua.WriteRequest)


@pytest.mark.filterwarnings("ignore")
@settings(max_examples=200)
@given(st.data())
def test_any_bytes_are_certificates_or_a_value_error(data):
    with suppress(ValueError):
        assert parse_certificates(data.draw(damaged(_CERTIFICATE) | st.binary(max_size=50)))


_CERTIFICATE = credentials().der


def sound_requests(subscription):
    target, field = (
        ua.ReadValueId(node_id("dp.pressure"), 13),
        ua.SimpleAttributeOperand(ua.NodeId(2041), [ua.QualifiedName("Time")], 13),
    )
    where = ua.ContentFilter(
        [ua.ContentFilterElement(ua.FilterOperator.Equals, [field, ua.LiteralOperand(ua.Variant(1))])]
    )
    items = [
        ua.MonitoredItemCreateRequest(
            node, ua.MonitoringMode.Reporting, ua.MonitoringParameters(1, 0, rule, 5)
        )
        for node, rule in (
            (target, ua.DataChangeFilter(ua.DataChangeTrigger.StatusValue, 2, 1.0)),
            (ua.ReadValueId(ua.NodeId(2253), 12), ua.EventFilter([field], where)),
        )
    ]
    step = ua.RelativePathElement(ua.NodeId(33), False, True, ua.QualifiedName("dp", 2))
    span = ua.ReadRawModifiedDetails(False, ua.get_win_epoch(), ua.get_win_epoch(), 2, True)
    return {
        "Read": [0, BOTH, [target, ua.ReadValueId(ua.NodeId(2255), 13, "0:1")]],
        "Write": [[ua.WriteValue(node_id("dp.info.serial_number"), 13, None, ua.DataValue("text"))]],
        "Call": [[ua.CallMethodRequest(node_id("dp"), node_id("dp.span"), [ua.Variant(1.0), ua.Variant(2)])]],
        "Browse": [
            ua.ViewDescription(),
            2,
            [ua.BrowseDescription(node_id("dp"), ua.BrowseDirection.Both, ua.NodeId(33))],
        ],
        "TranslateBrowsePathsToNodeIds": [[ua.BrowsePath(ua.NodeId(85), ua.RelativePath([step]))]],
        "HistoryRead": [
            span,
            BOTH,
            False,
            [ua.HistoryReadValueId(target.NodeId, ContinuationPoint=bytes(16))],
        ],
        "CreateMonitoredItems": [subscription, BOTH, items],
        "ModifySubscription": [subscription, 100.0, 100, 10, 0, 0],
    }


async def test_every_damaged_request_gets_an_answer(rig, caplog):
    client = await rig.connect("olga")
    protocol, chance = client.uaclient.protocol, random.Random(1)
    for service, fields in sound_requests((await Watch.of(client)).id).items():
        request = getattr(ua, f"{service}Request")(Parameters=getattr(ua, f"{service}Parameters")(*fields))
        protocol._setup_request_header(request.RequestHeader)
        whole = ua_binary.struct_to_binary(request)
        for _ in range(100):
            body = bytearray(whole)
            place = chance.randrange(
                len(whole) - len(ua_binary.struct_to_binary(request.Parameters)), len(whole)
            )
            new = chance.choice([b"\xff" * 4, b"\xff" * 8, b"\0", chance.randbytes(1), chance.randbytes(1)])
            body[place : place + len(new)] = new
            protocol._request_id += 1
            answer = protocol._callbackmap[protocol._request_id] = asyncio.Future()
            protocol.transport.write(
                protocol._connection.message_to_binary(bytes(body), request_id=protocol._request_id)
            )
            await asyncio.wait([answer], timeout=30)
            assert answer.done() and "internal error" not in caplog.text, (service, body)
        rig.set({"pressure": chance.random(), "online": chance.random() > 0.5, "health": chance.randrange(5)})
    json.dumps([each[:3] for each in rig.hub.attempts], ensure_ascii=False).encode()
