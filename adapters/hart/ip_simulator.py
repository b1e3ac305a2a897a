"""A simulated HART-IP gateway in front of simulated devices."""

import asyncio
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, cast

from adapters.hart import codec, ip_codec
from adapters.hart.ip_codec import Id, Message, Type
from bridge.plugin import BadReply, Cable, Link

MAX_UDP_SESSIONS = 16


@dataclass
class Listening:
    port: int
    close: Callable[[], None]


class _Conversation:
    """One client's session."""

    def __init__(self, cable: Cable, send: Callable[[bytes], None]) -> None:
        self._cable = cable
        self._send = send
        self._link: Link | None = None
        self._buffer = bytearray()
        self._sequence = self._published = 0

    def take(self, message: Message) -> None:
        if self._cable.is_cut or message.type != Type.REQUEST:
            return
        if message.id == Id.OPEN:
            self._link = self._link or self._cable.attach(self._deliver)
        if self._link is None:
            return
        if message.id == Id.PASS_THROUGH:
            self._sequence = message.sequence
            self._link.write(codec.PREAMBLE * codec.MIN_PREAMBLES + message.body)
            return
        self._send(message._replace(type=Type.REPLY).encode())
        if message.id == Id.CLOSE:
            self.close()

    def close(self) -> None:
        if self._link:
            self._link.close()
        self._link = None

    def _deliver(self, data: bytes) -> None:
        self._buffer += data
        while frame := codec.take_frame(self._buffer):
            if frame[0] & 7 == codec.Kind.BURST:
                self._published = (self._published + 1) % 0x10000
                self._send(Message(Type.PUBLISH, Id.PASS_THROUGH, self._published, frame).encode())
            else:
                self._send(Message(Type.REPLY, Id.PASS_THROUGH, self._sequence, frame).encode())


class _Stream(asyncio.Protocol):
    def __init__(self, cable: Cable, connections: set[asyncio.BaseTransport]) -> None:
        self._cable = cable
        self._connections = connections
        self._buffer = bytearray()

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self._transport = cast(asyncio.Transport, transport)
        self._conversation = _Conversation(self._cable, self._transport.write)
        self._connections.add(transport)

    def data_received(self, data: bytes) -> None:
        self._buffer += data
        try:
            while message := ip_codec.take_message(self._buffer):
                self._conversation.take(message)
        except BadReply:
            self._transport.close()

    def connection_lost(self, exc: Exception | None) -> None:
        self._connections.discard(self._transport)
        self._conversation.close()


async def serve_tcp(host: str, port: int, cable: Cable) -> Listening:
    connections: set[asyncio.BaseTransport] = set()
    server = await asyncio.get_running_loop().create_server(lambda: _Stream(cable, connections), host, port)

    def close() -> None:
        server.close()
        for connection in list(connections):
            connection.close()

    return Listening(server.sockets[0].getsockname()[1], close)


class _Datagrams(asyncio.DatagramProtocol):
    def __init__(self, take: Callable[[Message, Any], None]) -> None:
        self._take = take

    def datagram_received(self, data: bytes, addr: Any) -> None:
        with suppress(BadReply):
            if message := ip_codec.take_message(bytearray(data)):
                self._take(message, addr)


async def serve_udp(host: str, port: int, cable: Cable) -> Listening:
    """Like a real gateway, it takes only openings on its port, and holds the sessions on another."""
    loop = asyncio.get_running_loop()
    conversations: dict[Any, _Conversation] = {}

    def knock(message: Message, peer: Any) -> None:
        if message.id != Id.OPEN:
            return
        if peer not in conversations:
            if len(conversations) >= MAX_UDP_SESSIONS:
                conversations.pop(next(iter(conversations))).close()
            conversations[peer] = _Conversation(cable, lambda data: inner.sendto(data, peer))
        conversations[peer].take(message)

    def talk(message: Message, peer: Any) -> None:
        if peer in conversations:
            conversations[peer].take(message)

    inner, _ = await loop.create_datagram_endpoint(lambda: _Datagrams(talk), local_addr=(host, 0))
    try:
        door, _ = await loop.create_datagram_endpoint(lambda: _Datagrams(knock), local_addr=(host, port))
    except OSError:
        inner.close()
        raise

    def close() -> None:
        for conversation in conversations.values():
            conversation.close()
        door.close()
        inner.close()

    return Listening(door.get_extra_info("sockname")[1], close)
