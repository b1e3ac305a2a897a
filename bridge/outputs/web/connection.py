"""One client's connection. h11 speaks the protocol, and this carries its bytes."""

import asyncio
import logging
import time
from collections.abc import Awaitable, Callable
from contextlib import aclosing
from email.utils import formatdate
from http import HTTPStatus
from typing import cast
from urllib.parse import parse_qsl, quote, unquote, urlsplit

import h11

from bridge.outputs.web.http import SAFETY_HEADERS, Body, BrokenBodyError, HttpError, Request, Response

log = logging.getLogger(__name__)

MAX_HEAD = 64 * 1024  # bytes of a request's line and headers
MAX_WAITING = 64 * 1024  # bytes of requests that wait their turn


class Connection(asyncio.Protocol):
    """It answers one request at a time, and drops that work if the client goes away."""

    def __init__(self, answer: Callable[[Request], Awaitable[Response]], all_open: set["Connection"]) -> None:
        self.peer = ""
        self.has_asked = False
        self.active_at = time.monotonic()  # when it last asked, or took a part of an answer
        self._answer = answer
        self._all_open = all_open
        self._http = _new_exchange()
        self._has_data = asyncio.Event()
        self._has_room = asyncio.Event()
        self._has_room.set()

    def abort(self) -> None:
        self._all_open.discard(self)
        self._task.cancel()
        self._transport.abort()

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self._transport = cast(asyncio.Transport, transport)
        self.peer = (transport.get_extra_info("peername") or [""])[0]
        self._task = asyncio.create_task(self._serve())
        self._all_open.add(self)

    def connection_lost(self, exc: Exception | None) -> None:
        self._all_open.discard(self)
        self._task.cancel()

    def data_received(self, data: bytes) -> None:
        if self._http.their_state is h11.IDLE and not self._http.trailing_data[0]:
            data = data.lstrip(b"\r\n")  # RFC 9112, 2.2; h11 refuses an empty line before a request
        if data:
            self._http.receive_data(data)
            self._has_data.set()
        if len(self._http.trailing_data[0]) > MAX_WAITING:
            self._transport.pause_reading()

    def pause_writing(self) -> None:
        self._has_room.clear()

    def resume_writing(self) -> None:
        self._has_room.set()

    async def _serve(self) -> None:
        try:
            await self._answer_in_turn()
        except BrokenBodyError:
            self.abort()  # a body that merely ended would pass for whole
        except Exception:
            log.exception("an answer was broken off")
            self.abort()
        else:
            self._transport.close()

    async def _answer_in_turn(self) -> None:
        try:
            while isinstance(head := await self._next_event(), h11.Request):
                self.has_asked, self.active_at = True, time.monotonic()
                await self._send(await self._response_to(head), with_body=head.method != b"HEAD")
                while self._http.their_state is h11.SEND_BODY:
                    await self._next_event()  # no route wants a body
                if self._http.states != {h11.CLIENT: h11.DONE, h11.SERVER: h11.DONE}:
                    return
                waiting, _ = self._http.trailing_data
                self._http = _new_exchange()
                self.data_received(waiting)
                await asyncio.sleep(0)  # polls run between requests that came together
        except h11.RemoteProtocolError as error:
            # It is not logged, or a port scanner could fill the log.
            if self._http.our_state in (h11.IDLE, h11.SEND_RESPONSE):
                await self._send(HttpError(HTTPStatus(error.error_status_hint)).response)

    async def _next_event(self) -> object:
        while (event := self._http.next_event()) is h11.NEED_DATA:
            self._has_data.clear()
            if not self._transport.is_closing():
                self._transport.resume_reading()
            await self._has_data.wait()
        return event

    async def _response_to(self, head: h11.Request) -> Response:
        try:
            return await self._answer(_request(head, self.peer))
        except HttpError as error:
            return error.response
        except Exception:
            log.exception("the answer to %r failed", head.target[:200])
            return HttpError(HTTPStatus.INTERNAL_SERVER_ERROR).response

    async def _send(self, response: Response, with_body: bool = True) -> None:
        body, status = response.body, response.status
        headers = {"Content-Type": response.content_type, "Date": formatdate(usegmt=True)}
        if isinstance(body, bytes):
            headers["Content-Length"] = str(len(body))
        fields = list({**headers, **response.headers, **SAFETY_HEADERS}.items())
        await self._write(h11.Response(status_code=status.value, reason=status.phrase, headers=fields))
        if with_body:
            await self._send_body(body)
        await self._write(h11.EndOfMessage())

    async def _send_body(self, body: Body) -> None:
        if isinstance(body, bytes):
            await self._write(h11.Data(body))
            return
        async with aclosing(body) as parts:
            async for part in parts:
                await self._write(h11.Data(part))

    async def _write(self, event: h11.Event) -> None:
        if self._transport.is_closing():
            raise asyncio.CancelledError  # as `connection_lost` is about to
        self._transport.write(self._http.send(event) or b"")
        await self._has_room.wait()
        self.active_at = time.monotonic()


def _new_exchange() -> h11.Connection:
    return h11.Connection(h11.SERVER, max_incomplete_event_size=MAX_HEAD)


def _request(head: h11.Request, peer: str) -> Request:
    try:
        url = head.target.decode()
        target = urlsplit(f"//host{url}" if url.startswith("/") else url)  # or a path //x would be a host
    except ValueError:
        raise HttpError(HTTPStatus.BAD_REQUEST) from None
    path = "/".join(quote(unquote(level), safe="") for level in target.path.split("/"))
    # Of a name that is given twice, the first counts.
    query = dict(reversed(parse_qsl(target.query, keep_blank_values=True)))
    headers = {name.decode(): value.decode(errors="replace") for name, value in reversed(head.headers)}
    return Request(head.method.decode(), path, query, headers, peer)
