"""The HTTP server."""

import asyncio
import errno
import logging
from collections.abc import Sequence
from importlib import resources

from aiohttp import web
from aiohttp.http import HttpProcessingError
from aiohttp.typedefs import Handler

from bridge.config.outputs.web import WebSettings
from bridge.model.errors import StartError
from bridge.model.hub import Hub, Output, OutputStatus
from bridge.model.tags import Batch, Device
from bridge.outputs.web import access, metrics
from bridge.outputs.web.api import Api, json_response
from bridge.outputs.web.connections import Connections
from bridge.outputs.web.trends import Trends

log = logging.getLogger(__name__)

TICK = 1.0  # seconds between the samples of a trend
TLS_HANDSHAKE_TIMEOUT = 5.0
_CONTENT_TYPES = {"html": "text/html", "css": "text/css", "js": "text/javascript", "svg": "image/svg+xml"}


def _is_our_fault(record: logging.LogRecord) -> bool:
    """aiohttp logs a traceback for each request that is not HTTP, which lets a port scanner fill the log."""
    return not (record.exc_info and isinstance(record.exc_info[1], HttpProcessingError))


log.addFilter(_is_our_fault)


def _file_route(path: str, body: bytes, content_type: str) -> web.RouteDef:
    async def serve(request: web.Request) -> web.Response:
        return web.Response(body=body, content_type=content_type, charset="utf-8")

    return web.get(path, serve)


def _page_routes() -> list[web.RouteDef]:
    """One route for each file, so no path of a request ever reaches the disk."""
    return [
        _file_route("/" if file.name == "index.html" else f"/static/{file.name}", file.read_bytes(), kind)
        for file in (resources.files("bridge.outputs.web") / "static").iterdir()
        if (kind := _CONTENT_TYPES.get(file.name.rpartition(".")[2]))
    ]


class WebOutput(Output):
    def __init__(self, settings: WebSettings, hub: Hub) -> None:
        self._settings = settings
        self._hub = hub
        self._address = settings.listen
        self._trends = Trends()
        self._metrics = metrics.Metrics(hub)
        self._connections = Connections()
        self._scraping = asyncio.Lock()  # however many scrape, the loop gives them one share
        self._requests = 0
        self._listener: asyncio.Server | None = None
        self._timer: asyncio.TimerHandle | None = None
        self._runner = web.AppRunner(
            self._application(), access_log=None, logger=log, shutdown_timeout=0.2, handler_cancellation=True
        )

    def _application(self) -> web.Application:
        application = web.Application(middlewares=[self._observe, access.guard(self._settings)])
        application.on_response_prepare.append(access.add_headers)
        application.add_routes(_page_routes())
        application.add_routes(Api(self._hub, self._trends).routes())
        application.add_routes([web.get(access.HEALTH_PATH, self._health), web.get("/metrics", self._scrape)])
        return application

    async def start(self) -> None:
        await self._runner.setup()
        server = self._runner.server
        assert server is not None
        try:
            tls = self._settings.tls_context()
            self._listener = await asyncio.get_running_loop().create_server(
                lambda: self._connections.accept(server),
                *self._address,
                ssl=tls,
                ssl_handshake_timeout=TLS_HANDSHAKE_TIMEOUT if tls else None,
            )
        except (OSError, ValueError) as error:
            await self._runner.cleanup()
            in_use = getattr(error, "errno", None) == errno.EADDRINUSE
            cause = (
                "the port is in use; stop the program that has it, or change web.listen" if in_use else error
            )
            raise StartError(f"the status page cannot listen on {self._address}: {cause}") from error
        self._address = self._address._replace(port=self._listener.sockets[0].getsockname()[1])
        self._trends.follow(self._hub.devices.values())
        self._tick(server)

    async def stop(self) -> None:
        if self._listener is None or self._timer is None:
            return
        self._timer.cancel()
        self._listener.close()
        self._listener = None
        await self._runner.cleanup()

    def publish(self, batch: Batch) -> None:
        self._trends.note(batch.changed)

    async def update_devices(self, removed: Sequence[Device], added: Sequence[Device]) -> None:
        self._trends.follow(self._hub.devices.values())

    def status(self) -> OutputStatus:
        return OutputStatus(
            url=f"{'https' if self._settings.certificate else 'http'}://{self._address}/",
            clients=self._connections.hosts(),
            figures={"requests_total": self._requests},
        )

    def _tick(self, server: web.Server) -> None:
        self._timer = asyncio.get_running_loop().call_later(TICK, self._tick, server)
        self._trends.sample()
        self._connections.prune(server)

    @web.middleware
    async def _observe(self, request: web.Request, handler: Handler) -> web.StreamResponse:
        self._requests += 1
        self._connections.note(request)
        return await handler(request)

    async def _health(self, request: web.Request) -> web.Response:
        """A dead instrument or broker does not count: whoever restarted us for it would cure nothing."""
        return json_response({"status": "ok"})

    async def _scrape(self, request: web.Request) -> web.Response:
        async with self._scraping:
            text = await self._metrics.text()
        return web.Response(body=text, headers={"Content-Type": metrics.CONTENT_TYPE})
