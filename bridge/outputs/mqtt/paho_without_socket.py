"""A paho client that takes and gives bytes, so that an asyncio transport can carry them.

paho opens its own socket and blocks for the name, the connection and the TLS handshake. In a thread that
cannot be cancelled, so an unreachable broker would hold up the bridge's exit.
"""

import io
from collections.abc import Callable
from typing import Any

from paho.mqtt.client import Client
from paho.mqtt.enums import CallbackAPIVersion, MQTTErrorCode, MQTTProtocolVersion


class _Pipe:
    """As much of a socket as paho uses."""

    def __init__(self, write: Callable[[bytes], object]) -> None:
        self._write = write
        self.incoming = io.BytesIO()

    def recv(self, size: int) -> bytes:
        if data := self.incoming.read(size):
            return data
        raise BlockingIOError

    def send(self, data: bytes) -> int:
        self._write(bytes(data))
        return len(data)

    def setblocking(self, flag: bool) -> None:
        """It never blocks."""

    def close(self) -> None:
        """The transport belongs to the caller."""


class PipedClient(Client):
    def __init__(self, client_id: str, version_5: bool, write: Callable[[bytes], object]) -> None:
        self._pipe = _Pipe(write)
        super().__init__(
            CallbackAPIVersion.VERSION2,
            client_id,
            protocol=MQTTProtocolVersion.MQTTv5 if version_5 else MQTTProtocolVersion.MQTTv311,
            reconnect_on_failure=False,
        )

    def _create_socket(self) -> Any:
        return self._pipe

    def feed(self, packet: bytes) -> MQTTErrorCode:
        """Handle one whole packet, and write what it calls for."""
        self._pipe.incoming = io.BytesIO(packet)
        result = self.loop_read()
        self.loop_write()
        return result
