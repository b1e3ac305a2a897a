import asyncio
import gc

import pytest
from amqtt.adapters import StreamWriterAdapter
from amqtt.broker import Broker

from bridge.config.fields import Endpoint
from bridge.demo import amqtt_retained
from bridge.demo.broker import broker
from tests.support.waiting import free_port, until

CONNECT = bytes.fromhex("100d 0004 4d515454 04 02 003c 0001")  # and a client id of one letter


async def first_topic(port, client, topic):
    """Of the first message that a new client gets, after it has retained and subscribed to `topic`."""
    reader, writer = await asyncio.open_connection("127.0.0.1", port)
    writer.write(CONNECT + client)
    await reader.readexactly(4)
    writer.write(b"\x31\x04\x00\x01" + topic + b"1" + b"\x82\x06\x00\x01\x00\x01" + topic + b"\x00")
    while True:
        kind, size = await reader.readexactly(2)
        body = await reader.readexactly(size)
        if kind >> 4 == 3:
            return body[2:3], writer


@pytest.mark.parametrize(("stock", "expected"), [(False, b"y"), (True, b"x")])
async def test_a_client_gets_only_its_own_topics_unlike_from_stock_amqtt(stock, expected, monkeypatch):
    """When the stock case fails, the workaround can go."""
    if stock:
        monkeypatch.setattr(amqtt_retained, "OwnRetainedBroker", Broker)
    port = free_port()
    async with broker(Endpoint("127.0.0.1", port)):
        _, first = await first_topic(port, b"a", b"x")
        topic, second = await first_topic(port, b"b", b"y")
        first.close()
        second.close()
    assert topic == expected


async def test_a_delivery_to_a_client_that_has_left_is_not_logged_but_other_errors_are(monkeypatch, caplog):
    failed = []
    write = StreamWriterAdapter.write

    def write_unless_publish(self, data):
        if data[0] >> 4 == 3:
            failed.append(data)
            raise RuntimeError("the handler is closed")  # as uvloop does
        write(self, data)

    port = free_port()
    async with broker(Endpoint("127.0.0.1", port)):
        _, client = await first_topic(port, b"a", b"x")
        monkeypatch.setattr(StreamWriterAdapter, "write", write_unless_publish)
        client.write(b"\x82\x06\x00\x02\x00\x01#\x00")  # subscribes to everything
        await until(lambda: failed)
        client.close()
    gc.collect()  # a task's error is logged when the task is freed
    asyncio.get_running_loop().call_exception_handler({"message": "another error"})
    assert [each.message for each in caplog.records if each.name == "asyncio"] == ["another error"]
