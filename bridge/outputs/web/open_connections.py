"""The limits on the number of connections, and on one that asks for nothing."""

import time
from collections.abc import Awaitable, Callable

from bridge.outputs.web.connection import Connection
from bridge.outputs.web.http import Request, Response

MAX_CONNECTIONS = 100  # past it, an unused one is closed, or else the one that has been silent longest
IDLE_TIMEOUT = 30.0  # seconds in which a client neither asks nor takes any of an answer


class OpenConnections:
    def __init__(self, answer: Callable[[Request], Awaitable[Response]]) -> None:
        self._answer = answer
        self._open: set[Connection] = set()

    def accept(self) -> Connection:
        self.prune(room_for=1)
        return Connection(self._answer, self._open)

    def prune(self, room_for: int = 0) -> None:
        now, excess = time.monotonic(), len(self._open) + room_for - MAX_CONNECTIONS
        for place, each in enumerate(sorted(self._open, key=lambda each: (each.has_asked, each.active_at))):
            if place < excess or now - each.active_at > IDLE_TIMEOUT:
                each.abort()

    def close(self) -> None:
        for each in list(self._open):
            each.abort()

    def hosts(self) -> list[str]:
        return sorted({each.peer for each in self._open if each.has_asked and each.peer})
