"""Raw bytes over TCP."""

import asyncio
import socket
import struct
import sys

from bridge.api.link import Link, Receiver

_RESET = struct.pack("HH" if sys.platform == "win32" else "ii", 1, 0)
# The system would resend a request for many minutes, and deliver a write long after it was given up.
UNACKNOWLEDGED_LIMIT_MS = 3000


class _TcpLink(asyncio.Protocol):
    _transport: asyncio.Transport

    def __init__(self, receiver: Receiver) -> None:
        self._receiver = receiver

    def connection_made(self, transport: asyncio.Transport) -> None:  # type: ignore[override]
        self._transport = transport
        connection = transport.get_extra_info("socket")
        connection.setsockopt(socket.SOL_SOCKET, socket.SO_KEEPALIVE, 1)
        if sys.platform == "linux":
            connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_USER_TIMEOUT, UNACKNOWLEDGED_LIMIT_MS)

    def data_received(self, data: bytes) -> None:
        self._receiver.received(data)

    def connection_lost(self, error: Exception | None) -> None:
        self._receiver.lost(f"the connection was lost ({error or 'closed by the other end'})")

    def write(self, data: bytes) -> None:
        if not self._transport.is_closing():
            self._transport.write(data)

    def close(self) -> None:
        # Reset rather than close: a request that is still unsent must not reach the instrument later.
        if not self._transport.is_closing():
            self._transport.get_extra_info("socket").setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, _RESET)
        self._transport.abort()


async def open_tcp(host: str, port: int, receiver: Receiver) -> Link:
    _, link = await asyncio.get_running_loop().create_connection(lambda: _TcpLink(receiver), host, port)
    return link
