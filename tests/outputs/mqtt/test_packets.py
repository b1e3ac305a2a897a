"""Our own packets against paho's, and any bytes from a broker."""

from contextlib import suppress
from itertools import pairwise

import pytest
from hypothesis import given
from hypothesis import strategies as st
from paho.mqtt.client import Client
from paho.mqtt.packettypes import PacketTypes
from paho.mqtt.properties import Properties

from bridge.config.outputs.mqtt import MqttSettings
from bridge.outputs.mqtt import packets
from bridge.outputs.mqtt.message import Message
from bridge.outputs.mqtt.packets import BrokerError, Splitter
from bridge.outputs.mqtt.paho_without_socket import PipedClient
from bridge.outputs.mqtt.session import Session, refusal_name


def test_paho_still_makes_its_socket_where_we_replace_it():
    assert "_create_socket" in Client.reconnect.__code__.co_names


@pytest.mark.parametrize("expiry", [None, 0, 180])
@pytest.mark.parametrize("size", [0, 120, 121, 123, 16_384, 2**21])
def test_a_publish_is_byte_for_byte_that_of_paho(expiry, size):
    for qos, retain in [(0, False), (1, True), (2, False)]:
        written = []
        client = PipedClient("id", expiry is not None, written.append)
        client.connect("127.0.0.1")
        properties = Properties(PacketTypes.PUBLISH) if expiry else None
        if properties:
            properties.MessageExpiryInterval = expiry
        client.publish("a/é", b"x" * size, qos, retain, properties)
        ours = b"" if expiry is None else packets.expiry_property(expiry)
        assert packets.publish("a/é".encode(), b"x" * size, qos, retain, 1, ours) == written[-1]


@given(st.lists(st.sampled_from([0, 1, 127, 128, 20_000, packets.MAX_INCOMING + 9]), max_size=5), st.data())
def test_packets_come_out_whole_however_the_stream_is_cut(sizes, data):
    stream = b"".join(b"\x30" + packets.varint(size) + b"\xff" * size for size in sizes)
    cuts = [0, *sorted(data.draw(st.lists(st.integers(0, len(stream)), max_size=6))), len(stream)]
    splitter = Splitter()
    found = [each for start, end in pairwise(cuts) for each in splitter.feed(stream[start:end])]
    assert found == [(0x30, b"\xff" * min(size, packets.MAX_INCOMING)) for size in sizes]


@given(st.binary())
def test_any_stream_gives_packets_or_a_broker_error(stream):
    splitter = Splitter()
    with suppress(BrokerError):
        pieces = [each for byte in stream for each in splitter.feed(bytes([byte]))]
        assert pieces == list(Splitter().feed(stream))


@given(st.booleans(), st.booleans(), st.lists(st.tuples(st.integers(0, 255), st.binary(max_size=12))))
def test_any_packet_is_handled_or_gives_a_broker_error(version_5, accepted, received):
    session = Session(MqttSettings(version="5" if version_5 else "3.1.1"), "id", ["a"], lambda _: None)
    session.log_in(Message(b"will", b""))
    if accepted:
        session.handle(0x20, b"\0\0\0" if version_5 else b"\0\0")
    with suppress(BrokerError):
        for first_byte, body in received:
            incoming = session.handle(first_byte, body)
            assert incoming is None or incoming.stored or session.ready


def test_every_refusal_has_a_name():
    assert refusal_name(0x97) == "Quota exceeded"
    assert all(refusal_name(code) for code in range(0x80, 0x100))
