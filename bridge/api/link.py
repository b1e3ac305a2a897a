"""What carries a port's bytes, and how an adapter adds a URL scheme such as hart-ip://."""

from collections.abc import Awaitable, Callable
from dataclasses import dataclass
from typing import Any, Protocol

from bridge.api.line import LineSettings


class Receiver(Protocol):
    def received(self, data: bytes) -> None: ...

    def lost(self, reason: str) -> None:
        """The link has failed. The port closes it and opens a new one."""


class Link(Protocol):
    def write(self, data: bytes) -> None: ...

    def close(self) -> None: ...


class Cable(Protocol):
    """The simulated instruments of one line, as a server for a scheme sees them."""

    @property
    def is_cut(self) -> bool: ...

    def attach(self, deliver: Callable[[bytes], None]) -> Link:
        """A new connection: write requests to the link, and `deliver` gets what the instruments send."""


class Served(Protocol):
    @property
    def port(self) -> int: ...

    def close(self) -> None: ...


@dataclass(frozen=True)
class Scheme:
    """A network protocol that carries whole messages, at no baud rate. Without hooks it is plain TCP."""

    default_port: int
    # (host, port, the first device's options, receiver). Raises OSError or BridgeError.
    connect: Callable[[str, int, Any, Receiver], Awaitable[Link]] | None = None
    # (host, port, cable), for simulators. Port 0 takes a free one.
    serve: Callable[[str, int, Cable], Awaitable[Served]] | None = None
    settings: LineSettings | None = None  # in place of the adapter's defaults
