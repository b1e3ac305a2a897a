"""HTTP as clients of all kinds speak it. Python's own client reads the answers."""

import asyncio
import http.client
import io

import pytest

from bridge.outputs.web import open_connections, output
from bridge.outputs.web.http import Response
from tests.outputs.web.rig import Rig, transmitter
from tests.support.waiting import until

HEALTH = b"GET /healthz HTTP/1.1\r\nHost: localhost\r\n\r\n"
LAST = b"GET /healthz HTTP/1.1\r\nHost: localhost\r\nConnection: close\r\n\r\n"


class Received(io.BytesIO):
    def makefile(self, mode):
        return self

    def close(self):
        """The next answer follows."""


async def statuses(rig, *pieces):
    reader, writer = await asyncio.open_connection("127.0.0.1", rig.port)
    for piece in pieces:
        writer.write(piece)
        await asyncio.sleep(0)
    data = await asyncio.wait_for(reader.read(), 20)
    writer.close()
    received, found = Received(data), []
    while received.tell() < len(data):
        response = http.client.HTTPResponse(received)
        response.begin()
        response.read()
        found.append(response.status)
    return found


@pytest.mark.parametrize(
    ("pieces", "expected"),
    [
        ([bytes([byte]) for byte in LAST], [200]),
        ([HEALTH * 2000, LAST], [200] * 2001),
        ([b"GET /healthz HTTP/1.0\r\nHost: localhost\r\n\r\n"], [200]),
        (
            [b"POST / HTTP/1.1\r\nHost: localhost\r\nContent-Length: 200000\r\n\r\n", b"x" * 200_000, LAST],
            [405, 200],
        ),
        ([HEALTH.replace(b"healthz", b"static/../output.py"), LAST], [404, 200]),
        ([HEALTH.replace(b"/healthz", b"http://[/"), LAST], [400, 200]),
        ([LAST.replace(b"\r\n\r\n", b"\r\nCookie: " + b"\xff" * 30_000 + b"\r\n\r\n")], [200]),
        ([b"GET /" + b"x" * 66_000], [431]),
        ([HEALTH, b"\x16\x03\x01\x02\x00"], [200, 400]),
        ([b"\r\n", HEALTH + b"\r\n", b"\r", b"\n" + HEALTH + b"\n" + LAST], [200, 200, 200]),
        ([HEALTH.replace(b"/healthz", b"//x/healthz"), LAST], [404, 200]),
        ([LAST.replace(b"healthz", b"%68ealthz")], [200]),
        ([LAST.replace(b"/healthz", b"http://localhost/healthz")], [200]),
    ],
    ids=[
        *("dribbled", "pipelined", "1.0", "body", "dots", "no URL", "cookie", "too long", "TLS"),
        *("empty lines", "two slashes", "encoded letter", "whole URL"),
    ],
)
async def test_each_request_gets_its_own_answer(pieces, expected, caplog):
    async with Rig() as rig:
        assert await statuses(rig, *pieces) == expected
    assert caplog.records == []


async def test_head_has_the_length_and_no_body():
    async with Rig() as rig:
        head, whole = await rig.get("", "HEAD"), await rig.get("")
        assert (await head.read(), head.content_length) == (b"", len(await whole.read()))


async def test_the_connection_goes_on_after_head(caplog):
    async with Rig() as rig:
        reader, writer = await asyncio.open_connection("127.0.0.1", rig.port)
        writer.write(HEALTH.replace(b"GET", b"HEAD") + LAST)
        first, second, body = (await asyncio.wait_for(reader.read(), 20)).split(b"\r\n\r\n")
        writer.close()
    assert (first[:12], second[:12], body) == (b"HTTP/1.1 200", b"HTTP/1.1 200", b'{"status":"ok"}')
    assert caplog.records == []


async def test_names_and_queries_are_decoded():
    async with Rig(transmitter("süd 1/2"), transmitter("nord")) as rig:
        assert (await rig.api("devices/s%C3%BCd%201%2F2"))["name"] == "süd 1/2"
        assert (await rig.api("devices?find=s%C3%BCd+1"))["total"] == 1


async def test_an_error_of_ours_is_logged_and_the_connection_goes_on(caplog):
    async with Rig() as rig:
        rig.hub.port_status = None
        assert await statuses(rig, HEALTH.replace(b"healthz", b"api/v1/ports"), LAST) == [500, 200]
    assert "api/v1/ports" in caplog.text


async def test_a_download_goes_at_the_pace_of_its_client_and_ends_with_it(monkeypatch):
    parts, has_ended = 0, False

    async def endless():
        nonlocal parts, has_ended
        try:
            while True:
                parts += 1
                yield bytes(100_000)
        finally:
            has_ended = True

    async def answer(self, request):
        return Response(endless(), "text/csv")

    monkeypatch.setattr(output.WebOutput, "_health", answer)
    async with Rig() as rig:
        reader, writer = await asyncio.open_connection("127.0.0.1", rig.port)
        writer.write(HEALTH)
        await reader.readexactly(1_000_000)
        for _ in range(1000):
            await asyncio.sleep(0)  # turns of the loop in which the server could make more
        assert parts < 500
        writer.transport.abort()
        await until(lambda: has_ended)


async def test_a_download_may_last_longer_than_the_idle_timeout(monkeypatch):
    async def slow():
        for _ in range(100):
            await asyncio.sleep(0.015)
            yield b"x"

    async def answer(self, request):
        return Response(slow(), "text/csv")

    monkeypatch.setattr(output.WebOutput, "_health", answer)
    monkeypatch.setattr(open_connections, "IDLE_TIMEOUT", 1.0)
    monkeypatch.setattr(output, "TICK", 0.02)
    async with Rig() as rig:
        assert await (await rig.get("healthz")).read() == b"x" * 100
