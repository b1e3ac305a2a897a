"""Limits that aiohttp lacks: on the number of connections, and on one that asks for nothing."""

import asyncio
import time

from aiohttp import web

MAX_CONNECTIONS = 100  # past it, the one that has been silent longest is closed
IDLE_TIMEOUT = 30.0  # seconds from a connection's start, or its last request


class Connections:
    def __init__(self) -> None:
        self._asked_at: dict[web.RequestHandler, float] = {}
        self._silent_since: dict[web.RequestHandler, float] = {}

    def accept(self, server: web.Server) -> asyncio.Protocol:
        self.prune(server, room_for=1)
        return server()

    def note(self, request: web.Request) -> None:
        self._asked_at[request.protocol] = time.monotonic()

    def prune(self, server: web.Server, room_for: int = 0) -> None:
        now = time.monotonic()
        connected = [each for each in server.connections if each.transport]
        self._asked_at = {each: self._asked_at[each] for each in connected if each in self._asked_at}
        self._silent_since = {
            each: self._asked_at.get(each) or self._silent_since.get(each, now) for each in connected
        }
        connected.sort(key=lambda each: (each in self._asked_at, self._silent_since[each]))
        excess = len(connected) + room_for - MAX_CONNECTIONS
        for place, each in enumerate(connected):
            if each.transport and (place < excess or now - self._silent_since[each] > IDLE_TIMEOUT):
                each.transport.abort()

    def hosts(self) -> list[str]:
        peers = (each.transport.get_extra_info("peername") for each in self._asked_at if each.transport)
        return sorted({peer[0] for peer in peers if peer})
